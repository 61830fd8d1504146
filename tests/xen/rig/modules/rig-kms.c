// Gives an emulated KMS device the traits and faults of real hardware.
// Usage: echo CARD TRAIT NUMBER >/sys/module/rig_kms/parameters/set, where CARD is like /dev/dri/card0.
#include <drm/drm_atomic.h>
#include <drm/drm_connector.h>
#include <drm/drm_encoder.h>
#include <drm/drm_file.h>
#include <drm/drm_sysfs.h>
#include <linux/fs.h>
#include <linux/module.h>

static const struct drm_mode_config_funcs *real_funcs;
static struct drm_mode_config_funcs refusing_funcs;
// By plane type: how many more commits that put a framebuffer on such a plane are refused.
static int refusals[DRM_PLANE_TYPE_CURSOR + 1];

static int refusing_check(struct drm_device *device, struct drm_atomic_state *commit)
{
	int index;

	for (index = 0; index < device->mode_config.num_total_plane; index++) {
		const struct drm_plane_state *state = commit->planes[index].new_state;

		if (state && state->fb && refusals[state->plane->type] > 0) {
			refusals[state->plane->type]--;
			return -EINVAL;
		}
	}
	return real_funcs->atomic_check(device, commit);
}

static void refuse(struct drm_device *device, enum drm_plane_type type, int count)
{
	if (device->mode_config.funcs != &refusing_funcs) {
		real_funcs = device->mode_config.funcs;
		refusing_funcs = *real_funcs;
		refusing_funcs.atomic_check = refusing_check;
		device->mode_config.funcs = &refusing_funcs;
		memset(refusals, 0, sizeof(refusals));
	}
	refusals[type] = count;
}

static int set_trait(struct drm_device *device, const char *trait, int number)
{
	struct drm_mode_config *config = &device->mode_config;
	struct drm_connector *connector = list_first_entry(&config->connector_list, struct drm_connector, head);
	struct drm_encoder *encoder;

	if (!strcmp(trait, "possible-crtcs")) {
		drm_for_each_encoder(encoder, device) {
			encoder->possible_crtcs = number;
		}
	} else if (!strcmp(trait, "prefer-shadow")) {
		config->prefer_shadow = number;
	} else if (!strcmp(trait, "link-status")) {
		drm_connector_set_link_status_property(connector, number);
	} else if (!strcmp(trait, "non-desktop")) {
		drm_object_property_set_value(&connector->base, config->non_desktop_property, number);
	} else if (!strcmp(trait, "panel-orientation")) {
		if (config->panel_orientation_property)
			drm_object_property_set_value(&connector->base, config->panel_orientation_property, number);
		else
			drm_connector_set_panel_orientation(connector, number);
	} else if (!strcmp(trait, "refuse-primary")) {
		refuse(device, DRM_PLANE_TYPE_PRIMARY, number);
	} else if (!strcmp(trait, "refuse-overlay")) {
		refuse(device, DRM_PLANE_TYPE_OVERLAY, number);
	} else {
		return -EINVAL;
	}
	drm_sysfs_hotplug_event(device);
	return 0;
}

static int set(const char *line, const struct kernel_param *parameter)
{
	char path[32], trait[32];
	const struct drm_file *client;
	struct file *card;
	int number, error;

	if (sscanf(line, "%31s %31s %d", path, trait, &number) != 3)
		return -EINVAL;
	card = filp_open(path, O_RDWR, 0);
	if (IS_ERR(card))
		return PTR_ERR(card);
	client = card->private_data;
	error = set_trait(client->minor->dev, trait, number);
	filp_close(card, NULL);
	return error;
}

static const struct kernel_param_ops set_ops = { .set = set };
module_param_cb(set, &set_ops, NULL, 0200);
MODULE_LICENSE("Dual MIT/GPL");

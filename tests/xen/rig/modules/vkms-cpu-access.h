// llvmpipe maps an imported dma-buf through MAP_DUMB, which mainline refuses for another device's.
static bool map_foreign;
module_param(map_foreign, bool, 0444);

static int rig_map_offset(struct drm_file *file, struct drm_device *device, u32 handle, u64 *offset)
{
	struct drm_gem_object *object;
	int error;

	if (!map_foreign)
		return drm_gem_dumb_map_offset(file, device, handle, offset);
	object = drm_gem_object_lookup(file, handle);
	if (!object)
		return -ENOENT;
	error = drm_gem_create_mmap_offset(object);
	*offset = drm_vma_node_offset_addr(&object->vma_node);
	drm_gem_object_put(object);
	return error;
}

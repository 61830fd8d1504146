// Loading this takes the device vkbd-0 through the callbacks that older kernels run on suspend to RAM.
// Debian's kernels now keep those for hibernation.
#include <linux/module.h>
#include <xen/xenbus.h>

// It drives nothing. Registering it is the only way to reach the frontends' bus.
static const struct xenbus_device_id no_ids[] = { { "" } };
static struct xenbus_driver driver = { .name = "rig-resume", .ids = no_ids };

static int __init suspend_and_resume(void)
{
	struct device *device;
	int error = xenbus_register_frontend(&driver);

	if (error)
		return error;
	device = bus_find_device_by_name(driver.driver.bus, NULL, "vkbd-0");
	xenbus_unregister_driver(&driver);
	if (!device)
		return -ENODEV;
	error = device->bus->pm->freeze(device);
	if (!error)
		error = device->bus->pm->restore(device);
	put_device(device);
	return error;
}

module_init(suspend_and_resume);
MODULE_LICENSE("Dual MIT/GPL");

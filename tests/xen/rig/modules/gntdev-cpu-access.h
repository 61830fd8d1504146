// A GPU or a display controller reads exported grants by DMA. llvmpipe and vkms stand in for them
// with the CPU, so they need the mappings that mainline gntdev does not offer.
#include <linux/version.h>
#include <linux/vmalloc.h>

static int rig_mmap(struct dma_buf *buffer, struct vm_area_struct *area)
{
	const struct gntdev_dmabuf *grants = buffer->priv;

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 3, 0)
	area->vm_flags &= ~(VM_PFNMAP | VM_IO);
#else
	vm_flags_clear(area, VM_PFNMAP | VM_IO);
#endif
	return vm_map_pages(area, grants->pages, grants->nr_pages);
}

static int rig_vmap(struct dma_buf *buffer, struct iosys_map *map)
{
	const struct gntdev_dmabuf *grants = buffer->priv;

	iosys_map_set_vaddr(map, vmap(grants->pages, grants->nr_pages, 0, PAGE_KERNEL));
	return map->vaddr ? 0 : -ENOMEM;
}

static void rig_vunmap(struct dma_buf *buffer, struct iosys_map *map)
{
	vunmap(map->vaddr);
}

// A GPU job that never ends. vgem's fences will not do, as they signal themselves after ten seconds.
// A program writes one of its dma-buf descriptors to /sys/module/rig_fence/parameters/stall to put
// an unsignalled write fence on that buffer. Writing -1 signals the fence.
#include <linux/dma-buf.h>
#include <linux/dma-fence.h>
#include <linux/dma-resv.h>
#include <linux/module.h>
#include <linux/slab.h>

static DEFINE_SPINLOCK(fence_lock);
static struct dma_fence *fence;

static const char *name(struct dma_fence *unused)
{
	return "rig";
}

static const struct dma_fence_ops fence_ops = { .get_driver_name = name, .get_timeline_name = name };

static int attach_fence(struct dma_resv *reservation)
{
	int error = dma_resv_reserve_fences(reservation, 1);

	if (error)
		return error;
	fence = kzalloc(sizeof(*fence), GFP_KERNEL);
	if (!fence)
		return -ENOMEM;
	dma_fence_init(fence, &fence_ops, &fence_lock, dma_fence_context_alloc(1), 1);
	dma_resv_add_fence(reservation, fence, DMA_RESV_USAGE_WRITE);
	return 0;
}

static int stall(const char *line, const struct kernel_param *parameter)
{
	struct dma_buf *buffer;
	int fd, error = kstrtoint(line, 10, &fd);

	if (fence) {
		dma_fence_signal(fence);
		dma_fence_put(fence);
		fence = NULL;
	}
	if (error || fd < 0)
		return error;
	buffer = dma_buf_get(fd);
	if (IS_ERR(buffer))
		return PTR_ERR(buffer);
	dma_resv_lock(buffer->resv, NULL);
	error = attach_fence(buffer->resv);
	dma_resv_unlock(buffer->resv);
	dma_buf_put(buffer);
	return error;
}

static const struct kernel_param_ops stall_ops = { .set = stall };
module_param_cb(stall, &stall_ops, NULL, 0200);
MODULE_IMPORT_NS(DMA_BUF);
MODULE_LICENSE("Dual MIT/GPL");

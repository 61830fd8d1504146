//! A buffer's pages: the guest's own, or with be-alloc ours.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use dormer_pixels::Layout;
use dormer_xen::{Access, GrantRef, Mapping, PAGE_SIZE, Pages, Shared};
use vm_memory::VolatileSlice;

use crate::account::Charge;
use crate::device::Context;
use crate::directory::Directory;
use crate::fault::Refusal;

/// Makes the buffers that be-alloc grants to guests, from memory that a GPU can read.
pub trait Allocator: Send + Sync {
    /// A linear dma-buf with no padding between its rows, and a writable mapping of all its pages.
    fn allocate(&self, shape: Shape) -> io::Result<(OwnedFd, Mapping)>;
}

/// A buffer's geometry. Some drivers, such as virtio-gpu, read a buffer only in the shape that it
/// was allocated in, whatever a later import says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub width: u32,
    pub height: u32,
    pub bits_per_pixel: u32,
}

impl Shape {
    pub fn stride(self) -> usize {
        let bits = u64::from(self.width) * u64::from(self.bits_per_pixel);
        bits.div_ceil(8).try_into().unwrap_or(usize::MAX)
    }

    pub fn pages(self) -> usize {
        self.stride().saturating_mul(self.height as usize).div_ceil(PAGE_SIZE)
    }

    /// Whether a picture with this layout is the buffer's top left corner.
    pub(crate) fn holds(self, layout: Layout) -> bool {
        (layout.offset, layout.stride) == (0, self.stride())
            && layout.format.bits_per_pixel() == self.bits_per_pixel
            && layout.height <= self.height
    }

    /// A page a row, which no driver pads.
    fn of_pages(count: usize) -> Self {
        let height = count.try_into().unwrap_or(u32::MAX);
        Self { width: PAGE_SIZE as u32 / 4, height, bits_per_pixel: 32 }
    }
}

/// A buffer's dma-buf.
pub struct Export {
    pub fd: Arc<dyn AsFd + Send + Sync>,
    /// The shape that the [`Allocator`] gave it. `None` for the guest's pages, which gntdev exports.
    shape: Option<Shape>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// The guest draws, and a renderer reads.
    Display,
    /// The guest's thread writes.
    Camera,
}

/// Always mapped, so that a renderer which cannot import the dma-buf needs nothing more from us.
pub struct Memory {
    pub pages: Pages,
    /// The same pages as a dma-buf, or the reason why they are not one.
    pub dmabuf: Result<Export, String>,
    _charge: Charge,
}

/// Pages that we have granted to a guest.
///
/// Xen cannot take back a page that is mapped, and Linux does not tell us whether it is. So these
/// stay in the budget for as long as the guest has devices. Once freed, they are reused for a request
/// of the same size or smaller.
pub struct GrantedBuffer {
    memory: Arc<Memory>,
    refs: Vec<GrantRef>,
    purpose: Purpose,
}

const CAMERA: &str = "it is a camera's";

impl Memory {
    /// Maps the guest's pages that the directory at `first` lists.
    pub fn map(
        context: &mut Context,
        first: GrantRef,
        count: usize,
        purpose: Purpose,
    ) -> Result<Arc<Self>, Refusal> {
        let charge = context.account.charge_buffer(context.host.policy(), count * PAGE_SIZE)?;
        context.charge_for_pages(count);
        let refs = Directory::read(context, first, count)?;
        let access = if purpose == Purpose::Camera { Access::ReadWrite } else { Access::Read };
        let pages = context.xen().map(context.guest, &refs, access).map_err(Refusal::Map)?;
        let dmabuf = match purpose {
            Purpose::Camera => Err(CAMERA.to_owned()),
            Purpose::Display if !context.host.policy().export_grants => {
                Err("graphics.export-grants is off in the config".to_owned())
            }
            Purpose::Display => (context.xen().export(context.guest, &refs))
                .map(|fd| Export { fd: fd.into(), shape: None })
                .map_err(|error| format!("the guest's pages cannot be exported: {error}")),
        };
        Ok(Arc::new(Self { pages, dmabuf, _charge: charge }))
    }

    /// Grants the guest zeroed pages, and lists them in the directory at `first`. With a `shape`,
    /// they are a dma-buf of that shape where possible.
    pub fn grant(
        context: &mut Context,
        first: GrantRef,
        count: usize,
        purpose: Purpose,
        shape: Option<Shape>,
    ) -> Result<Arc<Self>, Refusal> {
        let (granted, policy) = (context.granted.clone(), context.host.policy());
        let mut granted = granted.borrow_mut();
        let free = granted.iter().enumerate().filter(|(_, it)| it.can_serve(count, purpose));
        let free = free.map(|(index, it)| (it.is_misshapen(shape), it.refs.len(), index)).min();
        let has_room = {
            let used = context.account.status();
            used.buffers < policy.buffers / 2 && used.bytes < policy.bytes / 2
        };
        let charge = context.account.charge_buffer(policy, count * PAGE_SIZE);
        let charge = if free.is_some() { charge } else { Ok(charge?) };
        context.charge_for_pages(count);
        let directory = Directory::map(context, first, count, Access::ReadWrite)?;
        let new = || GrantedBuffer::new(context, count, purpose, shape, charge?);
        let buffer = match free {
            // A cursor gets a screen's pages only as a last resort. Only the CPU can read a free buffer
            // of another shape, but new pages for every shape would use up the budget.
            Some((is_misshapen, pages, index)) => {
                match (pages > 2 * count || is_misshapen && has_room).then(new) {
                    Some(Ok(new)) => granted.push_mut(new),
                    _ => {
                        zero(granted[index].memory.pages.bytes(), count);
                        &granted[index]
                    }
                }
            }
            None => granted.push_mut(new()?),
        };
        directory.write(&buffer.refs[..count]);
        Ok(buffer.memory.clone())
    }

    /// The shape that the [`Allocator`] gave it.
    pub fn shape(&self) -> Option<Shape> {
        self.dmabuf.as_ref().ok()?.shape
    }
}

impl GrantedBuffer {
    fn new(
        context: &Context,
        count: usize,
        purpose: Purpose,
        shape: Option<Shape>,
        charge: Charge,
    ) -> Result<Self, Refusal> {
        let as_dmabuf = match (purpose, shape) {
            (Purpose::Camera, _) => Err(io::Error::other(CAMERA)),
            (Purpose::Display, None) => Err(io::Error::other("the guest gave no usable geometry")),
            (Purpose::Display, Some(shape)) => share_dmabuf(context, shape),
        };
        let (Shared { pages, refs }, dmabuf) = match as_dmabuf {
            Ok((shared, dmabuf)) => (shared, Ok(dmabuf)),
            Err(reason) => match context.xen().share(context.guest, count, Access::ReadWrite) {
                Ok(shared) => (shared, Err(format!("be-alloc uses gntalloc: {reason}"))),
                Err(error) if purpose == Purpose::Camera => return Err(Refusal::Allocation(error)),
                // gntalloc is small by default, and pages of any shape can at least be mapped.
                Err(error) => share_dmabuf(context, Shape::of_pages(count))
                    .map(|(shared, dmabuf)| (shared, Ok(dmabuf)))
                    .map_err(|_| Refusal::Allocation(error))?,
            },
        };
        Ok(Self { memory: Arc::new(Memory { pages, dmabuf, _charge: charge }), refs, purpose })
    }

    fn can_serve(&self, count: usize, purpose: Purpose) -> bool {
        Arc::strong_count(&self.memory) == 1 && self.purpose == purpose && self.refs.len() >= count
    }

    fn is_misshapen(&self, wanted: Option<Shape>) -> bool {
        self.memory.shape().zip(wanted).is_some_and(|(shape, wanted)| shape != wanted)
    }
}

fn share_dmabuf(context: &Context, shape: Shape) -> io::Result<(Shared, Export)> {
    let allocator = context.host.allocator.as_ref();
    if !context.host.policy().grant_dmabufs {
        return Err(io::Error::other("the config says so"));
    }
    let absent = || io::Error::other("there is no KMS device to allocate from");
    let (fd, mapping) = allocator.ok_or_else(absent)?.allocate(shape)?;
    // Not every driver clears the memory that it hands out.
    zero(mapping.bytes(), shape.pages());
    let shared = context.xen().share_dmabuf(context.guest, fd.as_fd(), mapping)?;
    Ok((shared, Export { fd: Arc::new(fd), shape: Some(shape) }))
}

fn zero(memory: VolatileSlice, pages: usize) {
    for page in (0..pages).flat_map(|page| memory.subslice(page * PAGE_SIZE, PAGE_SIZE)) {
        page.copy_from(&[0u8; PAGE_SIZE]);
    }
}

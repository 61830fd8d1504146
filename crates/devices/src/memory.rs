//! A buffer's pages: the guest's own, or with be-alloc ours.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use dormer_pixels::Layout;
use dormer_xen::{Access, GrantRef, Mapping, PAGE_SIZE, Pages};
use serde::{Deserialize, Serialize};
use zerocopy::IntoBytes;

use crate::account::Charge;
use crate::device::Context;
use crate::directory::Directory;
use crate::fault::Refusal;
use crate::pool::{self, Chunk, Wanted};
use crate::saved::Origin;

/// Makes the buffers that be-alloc grants to guests, from memory that a GPU can read.
pub trait Allocator: Send + Sync {
    /// A linear dma-buf with no padding between its rows, and a writable mapping of all its pages.
    fn allocate(&self, shape: Shape) -> io::Result<(OwnedFd, Mapping)>;
}

/// A buffer's geometry. Some drivers, such as virtio-gpu, read a buffer only in the shape that it
/// was allocated in, whatever a later import says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    pub(crate) fn of_pages(count: usize) -> Self {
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    pub origin: Origin,
    /// With be-alloc, the chunks that it is made of.
    chunks: Vec<Arc<Chunk>>,
    _charges: Vec<Charge>,
}

pub const CAMERA: &str = "it is a camera's";

impl Memory {
    /// Maps the guest's pages that the directory at `first` lists. If the last process `kept` this
    /// buffer, they have to be the same pages.
    pub fn map(
        context: &mut Context,
        first: GrantRef,
        Wanted { pages: count, purpose, .. }: Wanted,
        kept: Option<&Origin>,
    ) -> Result<Arc<Self>, Refusal> {
        let policy = context.host.policy();
        let _charges = vec![context.account.charge_buffer(&policy)?, context.charge_pages(count)?];
        // The guest has paid for a kept buffer once, and is waiting.
        if kept.is_none() {
            context.charge_for_mapping(count);
        }
        let refs = Directory::read(context, first, count)?;
        let origin = Origin::Mapped { crc32: crc32fast::hash(refs.as_bytes()) };
        if kept.is_some_and(|kept| *kept != origin) {
            return Err(Refusal::OtherPages);
        }
        let access = if purpose == Purpose::Camera { Access::ReadWrite } else { Access::Read };
        let pages = context.xen().map(context.guest, &refs, access).map_err(Refusal::Map)?;
        let dmabuf = match purpose {
            Purpose::Camera => Err(CAMERA.to_owned()),
            Purpose::Display if !policy.export_grants => {
                Err("graphics.export-grants is off in the config".to_owned())
            }
            Purpose::Display => (context.xen().export(context.guest, &refs))
                .map(|fd| Export { fd: fd.into(), shape: None })
                .map_err(|error| format!("the guest's pages cannot be exported: {error}")),
        };
        Ok(Arc::new(Self { pages, dmabuf, origin, chunks: Vec::new(), _charges }))
    }

    /// Grants the guest zeroed pages, and lists them in the directory at `first`. If the last
    /// process `kept` this buffer, the guest has its pages already, and they are only mapped.
    pub fn grant(
        context: &mut Context,
        first: GrantRef,
        wanted: Wanted,
        kept: Option<&Origin>,
    ) -> Result<Arc<Self>, Refusal> {
        let charge = context.account.charge_buffer(&context.host.policy())?;
        if let Some(kept) = kept {
            let Origin::Granted { chunks } = kept else { return Err(Refusal::OtherPages) };
            let chunks = context.pool.borrow().find(chunks).ok_or(Refusal::LostPages)?;
            return Self::join(context, chunks, wanted.pages, charge);
        }
        // Before the directory is mapped, as its length follows the size.
        let (bytes, limit) = (wanted.pages * PAGE_SIZE, context.host.policy().bytes);
        if bytes > limit {
            return Err(Refusal::TooManyBytes { wanted: bytes, limit });
        }
        context.charge_for_mapping(wanted.pages);
        let directory = Directory::map(context, first, wanted.pages, Access::ReadWrite)?;
        let chunks = context.pool.borrow_mut().take(context, wanted)?;
        let memory = Self::join(context, chunks, wanted.pages, charge)?;
        pool::zero(memory.pages.bytes());
        let refs = memory.chunks.iter().flat_map(|chunk| &chunk.details.refs).copied();
        directory.write(&refs.take(wanted.pages).collect::<Vec<_>>());
        Ok(memory)
    }

    /// The shape that the [`Allocator`] gave it.
    pub fn shape(&self) -> Option<Shape> {
        self.dmabuf.as_ref().ok()?.shape
    }

    /// Whether any of it is in a KMS device's memory, which can be slow to read.
    pub fn is_device_memory(&self) -> bool {
        self.chunks.iter().any(|chunk| chunk.dmabuf.is_some())
    }

    /// Maps the first `count` pages of these chunks.
    fn join(
        context: &Context,
        chunks: Vec<Arc<Chunk>>,
        count: usize,
        charge: Charge,
    ) -> Result<Arc<Self>, Refusal> {
        let mut missing = count;
        let parts = chunks.iter().map(|chunk| {
            let taken = chunk.pages().min(missing);
            missing -= taken;
            (chunk.memory().as_fd(), &chunk.details.refs[..taken])
        });
        let pages = context.xen().map_granted(&parts.collect::<Vec<_>>());
        let pages = pages.map_err(Refusal::Allocation)?;
        if missing > 0 {
            return Err(Refusal::LostPages);
        }
        let dmabuf = match &chunks[..] {
            [only] => only.details.shape.clone().map(|shape| {
                let fd = only.dmabuf.clone().expect("a chunk with a shape is a dma-buf");
                Export { fd, shape: Some(shape) }
            }),
            _ => Err("its be-alloc pages were joined from smaller buffers".to_owned()),
        };
        let origin = Origin::Granted { chunks: chunks.iter().map(|chunk| chunk.id).collect() };
        Ok(Arc::new(Self { pages, dmabuf, origin, chunks, _charges: vec![charge] }))
    }
}

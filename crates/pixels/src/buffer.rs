//! The one kind of pixel buffer that the compositor draws, whoever owns it.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::{Rect, View, draw, draw_mirrored};

/// Mapped pixels. Their owner gets the memory back when the last reference is dropped.
pub trait PixelBuffer: Send + Sync {
    fn view(&self) -> View<'_>;

    /// The same memory as a dma-buf, or the reason why it is not one. It is the same `Arc` for as
    /// long as an import of it stays valid.
    fn dmabuf(&self) -> Result<&Arc<Dmabuf>, &str>;

    /// When a camera took the picture, on the monotonic clock.
    fn captured(&self) -> Option<Duration> {
        None
    }
}

/// The part of a buffer that is to be shown.
#[derive(Clone)]
pub struct Picture {
    pub buffer: Arc<dyn PixelBuffer>,
    /// Within the buffer, and not empty.
    pub crop: Rect,
    pub is_mirrored: bool,
    /// Whether the buffer can be far larger than the crop, so that nothing may convert all of it.
    pub is_viewport: bool,
}

impl Picture {
    pub fn whole(buffer: Arc<dyn PixelBuffer>) -> Self {
        Self { crop: buffer.view().layout().area(), buffer, is_mirrored: false, is_viewport: false }
    }

    pub fn size(&self) -> (u32, u32) {
        (self.crop.width, self.crop.height)
    }

    /// Draws it as [`draw`] does, mirrored if it says so.
    pub fn draw(&self, target: &View, placement: Rect, clip: Rect) {
        let draw = if self.is_mirrored { draw_mirrored } else { draw };
        draw(&self.buffer.view(), self.crop, target, placement, clip);
    }
}

/// The driver that made a dma-buf. A GPU can read one driver's buffers and fail on another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exporter {
    /// A guest's own pages.
    Gntdev,
    /// A dumb buffer that we allocated, as for be-alloc.
    Kms,
    V4l2,
}

/// A linear dma-buf, which a renderer may keep imported until it is retired.
pub struct Dmabuf {
    pub exporter: Exporter,
    is_retired: AtomicBool,
    fd: Box<dyn AsFd + Send + Sync>,
}

impl Dmabuf {
    pub fn new(fd: impl AsFd + Send + Sync + 'static, exporter: Exporter) -> Arc<Self> {
        Arc::new(Self { exporter, is_retired: AtomicBool::new(false), fd: Box::new(fd) })
    }

    /// Tells importers to drop their imports and then this. The owner may be waiting for that.
    pub fn retire(&self) {
        self.is_retired.store(true, Ordering::Release);
    }

    pub fn is_retired(&self) -> bool {
        self.is_retired.load(Ordering::Acquire)
    }
}

impl AsFd for Dmabuf {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

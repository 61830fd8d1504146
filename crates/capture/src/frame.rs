//! One captured picture.

use std::fmt;
use std::sync::Arc;

use dormer_pixels::{Dmabuf, Layout, PixelBuffer, View};

use dormer_base::clock::Time;
use dormer_base::{Mapping, PrivateMapping};
use vm_memory::VolatileSlice;

/// A driver's buffer, mapped through its dma-buf. That keeps the memory alive without holding the
/// device open.
pub struct Exported {
    pub mapping: Mapping,
    pub dmabuf: Arc<Dmabuf>,
}

impl Drop for Exported {
    fn drop(&mut self) {
        self.dmabuf.retire();
    }
}

/// Whoever made the memory uses it again once theirs is the only reference.
pub enum Pixels {
    Exported(Arc<Exported>),
    Private { memory: Arc<PrivateMapping>, why: &'static str },
}

/// A picture that stays readable and unchanged for as long as it is held, whatever becomes of its
/// camera. Dropping it lets the buffer go back to the driver.
pub struct Frame {
    pub(crate) pixels: Pixels,
    pub(crate) layout: Layout,
    pub(crate) sequence: u64,
    pub(crate) captured: Time,
    pub(crate) pixel_aspect: f64,
}

impl Frame {
    pub(crate) fn new(pixels: Pixels, layout: Layout, sequence: u64, captured: Time) -> Self {
        Self { pixels, layout, sequence, captured, pixel_aspect: 1.0 }
    }

    pub(crate) fn bytes(&self) -> VolatileSlice<'_> {
        match &self.pixels {
            Pixels::Exported(buffer) => buffer.mapping.bytes(),
            Pixels::Private { memory, .. } => memory.bytes(),
        }
    }

    /// A pixel's width over its height.
    pub fn pixel_aspect(&self) -> f64 {
        self.pixel_aspect
    }
    /// Returns the frame's layout. The stride and offset can differ from one frame to the next.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Rises over the camera's whole life, with gaps where frames were dropped.
    pub fn sequence(&self) -> u64 {
        self.sequence
    }
}

impl PixelBuffer for Frame {
    fn view(&self) -> View<'_> {
        View::new(self.bytes(), self.layout).expect("the layout was checked at capture")
    }

    fn captured(&self) -> Option<Time> {
        Some(self.captured)
    }

    fn dmabuf(&self) -> Result<&Arc<Dmabuf>, &str> {
        match &self.pixels {
            Pixels::Exported(buffer) => Ok(&buffer.dmabuf),
            Pixels::Private { why, .. } => Err(why),
        }
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { sequence, layout, .. } = self;
        write!(f, "frame {sequence}, {}x{} {}", layout.width, layout.height, layout.format)
    }
}

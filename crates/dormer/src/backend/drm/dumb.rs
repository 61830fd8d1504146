//! Dumb buffers, which every KMS device has and the CPU can write.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use anyhow::Result;
use dormer_devices::{Allocator, Shape};
use dormer_pixels::{Format, Layout};
use dormer_xen::{Mapping, PAGE_SIZE};
use rustix::fs::{SeekFrom, seek};
use smithay::backend::allocator::Fourcc;
use smithay::reexports::drm::buffer::Buffer;
use smithay::reexports::drm::control::Device;
use smithay::reexports::drm::control::dumbbuffer::DumbBuffer;
use smithay::reexports::drm::{CLOEXEC, RDWR};
use smithay::utils::{Physical, Size};

use super::framebuffer::Framebuffer;
use crate::render::{Canvas, Node};

/// A buffer's handle. A mapping, framebuffer or dma-buf keeps the buffer alive without it.
pub struct Dumb<'a> {
    card: &'a Node,
    buffer: DumbBuffer,
}

impl<'a> Dumb<'a> {
    /// Allocates a dumb buffer with 32 bits a pixel.
    pub fn with_size(card: &'a Node, size: Size<i32, Physical>) -> io::Result<Self> {
        let (width, height) = (size.w as u32, size.h as u32);
        Self::create(card, Shape { width, height, bits_per_pixel: 32 })
    }

    fn create(card: &'a Node, shape: Shape) -> io::Result<Self> {
        // The kernel takes no format here, only the size of a pixel.
        let (size, format) = ((shape.width, shape.height), Fourcc::Xrgb8888);
        Ok(Self { card, buffer: card.create_dumb_buffer(size, format, shape.bits_per_pixel)? })
    }

    pub fn export(&self) -> io::Result<OwnedFd> {
        self.card.buffer_to_prime_fd(self.buffer.handle(), CLOEXEC | RDWR)
    }

    /// The buffer for the CPU to draw into, and for KMS to show. `format` is XRGB or ARGB.
    pub fn map_as_framebuffer(&self, format: Format) -> Result<(Canvas, Framebuffer)> {
        let ((width, height), stride) = (self.buffer.size(), self.buffer.pitch() as usize);
        let layout = Layout { stride, ..Layout::packed(format, width, height) };
        let canvas = Canvas::new(self.card.map(self.buffer.handle(), layout.size())?, layout)?;
        let depth = if format.has_alpha() { 32 } else { 24 };
        let handle = self.card.add_framebuffer(&self.buffer, depth, 32)?;
        Ok((canvas, Framebuffer::adopt(self.card, handle)))
    }
}

impl Drop for Dumb<'_> {
    fn drop(&mut self) {
        let _ = self.card.destroy_dumb_buffer(self.buffer);
    }
}

pub struct DumbAllocator(pub Node);

impl Allocator for DumbAllocator {
    fn allocate(&self, shape: Shape) -> io::Result<(OwnedFd, Mapping)> {
        // The handle must go now: EGL would import to the same one, and close it when it is done.
        let dumb = Dumb::create(&self.0, shape)?;
        let (pitch, stride) = (dumb.buffer.pitch() as usize, shape.stride());
        if pitch != stride {
            let padding = format!("the KMS device pads rows of {stride} bytes to {pitch}");
            return Err(io::Error::other(padding));
        }
        // gntdev grants all of a dma-buf or none of it.
        let (dmabuf, size) = (dumb.export()?, shape.pages() * PAGE_SIZE);
        if seek(dmabuf.as_fd(), SeekFrom::End(0))? != size as u64 {
            return Err(io::Error::other("the KMS device pads its buffers"));
        }
        Ok((dmabuf, self.0.map(dumb.buffer.handle(), size)?))
    }
}

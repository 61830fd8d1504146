//! Dumb buffers, which every KMS device has and the CPU can write.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use dormer_devices::Allocator;
use dormer_pixels::{Format, Layout};
use dormer_xen::{Access, Mapping, PAGE_SIZE};
use smithay::backend::allocator::Fourcc;
use smithay::backend::drm::DrmDeviceFd;
use smithay::reexports::drm::buffer::Buffer;
use smithay::reexports::drm::control::Device;
use smithay::reexports::drm::control::dumbbuffer::DumbBuffer;
use smithay::reexports::drm::{CLOEXEC, RDWR};

use super::plane::Framebuffer;
use crate::render::{Canvas, Surface};

/// A buffer's handle. A mapping, framebuffer or dma-buf keeps the buffer alive without it.
struct Handle<'a> {
    device: &'a DrmDeviceFd,
    buffer: DumbBuffer,
}

impl<'a> Handle<'a> {
    fn create(device: &'a DrmDeviceFd, size: (u32, u32)) -> io::Result<Self> {
        Ok(Self { device, buffer: device.create_dumb_buffer(size, Fourcc::Xrgb8888, 32)? })
    }

    fn map(&self) -> io::Result<Mapping> {
        let fd = self.device.as_fd();
        let offset = drm_ffi::mode::dumbbuffer::map(fd, self.buffer.handle().into(), 0, 0)?.offset;
        let len = self.buffer.pitch() as usize * self.buffer.size().1 as usize;
        Mapping::new(fd, offset, len, Access::ReadWrite)
    }
}

impl Drop for Handle<'_> {
    fn drop(&mut self) {
        let _ = self.device.destroy_dumb_buffer(self.buffer);
    }
}

/// A buffer that the CPU draws into and KMS shows.
pub struct DumbFramebuffer {
    pub handle: Framebuffer,
    pub surface: Surface,
}

impl DumbFramebuffer {
    pub fn new(device: &DrmDeviceFd, width: u32, height: u32) -> anyhow::Result<Self> {
        let dumb = Handle::create(device, (width, height))?;
        let stride = dumb.buffer.pitch() as usize;
        let layout = Layout { stride, ..Layout::packed(Format::Xrgb8888, width, height) };
        let surface = Surface::Memory(Canvas::new(dumb.map()?, layout)?);
        let handle = Framebuffer::new(device, device.add_framebuffer(&dumb.buffer, 24, 32)?);
        Ok(Self { handle, surface })
    }
}

pub struct DumbAllocator(pub DrmDeviceFd);

impl Allocator for DumbAllocator {
    fn allocate(&self, pages: usize) -> io::Result<(OwnedFd, Mapping)> {
        // A page a row gives the exact size that gntdev wants. The guest picks the real stride.
        let rows = pages.try_into().map_err(io::Error::other)?;
        // The handle must go now: EGL would import to the same one, and close it when it is done.
        let dumb = Handle::create(&self.0, (PAGE_SIZE as u32 / 4, rows))?;
        if dumb.buffer.pitch() as usize != PAGE_SIZE {
            return Err(io::Error::other("the KMS device pads its buffers"));
        }
        Ok((self.0.buffer_to_prime_fd(dumb.buffer.handle(), CLOEXEC | RDWR)?, dumb.map()?))
    }
}

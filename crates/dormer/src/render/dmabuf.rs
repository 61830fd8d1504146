//! The dma-buf behind a picture, whoever it belongs to.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, Weak};

use anyhow::Context;
use dormer_devices::{Framebuffer, Origin};
use dormer_pixels::Layout;
use smithay::backend::allocator::Format;
use smithay::backend::allocator::dmabuf::{Dmabuf, DmabufFlags};

use crate::feed::Pixels;

pub struct Backing<'a> {
    pub fd: BorrowedFd<'a>,
    pub owner: Owner,
    /// For saying why a renderer does not use it.
    pub description: &'static str,
    /// Software GL has to map it through its own KMS device, which maps only what it made.
    pub needs_gpu: bool,
}

/// What an import lasts as long as.
pub enum Owner {
    Guest(Arc<Framebuffer>),
    Camera(Weak<OwnedFd>),
}

impl<'a> Backing<'a> {
    /// The error is the reason why there is none.
    pub fn of(pixels: &'a Pixels) -> Result<Self, &'a str> {
        match pixels {
            Pixels::Guest(framebuffer) => {
                let (dmabuf, owner) = (framebuffer.dmabuf()?, Owner::Guest(framebuffer.clone()));
                let (description, needs_gpu) = match dmabuf.origin {
                    Origin::Exported => ("the guest's pages are exported as a dma-buf", true),
                    Origin::Allocated => ("the buffer is a dma-buf", false),
                };
                Ok(Self { fd: dmabuf.as_fd(), owner, description, needs_gpu })
            }
            Pixels::Camera(frame) => {
                let (fd, description) = (frame.dmabuf()?, "the camera's buffer is a dma-buf");
                let owner = Owner::Camera(Arc::downgrade(fd));
                Ok(Self { fd: fd.as_fd(), owner, description, needs_gpu: true })
            }
            Pixels::Miniature(_) => Err("it is a copy of the guest's picture"),
            Pixels::Vbva(_) => Err("Xen makes no dma-buf of a guest's video memory"),
        }
    }

    /// As smithay wants it, in one plane.
    pub fn describe(&self, layout: Layout, format: Format) -> anyhow::Result<Dmabuf> {
        let size = (layout.width as i32, layout.height as i32);
        let mut builder = Dmabuf::builder(size, format.code, format.modifier, DmabufFlags::empty());
        let (offset, stride) = (layout.offset.try_into()?, layout.stride.try_into()?);
        builder.add_plane(self.fd.try_clone_to_owned()?, 0, offset, stride);
        builder.build().context("a dma-buf needs a plane")
    }
}

impl Owner {
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Guest(one), Self::Guest(other)) => Arc::ptr_eq(one, other),
            (Self::Camera(one), Self::Camera(other)) => one.ptr_eq(other),
            _ => false,
        }
    }

    pub fn is_retired(&self) -> bool {
        match self {
            Self::Guest(framebuffer) => framebuffer.is_retired(),
            Self::Camera(buffer) => buffer.strong_count() == 0,
        }
    }
}

//! The dma-buf behind a picture, whoever it belongs to.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, Weak};

use anyhow::Context;
use dormer_devices::{Framebuffer, Origin};
use dormer_pixels::Layout;
use smithay::backend::allocator::Format;
use smithay::backend::allocator::dmabuf::{Dmabuf, DmabufFlags, WeakDmabuf};

use crate::feed::Pixels;

pub struct Backing<'a> {
    pub fd: BorrowedFd<'a>,
    pub owner: Owner,
    pub exporter: Exporter,
}

/// Where a dma-buf comes from. A GPU can read one kind and fail on another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exporter {
    Grants,
    BeAlloc,
    Camera,
}

/// What an import lasts as long as.
#[derive(Clone)]
pub enum Owner {
    Guest(Arc<Framebuffer>),
    Camera(Weak<OwnedFd>),
    Client(WeakDmabuf),
}

impl<'a> Backing<'a> {
    /// The error is the reason why there is none.
    pub fn of(pixels: &'a Pixels) -> Result<Self, &'a str> {
        match pixels {
            Pixels::Guest(framebuffer) => {
                let (dmabuf, owner) = (framebuffer.dmabuf()?, Owner::Guest(framebuffer.clone()));
                let exporter = match dmabuf.origin {
                    Origin::Exported => Exporter::Grants,
                    Origin::Allocated(_) => Exporter::BeAlloc,
                };
                Ok(Self { fd: dmabuf.as_fd(), owner, exporter })
            }
            Pixels::Camera(frame) => {
                let fd = frame.dmabuf()?;
                let owner = Owner::Camera(Arc::downgrade(fd));
                Ok(Self { fd: fd.as_fd(), owner, exporter: Exporter::Camera })
            }
            Pixels::Miniature(_) => Err("it is a copy of the guest's picture"),
            Pixels::Vbva(_) => Err("Xen makes no dma-buf of a guest's video memory"),
        }
    }
}

/// Describes a picture in the dma-buf `fd` as smithay wants it.
pub fn describe(fd: BorrowedFd, layout: Layout, format: Format) -> anyhow::Result<Dmabuf> {
    let size = (layout.width as i32, layout.height as i32);
    let mut builder = Dmabuf::builder(size, format.code, format.modifier, DmabufFlags::empty());
    for (index, (plane, offset)) in (0..).zip(layout.planes().zip(layout.plane_offsets())) {
        let (offset, stride) = (offset.try_into()?, plane.stride.try_into()?);
        builder.add_plane(fd.try_clone_to_owned()?, index, offset, stride);
    }
    builder.build().context("a dma-buf needs a plane")
}

impl Exporter {
    /// Its route's name in the status.
    pub fn name(self) -> &'static str {
        match self {
            Self::Grants => "export",
            Self::BeAlloc => "be-alloc",
            Self::Camera => "camera",
        }
    }

    /// Says why a renderer does not use such a dma-buf.
    pub fn unused_because(self, obstacle: &str) -> String {
        let what = match self {
            Self::Grants => "the guest's pages are exported as a dma-buf",
            Self::BeAlloc => "the buffer is a dma-buf",
            Self::Camera => "the camera's buffer is a dma-buf",
        };
        format!("{what}, but {obstacle}")
    }
}

impl Owner {
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Guest(one), Self::Guest(other)) => Arc::ptr_eq(one, other),
            (Self::Camera(one), Self::Camera(other)) => one.ptr_eq(other),
            (Self::Client(one), Self::Client(other)) => one == other,
            _ => false,
        }
    }

    pub fn is_retired(&self) -> bool {
        match self {
            Self::Guest(framebuffer) => framebuffer.is_retired(),
            Self::Camera(buffer) => buffer.strong_count() == 0,
            Self::Client(buffer) => buffer.is_gone(),
        }
    }
}

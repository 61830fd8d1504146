//! What the GL renderer and KMS share in importing dma-bufs.

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use anyhow::{Context, Result};
use dormer_pixels::{Exporter, Layout};
use smithay::backend::allocator::Format;
use smithay::backend::allocator::dmabuf::{Dmabuf, DmabufFlags, WeakDmabuf};

/// The key of a cached import, which lasts until the buffer is retired.
#[derive(Clone)]
pub enum ImportKey {
    Buffer(Arc<dormer_pixels::Dmabuf>),
    Client(WeakDmabuf),
}

impl ImportKey {
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Buffer(one), Self::Buffer(other)) => Arc::ptr_eq(one, other),
            (Self::Client(one), Self::Client(other)) => one == other,
            _ => false,
        }
    }

    pub fn is_retired(&self) -> bool {
        match self {
            Self::Buffer(buffer) => buffer.is_retired(),
            Self::Client(buffer) => buffer.is_gone(),
        }
    }
}

/// Describes a picture in the dma-buf `fd` as smithay wants it.
pub fn describe(fd: BorrowedFd, layout: Layout, format: Format) -> Result<Dmabuf> {
    let size = (layout.width as i32, layout.height as i32);
    let mut builder = Dmabuf::builder(size, format.code, format.modifier, DmabufFlags::empty());
    for (index, (plane, offset)) in (0..).zip(layout.planes().zip(layout.plane_offsets())) {
        let (offset, stride) = (offset.try_into()?, plane.stride.try_into()?);
        builder.add_plane(fd.try_clone_to_owned()?, index, offset, stride);
    }
    builder.build().context("a dma-buf needs a plane")
}

/// Words the reason why a renderer does not use a dma-buf.
pub fn unused_because(exporter: Exporter, obstacle: &str) -> String {
    let what = match exporter {
        Exporter::Gntdev => "the guest's pages are exported as a dma-buf",
        Exporter::Kms => "the buffer is a dma-buf",
        Exporter::V4l2 => "the camera's buffer is a dma-buf",
    };
    format!("{what}, but {obstacle}")
}

//! KMS framebuffers, and making them from dma-bufs.

use std::collections::BTreeSet;
use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;

use anyhow::{Context, Result};
use drm_ffi::mode::add_fb2;
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::backend::allocator::gbm::GbmDevice;
use smithay::backend::allocator::{Buffer, Format, Modifier};
use smithay::backend::drm::DrmDeviceFd;
use smithay::backend::drm::gbm::framebuffer_from_dmabuf;
use smithay::reexports::drm::buffer::Handle;
use smithay::reexports::drm::control::{self, Device, FbCmd2Flags, framebuffer};

use crate::render::Node;
use crate::render::dmabuf::ImportKey;

/// Removed from KMS when its last clone is dropped.
#[derive(Clone)]
pub struct Framebuffer {
    pub handle: framebuffer::Handle,
    _guard: Rc<dyn std::any::Any>,
}

impl Framebuffer {
    /// `guard` removes the framebuffer when it is dropped.
    pub fn new(handle: framebuffer::Handle, guard: impl std::any::Any) -> Self {
        Self { handle, _guard: Rc::new(guard) }
    }

    pub fn adopt(card: &Node, handle: framebuffer::Handle) -> Self {
        let remove = move |card: Node| _ = card.destroy_framebuffer(handle);
        Self::new(handle, scopeguard::guard(card.clone(), remove))
    }
}

/// A KMS device, in each of the forms in which buffers are made for it.
#[derive(Clone)]
pub struct KmsDevice {
    pub node: Node,
    pub drm: DrmDeviceFd,
    /// Set on the card that GL runs on. GL shares its buffer handles, which only GBM counts.
    pub gbm: Option<GbmDevice<Node>>,
}

impl KmsDevice {
    fn import(&self, dmabuf: &Dmabuf, format: Format) -> Result<Framebuffer> {
        if let Some(gbm) = &self.gbm {
            let is_made_opaque = format.code != dmabuf.format().code;
            let added = framebuffer_from_dmabuf(&self.drm, gbm, dmabuf, is_made_opaque, false)?;
            return Ok(Framebuffer::new(*added.as_ref(), added));
        }
        let mut buffers = Vec::new();
        let opened = dmabuf
            .handles()
            .try_for_each(|fd| self.node.prime_fd_to_buffer(fd).map(|it| buffers.push(it)));
        let added = opened.and_then(|()| self.add_framebuffer(dmabuf, format, &buffers));
        // Planes in one buffer share a handle, so it may be closed already.
        buffers.into_iter().for_each(|buffer| _ = self.node.close_buffer(buffer));
        Ok(Framebuffer::adopt(&self.node, control::from_u32(added?).context("it gave no id")?))
    }

    /// Returns the new framebuffer's id.
    fn add_framebuffer(
        &self,
        dmabuf: &Dmabuf,
        format: Format,
        buffers: &[Handle],
    ) -> io::Result<u32> {
        let (mut handles, mut pitches, mut offsets, mut mods) = ([0; 4], [0; 4], [0; 4], [0; 4]);
        let planes = buffers.iter().zip(dmabuf.strides()).zip(dmabuf.offsets());
        for (index, ((&buffer, pitch), offset)) in planes.enumerate() {
            (handles[index], pitches[index], offsets[index]) = (buffer.into(), pitch, offset);
            mods[index] = format.modifier.into();
        }
        // A driver that knows no modifiers takes the memory as linear.
        let is_linear = format.modifier == Modifier::Linear;
        let flags = if is_linear { 0 } else { FbCmd2Flags::MODIFIERS.bits() };
        let (fd, width, height) = (self.node.as_fd(), dmabuf.width(), dmabuf.height());
        let code = format.code as u32;
        Ok(add_fb2(fd, width, height, code, &handles, &pitches, &offsets, &mods, flags)?.fb_id)
    }
}

const LOGGED_REFUSALS_MAX: usize = 8;

/// One attempt for each dma-buf, kept until it is retired.
#[derive(Default)]
pub struct Imports {
    attempts: Vec<Import>,
    /// Each reason for a refusal is logged once, however many buffers a guest makes.
    logged: BTreeSet<String>,
}

struct Import {
    outcome: Result<Framebuffer, String>,
    format: Format,
    key: ImportKey,
}

impl Imports {
    pub fn get(
        &mut self,
        device: &KmsDevice,
        key: &ImportKey,
        format: Format,
        dmabuf: impl FnOnce() -> Result<Dmabuf>,
    ) -> Option<Framebuffer> {
        let known = self.attempts.iter().position(|it| it.key.is(key) && it.format == format);
        let index = known.unwrap_or_else(|| {
            let outcome = dmabuf().and_then(|dmabuf| device.import(&dmabuf, format));
            let outcome = outcome.map_err(|error| error.root_cause().to_string());
            if let Err(reason) = &outcome
                && self.logged.len() < LOGGED_REFUSALS_MAX
                && self.logged.insert(reason.clone())
            {
                tracing::info!("compositing a dma-buf, as KMS refuses it: {reason}");
            }
            self.attempts.push(Import { outcome, format, key: key.clone() });
            self.attempts.len() - 1
        });
        self.attempts[index].outcome.clone().ok()
    }

    /// Why KMS has refused a buffer, if it has.
    pub fn refusal(&self, key: &ImportKey) -> Option<&str> {
        self.attempts.iter().find(|it| it.key.is(key))?.outcome.as_ref().err().map(String::as_str)
    }

    /// A guest waits for this before it frees a buffer.
    pub fn drop_retired(&mut self) {
        self.attempts.retain(|import| !import.key.is_retired());
    }
}

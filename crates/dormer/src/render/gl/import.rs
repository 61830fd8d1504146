//! Turns a dma-buf into a texture.

use std::os::fd::BorrowedFd;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use dormer_pixels::Layout;
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::backend::allocator::format::get_opaque;
use smithay::backend::allocator::{Format, Fourcc, Modifier};
use smithay::backend::renderer::ImportDma;
use smithay::backend::renderer::gles::{GlesRenderer, GlesTexture};

use super::upload::clamp_to_edge;
use crate::process::log;
use crate::render::{Node, dmabuf};

/// How a GL driver reaches a dma-buf's memory.
pub enum MemoryAccess {
    /// It is a GPU.
    Dma,
    /// It is software, and maps the buffer through its KMS device. The error is the reason why we
    /// cannot ask that device.
    Mapping(Result<Node, String>),
}

pub struct Import {
    dmabuf: Dmabuf,
    pub texture: GlesTexture,
}

impl MemoryAccess {
    pub fn through(device: Option<&Path>) -> Self {
        let node = device.context("it runs on no KMS device").and_then(Node::open);
        Self::Mapping(node.map_err(|error| format!("{error:#}")))
    }

    /// Software GL imports a buffer that it cannot map, and then crashes when it draws.
    pub fn check(&self, dmabuf: BorrowedFd) -> Result<()> {
        let Self::Mapping(device) = self else { return Ok(()) };
        let device = device.as_ref().map_err(|reason| anyhow!("{reason}"));
        device
            .and_then(|device| Ok(device.try_to_map(dmabuf)?))
            .context("GL has no GPU and cannot map it")
    }
}

impl Import {
    pub fn new(
        renderer: &mut GlesRenderer,
        fd: BorrowedFd,
        layout @ Layout { format, stride, .. }: Layout,
        has_alpha: bool,
    ) -> Result<Self> {
        ensure!(!format.is_yuv(), "the rows of this {format} picture are not whole words");
        let code = Fourcc::try_from(format.fourcc())?;
        let code = get_opaque(code).filter(|_| !has_alpha).unwrap_or(code);
        // A driver that knows no modifiers takes the memory as linear anyway.
        let offered = |&modifier: &Modifier| renderer.has_dmabuf_format(Format { code, modifier });
        let modifier = [Modifier::Linear, Modifier::Invalid].into_iter().find(offered);
        let modifier = modifier.with_context(|| format!("GL cannot import {format}"))?;

        let dmabuf = dmabuf::describe(fd, layout, Format { code, modifier })?;
        let texture = log::muted(|| renderer.import_dmabuf(&dmabuf, None)).map_err(|_| {
            anyhow!("GL refuses to import it, as {format} with a stride of {stride}")
        })?;
        // Other formats become external textures, which are clamped already.
        if renderer.egl_context().dmabuf_render_formats().contains(&Format { code, modifier }) {
            clamp_to_edge(renderer, &texture)?;
        }
        Ok(Self { dmabuf, texture })
    }

    /// Binds the EGL image to the texture again. A GPU that cannot sample linear memory, such as
    /// an older Vivante, samples a tiled copy that Mesa refreshes only then.
    pub fn rebind(&self, renderer: &mut GlesRenderer) -> Result<&GlesTexture> {
        renderer.import_dmabuf(&self.dmabuf, None)?;
        Ok(&self.texture)
    }
}

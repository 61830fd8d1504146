//! Copies pixels from the GPU to memory without waiting for it.

#![allow(unsafe_code)]

use anyhow::Result;
use dormer_pixels::{Format, Layout, Rect, View};
use smithay::backend::allocator::Fourcc;
use smithay::backend::egl::fence::EGLFence;
use smithay::backend::renderer::ExportMem;
use smithay::backend::renderer::gles::{GlesMapping, GlesRenderer, GlesTarget};
use smithay::backend::renderer::sync::SyncPoint;
use vm_memory::VolatileSlice;

use crate::render::geometry::signed;

/// Pixels on their way into buffers that the CPU can map.
pub struct Readback {
    /// Each with its place in the target.
    parts: Vec<(GlesMapping, Rect)>,
    pub(super) fence: SyncPoint,
}

impl Readback {
    /// Starts reading `areas` back. `origin` is the point that lands on the target's corner.
    pub(super) fn start(
        renderer: &mut GlesRenderer,
        source: &GlesTarget,
        areas: &[Rect],
        origin: (u32, u32),
    ) -> Result<Self> {
        let copy = |&area: &Rect| {
            let mapping = renderer.copy_framebuffer(source, signed(area), Fourcc::Abgr8888)?;
            anyhow::Ok((mapping, Rect { x: area.x - origin.0, y: area.y - origin.1, ..area }))
        };
        let parts = areas.iter().map(copy).collect::<Result<_, _>>()?;
        let fence = EGLFence::create(renderer.egl_context().display());
        // SAFETY: the context is current, and the call takes no memory.
        renderer.with_context(|gl| unsafe { gl.Flush() })?;
        Ok(Self { parts, fence: fence.map(SyncPoint::from).unwrap_or_default() })
    }

    /// Whether finishing it would not wait.
    pub fn is_ready(&self) -> bool {
        self.fence.is_reached()
    }

    pub(super) fn finish(self, renderer: &mut GlesRenderer, target: &View) -> Result<()> {
        for (mapping, place) in &self.parts {
            let pixels = renderer.map_texture(mapping)?;
            // SAFETY: the bytes stay mapped while `mapping` lives, and `draw` only reads its source.
            let pixels = unsafe { VolatileSlice::new(pixels.as_ptr().cast_mut(), pixels.len()) };
            let layout = Layout::packed(Format::Abgr8888, place.width, place.height);
            dormer_pixels::draw(&View::new(pixels, layout)?, layout.area(), target, *place, *place);
        }
        Ok(())
    }
}

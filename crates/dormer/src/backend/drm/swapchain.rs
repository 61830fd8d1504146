//! The two buffers that a plane flips between.

use anyhow::{Context, Result};
use dormer_pixels::{Format, Rect};
use smithay::backend::allocator::dmabuf::AsDmabuf;
use smithay::backend::allocator::gbm::{GbmAllocator, GbmBufferFlags};
use smithay::backend::allocator::{Allocator, Fourcc, Modifier};
use smithay::backend::drm::gbm::framebuffer_from_bo;
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::utils::{Physical, Rectangle, Size};

use super::allocation::Allocation;
use super::dumb::Dumb;
use super::framebuffer::{Framebuffer, KmsDevice};
use super::shared;
use crate::process::log;
use crate::render::geometry::unsigned;
use crate::render::{Drawn, Readback, RenderList, Renderer, Surface};

pub struct Swapchain {
    /// The front buffer, then the back buffer.
    buffers: [Buffer; 2],
    /// How many of them hold a frame.
    drawn: usize,
    shadow: Option<Shadow>,
    /// What has been drawn for the back buffer, until it is flipped to.
    pending: Option<Drawn>,
    pub size: Size<i32, Physical>,
    pub copied_bytes: u64,
}

struct Buffer {
    framebuffer: Framebuffer,
    surface: Surface,
}

/// Frames are drawn here, and what has changed is copied to the back buffer.
struct Shadow {
    surface: Surface,
    /// What the last frame changed, which the back buffer lacks too.
    last_damage: Vec<Rectangle<i32, Physical>>,
    readback: Option<Readback>,
}

impl Swapchain {
    pub fn new(
        device: &KmsDevice,
        renderer: &mut Renderer,
        allocation: &Allocation,
        size: Size<i32, Physical>,
    ) -> Result<Self> {
        let mut buffer = || match allocation {
            Allocation::Gbm { code, modifiers } => Buffer::gbm(device, size, *code, modifiers),
            Allocation::SharedDumb => shared::allocate(&device.node, renderer, size)
                .map(|(framebuffer, surface)| Buffer { framebuffer, surface }),
            Allocation::Dumb(format) => Buffer::dumb(device, size, *format),
            Allocation::Shadow => Buffer::dumb(device, size, Format::Xrgb8888),
        };
        let buffers = [buffer()?, buffer()?];
        let shadow = (*allocation == Allocation::Shadow).then(|| renderer.create_surface(size));
        let shadow = shadow.transpose()?;
        let shadow =
            shadow.map(|surface| Shadow { surface, last_damage: Vec::new(), readback: None });
        Ok(Self { buffers, drawn: 0, shadow, pending: None, size, copied_bytes: 0 })
    }

    /// Draws what has changed into the back buffer, and returns whether anything had.
    pub fn draw(
        &mut self,
        renderer: &mut Renderer,
        tracker: &mut OutputDamageTracker,
        list: &RenderList,
    ) -> Result<bool> {
        let back = &mut self.buffers[1].surface;
        let (Some(shadow), Surface::Memory(canvas)) = (&mut self.shadow, &*back) else {
            let age = if self.drawn < 2 { 0 } else { 2 };
            self.pending = renderer.draw(back, age, tracker, list)?;
            return Ok(self.pending.is_some());
        };
        self.pending = renderer.draw(&mut shadow.surface, self.drawn.min(1), tracker, list)?;
        let Some(Drawn { damage, fence }) = &mut self.pending else { return Ok(false) };
        let older = std::mem::replace(&mut shadow.last_damage, damage.clone());
        damage.extend(Rectangle::subtract_rects_many(older, damage.clone()));
        let areas: Vec<Rect> = damage.iter().copied().map(unsigned).collect();
        match (renderer, &mut shadow.surface) {
            (Renderer::Software(software), Surface::Memory(drawn)) => {
                *fence = software.start_copy(drawn, &areas, canvas);
            }
            (gl, drawn) => shadow.readback = gl.copy(drawn, &areas, (0, 0), &canvas.view())?,
        }
        self.copied_bytes += areas.iter().map(|area| 4 * area.area()).sum::<u64>();
        Ok(true)
    }

    /// Whether the renderer has finished the frame.
    pub fn is_ready(&self) -> bool {
        let readback = self.shadow.as_ref().and_then(|shadow| shadow.readback.as_ref());
        self.pending.as_ref().is_none_or(|drawn| drawn.fence.is_reached())
            && readback.is_none_or(Readback::is_ready)
    }

    /// Completes the back buffer, once the frame is ready.
    pub fn finish(&mut self, renderer: &mut Renderer) -> Result<()> {
        let readback = self.shadow.as_mut().and_then(|shadow| shadow.readback.take());
        match (readback, &self.buffers[1].surface) {
            (Some(readback), Surface::Memory(back)) => renderer.finish_copy(readback, &back.view()),
            _ => Ok(()),
        }
    }

    /// The buffer with the newest frame.
    pub fn newest(&self) -> Framebuffer {
        self.buffers[usize::from(self.pending.is_some())].framebuffer.clone()
    }

    /// What has been drawn since the back buffer was last shown.
    pub fn damage(&self) -> Option<&[Rectangle<i32, Physical>]> {
        self.pending.as_ref().map(|drawn| drawn.damage.as_slice())
    }

    /// KMS has taken the newest frame.
    pub fn flipped(&mut self) {
        if self.pending.take().is_some() {
            self.buffers.swap(0, 1);
            self.drawn = (self.drawn + 1).min(2);
        }
    }

    /// Forgets what the buffers hold, so that the next frames are drawn whole.
    pub fn invalidate(&mut self) {
        (self.drawn, self.pending) = (0, None);
        if let Some(shadow) = &mut self.shadow {
            shadow.readback = None;
        }
    }

    /// The last frame, where it is quickest to read.
    pub fn front(&mut self) -> Option<&mut Surface> {
        let shadow = self.shadow.as_mut().map(|shadow| &mut shadow.surface);
        Some(shadow.unwrap_or(&mut self.buffers[0].surface)).filter(|_| self.drawn > 0)
    }
}

impl Buffer {
    fn gbm(
        device: &KmsDevice,
        size: Size<i32, Physical>,
        code: Fourcc,
        modifiers: &[Modifier],
    ) -> Result<Self> {
        let gbm = device.gbm.clone().context("GL runs on another device")?;
        let mut allocator =
            GbmAllocator::new(gbm, GbmBufferFlags::RENDERING | GbmBufferFlags::SCANOUT);
        let buffer =
            log::muted(|| allocator.create_buffer(size.w as u32, size.h as u32, code, modifiers))?;
        let surface = Surface::Dmabuf(buffer.export()?);
        let added = framebuffer_from_bo(&device.drm, &buffer, false)?;
        Ok(Self { framebuffer: Framebuffer::new(*added.as_ref(), (added, buffer)), surface })
    }

    fn dumb(device: &KmsDevice, size: Size<i32, Physical>, format: Format) -> Result<Self> {
        let (canvas, framebuffer) =
            Dumb::with_size(&device.node, size)?.map_as_framebuffer(format)?;
        Ok(Self { framebuffer, surface: Surface::Memory(canvas) })
    }
}

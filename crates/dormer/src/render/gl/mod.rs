//! The OpenGL ES renderer.

mod blit;
mod check;
mod import;
mod imports;
mod in_flight;
mod readback;
mod textures;
mod unfiltered;
mod upload;
mod yuv;

use std::os::fd::BorrowedFd;
use std::time::Duration;

use anyhow::{Result, bail};
use dormer_base::clock;
use dormer_pixels::{Rect, View};
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::backend::allocator::{Fourcc, Modifier};
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::element::{Element, RenderElement};
use smithay::backend::renderer::gles::{
    Capability, GlesError, GlesFrame, GlesRenderer, GlesTarget, GlesTexture,
};
use smithay::backend::renderer::{Bind, ImportDma, Renderer};
use smithay::utils::{Buffer, Physical, Rectangle};

use self::import::MemoryAccess;
use self::imports::Imports;
use self::in_flight::InFlight;
pub use self::readback::Readback;
use self::textures::{Sampled, Textures};
pub use self::upload::Upload;
use self::yuv::Converter;
use super::picture::PictureElement;
use super::quad::Quad;
use super::surface::DrawSurface;
use super::{BufferRef, Drawn, PictureItem, RenderList, Surface, egl, gpu};
use crate::process::log;

const CPU_DRIVERS: [&str; 3] = ["llvmpipe", "softpipe", "SwiftShader"];
/// GL counts as lost when this many frames in a row have failed.
const FAILED_FRAMES_MAX: u32 = 15;

pub struct Gl {
    pub driver: String,
    failed_frames: u32,
    pub(super) in_flight: InFlight,
    pub(super) textures: Textures,
    converter: Converter,
    pub(super) imports: Imports,
    pub(super) renderer: GlesRenderer,
    /// The device that it runs on, where we chose one.
    pub device: Option<gpu::Device>,
}

impl Gl {
    pub fn new(mut renderer: GlesRenderer, device: Option<gpu::Device>) -> Result<Self> {
        let driver = egl::driver(&mut renderer)?;
        // virgl names the host's driver after its own.
        let names_cpu = CPU_DRIVERS.iter().any(|name| driver.contains(name));
        let access = match names_cpu && !driver.starts_with("virgl") {
            true => MemoryAccess::through(device.as_ref().map(|it| it.node.path.as_path())),
            false => MemoryAccess::Dma,
        };
        let ((in_flight, textures, converter), imports) =
            (Default::default(), Imports::new(access));
        Ok(Self {
            driver,
            failed_frames: 0,
            in_flight,
            textures,
            converter,
            imports,
            renderer,
            device,
        })
    }

    pub fn is_hardware(&self) -> bool {
        matches!(self.imports.access, MemoryAccess::Dma)
    }

    /// Whether pictures that are only copied should bypass the shaders.
    pub(super) fn prefers_blits(&self) -> bool {
        !self.is_hardware() && self.renderer.capabilities().contains(&Capability::Blit)
    }

    /// Whether it has stopped drawing for good, as after a reset of the GPU.
    /// A GPU that takes longer than `timeout` over one job counts as hung.
    pub fn is_lost(&self, timeout: Duration) -> bool {
        self.failed_frames >= FAILED_FRAMES_MAX
            || self.is_hardware() && self.in_flight.has_hung(clock::now(), timeout)
    }

    /// The modifiers with which it can draw into a dma-buf of this format.
    pub fn target_modifiers(&self, code: Fourcc) -> Vec<Modifier> {
        let formats = self.renderer.egl_context().dmabuf_render_formats().iter();
        formats.filter(|format| format.code == code).map(|format| format.modifier).collect()
    }

    /// Fails if it is software that would crash on this dma-buf.
    pub fn check_access(&self, dmabuf: &Dmabuf) -> Result<()> {
        dmabuf.handles().try_for_each(|fd| self.imports.access.check(fd))
    }

    /// Runs the pixel check on a dma-buf that `memory` maps.
    pub(super) fn check_sampling(
        &mut self,
        dmabuf: BorrowedFd,
        memory: &View,
        cleans_caches: bool,
    ) -> Result<()> {
        self.imports.access.check(dmabuf)?;
        let verdict = check::check_sampling(&mut self.renderer, dmabuf, memory, cleans_caches);
        let _ = self.renderer.cleanup_texture_cache();
        verdict
    }

    /// Whether it can read a Wayland program's dma-buf.
    pub(super) fn accepts(&mut self, dmabuf: &Dmabuf) -> bool {
        (self.device.is_none() || self.check_access(dmabuf).is_ok())
            && log::muted(|| self.renderer.import_dmabuf(dmabuf, None)).is_ok()
    }

    pub(super) fn draw(
        &mut self,
        surface: &mut Surface,
        age: usize,
        tracker: &mut OutputDamageTracker,
        list: &RenderList,
    ) -> Result<Option<Drawn>> {
        let prefers_blits = self.prefers_blits();
        let Self { renderer, textures, converter, imports, .. } = self;
        let mut read_in_place = list.client_dmabufs();
        let source = |renderer: &mut _, item: &PictureItem| {
            let imported = imports.texture(renderer, item);
            if imported.is_some() {
                read_in_place.push(Box::new(item.picture.buffer.clone()) as BufferRef);
            }
            // An import may be a kind of texture that no framebuffer takes.
            let may_blit = prefers_blits && imported.is_none() && item.is_opaque();
            Ok(Source { sampled: textures.sample(renderer, converter, item, imported)?, may_blit })
        };
        let elements = list.elements(renderer, tracker, source, |renderer, states, part| {
            textures::of_surface(renderer, converter, states, part)
        });
        let drawn = elements.and_then(|elements| {
            let mut target = bind(renderer, surface)?;
            list.render(renderer, &mut target, age, tracker, &elements)
        });
        self.failed_frames = if drawn.is_ok() { 0 } else { self.failed_frames + 1 };
        match &drawn {
            Ok(Some(drawn)) => {
                self.in_flight.push(drawn.fence.clone(), read_in_place, clock::now())
            }
            _ => _ = self.renderer.cleanup_texture_cache(),
        }
        drawn
    }

    pub(super) fn start_readback(
        &mut self,
        surface: &mut Surface,
        areas: &[Rect],
        origin: (u32, u32),
    ) -> Result<Readback> {
        let source = bind(&mut self.renderer, surface)?;
        let readback = Readback::start(&mut self.renderer, &source, areas, origin)?;
        self.in_flight.push(readback.fence.clone(), Vec::new(), clock::now());
        Ok(readback)
    }

    pub(super) fn finish_readback(&mut self, readback: Readback, target: &View) -> Result<()> {
        let copied = readback.finish(&mut self.renderer, target);
        // smithay frees things when it ends a frame, and a still screen has none.
        let _ = self.renderer.cleanup_texture_cache();
        copied
    }
}

fn bind<'a>(renderer: &mut GlesRenderer, surface: &'a mut Surface) -> Result<GlesTarget<'a>> {
    match surface {
        Surface::Texture(texture) => Ok(renderer.bind(texture)?),
        Surface::Dmabuf(dmabuf) => Ok(renderer.bind(dmabuf)?),
        Surface::Memory(_) => bail!("GL cannot bind plain memory"),
    }
}

struct Source {
    sampled: Sampled,
    may_blit: bool,
}

impl RenderElement<GlesRenderer> for PictureElement<'_, Source> {
    fn draw(
        &self,
        frame: &mut GlesFrame<'_, '_>,
        area: Rectangle<f64, Buffer>,
        place: Rectangle<i32, Physical>,
        damage: &[Rectangle<i32, Physical>],
        opaque: &[Rectangle<i32, Physical>],
    ) -> Result<(), GlesError> {
        let Sampled { texture, origin } = &self.source.sampled;
        let source = Rectangle::new(area.loc + *origin, area.size);
        let (transform, opacity) = (self.transform(), self.alpha());
        let quad = Quad { source, place, damage, opaque, transform, opacity };
        match self.source.may_blit && blit::is_copy(frame, &quad) {
            true => blit::blit(frame, texture, &quad),
            false => quad.draw(frame, texture),
        }
    }
}

impl DrawSurface for GlesRenderer {
    /// A texture, and the part of it to draw.
    type Pixels = (GlesTexture, Rectangle<f64, Buffer>);

    fn draw_surface(
        frame: &mut GlesFrame<'_, '_>,
        (texture, source): &Self::Pixels,
        quad: Quad,
    ) -> Result<()> {
        Ok(Quad { source: *source, ..quad }.draw(frame, texture)?)
    }
}

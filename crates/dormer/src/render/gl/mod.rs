//! The OpenGL ES renderer.

mod textures;
mod upload;
mod yuv;

use anyhow::bail;
use dormer_pixels::{Format, Layout, View};
use smithay::backend::allocator::format::FormatSet;
use smithay::backend::allocator::{Buffer as _, Fourcc};
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::element::{Element, RenderElement};
use smithay::backend::renderer::gles::{
    GlesError, GlesFrame, GlesRenderer, GlesTarget, GlesTexture,
};
use smithay::backend::renderer::{Bind, ExportMem, Offscreen, Texture};
use smithay::utils::{Buffer, Physical, Rectangle, Size, Transform};

use self::textures::{Sampled, Textures};
pub use self::upload::Upload;
use super::picture::PictureElement;
use super::texture::{DrawTexture, Quad};
use super::{Canvas, Drawn, Scene, Surface, egl};
use crate::feed::{Feed, Pixels};

const CPU_DRIVERS: [&str; 3] = ["llvmpipe", "softpipe", "SwiftShader"];

pub struct Gl {
    pub driver: String,
    pub failed_frames: u32,
    textures: Textures,
    /// Drawn into and read back, for a monitor whose buffers GL cannot draw into.
    relay: Option<Surface>,
    pub renderer: GlesRenderer,
}

impl Gl {
    pub fn new(mut renderer: GlesRenderer) -> anyhow::Result<Self> {
        let driver = egl::driver(&mut renderer)?;
        let textures = Textures::new(!CPU_DRIVERS.iter().any(|name| driver.contains(name)));
        Ok(Self { driver, failed_frames: 0, textures, relay: None, renderer })
    }

    pub fn is_hardware(&self) -> bool {
        self.textures.is_hardware
    }

    pub fn dmabuf_targets(&self) -> FormatSet {
        self.renderer.egl_context().dmabuf_render_formats().clone()
    }

    pub fn create_texture(&mut self, size: Size<i32, Physical>) -> anyhow::Result<GlesTexture> {
        Ok(self.renderer.create_buffer(Fourcc::Abgr8888, (size.w, size.h).into())?)
    }

    pub fn draw(
        &mut self,
        surface: &mut Surface,
        age: usize,
        tracker: &mut OutputDamageTracker,
        scene: &Scene,
    ) -> anyhow::Result<Option<Drawn>> {
        let size = size_of(surface);
        if let Surface::Memory(canvas) = surface {
            let mut relay = match self.relay.take().filter(|relay| size_of(relay) == size) {
                Some(relay) => relay,
                None => Surface::Texture(self.create_texture(size)?),
            };
            let drawn = self.draw(&mut relay, 0, tracker, scene)?;
            self.read(&mut relay, canvas)?;
            self.relay = Some(relay);
            return Ok(drawn);
        }
        let Self { renderer, textures, .. } = self;
        let elements = scene.elements(renderer, |gl, item| textures.sample(gl, item))?;
        let mut target = bind(renderer, surface)?;
        scene.render(renderer, &mut target, age, tracker, &elements)
    }

    pub fn read(&mut self, surface: &mut Surface, canvas: &Canvas) -> anyhow::Result<()> {
        let target = bind(&mut self.renderer, surface)?;
        let layout = Layout::packed(Format::Abgr8888, target.width(), target.height());
        let whole = Rectangle::from_size(target.size());
        let mapping = self.renderer.copy_framebuffer(&target, whole, Fourcc::Abgr8888)?;
        let mut pixels = self.renderer.map_texture(&mapping)?.to_vec();
        let (source, area) = (View::new(pixels.as_mut_slice().into(), layout)?, layout.area());
        dormer_pixels::draw(&source, area, &canvas.view(), area, area);
        Ok(())
    }

    /// Why the pixels cannot be imported, if they cannot.
    pub fn obstacle(&mut self, pixels: &Pixels) -> Option<String> {
        self.textures.import(&mut self.renderer, pixels, false).err()
    }

    pub fn uploaded_bytes(&self, feed: &Feed) -> u64 {
        self.textures.uploaded_bytes(feed)
    }

    pub fn drop_retired(&mut self) {
        self.textures.drop_retired(&mut self.renderer);
    }

    pub fn forget(&mut self, feed: &Feed) {
        self.textures.forget(feed);
    }
}

pub fn size_of(surface: &Surface) -> Size<i32, Physical> {
    let (width, height) = match surface {
        Surface::Memory(canvas) => (canvas.view().layout().width, canvas.view().layout().height),
        Surface::Texture(texture) => (texture.width(), texture.height()),
        Surface::Dmabuf(dmabuf) => (dmabuf.width(), dmabuf.height()),
    };
    (width as i32, height as i32).into()
}

fn bind<'a>(
    renderer: &mut GlesRenderer,
    surface: &'a mut Surface,
) -> anyhow::Result<GlesTarget<'a>> {
    match surface {
        Surface::Texture(texture) => Ok(renderer.bind(texture)?),
        Surface::Dmabuf(dmabuf) => Ok(renderer.bind(dmabuf)?),
        Surface::Memory(_) => bail!("GL cannot bind plain memory"),
    }
}

impl RenderElement<GlesRenderer> for PictureElement<'_, Sampled> {
    fn draw(
        &self,
        frame: &mut GlesFrame<'_, '_>,
        area: Rectangle<f64, Buffer>,
        place: Rectangle<i32, Physical>,
        damage: &[Rectangle<i32, Physical>],
        opaque: &[Rectangle<i32, Physical>],
    ) -> Result<(), GlesError> {
        let Sampled { texture, origin } = &self.source;
        let source = Rectangle::new(area.loc + *origin, area.size);
        // smithay's flipped transforms turn first, and so the other way.
        let transform = match self.item.picture.is_mirrored {
            true => Transform::Flipped + self.transform().invert(),
            false => self.transform(),
        };
        let opacity = self.alpha();
        GlesRenderer::draw_texture(
            frame,
            texture,
            Quad { source, place, damage, opaque, transform, opacity },
        )
    }
}

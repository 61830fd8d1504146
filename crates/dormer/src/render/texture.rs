//! Drawing a texture, with an opacity that means the same in both renderers.

use smithay::backend::allocator::Fourcc;
use smithay::backend::allocator::format::has_alpha;
use smithay::backend::renderer::gles::GlesRenderer;
use smithay::backend::renderer::pixman::{PixmanError, PixmanFrame, PixmanRenderer, PixmanTexture};
use smithay::backend::renderer::{Bind, Frame, Offscreen, Renderer, Texture};
use smithay::utils::{Buffer, Physical, Rectangle, Transform};

#[derive(Clone, Copy)]
pub struct Quad<'a> {
    pub source: Rectangle<f64, Buffer>,
    pub place: Rectangle<i32, Physical>,
    /// These two are measured from the corner of `place`.
    pub damage: &'a [Rectangle<i32, Physical>],
    pub opaque: &'a [Rectangle<i32, Physical>],
    pub transform: Transform,
    pub opacity: f32,
}

impl Quad<'_> {
    fn draw<F: Frame>(self, frame: &mut F, texture: &F::TextureId) -> Result<(), F::Error> {
        let Self { source, place, damage, opaque, transform, opacity } = self;
        frame.render_texture_from_to(texture, source, place, damage, opaque, transform, opacity)
    }
}

pub trait DrawTexture: Renderer {
    fn draw_texture(
        frame: &mut Self::Frame<'_, '_>,
        texture: &Self::TextureId,
        quad: Quad,
    ) -> Result<(), Self::Error> {
        quad.draw(frame, texture)
    }
}

impl DrawTexture for GlesRenderer {}

impl DrawTexture for PixmanRenderer {
    fn draw_texture(
        frame: &mut PixmanFrame<'_, '_>,
        texture: &PixmanTexture,
        quad: Quad,
    ) -> Result<(), PixmanError> {
        if quad.opacity >= 1.0 || texture.format().is_none_or(has_alpha) {
            return quad.draw(frame, texture);
        }
        // smithay fades a texture that has no alpha, and then copies it over what should show
        // through. So it goes by way of one that has.
        let (mut renderer, size) = (Self::new()?, quad.place.size);
        let mut faded = renderer.create_buffer(Fourcc::Argb8888, (size.w, size.h).into())?;
        {
            let mut target = renderer.bind(&mut faded)?;
            let mut frame = renderer.render(&mut target, size, Transform::Normal)?;
            Quad { place: Rectangle::from_size(size), ..quad }.draw(&mut frame, texture)?;
        }
        let faded = PixmanTexture::from(faded);
        let source = Rectangle::from_size(faded.size()).to_f64();
        Quad { source, transform: Transform::Normal, opacity: 1.0, ..quad }.draw(frame, &faded)
    }
}

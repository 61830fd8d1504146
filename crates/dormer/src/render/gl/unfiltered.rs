//! Draws one texture into another with no filtering and no blending.

use smithay::backend::renderer::gles::{
    GlesError, GlesRenderer, GlesTexProgram, GlesTexture, Uniform,
};
use smithay::backend::renderer::{Bind, Frame, Renderer, Texture, TextureFilter};
use smithay::utils::{Buffer, Rectangle, Transform};

/// Stretches `area` of `source` over all of `target`, through `program` if there is one.
pub fn draw_unfiltered(
    renderer: &mut GlesRenderer,
    source: &GlesTexture,
    area: Rectangle<i32, Buffer>,
    target: &mut GlesTexture,
    program: Option<&GlesTexProgram>,
    uniforms: &[Uniform],
) -> Result<(), GlesError> {
    let whole = Rectangle::from_size((target.size().w, target.size().h).into());
    let (area, all, upright) = (area.to_f64(), &[whole], Transform::Normal);
    let mut draw = |renderer: &mut GlesRenderer| {
        let mut target = renderer.bind(target)?;
        let mut frame = renderer.render(&mut target, whole.size, upright)?;
        frame.render_texture_from_to(
            source, area, whole, all, all, upright, 1.0, program, uniforms,
        )?;
        let _ordered_within_the_context = frame.finish()?;
        Ok(())
    };
    set_filter(renderer, TextureFilter::Nearest)?;
    let drawn = draw(renderer);
    set_filter(renderer, TextureFilter::Linear).and(drawn)
}

fn set_filter(renderer: &mut GlesRenderer, filter: TextureFilter) -> Result<(), GlesError> {
    renderer.upscale_filter(filter)?;
    renderer.downscale_filter(filter)
}

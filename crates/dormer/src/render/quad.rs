//! A part of a buffer, and where and how to draw it.

use dormer_pixels::{Blend, Layer, Turn, View};
use smithay::backend::renderer::Frame;
use smithay::utils::{Buffer, Physical, Rectangle, Size, Transform};

use super::geometry::{signed, unsigned};
use super::mapping::as_shown;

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
    pub fn draw<F: Frame>(self, frame: &mut F, texture: &F::TextureId) -> Result<(), F::Error> {
        let Self { source, place, damage, opaque, transform, opacity } = self;
        frame.render_texture_from_to(texture, source, place, damage, opaque, transform, opacity)
    }

    /// Draws it with the CPU, on a target that `turn` takes the output's directions to. smithay's
    /// `PixmanFrame` takes about ten times as long over anything that is turned.
    pub fn paint(self, source: &View, has_alpha: bool, target: &View, turn: Transform) {
        let size = turn.transform_size(signed::<Physical>(target.layout().area()).size);
        let layer = self.layer(source, turn, size);
        let draw = |part: Rectangle<i32, Physical>, has_alpha: bool| {
            let opacity = (self.opacity * 255.0).round() as u8;
            // A target with alpha needs that set even where the picture has none.
            let is_copy = !has_alpha && opacity == u8::MAX && !target.layout().format.has_alpha();
            let blend = (!is_copy).then_some(Blend { has_alpha, opacity });
            let part = Rectangle::new(self.place.loc + part.loc, part.size);
            Layer { blend, ..layer }.draw(target, unsigned(turn.transform_rect_in(part, &size)));
        };
        // Nothing has been drawn behind an opaque part, so its alpha must not count.
        let opaque = if has_alpha { self.opaque } else { &[] };
        for &part in self.damage {
            for solid in opaque.iter().filter_map(|it| it.intersection(part)) {
                draw(solid, false);
            }
            for rest in part.subtract_rects(opaque.iter().copied()) {
                draw(rest, has_alpha);
            }
        }
    }

    /// A layer's crop is of whole pixels. So it is the box around `source`, and reaches that much
    /// beyond `place`.
    fn layer<'a>(self, source: &View<'a>, turn: Transform, size: Size<i32, Physical>) -> Layer<'a> {
        let on_target = |area: Rectangle<f64, Buffer>, within: Size<f64, Buffer>| {
            let shown = as_shown(self.transform, area, within);
            turn.transform_rect_in(shown, &self.transform.transform_size(within))
        };
        let first = on_target(Rectangle::from_size((1.0, 1.0).into()), (2.0, 2.0).into()).loc;
        let is_transposed = (self.transform + turn).degrees() % 180 == 90;

        // Wayland has nothing finer than 1/256, so what is finer is an error of rounding.
        let exact = |value: f64| (value * 256.0).round() / 256.0;
        let (from, to) = (self.source.loc, self.source.loc + self.source.size);
        let crop = Rectangle::from_extremities(
            (exact(from.x).floor(), exact(from.y).floor()),
            (
                exact(to.x).ceil().max(from.x.floor() + 1.0),
                exact(to.y).ceil().max(from.y.floor() + 1.0),
            ),
        );
        let place = turn.transform_rect_in(self.place, &size).to_f64();
        let unit = on_target(Rectangle::from_size(self.source.size), self.source.size).size;
        let reach = on_target(Rectangle::new(crop.loc - from, crop.size), self.source.size);
        let reach = reach.upscale((place.size.w / unit.w, place.size.h / unit.h));
        let span = |start: f64, len: f64| {
            (start.round() as i64, ((start + len).round() - start.round()) as u32)
        };
        let (x, width) = span(place.loc.x + reach.loc.x, reach.size.w);
        let (y, height) = span(place.loc.y + reach.loc.y, reach.size.h);
        Layer {
            source: *source,
            crop: unsigned(crop.to_i32_round()),
            turn: Turn { is_transposed, is_mirrored: first.x > 0.0, is_upended: first.y > 0.0 },
            corner: (x, y),
            size: (width, height),
            blend: None,
        }
    }
}

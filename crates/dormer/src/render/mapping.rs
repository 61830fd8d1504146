//! The way from a surface's coordinates to its buffer's pixels, and back.

use smithay::utils::{Buffer, Coordinate, Logical, Rectangle, Size, Transform};

/// A buffer is turned, divided by its scale, cropped to `source` and stretched to `size`.
#[derive(Clone, Copy)]
pub struct Mapping {
    pub transform: Transform,
    pub scale: i32,
    /// The buffer's size, once it is turned and divided.
    pub whole: Size<i32, Logical>,
    pub source: Rectangle<f64, Logical>,
    pub size: Size<i32, Logical>,
}

impl Mapping {
    /// `None` if it shows nothing.
    pub fn checked(self) -> Option<Self> {
        (!self.source.is_empty() && !self.size.is_empty()).then_some(self)
    }

    pub fn to_buffer(self, area: Rectangle<i32, Logical>) -> Rectangle<f64, Buffer> {
        let mut area = area.to_f64().upscale(self.source.size / self.size.to_f64());
        area.loc += self.source.loc;
        // smithay's `to_buffer` takes a quarter turn the other way than its renderers do.
        area.to_buffer(f64::from(self.scale), self.transform.invert(), &self.whole.to_f64())
    }

    /// The part of the surface that shows some of `area`.
    pub fn to_surface(self, area: Rectangle<i32, Buffer>) -> Option<Rectangle<i32, Logical>> {
        let area =
            area.to_f64().to_logical(f64::from(self.scale), Transform::Normal, &Size::default());
        let whole = self.transform.transform_size(self.whole).to_f64();
        let mut area = as_shown(self.transform, area, whole).intersection(self.source)?;
        area.loc -= self.source.loc;
        Some(area.upscale(self.size.to_f64() / self.source.size).to_i32_up())
    }
}

/// Where `area` is shown of a buffer that has this transform and size.
pub fn as_shown<N: Coordinate, Space>(
    transform: Transform,
    area: Rectangle<N, Space>,
    size: Size<N, Space>,
) -> Rectangle<N, Space> {
    // smithay's `transform_rect_in` has `Flipped90` and `Flipped270` the wrong way round.
    let transform = if transform.flipped() { transform.invert() } else { transform };
    transform.transform_rect_in(area, &size)
}

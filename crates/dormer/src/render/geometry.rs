//! Between the layout's geometry, smithay's and that of `dormer_pixels`.

use dormer_layout::{Projection, Rect, Rotation};
use image::{ImageBuffer, Pixel, imageops};
use smithay::utils::{Physical, Rectangle, Transform};

type Image<P> = ImageBuffer<P, Vec<<P as Pixel>::Subpixel>>;

/// A scaling filter carries a change this many pixels further, on either side of the scaling.
const FILTER_REACH: i32 = 2;

pub fn to_rectangle<Space>(Rect { x, y, width, height }: Rect) -> Rectangle<i32, Space> {
    Rectangle::new((x, y).into(), (width, height).into())
}

pub fn to_rect<Space>(Rectangle { loc, size }: Rectangle<i32, Space>) -> Rect {
    Rect { x: loc.x, y: loc.y, width: size.w, height: size.h }
}

/// The transform of a buffer that is shown turned by `rotation`. An output's is its inverse.
pub fn to_transform(rotation: Rotation) -> Transform {
    match rotation {
        Rotation::None => Transform::Normal,
        Rotation::Quarter => Transform::_90,
        Rotation::Half => Transform::_180,
        Rotation::ThreeQuarters => Transform::_270,
    }
}

pub fn rotate_image<P: Pixel + 'static>(image: Image<P>, rotation: Rotation) -> Image<P> {
    match rotation {
        Rotation::None => image,
        Rotation::Quarter => imageops::rotate90(&image),
        Rotation::Half => imageops::rotate180(&image),
        Rotation::ThreeQuarters => imageops::rotate270(&image),
    }
}

/// What a change to `area` of the source can touch of `within`, measured from that one's corner.
pub fn project_damage(
    projection: &Projection,
    area: Rect,
    within: Rect,
) -> Option<Rectangle<i32, Physical>> {
    let widen = |area: Rect| area.inset(-FILTER_REACH, -FILTER_REACH);
    let touched = widen(projection.project(widen(area)?.intersection(projection.source)?))?;
    relative(touched, within)
}

/// The part of `area` that is in `within`, measured from that one's corner.
pub fn relative(area: Rect, within: Rect) -> Option<Rectangle<i32, Physical>> {
    let area = area.intersection(within)?;
    Some(to_rectangle(Rect { x: area.x - within.x, y: area.y - within.y, ..area }))
}

/// Converts an area within a picture or an output, where nothing is negative.
pub fn to_pixel_rect(Rect { x, y, width, height }: Rect) -> dormer_pixels::Rect {
    let [x, y, width, height] = [x, y, width, height].map(|value| value.max(0) as u32);
    dormer_pixels::Rect { x, y, width, height }
}

/// Converts one of smithay's rectangles in the same way.
pub fn unsigned<Space>(area: Rectangle<i32, Space>) -> dormer_pixels::Rect {
    to_pixel_rect(to_rect(area))
}

pub fn signed<Space>(area: dormer_pixels::Rect) -> Rectangle<i32, Space> {
    let [x, y, width, height] = [area.x, area.y, area.width, area.height].map(|it| it as i32);
    to_rectangle(Rect { x, y, width, height })
}

//! A guest's hardware cursor, scaled and turned like the screen that it is on.

use std::rc::Rc;

use dormer_layout::{Projection, Rect};
use image::imageops::{self, FilterType};
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;

use crate::chrome::to_sprite;
use crate::render::Item;
use crate::render::geometry::rotate_image;
use crate::source::CursorImage;

/// A guest with a tiny mode must not get a cursor that covers its neighbours.
const SCALE_MAX: f64 = 2.0;

pub struct Shape {
    made_from: (Rc<CursorImage>, Projection),
    buffer: MemoryRenderBuffer,
    size: (i32, i32),
    hotspot: (i32, i32),
}

impl Shape {
    /// Makes `slot` hold the wanted shape, and returns whether that is a change.
    pub fn update(slot: &mut Option<Self>, wanted: Option<(&Rc<CursorImage>, Projection)>) -> bool {
        let old = slot.as_ref().map(|it| (Rc::as_ptr(&it.made_from.0), it.made_from.1));
        let has_changed =
            old != wanted.map(|(cursor, projection)| (Rc::as_ptr(cursor), projection));
        if has_changed {
            *slot = wanted.map(|(cursor, projection)| Self::new(cursor, projection));
        }
        has_changed
    }

    pub fn at(&self, (x, y): (i32, i32)) -> Item<'static> {
        let rect =
            Rect { x: x - self.hotspot.0, y: y - self.hotspot.1, ..Rect::from_size(self.size) };
        Item::Sprite { buffer: self.buffer.clone(), rect }
    }

    fn new(cursor: &Rc<CursorImage>, projection: Projection) -> Self {
        let ((width, height), hotspot) = (cursor.image.dimensions(), cursor.hotspot);
        let Projection { source, rotation, target } = projection;
        let scale = f64::from(rotation.turn_size(target.size()).0) / f64::from(source.width);
        let scaled = |side: u32| ((f64::from(side) * scale.min(SCALE_MAX)).round() as u32).max(1);

        let image =
            imageops::resize(&cursor.image, scaled(width), scaled(height), FilterType::Triangle);
        let image = rotate_image(image, rotation);

        let share = |at: u32, side: u32| (f64::from(at) + 0.5) / f64::from(side);
        let (u, v) = rotation.turn_point((share(hotspot.0, width), share(hotspot.1, height)));
        let (buffer, (width, height)) = (to_sprite(&image, image.dimensions()), image.dimensions());
        let hotspot = ((u * f64::from(width)) as i32, (v * f64::from(height)) as i32);
        let size = (width as i32, height as i32);
        Self { made_from: (cursor.clone(), projection), buffer, size, hotspot }
    }
}

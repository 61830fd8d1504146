//! A guest's hardware cursor, scaled and turned like the screen that it is on.

use std::sync::Arc;

use dormer_layout::{Projection, Rect, Rotation};
use dormer_vbva::Cursor;
use image::RgbaImage;
use image::imageops::{self, FilterType};
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;

use crate::chrome::to_sprite;
use crate::render::Item;

/// A guest with a tiny mode must not get a cursor that covers its neighbours.
const SCALE_MAX: f64 = 2.0;

pub struct Shape {
    made_from: (Arc<Cursor>, Projection),
    buffer: MemoryRenderBuffer,
    size: (i32, i32),
    hotspot: (i32, i32),
}

impl Shape {
    /// What `slot` holds if that was made from the same, else a new one.
    pub fn reuse<'a>(slot: &'a mut Option<Self>, cursor: &Arc<Cursor>, on: Projection) -> &'a Self {
        slot.take_if(|old| !Arc::ptr_eq(&old.made_from.0, cursor) || old.made_from.1 != on);
        slot.get_or_insert_with(|| Self::new(cursor, on))
    }

    pub fn at(&self, (x, y): (i32, i32)) -> Item<'static> {
        let rect =
            Rect { x: x - self.hotspot.0, y: y - self.hotspot.1, ..Rect::from_size(self.size) };
        Item::Sprite { buffer: self.buffer.clone(), rect }
    }

    fn new(cursor: &Arc<Cursor>, projection: Projection) -> Self {
        let Cursor { width, height, hotspot, ref pixels } = **cursor;
        let Projection { source, rotation, target } = projection;
        let scale = f64::from(rotation.turn_size(target.size()).0) / f64::from(source.width);
        let scaled = |side: u32| ((f64::from(side) * scale.min(SCALE_MAX)).round() as u32).max(1);

        let rgba = pixels.as_chunks().0.iter().flat_map(|&[b, g, r, a]| [r, g, b, a]).collect();
        let image =
            RgbaImage::from_raw(width, height, rgba).unwrap_or_else(|| RgbaImage::new(1, 1));
        let image = imageops::resize(&image, scaled(width), scaled(height), FilterType::Triangle);
        let image = match rotation {
            Rotation::None => image,
            Rotation::Quarter => imageops::rotate90(&image),
            Rotation::Half => imageops::rotate180(&image),
            Rotation::ThreeQuarters => imageops::rotate270(&image),
        };

        let share = |at: u32, side: u32| (f64::from(at) + 0.5) / f64::from(side);
        let (u, v) = rotation.turn_point((share(hotspot.0, width), share(hotspot.1, height)));
        Self {
            made_from: (cursor.clone(), projection),
            buffer: to_sprite(&image, image.dimensions()),
            size: (image.width() as i32, image.height() as i32),
            hotspot: (
                (u * f64::from(image.width())) as i32,
                (v * f64::from(image.height())) as i32,
            ),
        }
    }
}

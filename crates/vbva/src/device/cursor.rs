//! The shape of the guest's pointer.

use serde::{Deserialize, Serialize};

use super::Fault;
use super::hgsmi::Buffer;
use crate::wire::{POINTER_ALPHA, PointerShape};

/// The largest width and height of a cursor. Linux stops at 64.
pub const MAX_SIDE: u32 = 128;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    pub width: u32,
    pub height: u32,
    /// One of its pixels.
    pub hotspot: (u32, u32),
    /// Premultiplied ARGB8888, so blue first, with no gaps between rows.
    pub pixels: Vec<u8>,
}

impl Cursor {
    pub(super) fn decode(shape: &PointerShape, buffer: &Buffer) -> Result<Self, Fault> {
        let PointerShape { width, height, .. } = *shape;
        if !is_allowed(width, height) {
            return Err(Fault::CursorSize(width, height));
        }
        let (columns, rows) = (width as usize, height as usize);
        let mask_stride = columns.div_ceil(8);
        let mask_len = (mask_stride * rows).next_multiple_of(4);
        let data = buffer.after::<PointerShape>(mask_len + 4 * columns * rows)?;
        let (mask, colours) = data.split_at(mask_len);

        let convert = |(index, &[blue, green, red, alpha]): (usize, &[u8; 4])| {
            if shape.flags & POINTER_ALPHA != 0 {
                // Colour brighter than its alpha would overflow a blend.
                return [blue.min(alpha), green.min(alpha), red.min(alpha), alpha];
            }
            let (x, y) = (index % columns, index / columns);
            let keeps_screen = mask[y * mask_stride + x / 8] & 0x80 >> (x % 8) != 0;
            match (keeps_screen, [blue, green, red]) {
                (false, _) => [blue, green, red, 255],
                (true, [0, 0, 0]) => [0; 4],
                // Blending cannot invert the screen, so draw what inverting white gives.
                (true, _) => [!blue, !green, !red, 255],
            }
        };
        let pixels = colours.as_chunks().0.iter().enumerate().flat_map(convert).collect();
        let hotspot = (shape.hot_x.min(width - 1), shape.hot_y.min(height - 1));
        Ok(Self { width, height, hotspot, pixels })
    }

    /// Whether its fields agree with one another.
    pub(crate) fn is_sound(&self) -> bool {
        is_allowed(self.width, self.height)
            && self.hotspot.0 < self.width
            && self.hotspot.1 < self.height
            && self.pixels.len() == (4 * self.width * self.height) as usize
    }
}

fn is_allowed(width: u32, height: u32) -> bool {
    (1..=MAX_SIDE).contains(&width) && (1..=MAX_SIDE).contains(&height)
}

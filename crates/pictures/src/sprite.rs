//! Finished artwork, in pixels.

use std::ops::Range;
use std::sync::Arc;

/// Blue, green, red and alpha, premultiplied.
pub type Pixel = [u8; 4];

/// An opaque image that repeats in both directions.
pub struct Backdrop {
    pub width: usize,
    pub bytes: Vec<u8>,
}

impl Backdrop {
    /// The pixels of `columns` in row `y`, in one piece for each repeat that they touch.
    pub fn pieces(&self, columns: Range<i32>, y: i32) -> impl Iterator<Item = &[Pixel]> {
        let pixels = self.bytes.as_chunks().0;
        let y = y.rem_euclid((pixels.len() / self.width) as i32) as usize;
        let row = &pixels[y * self.width..][..self.width];
        let mut x = columns.start.rem_euclid(self.width as i32) as usize;
        let mut remaining = columns.len();
        std::iter::from_fn(move || {
            let piece = &row[x..row.len().min(x + remaining)];
            (x, remaining) = (0, remaining - piece.len());
            (!piece.is_empty()).then_some(piece)
        })
    }
}

/// A translucent image at a place on the screen. Copies share their pixels.
#[derive(Clone, PartialEq, Eq)]
pub struct Sprite {
    /// The part of the screen that shows the image.
    pub columns: Range<i32>,
    pub rows: Range<i32>,
    left: i32,
    top: i32,
    image: Arc<Image>,
}

/// Rows without their clear ends, so that a slanted needle costs what it covers, not its box.
#[derive(Default, PartialEq, Eq)]
struct Image {
    rows: Vec<Row>,
    pixels: Vec<Pixel>,
}

#[derive(PartialEq, Eq)]
struct Row {
    indent: i32,
    /// Its part of the image's pixels.
    stored: Range<usize>,
    /// The columns of its first run of opaque pixels.
    solid: Range<i32>,
}

impl Sprite {
    pub fn new(left: i32, top: i32, width: usize, pixels: &[Pixel]) -> Self {
        let mut image = Image::default();
        for row in pixels.chunks(width) {
            let end = row.iter().rposition(|pixel| pixel[3] != 0).map_or(0, |last| last + 1);
            let indent = row[..end].iter().position(|pixel| pixel[3] != 0).unwrap_or(0);
            let start = image.pixels.len();
            image.pixels.extend_from_slice(&row[indent..end]);
            let edge = row.iter().position(|pixel| pixel[3] == u8::MAX).unwrap_or(0);
            let length = row[edge..].iter().take_while(|pixel| pixel[3] == u8::MAX).count();
            let (stored, solid) = (start..image.pixels.len(), edge as i32..(edge + length) as i32);
            image.rows.push(Row { indent: indent as i32, stored, solid });
        }
        let (columns, rows) = (left..left + width as i32, top..top + image.rows.len() as i32);
        Self { columns, rows, left, top, image: Arc::new(image) }
    }

    pub fn moved(&self, x: i32, y: i32) -> Self {
        Self {
            columns: self.columns.start + x..self.columns.end + x,
            rows: self.rows.start + y..self.rows.end + y,
            left: self.left + x,
            top: self.top + y,
            image: self.image.clone(),
        }
    }

    /// Shows only the left `part` of the sprite, from 0 to 1.
    pub fn revealed(&self, part: f32) -> Self {
        let width = (self.columns.len() as f32 * part).round() as i32;
        Self { columns: self.columns.start..self.columns.start + width, ..self.clone() }
    }

    /// Lowers the sprite by `part` of its height and hides what sinks below its foot.
    pub fn sunk(&self, part: f32) -> Self {
        let depth = (self.rows.len() as f32 * part).round() as i32;
        Self { rows: self.rows.start + depth..self.rows.end, ..self.moved(0, depth) }
    }

    /// Each screen row of the sprite, with columns in which nothing shows through.
    pub fn solid_rows(&self) -> impl Iterator<Item = (i32, Range<i32>)> {
        self.rows.clone().map(|y| {
            let solid = &self.image.rows[(y - self.top) as usize].solid;
            (y, self.left + solid.start..self.columns.end.min(self.left + solid.end))
        })
    }

    /// What the sprite shows within `columns` of screen row `y`, and the column where that starts.
    pub fn span(&self, columns: Range<i32>, y: i32) -> Option<(usize, &[Pixel])> {
        if !self.rows.contains(&y) {
            return None;
        }
        let Row { indent, stored, .. } = &self.image.rows[(y - self.top) as usize];
        let left = self.left + indent;
        let start = left.max(columns.start);
        let end = (left + stored.len() as i32).min(self.columns.end).min(columns.end);
        (start < end).then(|| {
            let row = &self.image.pixels[stored.clone()];
            (start as usize, &row[(start - left) as usize..(end - left) as usize])
        })
    }
}

/// Lays `above` over the start of `below`.
pub fn overlay(below: &mut [Pixel], above: &[Pixel]) {
    below.iter_mut().zip(above).for_each(|(below, above)| blend(below, *above));
}

/// Lays `above` over `below`, two channels to a multiplication and without a branch, which lets
/// the compiler vectorise the loops that call it.
pub fn blend(below: &mut Pixel, above: Pixel) {
    const ALTERNATE: u32 = 0x00ff_00ff;
    let (under, over) = (u32::from_le_bytes(*below), u32::from_le_bytes(above));
    let kept = 256 - (over >> 24);
    let blue_red = (((under & ALTERNATE) * kept) >> 8) & ALTERNATE;
    let green_alpha = (((under >> 8) & ALTERNATE) * kept) & !ALTERNATE;
    *below = over.wrapping_add(blue_red | green_alpha).to_le_bytes();
}

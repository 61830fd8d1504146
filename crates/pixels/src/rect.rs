//! Rectangles of whole pixels.

use std::ops::Range;

/// A rectangle of pixels. Every value is valid, even one that is empty or ends past `u32::MAX`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rect {
    pub x: u32,
    pub y: u32,
    pub width: u32,
    pub height: u32,
}

impl Rect {
    /// The pixels that are in both rectangles, if there are any.
    pub fn intersection(self, other: Self) -> Option<Self> {
        let (x, width) = overlap(self.columns(), other.columns())?;
        let (y, height) = overlap(self.rows(), other.rows())?;
        Some(Self { x, y, width, height })
    }

    /// The smallest rectangle around both.
    pub fn span(self, other: Self) -> Self {
        let (x, y) = (self.x.min(other.x), self.y.min(other.y));
        let right = self.columns().end.max(other.columns().end);
        let bottom = self.rows().end.max(other.rows().end);
        Self { x, y, width: right - x, height: bottom - y }
    }

    /// The number of pixels in it.
    pub fn area(self) -> u64 {
        u64::from(self.width) * u64::from(self.height)
    }

    pub(crate) fn columns(self) -> Range<u32> {
        self.x..self.x.saturating_add(self.width)
    }

    pub(crate) fn rows(self) -> Range<u32> {
        self.y..self.y.saturating_add(self.height)
    }
}

fn overlap(a: Range<u32>, b: Range<u32>) -> Option<(u32, u32)> {
    let (start, end) = (a.start.max(b.start), a.end.min(b.end));
    (start < end).then(|| (start, end - start))
}

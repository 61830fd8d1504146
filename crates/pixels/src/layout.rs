//! Where a picture's pixels lie in its memory.

use std::{iter, mem};

use crate::{Encoding, Format, Rect};

const MAX_SIDE: u32 = 16384;

/// A picture's format, size and place in memory. Nothing needs to be aligned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub format: Format,
    pub width: u32,
    pub height: u32,
    /// Bytes from the start of one row to the start of the next.
    pub stride: usize,
    /// Bytes before the first pixel.
    pub offset: usize,
    pub encoding: Encoding,
}

/// One of the runs of rows that make up a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plane {
    pub stride: usize,
    /// The bytes of a row that hold pixels.
    pub row_len: usize,
    pub rows: u32,
}

impl Plane {
    /// With the padding of every row.
    pub fn size(self) -> usize {
        self.stride.saturating_mul(self.rows as usize)
    }
}

/// Why a [`Layout`] does not describe a picture in the given memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LayoutError {
    #[error("the size {width}x{height} is not between 1 and {MAX_SIDE} pixels a side")]
    Size { width: u32, height: u32 },
    #[error("{format} needs even sides, not {width}x{height}")]
    Odd { format: Format, width: u32, height: u32 },
    #[error("a row of {row_len} bytes does not fit a stride of {stride}")]
    Stride { row_len: usize, stride: usize },
    #[error("{height} rows {stride} bytes apart from offset {offset} do not fit in {len} bytes")]
    Overrun { height: u32, stride: usize, offset: usize, len: usize },
}

impl Layout {
    /// Rows that follow one another from the first byte, without padding.
    pub fn packed(format: Format, width: u32, height: u32) -> Self {
        let stride = (width as usize).saturating_mul(format.bytes_per_pixel());
        Self { format, width, height, stride, offset: 0, encoding: Encoding::default() }
    }

    /// The whole picture.
    pub fn area(&self) -> Rect {
        Rect { x: 0, y: 0, width: self.width, height: self.height }
    }

    pub fn planes(&self) -> impl Iterator<Item = Plane> + use<> {
        let Self { format, width, height, stride, .. } = *self;
        let row_len = (width as usize).saturating_mul(format.bytes_per_pixel());
        let first = Plane { stride, row_len, rows: height };
        let (chroma, count) = match format {
            Format::Nv12 => (Plane { rows: height / 2, ..first }, 1),
            Format::Yuv420 => {
                (Plane { stride: stride / 2, row_len: row_len / 2, rows: height / 2 }, 2)
            }
            _ => (first, 0),
        };
        iter::once(first).chain(iter::repeat_n(chroma, count))
    }

    /// Where each plane starts if it follows the one before.
    pub fn plane_offsets(&self) -> impl Iterator<Item = usize> + use<> {
        let next =
            |at: &mut usize, plane: Plane| Some(mem::replace(at, at.saturating_add(plane.size())));
        self.planes().scan(self.offset, next)
    }

    /// The bytes from the start of the memory to the end of the last plane.
    pub fn size(&self) -> usize {
        self.planes().map(Plane::size).fold(self.offset, usize::saturating_add)
    }

    /// Checks that the picture has 1 to 16384 pixels a side, that a row fits the stride, and that
    /// the last row, without its padding, ends within `len` bytes.
    pub fn check(&self, len: usize) -> Result<(), LayoutError> {
        self.check_planes(self.plane_offsets(), len)
    }

    pub(crate) fn check_planes(
        &self,
        offsets: impl Iterator<Item = usize>,
        len: usize,
    ) -> Result<(), LayoutError> {
        let Self { format, width, height, .. } = *self;
        if !(1..=MAX_SIDE).contains(&width) || !(1..=MAX_SIDE).contains(&height) {
            return Err(LayoutError::Size { width, height });
        }
        if format.is_planar() && (width | height) % 2 == 1 {
            return Err(LayoutError::Odd { format, width, height });
        }

        for (Plane { stride, row_len, rows }, offset) in self.planes().zip(offsets) {
            if row_len > stride {
                return Err(LayoutError::Stride { row_len, stride });
            }
            let end = offset as u128 + stride as u128 * u128::from(rows - 1) + row_len as u128;
            if end > len as u128 {
                return Err(LayoutError::Overrun { height: rows, stride, offset, len });
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PADDED: Layout = Layout {
        format: Format::Rgb888,
        width: 3,
        height: 2,
        stride: 11,
        offset: 5,
        encoding: Encoding::STANDARD,
    };

    #[test]
    fn the_last_row_needs_its_pixels_but_not_its_padding() {
        assert_eq!(PADDED.check(25), Ok(()));
        let overrun = LayoutError::Overrun { height: 2, stride: 11, offset: 5, len: 24 };
        assert_eq!(PADDED.check(24), Err(overrun));
    }

    #[test]
    fn chroma_planes_follow_the_luma_and_must_fit_too() {
        let layout = Layout { stride: 8, offset: 3, ..Layout::packed(Format::Yuv420, 6, 4) };
        assert_eq!(layout.plane_offsets().collect::<Vec<_>>(), [3, 35, 43]);
        assert_eq!((layout.size(), layout.check(50)), (51, Ok(())));
        assert!(matches!(layout.check(49), Err(LayoutError::Overrun { offset: 43, .. })));
        let odd = Layout::packed(Format::Nv12, 6, 3);
        assert!(matches!(odd.check(100), Err(LayoutError::Odd { .. })));
    }

    #[test]
    fn rows_may_not_overlap() {
        let layout = Layout { stride: 8, ..PADDED };
        assert_eq!(layout.check(100), Err(LayoutError::Stride { row_len: 9, stride: 8 }));
    }

    #[test]
    fn a_side_has_1_to_16384_pixels() {
        let check = |width, height| Layout::packed(Format::Yuyv, width, height).check(usize::MAX);
        assert_eq!(check(1, 1), Ok(()));
        assert_eq!(check(16384, 16384), Ok(()));
        for (width, height) in [(0, 1), (1, 0), (16385, 1), (1, 16385), (u32::MAX, u32::MAX)] {
            assert_eq!(check(width, height), Err(LayoutError::Size { width, height }));
        }
    }

    #[test]
    fn huge_strides_and_offsets_do_not_wrap_around() {
        for layout in [
            Layout { stride: usize::MAX, ..PADDED },
            Layout { offset: usize::MAX, ..PADDED },
            Layout { stride: usize::MAX / 2 + 1, height: 3, ..PADDED },
        ] {
            assert!(matches!(layout.check(usize::MAX), Err(LayoutError::Overrun { .. })));
        }
    }
}

//! Copies pictures between layouts that differ in their strides only.

use dormer_pixels::{Layout, Rect};
use vm_memory::VolatileSlice;

/// Evenly spaced rows of bytes.
#[derive(Clone, Copy)]
pub struct Rows {
    pub offset: usize,
    pub stride: usize,
    pub len: usize,
    pub count: usize,
}

/// Where `area`, which lies on whole blocks of chroma, is in each plane of a picture.
pub fn rows(layout: Layout, area: Rect) -> impl Iterator<Item = Rows> {
    layout.planes().zip(layout.plane_offsets()).map(move |(plane, start)| {
        let across = |pixels| pixels as usize * plane.row_len / layout.width as usize;
        let down = |pixels| pixels as usize * plane.rows as usize / layout.height as usize;
        let offset = start + down(area.y) * plane.stride + across(area.x);
        Rows { offset, stride: plane.stride, len: across(area.width), count: down(area.height) }
    })
}

/// Gives up at the first row that either memory is too short for.
pub fn copy_rows(source: VolatileSlice, from: Rows, target: VolatileSlice, to: Rows) -> Option<()> {
    (0..to.count).try_for_each(|y| {
        let row = source.subslice(from.offset + y * from.stride, to.len).ok()?;
        row.copy_to_volatile_slice(target.subslice(to.offset + y * to.stride, to.len).ok()?);
        Some(())
    })
}

/// Copies a whole picture to `area` of another in the same format.
pub fn copy(
    (source, from): (VolatileSlice, Layout),
    (target, to): (VolatileSlice, Layout),
    area: Rect,
) -> Option<()> {
    let mut planes = rows(from, from.area()).zip(rows(to, area));
    planes.try_for_each(|(from, to)| copy_rows(source, from, target, to))
}

#[cfg(test)]
mod tests {
    use dormer_pixels::Format;

    use super::*;

    fn pad(format: Format, packed: &[u8], len: usize) -> Option<Vec<u8>> {
        let from = Layout::packed(format, 2, 2);
        let to = Layout { stride: from.stride + 2, offset: 1, ..from };
        let (mut source, mut target) = (packed.to_vec(), vec![0; len]);
        copy((source.as_mut_slice().into(), from), (target.as_mut_slice().into(), to), to.area())?;
        Some(target)
    }

    #[test]
    fn chroma_strides_follow_the_luma_stride() {
        let packed = [1, 2, 3, 4, 5, 6];
        assert_eq!(
            pad(Format::Nv12, &packed, 13).unwrap(),
            [0, 1, 2, 0, 0, 3, 4, 0, 0, 5, 6, 0, 0]
        );
        let planar = pad(Format::Yuv420, &packed, 13).unwrap();
        assert_eq!(planar, [0, 1, 2, 0, 0, 3, 4, 0, 0, 5, 0, 6, 0]);
    }

    #[test]
    fn short_memory_on_either_side_fails_the_copy() {
        assert!(pad(Format::Yuyv, &[7; 8], 11).is_some());
        assert!(pad(Format::Yuyv, &[7; 8], 10).is_none());
        assert!(pad(Format::Yuyv, &[7; 7], 11).is_none());
    }
}

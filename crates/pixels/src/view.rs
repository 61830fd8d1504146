//! A picture in shared memory.

use std::ops::Range;

use vm_memory::VolatileSlice;

use crate::row::Row;
use crate::{Layout, LayoutError};

pub(crate) const PLANES_MAX: usize = 3;
/// Kernels work down a picture by up to two rows at a time.
pub(crate) const ROWS_AHEAD: u32 = 2;

/// Memory that others may write at any time, with a layout that is known to fit it.
#[derive(Clone, Copy, Debug)]
pub struct View<'a> {
    memory: VolatileSlice<'a>,
    layout: Layout,
    /// Where each plane starts.
    offsets: [usize; PLANES_MAX],
}

impl<'a> View<'a> {
    pub fn new(memory: VolatileSlice<'a>, layout: Layout) -> Result<Self, LayoutError> {
        Self::with_planes(memory, layout, layout.plane_offsets())
    }

    /// A view whose planes start at `offsets`, whatever the layout's own offset.
    pub fn with_planes(
        memory: VolatileSlice<'a>,
        layout: Layout,
        offsets: impl IntoIterator<Item = usize>,
    ) -> Result<Self, LayoutError> {
        let mut given = offsets.into_iter();
        let offsets = [(); PLANES_MAX].map(|()| given.next().unwrap_or(usize::MAX));
        layout.check_planes(offsets.into_iter(), memory.len())?;
        Ok(Self { memory, layout: Layout { offset: offsets[0], ..layout }, offsets })
    }

    /// The same memory, read in another way.
    pub fn reinterpret(&self, layout: Layout) -> Result<Self, LayoutError> {
        Self::new(self.memory, layout)
    }

    /// The same picture with only one row in every `step`, from the first on.
    pub fn thinned(&self, step: u32) -> Result<Self, LayoutError> {
        let Layout { format, height, stride, .. } = self.layout;
        let height = if format.is_planar() { (height / step) & !1 } else { height / step };
        let layout = Layout { height, stride: stride.saturating_mul(step as usize), ..self.layout };
        Self::with_planes(self.memory, layout, self.offsets)
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The first pixel, for GL and pixman.
    pub fn as_ptr(&self) -> *mut u8 {
        self.memory.ptr_guard_mut().as_ptr().wrapping_add(self.layout.offset)
    }

    /// The bytes of `columns` in row `y`.
    pub(crate) fn row(&self, y: u32, columns: Range<u32>) -> Row<'a> {
        let Layout { format, width, height, stride, offset, .. } = self.layout;
        debug_assert!(y < height && columns.end <= width);
        let pixel_len = format.bytes_per_pixel();
        let start = offset + y as usize * stride + columns.start as usize * pixel_len;
        self.bytes(start, columns.len() * pixel_len, stride)
    }

    /// All of row `y` of a plane.
    pub(crate) fn plane_row(&self, index: usize, y: u32) -> Row<'a> {
        let plane = self.layout.planes().nth(index).expect("the format has that plane");
        let start = self.offsets[index] + y as usize * plane.stride;
        self.bytes(start, plane.row_len, plane.stride)
    }

    fn bytes(&self, start: usize, len: usize, stride: usize) -> Row<'a> {
        let ahead = stride.wrapping_mul(ROWS_AHEAD as usize);
        Row::from(self.memory).skip(start).take(len).looking(ahead)
    }
}

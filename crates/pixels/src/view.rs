//! A picture in shared memory.

use std::ops::Range;

use vm_memory::VolatileSlice;

use crate::row::Row;
use crate::{Layout, LayoutError};

/// Memory that others may write at any time, with a layout that is known to fit it.
#[derive(Clone, Copy, Debug)]
pub struct View<'a> {
    memory: VolatileSlice<'a>,
    layout: Layout,
}

impl<'a> View<'a> {
    pub fn new(memory: VolatileSlice<'a>, layout: Layout) -> Result<Self, LayoutError> {
        layout.check(memory.len())?;
        Ok(Self { memory, layout })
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
        let Layout { format, width, height, stride, offset } = self.layout;
        debug_assert!(y < height && columns.end <= width);
        let pixel_len = format.bytes_per_pixel();
        let start = offset + y as usize * stride + columns.start as usize * pixel_len;
        Row::from(self.memory).skip(start).take(columns.len() * pixel_len)
    }
}

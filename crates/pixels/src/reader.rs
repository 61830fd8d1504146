//! Reads a picture's rows as XRGB8888, whatever its format.

use std::ops::Range;

use crate::kernels::Kernels;
use crate::row::Row;
use crate::{Format, Rect, View};

/// Hands out some columns of a picture, two rows at a time.
pub(crate) struct Reader<'a> {
    kernels: &'a dyn Kernels,
    source: View<'a>,
    columns: Range<u32>,
    /// The latest even row and the latest odd one. Scaling asks for most rows more than once.
    converted: [Converted; 2],
}

#[derive(Default)]
struct Converted {
    y: Option<u32>,
    bytes: Vec<u8>,
}

impl<'a> Reader<'a> {
    pub fn new(kernels: &'a dyn Kernels, source: View<'a>, columns: Range<u32>) -> Self {
        Self { kernels, source, columns, converted: Default::default() }
    }

    /// Row `y` and the one below it. The picture's last row stands in for the row below itself.
    pub fn pair(&mut self, y: u32) -> [Row<'_>; 2] {
        let Self { kernels, source, columns, converted } = self;
        let layout = source.layout();
        let below = (y + 1).min(layout.height - 1);
        if matches!(layout.format, Format::Xrgb8888 | Format::Argb8888) {
            return [y, below].map(|y| source.row(y, columns.clone()));
        }

        let [even, odd] = converted;
        let slots =
            if y.is_multiple_of(2) { [(y, even), (below, odd)] } else { [(y, odd), (below, even)] };
        slots.map(|(y, slot)| {
            slot.bytes.resize(columns.len() * 4, 0);
            let row = Row::from(slot.bytes.as_mut_slice());
            if slot.y.replace(y) != Some(y) {
                kernels.convert(source, y, columns.clone(), row);
            }
            row
        })
    }
}

/// Hands out a crop's rows, counted from its top: as they are, or with a step of 2 at half size.
pub(crate) struct Stepper<'a> {
    reader: Reader<'a>,
    crop: Rect,
    step: u32,
    /// The latest even row and the latest odd one.
    halved: [Converted; 2],
}

impl<'a> Stepper<'a> {
    pub fn new(reader: Reader<'a>, crop: Rect, step: u32) -> Self {
        Self { reader, crop, step, halved: Default::default() }
    }

    /// As [`Reader::pair`].
    pub fn pair(&mut self, y: u32) -> [Row<'_>; 2] {
        let Self { reader, crop, step, halved: [even, odd] } = self;
        if *step == 1 {
            return reader.pair(crop.y + y);
        }
        let below = (y + 1).min(crop.height / 2 - 1);
        let slots =
            if y.is_multiple_of(2) { [(y, even), (below, odd)] } else { [(y, odd), (below, even)] };
        slots.map(|(y, slot)| {
            slot.bytes.resize(reader.columns.len() / 2 * 4, 0);
            let (row, kernels) = (Row::from(slot.bytes.as_mut_slice()), reader.kernels);
            if slot.y.replace(y) != Some(y) {
                kernels.halve(reader.pair(crop.y + 2 * y), row);
            }
            row
        })
    }
}

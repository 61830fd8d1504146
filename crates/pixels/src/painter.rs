//! Makes the rows of a scaled picture, by the cheapest way that suits the ratio.

use std::ops::Range;
use std::rc::Rc;

use crate::filter::{Axis, Taps, coarsen};
use crate::kernels::Kernels;
use crate::reader::Reader;
use crate::row::Row;
use crate::view::ROWS_AHEAD;
use crate::{Rect, View};

pub(crate) struct Painter<'a> {
    reader: Reader<'a>,
    /// None if the reader's rows are already the right size.
    scaler: Option<Scaler<'a>>,
}

impl<'a> Painter<'a> {
    /// Paints `columns` of `crop`, which lies within `source`, as scaled to `width` by `height`.
    pub fn new(
        kernels: &'a dyn Kernels,
        source: View<'a>,
        crop: Rect,
        (width, height): (u32, u32),
        columns: Range<u32>,
    ) -> Self {
        // Halving takes in every pixel at the speed of memory, and leaves the filter a quarter.
        let halves = |source: u32, scaled: u32| source.is_multiple_of(2) && scaled <= source / 2;
        let is_halving = halves(crop.width, width) && halves(crop.height, height);
        let step = if is_halving { 2 } else { 1 };
        let horizontal = Axis { source_len: crop.width / step, scaled_len: width };
        let vertical = Axis { source_len: crop.height / step, scaled_len: height };

        let scaler = ((horizontal.source_len, vertical.source_len) != (width, height))
            .then(|| Scaler::new(kernels, horizontal, vertical, columns.clone()));
        let read = scaler.as_ref().map_or(&columns, |scaler| &scaler.taps.source);
        let area = Rect { x: crop.x + step * read.start, width: step * read.len() as u32, ..crop };
        Self { reader: Reader::new(kernels, source, area, is_halving), scaler }
    }

    /// The source's own bytes of row `y`, if painting would only copy them.
    pub fn borrow(&self, y: u32) -> Option<Row<'a>> {
        if self.scaler.is_some() { None } else { self.reader.borrow(y) }
    }

    /// Writes row `y` to `output`, which has room for exactly the painter's columns.
    pub fn paint(&mut self, y: u32, output: Row) {
        match &mut self.scaler {
            Some(scaler) => scaler.scale(&mut self.reader, y, output),
            None => self.reader.read(y, output),
        }
    }
}

/// Scales vertically first, so that the costlier horizontal pass runs once per output row.
struct Scaler<'a> {
    kernels: &'a dyn Kernels,
    horizontal: Axis,
    vertical: Axis,
    taps: Rc<Taps>,
    sums: Vec<i32>,
    /// The row between the passes.
    blended: Vec<u8>,
}

impl<'a> Scaler<'a> {
    fn new(
        kernels: &'a dyn Kernels,
        horizontal: Axis,
        vertical: Axis,
        columns: Range<u32>,
    ) -> Self {
        let taps = Taps::cached(horizontal, columns);
        let sums = vec![0; if vertical.is_bilinear() { 0 } else { taps.source.len() * 4 }];
        let blended = vec![0; taps.padded_len() * 4];
        Self { kernels, horizontal, vertical, taps, sums, blended }
    }

    fn scale(&mut self, reader: &mut Reader, y: u32, output: Row) {
        let Self { kernels, horizontal, vertical, taps, sums, blended } = self;
        let (window, row) = (vertical.window(y), &mut blended[..taps.source.len() * 4]);
        let mut earlier = window.pixels().step_by(2);
        let last = earlier.next_back().expect("a window is never empty");
        if vertical.is_bilinear() {
            kernels.mix(reader.pair(last), coarsen(window.weights(last)), row.into());
        } else {
            for first in earlier {
                kernels.accumulate(reader.pair(first), window.weights(first), sums);
            }
            kernels.blend(reader.pair(last), window.weights(last), sums, row);
        }

        // The horizontal pass reads no memory, so it fetches a source row that will soon be wanted.
        let upcoming = reader.borrow((last + 2 * ROWS_AHEAD).min(vertical.source_len - 1));
        let output = upcoming.map_or(output, |row| output.looking_at(row));
        if horizontal.is_bilinear() {
            kernels.interpolate(blended, taps, output);
        } else {
            kernels.resample(blended, taps, output);
        }
    }
}

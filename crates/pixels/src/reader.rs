//! Reads a picture's rows as XRGB8888, whatever its format, at full or at half size.

use crate::convert::convert;
use crate::kernels::Kernels;
use crate::row::Row;
use crate::yuv::{Decoder, Yuv};
use crate::{Format, Rect, View};

/// Hands out the rows of an area, counted from its top.
pub(crate) struct Reader<'a> {
    source: Source<'a>,
    is_halving: bool,
    converted: Latest,
    halved: Latest,
}

impl<'a> Reader<'a> {
    /// To be halved, `area` needs even sides.
    pub fn new(kernels: &'a dyn Kernels, view: View<'a>, area: Rect, is_halving: bool) -> Self {
        let source = Source { kernels, view, area, decoder: Decoder::new(view.layout().encoding) };
        Self { source, is_halving, converted: Latest::default(), halved: Latest::default() }
    }

    pub fn read(&mut self, y: u32, output: Row) {
        if self.is_halving {
            self.source.halve(y, &mut self.converted, output);
        } else {
            self.source.convert(y, output);
        }
    }

    /// The source's own bytes of row `y`, if they need neither converting nor halving.
    pub fn borrow(&self, y: u32) -> Option<Row<'a>> {
        let Source { view, area, .. } = self.source;
        (self.source.is_xrgb() && !self.is_halving).then(|| view.row(area.y + y, area.columns()))
    }

    /// Row `y` and the one below it. The last row stands in for the row below itself.
    pub fn pair(&mut self, y: u32) -> [Row<'_>; 2] {
        let Self { source, is_halving, converted, halved } = self;
        if !*is_halving {
            return source.pair(y, converted);
        }
        let Rect { width, height, .. } = source.area;
        halved.pair(y, (width / 2, height / 2), |y, output| source.halve(y, converted, output))
    }
}

struct Source<'a> {
    kernels: &'a dyn Kernels,
    view: View<'a>,
    area: Rect,
    decoder: Decoder,
}

impl Source<'_> {
    fn is_xrgb(&self) -> bool {
        matches!(self.view.layout().format, Format::Xrgb8888 | Format::Argb8888)
    }

    fn convert(&self, y: u32, output: Row) {
        let Self { kernels, view, area, decoder } = self;
        convert(*kernels, view, decoder, area.y + y, area.columns(), output);
    }

    fn pair<'b>(&'b self, y: u32, converted: &'b mut Latest) -> [Row<'b>; 2] {
        let area = self.area;
        if self.is_xrgb() {
            let rows = [y, (y + 1).min(area.height - 1)];
            return rows.map(|y| self.view.row(area.y + y, area.columns()));
        }
        converted.pair(y, (area.width, area.height), |y, output| self.convert(y, output))
    }

    fn halve(&self, y: u32, converted: &mut Latest, output: Row) {
        let Self { kernels, view, area, decoder } = self;
        // A clip moves the area by whole squares, so it cannot change which way is taken.
        if view.layout().format.is_yuv() && area.x.is_multiple_of(2) {
            let row = |y| Yuv::new(view, area.y + y).skip(area.x as usize / 2);
            kernels.decode_halved([row(2 * y), row(2 * y + 1)], decoder, output);
        } else {
            kernels.halve(self.pair(2 * y, converted), output);
        }
    }
}

/// The latest even row and the latest odd one. Scaling asks for most rows more than once.
#[derive(Default)]
struct Latest([(Option<u32>, Vec<u8>); 2]);

impl Latest {
    /// As [`Reader::pair`], with `make` filling each row that is not here yet.
    fn pair(
        &mut self,
        y: u32,
        (width, height): (u32, u32),
        mut make: impl FnMut(u32, Row),
    ) -> [Row<'_>; 2] {
        let ([even, odd], below) = (&mut self.0, (y + 1).min(height - 1));
        let slots =
            if y.is_multiple_of(2) { [(y, even), (below, odd)] } else { [(y, odd), (below, even)] };
        slots.map(|(y, (held, bytes))| {
            bytes.resize(width as usize * 4, 0);
            let row = Row::from(bytes.as_mut_slice());
            if held.replace(y) != Some(y) {
                make(y, row);
            }
            row
        })
    }
}

//! Draws one picture onto another.

use crate::kernels::{self, Kernels};
use crate::painter::Painter;
use crate::row::{LINE, Row};
use crate::streaming::Streaming;
use crate::{Blend, Format, Rect, View};

/// A transposed picture is painted this many rows at a time, which then stay in the cache.
const STRIP_ROWS: usize = 128;

/// Converts and scales `crop` of `source` onto `placement` of `target`, writing only the pixels
/// that are inside both `clip` and the target.
///
/// Any rectangles will do; `crop` is first cut down to the source. Scaling is bilinear down to half
/// size and takes in every pixel below that. A pixel's colour does not depend on `clip`. Nothing
/// is blended and the target is never read. The X byte gets the source's alpha, if it has any.
///
/// YUV that shrinks to half size or less may be averaged before it is converted. That rounds
/// differently, and clamps a colour that RGB cannot show only after mixing it with its neighbours.
///
/// # Panics
///
/// If `target` is neither [`Format::Xrgb8888`] nor [`Format::Argb8888`].
pub fn draw(source: &View, crop: Rect, target: &View, placement: Rect, clip: Rect) {
    Layer::new(*source, crop, placement).draw(target, clip);
}

/// Like [`draw`], with the picture's left and right swapped.
pub fn draw_mirrored(source: &View, crop: Rect, target: &View, placement: Rect, clip: Rect) {
    let turn = Turn { is_mirrored: true, ..Turn::default() };
    Layer { turn, ..Layer::new(*source, crop, placement) }.draw(target, clip);
}

/// One of the eight ways to turn and mirror a picture. The steps are taken in this order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Turn {
    /// Rows become columns.
    pub is_transposed: bool,
    /// Left and right are swapped.
    pub is_mirrored: bool,
    /// Top and bottom are swapped.
    pub is_upended: bool,
}

/// A picture to draw as [`draw`] does, but perhaps turned, blended or partly outside the target.
#[derive(Clone, Copy, Debug)]
pub struct Layer<'a> {
    pub source: View<'a>,
    pub crop: Rect,
    pub turn: Turn,
    /// Where the turned and scaled crop is on the target.
    pub corner: (i64, i64),
    pub size: (u32, u32),
    /// Without one, the layer replaces the target's pixels.
    pub blend: Option<Blend>,
}

impl<'a> Layer<'a> {
    /// Upright, and not blended.
    pub fn new(source: View<'a>, crop: Rect, Rect { x, y, width, height }: Rect) -> Self {
        let (corner, size) = ((x.into(), y.into()), (width, height));
        Self { source, crop, turn: Turn::default(), corner, size, blend: None }
    }

    /// Writes only the pixels that are inside both `clip` and the target.
    pub fn draw(&self, target: &View, clip: Rect) {
        let format = target.layout().format;
        assert!(matches!(format, Format::Xrgb8888 | Format::Argb8888), "cannot draw on {format}");
        let Some(crop) = self.crop.intersection(self.source.layout().area()) else { return };
        let Some(clip) = clip.intersection(target.layout().area()) else { return };
        let Self { turn, corner, size: (width, height), .. } = *self;
        let Some(x) = Run::new(corner.0, width, clip.x, clip.width, turn.is_mirrored) else {
            return;
        };
        let Some(y) = Run::new(corner.1, height, clip.y, clip.height, turn.is_upended) else {
            return;
        };

        let (size, columns) = match turn.is_transposed {
            true => ((height, width), y),
            false => ((width, height), x),
        };
        let (kernels, columns) = (kernels::fastest(), columns.first..columns.first + columns.len);
        let painter = Painter::new(kernels, self.source, crop, size, columns);
        let drawn = Rect { x: x.start, y: y.start, width: x.len, height: y.len };
        let (blend, streaming) = (self.blend, Streaming::to(target, drawn));
        let writer = Writer { kernels, target: *target, x, y, blend, streaming };
        match turn.is_transposed {
            true => writer.write_columns(painter),
            false => writer.write_rows(painter),
        }
    }
}

/// The pixels that are drawn along one axis of the target.
#[derive(Clone, Copy)]
struct Run {
    /// On the target.
    start: u32,
    len: u32,
    /// The first of the scaled picture's pixels that are among them.
    first: u32,
    is_reversed: bool,
}

impl Run {
    /// `None` if none of the `side` pixels from `corner` on are in the clip.
    fn new(corner: i64, side: u32, clip: u32, clip_len: u32, is_reversed: bool) -> Option<Self> {
        let far_corner = corner.saturating_add(side.into());
        let (start, end) = (corner.max(clip.into()), far_corner.min((clip + clip_len).into()));
        (start < end).then(|| {
            let first = if is_reversed { far_corner - end } else { start - corner };
            Self {
                start: start as u32,
                len: (end - start) as u32,
                first: first as u32,
                is_reversed,
            }
        })
    }

    /// The picture's pixel for the target's pixel `start + n`, and the other way round.
    fn nth(self, n: u32) -> u32 {
        if self.is_reversed { self.len - 1 - n } else { n }
    }
}

struct Writer<'a> {
    kernels: &'a dyn Kernels,
    target: View<'a>,
    x: Run,
    y: Run,
    blend: Option<Blend>,
    streaming: Option<Streaming>,
}

impl Writer<'_> {
    fn write_rows(&self, mut painter: Painter) {
        let Self { x, y, .. } = *self;
        // The target may be video memory, which is too slow to read back and turn in place.
        let is_staged = x.is_reversed || self.blend.is_some() || self.streaming.is_some();
        let row_len = if is_staged { x.len as usize * 4 } else { 0 };
        let mut memory = vec![0; 2 * row_len];
        let memory = Row::from(memory.as_mut_slice());
        let (staged, reversed) = (memory.take(row_len), memory.skip(row_len));
        for n in 0..y.len {
            let output = self.target.row(y.start + y.nth(n), x.start..x.start + x.len);
            if !is_staged {
                painter.paint(y.first + n, output);
                continue;
            }
            let mut row = painter.borrow(y.first + n).unwrap_or_else(|| {
                painter.paint(y.first + n, staged);
                staged
            });
            if x.is_reversed {
                reverse(row, reversed);
                row = reversed;
            }
            self.write(row, output);
        }
    }

    /// Makes each of the painter's rows a column of the target.
    fn write_columns(&self, mut painter: Painter) {
        let Self { x, y, .. } = *self;
        let row_len = y.len as usize * 4;
        // An odd number of cache lines keeps a column's pixels out of one another's cache sets.
        let stride = (row_len.div_ceil(LINE) | 1) * LINE;
        let mut strip = vec![0; stride * STRIP_ROWS.min(x.len as usize).next_multiple_of(4)];
        let mut lines = [[[0; 4]; STRIP_ROWS]; 4];
        for done in (0..x.len).step_by(STRIP_ROWS) {
            let count = (x.len - done).min(STRIP_ROWS as u32);
            let part = Run { len: count, ..x };
            for n in 0..count {
                let row = &mut strip[part.nth(n) as usize * stride..][..row_len];
                painter.paint(x.first + done + n, row.into());
            }
            let left = x.start + x.nth(done).min(x.nth(done + count - 1));
            let rows = &strip[..stride * (count as usize).next_multiple_of(4)];
            for column in (0..y.len).step_by(4) {
                transpose(rows, stride, column as usize, &mut lines);
                for (n, line) in (column..y.len).zip(&mut lines) {
                    let output = self.target.row(y.start + y.nth(n), left..left + count);
                    self.write(line[..count as usize].as_flattened_mut().into(), output);
                }
            }
        }
    }

    fn write(&self, row: Row, output: Row) {
        match (self.blend, &self.streaming) {
            (Some(blend), _) => self.kernels.over(row, blend, output),
            (None, Some(streaming)) => streaming.copy(row, output),
            (None, None) => output.copy_from(row),
        }
    }
}

/// Copies four columns, from `column` on, to `lines`. It moves squares of 16 pixels, which the
/// compiler turns in vectors.
fn transpose(rows: &[u8], stride: usize, column: usize, lines: &mut [[[u8; 4]; STRIP_ROWS]; 4]) {
    for (index, four) in (0..STRIP_ROWS / 4).zip(rows.chunks_exact(4 * stride)) {
        let square = [0, 1, 2, 3].map(|row| {
            let pixels = four[row * stride + column * 4..][..16].as_chunks().0;
            [0, 1, 2, 3].map(|x| u32::from_ne_bytes(pixels[x]))
        });
        for (x, line) in lines.iter_mut().enumerate() {
            line.as_chunks_mut().0[index] = square.map(|row| row[x].to_ne_bytes());
        }
    }
}

fn reverse(input: Row, output: Row) {
    let (lines, rest) = (input.count::<LINE>(), input.len() % LINE);
    for index in 0..lines {
        input.prefetch::<LINE>(index);
        let (line, mut reversed) = (input.load::<LINE>(index), [0; LINE]);
        let pixels = line.as_chunks::<4>().0.iter().rev();
        for (to, from) in reversed.as_chunks_mut().0.iter_mut().zip(pixels) {
            *to = *from;
        }
        output.skip(rest).store(lines - 1 - index, reversed);
    }
    for x in 0..rest / 4 {
        output.store::<4>(x, input.load(input.count::<4>() - 1 - x));
    }
}

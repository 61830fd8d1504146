//! Turns a row of any format into XRGB8888.
//!
//! The loops are shaped for the compiler to vectorise, and always inlined, so that each set of
//! kernels gets a copy in its own instructions.

use std::ops::Range;

use crate::row::Row;
use crate::{Encoding, Format, Terms, View};

const NEUTRAL_CHROMA: u8 = 128;

/// Writes `columns` of row `y` to `output`, which is exactly that long.
#[inline(always)]
pub(crate) fn convert(source: &View, y: u32, columns: Range<u32>, output: Row) {
    let layout = source.layout();
    let input = source.row(y, columns.clone());
    match layout.format {
        Format::Xrgb8888 | Format::Argb8888 => output.copy_from(input),
        Format::Xbgr8888 | Format::Abgr8888 => {
            map(input, output, |pixel| u32::from_be_bytes(pixel).rotate_right(8));
        }
        Format::Rgb888 => map(input, output, |[b, g, r]| u32::from_le_bytes([b, g, r, 0])),
        Format::Bgr888 => map(input, output, |[r, g, b]| u32::from_le_bytes([b, g, r, 0])),
        Format::Rgb565 => map(input, output, unpack::<5, 6, 5>),
        Format::Xrgb1555 => map(input, output, unpack::<5, 5, 5>),
        Format::Argb1555 => map(input, output, |pixel| {
            unpack::<5, 5, 5>(pixel) | (u32::from(pixel[1] >> 7) * 0xff00_0000)
        }),
        Format::Xrgb4444 => map(input, output, unpack::<4, 4, 4>),
        Format::Argb4444 => map(input, output, |pixel| {
            unpack::<4, 4, 4>(pixel) | widen::<4>(u32::from(pixel[1] >> 4)) << 24
        }),
        Format::Yuyv => convert_packed_yuv::<0>(source, y, columns, output),
        Format::Uyvy => convert_packed_yuv::<1>(source, y, columns, output),
        Format::Nv12 => {
            let chroma = source.plane_row(1, y / 2);
            let pairs = chroma.skip(columns.start.next_multiple_of(2) as usize);
            let inner = |pair| pairs.load(pair);
            convert_planar(source, y, columns, output, inner, |x| chroma.load(x / 2));
        }
        Format::Yuv420 => {
            let planes = [1, 2].map(|plane| source.plane_row(plane, y / 2));
            let [u, v] = planes.map(|row| row.skip(columns.start.div_ceil(2) as usize));
            let inner = |pair| [u.load::<1>(pair)[0], v.load::<1>(pair)[0]];
            let lone = |x: usize| planes.map(|row| row.load::<1>(x / 2)[0]);
            convert_planar(source, y, columns, output, inner, lone);
        }
    }
}

/// The columns whose bytes decide the colours of `columns`, in a picture `width` wide.
pub(crate) fn columns_read(format: Format, width: u32, columns: Range<u32>) -> Range<u32> {
    if !format.is_yuv() {
        return columns;
    }
    let pair_start = columns.start & !1;
    let borrows_v = pair_start + 1 == width;
    let start = if borrows_v { pair_start.saturating_sub(1) } else { pair_start };
    start..columns.end.next_multiple_of(2).min(width)
}

#[inline(always)]
fn map<const N: usize>(input: Row, output: Row, to_xrgb: impl Fn([u8; N]) -> u32) {
    for x in 0..input.count::<N>().min(output.count::<4>()) {
        output.store(x, to_xrgb(input.load(x)).to_le_bytes());
    }
}

/// Unpacks a 16-bit pixel whose channels have `R`, `G` and `B` bits.
#[inline(always)]
fn unpack<const R: u32, const G: u32, const B: u32>(pixel: [u8; 2]) -> u32 {
    let pixel = u32::from(u16::from_le_bytes(pixel));
    widen::<R>(pixel >> (G + B)) << 16 | widen::<G>(pixel >> B) << 8 | widen::<B>(pixel)
}

/// Widens the low `BITS` bits to eight by repeating them, so that full scale gives 255.
#[inline(always)]
fn widen<const BITS: u32>(bits: u32) -> u32 {
    let channel = bits & ((1 << BITS) - 1);
    channel << (8 - BITS) | channel >> (2 * BITS - 8)
}

/// `LUMA` is the byte of each pixel that holds its Y.
#[inline(always)]
fn convert_packed_yuv<const LUMA: usize>(source: &View, y: u32, columns: Range<u32>, output: Row) {
    let whole_row = source.plane_row(0, y);
    let pairs = whole_row.skip(columns.start.next_multiple_of(2) as usize * 2);
    let pair = |index| {
        let bytes = u32::from_le_bytes(pairs.load(index)).to_le_bytes();
        ([bytes[LUMA], bytes[LUMA + 2]], [bytes[1 - LUMA], bytes[3 - LUMA]])
    };
    let lone = |x: usize| {
        let chroma = |x| whole_row.load::<2>(x)[1 - LUMA];
        // A row of odd width ends before its last V, so the one before stands in.
        let with_v = if x | 1 < whole_row.count::<2>() { Some(x | 1) } else { x.checked_sub(1) };
        (whole_row.load::<2>(x)[LUMA], [chroma(x & !1), with_v.map_or(NEUTRAL_CHROMA, chroma)])
    };
    Decoder::new(source.layout().encoding).row(columns, output, pairs.count::<4>(), pair, lone);
}

/// The U and V come from `inner` for each whole pair of `columns`, and from `lone` for a column.
#[inline(always)]
fn convert_planar(
    source: &View,
    y: u32,
    columns: Range<u32>,
    output: Row,
    inner: impl Fn(usize) -> [u8; 2],
    lone: impl Fn(usize) -> [u8; 2],
) {
    let luma = source.plane_row(0, y);
    let pairs = luma.skip(columns.start.next_multiple_of(2) as usize);
    let pair = |index| (pairs.load(index), inner(index));
    let lone = |x| (luma.load::<1>(x)[0], lone(x));
    Decoder::new(source.layout().encoding).row(columns, output, pairs.count::<2>(), pair, lone);
}

/// An encoding's [`Terms`] in fixed point.
#[derive(Clone, Copy)]
struct Decoder {
    black: i32,
    factors: [i32; 5],
}

impl Decoder {
    const BITS: u32 = 13;

    fn new(encoding: Encoding) -> Self {
        let Terms { black, luma, red_v, green_u, green_v, blue_u } = encoding.terms();
        let fixed = |factor: f32| (factor * (1 << Self::BITS) as f32).round() as i32;
        Self { black: black as i32, factors: [luma, red_v, green_u, green_v, blue_u].map(fixed) }
    }

    /// Takes pixels that share their chroma from `pair`, which counts from the first whole pair
    /// and has `pairs` of them, and those that the ends of `columns` cut off from `lone`.
    #[inline(always)]
    fn row(
        self,
        columns: Range<u32>,
        output: Row,
        pairs: usize,
        pair: impl Fn(usize) -> ([u8; 2], [u8; 2]),
        lone: impl Fn(usize) -> (u8, [u8; 2]),
    ) {
        let (start, end) = (columns.start as usize, columns.end as usize);
        let pairs_out = output.skip(start % 2 * 4);
        for index in 0..pairs.min(pairs_out.count::<8>()) {
            let ([left, right], chroma) = pair(index);
            let [left, right] = [self.pixel(left, chroma), self.pixel(right, chroma)];
            pairs_out.store(index, (u64::from(left) | u64::from(right) << 32).to_le_bytes());
        }

        for (x, is_cut_off) in [(start, start % 2 == 1), (end - 1, end % 2 == 1)] {
            if is_cut_off {
                let (luma, chroma) = lone(x);
                output.store(x - start, self.pixel(luma, chroma).to_le_bytes());
            }
        }
    }

    #[inline(always)]
    fn pixel(self, y: u8, [u, v]: [u8; 2]) -> u32 {
        let [luma, red_v, green_u, green_v, blue_u] = self.factors;
        let grey = (i32::from(y) - self.black) * luma + (1 << (Self::BITS - 1));
        let u = i32::from(u) - i32::from(NEUTRAL_CHROMA);
        let v = i32::from(v) - i32::from(NEUTRAL_CHROMA);
        let channel = |chroma: i32| ((grey + chroma) >> Self::BITS).clamp(0, 255) as u32;
        channel(red_v * v) << 16 | channel(green_u * u + green_v * v) << 8 | channel(blue_u * u)
    }
}

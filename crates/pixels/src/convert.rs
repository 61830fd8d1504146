//! Turns a row of any format into XRGB8888.
//!
//! The RGB loops are shaped for the compiler to vectorise, and always inlined, so that each set of
//! kernels gets a copy in its own instructions.

use std::ops::Range;

use crate::kernels::Kernels;
use crate::row::Row;
use crate::yuv::{Decoder, NEUTRAL_CHROMA, Yuv};
use crate::{Format, View};

/// Writes `columns` of row `y` to `output`, which is exactly that long.
pub(crate) fn convert(
    kernels: &dyn Kernels,
    source: &View,
    decoder: &Decoder,
    y: u32,
    columns: Range<u32>,
    output: Row,
) {
    let format = source.layout().format;
    if !format.is_yuv() {
        return kernels.unpack(format, source.row(y, columns), output);
    }

    let (row, start, end) = (Yuv::new(source, y), columns.start as usize, columns.end as usize);
    let first_pair = start.div_ceil(2);
    if first_pair < end / 2 {
        let pairs = output.skip(start % 2 * 4).take((end / 2 - first_pair) * 8);
        kernels.decode(row.skip(first_pair), decoder, pairs);
    }
    for (x, is_cut_off) in [(start, start % 2 == 1), (end - 1, end % 2 == 1)] {
        if is_cut_off {
            let (luma, chroma) = lone(source, row, y, x);
            output.store(x - start, decoder.pixel(luma, chroma));
        }
    }
}

/// The Y, and the U and V, of a pixel that is wanted without the other of its pair.
fn lone(source: &View, row: Yuv, y: u32, x: usize) -> (u8, [u8; 2]) {
    if x | 1 < source.layout().width as usize {
        let (luma, chroma) = row.load(x / 2);
        return (luma[x % 2], chroma);
    }
    // A packed row of odd width ends before its last V, so the one before stands in.
    let v = (x / 2).checked_sub(1).map_or(NEUTRAL_CHROMA, |pair| row.load(pair).1[1]);
    let [first, second] = source.plane_row(0, y).load(x);
    if row.format == Format::Yuyv { (first, [second, v]) } else { (second, [first, v]) }
}

/// Fills `output` from a row in an RGB format.
#[inline(always)]
pub(crate) fn unpack(format: Format, input: Row, output: Row) {
    match format {
        Format::Xrgb8888 | Format::Argb8888 => output.copy_from(input),
        Format::Xbgr8888 | Format::Abgr8888 => {
            map(input, output, |pixel| u32::from_be_bytes(pixel).rotate_right(8));
        }
        Format::Rgb888 => map(input, output, |[b, g, r]| u32::from_le_bytes([b, g, r, 0])),
        Format::Bgr888 => map(input, output, |[r, g, b]| u32::from_le_bytes([b, g, r, 0])),
        Format::Rgb565 => map(input, output, channels::<5, 6, 5>),
        Format::Xrgb1555 => map(input, output, channels::<5, 5, 5>),
        Format::Argb1555 => map(input, output, |pixel| {
            channels::<5, 5, 5>(pixel) | (u32::from(pixel[1] >> 7) * 0xff00_0000)
        }),
        Format::Xrgb4444 => map(input, output, channels::<4, 4, 4>),
        Format::Argb4444 => map(input, output, |pixel| {
            channels::<4, 4, 4>(pixel) | widen::<4>(u32::from(pixel[1] >> 4)) << 24
        }),
        Format::Yuyv | Format::Uyvy | Format::Nv12 | Format::Yuv420 => {
            unreachable!("{format} is not RGB")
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
fn channels<const R: u32, const G: u32, const B: u32>(pixel: [u8; 2]) -> u32 {
    let pixel = u32::from(u16::from_le_bytes(pixel));
    widen::<R>(pixel >> (G + B)) << 16 | widen::<G>(pixel >> B) << 8 | widen::<B>(pixel)
}

/// Widens the low `BITS` bits to eight by repeating them, so that full scale gives 255.
#[inline(always)]
fn widen<const BITS: u32>(bits: u32) -> u32 {
    let channel = bits & ((1 << BITS) - 1);
    channel << (8 - BITS) | channel >> (2 * BITS - 8)
}

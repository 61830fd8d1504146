//! Turns a row of any format into XRGB8888.
//!
//! The loops are shaped for the compiler to vectorise, and always inlined, so that each set of
//! kernels gets a copy in its own instructions.

use std::ops::Range;

use crate::row::Row;
use crate::{Format, View};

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
        Format::Rgb565 => map(input, output, unpack::<5, 6, 5>),
        Format::Xrgb1555 => map(input, output, unpack::<5, 5, 5>),
        Format::Argb1555 => map(input, output, |pixel| {
            unpack::<5, 5, 5>(pixel) | (u32::from(pixel[1] >> 7) * 0xff00_0000)
        }),
        Format::Xrgb4444 => map(input, output, unpack::<4, 4, 4>),
        Format::Argb4444 => map(input, output, |pixel| {
            unpack::<4, 4, 4>(pixel) | widen::<4>(u32::from(pixel[1] >> 4)) << 24
        }),
        Format::Yuyv => convert_yuyv(source.row(y, 0..layout.width), columns, output),
    }
}

/// The columns whose bytes decide the colours of `columns`, in a picture `width` wide.
pub(crate) fn columns_read(format: Format, width: u32, columns: Range<u32>) -> Range<u32> {
    if format != Format::Yuyv {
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

#[inline(always)]
fn convert_yuyv(whole_row: Row, columns: Range<u32>, output: Row) {
    let (start, end) = (columns.start as usize, columns.end as usize);
    let (split_start, split_end) = (start % 2, end % 2);

    let pairs_in = whole_row.skip((start + split_start) * 2);
    let pairs_out = output.skip(split_start * 4);
    for pair in 0..pairs_in.count::<4>().min(pairs_out.count::<8>()) {
        let [left, u, right, v] = u32::from_le_bytes(pairs_in.load(pair)).to_le_bytes();
        let pixels = u64::from(bt601(left, u, v)) | u64::from(bt601(right, u, v)) << 32;
        pairs_out.store(pair, pixels.to_le_bytes());
    }

    if split_start == 1 {
        output.store(0, lone_yuyv_pixel(whole_row, start).to_le_bytes());
    }
    if split_end == 1 {
        output.store(end - 1 - start, lone_yuyv_pixel(whole_row, end - 1).to_le_bytes());
    }
}

fn lone_yuyv_pixel(whole_row: Row, x: usize) -> u32 {
    let [luma, _] = whole_row.load(x);
    let [_, u] = whole_row.load(x & !1);
    // A row of odd width ends before its last V, so the one before stands in.
    let with_v = if x | 1 < whole_row.count::<2>() { Some(x | 1) } else { x.checked_sub(1) };
    let v = with_v.map_or(NEUTRAL_CHROMA, |x| whole_row.load::<2>(x)[1]);
    bt601(luma, u, v)
}

/// Converts from BT.601's limited range, with the coefficients in units of 1/8192.
#[inline(always)]
fn bt601(luma: u8, u: u8, v: u8) -> u32 {
    let luma = (i32::from(luma) - 16) * 9539 + 4096;
    let u = i32::from(u) - i32::from(NEUTRAL_CHROMA);
    let v = i32::from(v) - i32::from(NEUTRAL_CHROMA);
    let channel = |chroma: i32| ((luma + chroma) >> 13).clamp(0, 255) as u32;
    channel(13075 * v) << 16 | channel(-3209 * u - 6660 * v) << 8 | channel(16525 * u)
}

//! Turns a picture into one of any camera format and size.

use std::array;

use crate::draw::draw_strip;
use crate::row::Row;
use crate::{Encoding, Format, Layout, Rect, View};

/// Even, and few enough to stay in the cache between scaling and packing.
const STRIP_ROWS: u32 = 32;

/// Converts and scales `crop` of `source` to fill `target`, which is never read.
///
/// # Panics
///
/// If `target`'s format is not one of [`Format::CAMERA`].
pub fn encode(source: &View, crop: Rect, target: &View) {
    let (from, to) = (source.layout(), target.layout());
    let is_alike =
        from.format == to.format && (!to.format.is_yuv() || from.encoding == to.encoding);
    if is_alike && crop == from.area() && crop == to.area() {
        return copy(source, target);
    }

    let layout = Layout::packed(Format::Xrgb8888, to.width, STRIP_ROWS);
    let mut pixels = vec![0; layout.size()];
    let strip = View::new(pixels.as_mut_slice().into(), layout).expect("it is made to measure");
    let encoder = Encoder::new(to.encoding);
    for top in (0..to.height).step_by(STRIP_ROWS as usize) {
        let rows = STRIP_ROWS.min(to.height - top);
        draw_strip(source, crop, to.area(), top..top + rows, &strip);
        for y in 0..rows {
            pack([y, y | 1].map(|y| strip.plane_row(0, y)), encoder, target, top + y);
        }
    }
}

fn copy(source: &View, target: &View) {
    for (index, plane) in target.layout().planes().enumerate() {
        for y in 0..plane.rows {
            target.plane_row(index, y).copy_from(source.plane_row(index, y));
        }
    }
}

/// Writes row `y` from `input`. The row `below` it counts for chroma that the two share.
fn pack([input, below]: [Row; 2], encoder: Encoder, target: &View, y: u32) {
    let output = target.plane_row(0, y);
    let format = target.layout().format;
    match format {
        Format::Xrgb8888 | Format::Argb8888 => map(input, output, |[b, g, r, _]| [b, g, r, 255]),
        Format::Xbgr8888 | Format::Abgr8888 => map(input, output, |[b, g, r, _]| [r, g, b, 255]),
        Format::Rgb888 => map(input, output, |[b, g, r, _]| [b, g, r]),
        Format::Bgr888 => map(input, output, |[b, g, r, _]| [r, g, b]),
        Format::Rgb565 => map(input, output, |pixel: [u8; 4]| {
            let [b, g, r, _] = pixel.map(u16::from);
            (r >> 3 << 11 | g >> 2 << 5 | b >> 3).to_le_bytes()
        }),
        Format::Yuyv => pack_pairs(input, output, encoder, |[y0, y1], [u, v]| [y0, u, y1, v]),
        Format::Uyvy => pack_pairs(input, output, encoder, |[y0, y1], [u, v]| [u, y0, v, y1]),
        Format::Nv12 | Format::Yuv420 => {
            map(input, output, |pixel| [encoder.luma(pixel)]);
            if y.is_multiple_of(2) {
                pack_chroma([input, below], encoder, target, y / 2);
            }
        }
        _ => panic!("{format} is not a camera format"),
    }
}

fn map<const IN: usize, const OUT: usize>(
    input: Row,
    output: Row,
    change: impl Fn([u8; IN]) -> [u8; OUT],
) {
    for index in 0..input.count::<IN>().min(output.count::<OUT>()) {
        output.store(index, change(input.load(index)));
    }
}

fn pack_pairs(
    input: Row,
    output: Row,
    encoder: Encoder,
    order: impl Fn([u8; 2], [u8; 2]) -> [u8; 4],
) {
    let encode = |pair: [[u8; 4]; 2]| order(pair.map(|it| encoder.luma(it)), encoder.chroma(pair));
    map(input, output, |pair| encode(split(pair)));
    let last = input.count::<4>() - 1;
    if last.is_multiple_of(2) {
        let [first, second, ..] = encode([input.load(last); 2]);
        output.store(last, [first, second]);
    }
}

fn pack_chroma([upper, lower]: [Row; 2], encoder: Encoder, target: &View, y: u32) {
    let squares = (0..upper.count::<8>().min(lower.count::<8>())).map(|x| {
        let ([a, b], [c, d]) = (split(upper.load(x)), split(lower.load(x)));
        (x, encoder.chroma([a, b, c, d]))
    });
    let first = target.plane_row(1, y);
    if target.layout().format == Format::Nv12 {
        squares.for_each(|(x, chroma)| first.store(x, chroma));
    } else {
        let second = target.plane_row(2, y);
        for (x, [u, v]) in squares {
            first.store(x, [u]);
            second.store(x, [v]);
        }
    }
}

#[inline(always)]
fn split(pair: [u8; 8]) -> [[u8; 4]; 2] {
    let pair = u64::from_le_bytes(pair);
    [(pair as u32).to_le_bytes(), ((pair >> 32) as u32).to_le_bytes()]
}

/// What blue, green and red each add to Y, U and V, in fixed point.
#[derive(Clone, Copy)]
struct Encoder {
    black: i32,
    y: [i32; 3],
    u: [i32; 3],
    v: [i32; 3],
}

impl Encoder {
    const BITS: u32 = 15;

    fn new(encoding: Encoding) -> Self {
        let ([red, green, blue], terms) = (encoding.matrix.shares(), encoding.terms());
        let fixed = |shares: [f32; 3], divisor: f32| {
            shares.map(|share| (share / divisor * (1 << Self::BITS) as f32).round() as i32)
        };
        Self {
            black: terms.black as i32,
            y: fixed([blue, green, red], terms.luma),
            u: fixed([1.0 - blue, -green, -red], terms.blue_u),
            v: fixed([-blue, -green, 1.0 - red], terms.red_v),
        }
    }

    #[inline(always)]
    fn luma(self, pixel: [u8; 4]) -> u8 {
        Self::weigh(self.y, [pixel], self.black)
    }

    #[inline(always)]
    fn chroma<const N: usize>(self, pixels: [[u8; 4]; N]) -> [u8; 2] {
        [Self::weigh(self.u, pixels, 128), Self::weigh(self.v, pixels, 128)]
    }

    /// Of the average of `pixels`, whose number is a power of two.
    #[inline(always)]
    fn weigh<const N: usize>(weights: [i32; 3], pixels: [[u8; 4]; N], zero: i32) -> u8 {
        let [b, g, r]: [i32; 3] =
            array::from_fn(|c| pixels.iter().map(|pixel| i32::from(pixel[c])).sum());
        let bits = Self::BITS + N.ilog2();
        let sum = weights[0] * b + weights[1] * g + weights[2] * r + (1 << (bits - 1));
        ((sum >> bits) + zero).clamp(0, 255) as u8
    }
}

//! Rows of YUV, and the arithmetic between them and RGB.

use std::array;

use crate::row::Row;
use crate::view::PLANES_MAX;
use crate::{Encoding, Format, Terms, View};

pub(crate) const NEUTRAL_CHROMA: u8 = 128;

/// A row in a YUV format, as pairs of pixels that share their U and V.
#[derive(Clone, Copy)]
pub(crate) struct Yuv<'a> {
    pub format: Format,
    /// Those that the format lacks are empty.
    pub planes: [Row<'a>; PLANES_MAX],
}

impl<'a> Yuv<'a> {
    pub fn new(view: &View<'a>, y: u32) -> Self {
        let (format, first) = (view.layout().format, view.plane_row(0, y));
        let mut planes = [first, first.take(0), first.take(0)];
        for (index, plane) in planes.iter_mut().enumerate().skip(1) {
            if pair_lens(format)[index] > 0 {
                *plane = view.plane_row(index, y / 2);
            }
        }
        Self { format, planes }
    }

    /// All but the first `pairs`.
    #[inline]
    pub fn skip(self, pairs: usize) -> Self {
        let lens = pair_lens(self.format);
        Self { planes: array::from_fn(|n| self.planes[n].skip(pairs * lens[n])), ..self }
    }

    /// A pair's two Y, and its U and V.
    #[inline]
    pub fn load(self, pair: usize) -> ([u8; 2], [u8; 2]) {
        let [first, second, third] = self.planes;
        match self.format {
            Format::Nv12 => (first.load(pair), second.load(pair)),
            Format::Yuv420 => {
                (first.load(pair), [second.load::<1>(pair)[0], third.load::<1>(pair)[0]])
            }
            packed => {
                let [a, b, c, d] = first.load(pair);
                if packed == Format::Yuyv { ([a, c], [b, d]) } else { ([b, d], [a, c]) }
            }
        }
    }

    /// Only a planar row can go without `chroma`.
    #[inline]
    pub fn store(self, pair: usize, [left, right]: [u8; 2], chroma: Option<[u8; 2]>) {
        let [first, second, third] = self.planes;
        match (self.format, chroma) {
            (_, None) => first.store(pair, [left, right]),
            (Format::Yuyv, Some([u, v])) => first.store(pair, [left, u, right, v]),
            (Format::Uyvy, Some([u, v])) => first.store(pair, [u, left, v, right]),
            (Format::Nv12, Some(chroma)) => {
                first.store(pair, [left, right]);
                second.store(pair, chroma);
            }
            (_, Some([u, v])) => {
                first.store(pair, [left, right]);
                second.store(pair, [u]);
                third.store(pair, [v]);
            }
        }
    }
}

/// The bytes that a pair takes in each plane.
#[inline]
fn pair_lens(format: Format) -> [usize; PLANES_MAX] {
    match format {
        Format::Nv12 => [2, 2, 0],
        Format::Yuv420 => [2, 1, 1],
        _ => [4, 0, 0],
    }
}

/// An encoding's [`Terms`] in fixed point.
pub(crate) struct Decoder {
    pub black: i16,
    pub luma: i16,
    /// What U and V add to blue, to green and to red.
    pub chroma: [[i16; 2]; 3],
}

impl Decoder {
    pub const BITS: i32 = 13;

    pub fn new(encoding: Encoding) -> Self {
        let Terms { black, luma, red_v, green_u, green_v, blue_u } = encoding.terms();
        let fixed = |factor: f32| (factor * (1 << Self::BITS) as f32).round() as i16;
        let chroma = [[blue_u, 0.0], [green_u, green_v], [0.0, red_v]].map(|pair| pair.map(fixed));
        Self { black: black as i16, luma: fixed(luma), chroma }
    }

    #[inline]
    pub fn pixel(&self, y: u8, chroma: [u8; 2]) -> [u8; 4] {
        let grey = (i32::from(y) - i32::from(self.black)) * i32::from(self.luma);
        let [u, v] = chroma.map(|byte| i32::from(byte) - i32::from(NEUTRAL_CHROMA));
        let [b, g, r] = self.chroma.map(|[of_u, of_v]| {
            let sum = grey + i32::from(of_u) * u + i32::from(of_v) * v;
            ((sum + (1 << (Self::BITS - 1))) >> Self::BITS).clamp(0, 255) as u8
        });
        [b, g, r, 0]
    }
}

/// The way from RGB to YUV.
pub(crate) struct Encoder {
    /// Of one pixel.
    pub y: Component,
    /// Of the sum of four pixels, like `v`.
    pub u: Component,
    pub v: Component,
}

/// One of Y, U and V, as `(bias + weights · [blue, green, red]) >> bits`.
#[derive(Clone, Copy)]
pub(crate) struct Component {
    pub weights: [i16; 3],
    pub bias: i32,
    pub bits: i32,
}

impl Encoder {
    const BITS: i32 = 15;

    pub fn new(encoding: Encoding) -> Self {
        let ([red, green, blue], terms) = (encoding.matrix.shares(), encoding.terms());
        let component = |shares: [f32; 3], divisor: f32, zero: i32, bits: i32| Component {
            weights: shares
                .map(|share| (share / divisor * (1 << Self::BITS) as f32).round() as i16),
            bias: (zero << bits) + (1 << (bits - 1)),
            bits,
        };
        let chroma =
            |shares, divisor| component(shares, divisor, NEUTRAL_CHROMA.into(), Self::BITS + 2);
        Self {
            y: component([blue, green, red], terms.luma, terms.black as i32, Self::BITS),
            u: chroma([1.0 - blue, -green, -red], terms.blue_u),
            v: chroma([-blue, -green, 1.0 - red], terms.red_v),
        }
    }

    #[inline]
    pub fn luma(&self, pixel: [u8; 4]) -> u8 {
        self.y.of(&[pixel])
    }

    #[inline]
    pub fn chroma(&self, square: [[[u8; 4]; 2]; 2]) -> [u8; 2] {
        [self.u.of(square.as_flattened()), self.v.of(square.as_flattened())]
    }
}

impl Component {
    #[inline]
    fn of(self, pixels: &[[u8; 4]]) -> u8 {
        let total = |c: usize| pixels.iter().map(|pixel| i32::from(pixel[c])).sum::<i32>();
        let sum: i32 = (0..3).map(|c| i32::from(self.weights[c]) * total(c)).sum();
        ((self.bias + sum) >> self.bits).clamp(0, 255) as u8
    }
}

//! Converts from and to YUV, eight pairs of pixels at a time.
//!
//! A format has `PLANES` planes, and if it has one, byte `LUMA` of each pixel is its Y.

use std::arch::aarch64::*;

use super::vector::{VECTOR, fetch, put};
use crate::kernels::{Kernels, Scalar};
use crate::row::Row;
use crate::yuv::{Component, Decoder, Encoder, NEUTRAL_CHROMA, Yuv};

const PAIRS: usize = 8;

/// The blue, green and red of eight pixels.
type Channels = [uint16x8_t; 3];

#[target_feature(enable = "neon")]
pub fn decode<const PLANES: usize, const LUMA: usize>(input: Yuv, decoder: &Decoder, output: Row) {
    let steps = output.count::<{ 4 * VECTOR }>();
    for i in 0..steps {
        let [luma, chroma] = fetch_pairs::<PLANES, LUMA>(&input, i);
        let [u, v] = split(chroma);
        let left = [vmovl_u8(vget_low_u8(luma)), vzip1q_u16(u, u), vzip1q_u16(v, v)];
        let right = [vmovl_high_u8(luma), vzip2q_u16(u, u), vzip2q_u16(v, v)];
        let ([a, b], [c, d]) = (to_pixels(decoder, left), to_pixels(decoder, right));
        put(output, i, [a, b, c, d]);
    }
    Scalar.decode(input.skip(steps * PAIRS), decoder, output.skip(steps * 4 * VECTOR));
}

#[target_feature(enable = "neon")]
pub fn decode_halved<const PLANES: usize, const LUMA: usize>(
    rows: [Yuv; 2],
    decoder: &Decoder,
    output: Row,
) {
    let steps = output.count::<{ 2 * VECTOR }>();
    for i in 0..steps {
        let upper = fetch_pairs::<PLANES, LUMA>(&rows[0], i);
        let lower = fetch_pairs::<PLANES, LUMA>(&rows[1], i);
        let luma = vrshrq_n_u16::<1>(vpaddlq_u8(vrhaddq_u8(upper[0], lower[0])));
        let [u, v] = split(vrhaddq_u8(upper[1], lower[1]));
        put(output, i, to_pixels(decoder, [luma, u, v]));
    }
    let rest = [rows[0].skip(steps * PAIRS), rows[1].skip(steps * PAIRS)];
    Scalar.decode_halved(rest, decoder, output.skip(steps * 2 * VECTOR));
}

/// The Y of sixteen pixels, and their U and V in turn.
#[inline]
#[target_feature(enable = "neon")]
fn fetch_pairs<const PLANES: usize, const LUMA: usize>(row: &Yuv, index: usize) -> [uint8x16_t; 2] {
    let [first, second, third] = row.planes;
    let chroma = match PLANES {
        1 => {
            let [a, b] = fetch(first, index);
            let bytes = [vuzp1q_u8(a, b), vuzp2q_u8(a, b)];
            return [bytes[LUMA], bytes[1 - LUMA]];
        }
        2 => fetch::<1>(second, index)[0],
        _ => {
            let eight = |plane: Row| {
                plane.prefetch::<PAIRS>(index);
                vcombine_u8(vcreate_u8(u64::from_le_bytes(plane.load(index))), vdup_n_u8(0))
            };
            vzip1q_u8(eight(second), eight(third))
        }
    };
    [fetch::<1>(first, index)[0], chroma]
}

#[inline]
#[target_feature(enable = "neon")]
fn to_pixels(decoder: &Decoder, [y, u, v]: [uint16x8_t; 3]) -> [uint8x16_t; 2] {
    let less = |bytes, zero| vsubq_s16(vreinterpretq_s16_u16(bytes), vdupq_n_s16(zero));
    let (u, v) = (less(u, NEUTRAL_CHROMA.into()), less(v, NEUTRAL_CHROMA.into()));
    let grey = add_product([vdupq_n_s32(0); 2], less(y, decoder.black), decoder.luma);
    let round = |[low, high]: [int32x4_t; 2]| {
        let low = vqrshrun_n_s32::<{ Decoder::BITS }>(low);
        vminq_u16(vqrshrun_high_n_s32::<{ Decoder::BITS }>(low, high), vdupq_n_u16(255))
    };
    let [[blue_u, _], [green_u, green_v], [_, red_v]] = decoder.chroma;
    let green = round(add_product(add_product(grey, u, green_u), v, green_v));
    let blue_green = vsliq_n_u16::<8>(round(add_product(grey, u, blue_u)), green);
    let red = round(add_product(grey, v, red_v));
    [
        vreinterpretq_u8_u16(vzip1q_u16(blue_green, red)),
        vreinterpretq_u8_u16(vzip2q_u16(blue_green, red)),
    ]
}

#[target_feature(enable = "neon")]
pub fn encode<const PLANES: usize, const LUMA: usize>(
    input: Row,
    partner: Option<Row>,
    encoder: &Encoder,
    output: Yuv,
) {
    let steps = input.count::<{ 4 * VECTOR }>();
    for i in 0..steps {
        let [left, right] = fetch_channels(input, i);
        let luma = vmovn_high_u16(vmovn_u16(weigh(left, encoder.y)), weigh(right, encoder.y));
        let mut chroma = None;
        if let Some(partner) = partner {
            let other = fetch_channels(partner, i);
            let total = |c: usize| {
                vpaddq_u16(vaddq_u16(left[c], other[0][c]), vaddq_u16(right[c], other[1][c]))
            };
            let totals = [total(0), total(1), total(2)];
            let (u, v) = (weigh(totals, encoder.u), weigh(totals, encoder.v));
            chroma = Some([u, v]);
        }
        put_pairs::<PLANES, LUMA>(&output, i, luma, chroma);
    }
    let done = steps * 4 * VECTOR;
    let partner = partner.map(|row| row.skip(done));
    Scalar.encode(input.skip(done), partner, encoder, output.skip(steps * PAIRS));
}

#[inline]
#[target_feature(enable = "neon")]
fn fetch_channels(row: Row, index: usize) -> [Channels; 2] {
    let channels = |a, b| {
        let [blue, red] = split(vuzp1q_u8(a, b));
        [blue, split(vuzp2q_u8(a, b))[0], red]
    };
    let [a, b, c, d] = fetch(row, index);
    [channels(a, b), channels(c, d)]
}

#[inline]
#[target_feature(enable = "neon")]
fn weigh(channels: Channels, Component { weights, bias, bits }: Component) -> uint16x8_t {
    let add = |sums, c: usize| add_product(sums, vreinterpretq_s16_u16(channels[c]), weights[c]);
    let [low, high] = add(add(add([vdupq_n_s32(bias); 2], 0), 1), 2);
    let shift = |sum| vshlq_s32(sum, vdupq_n_s32(-bits));
    vminq_u16(vqmovun_high_s32(vqmovun_s32(shift(low)), shift(high)), vdupq_n_u16(255))
}

/// As [`Yuv::store`], for eight pairs.
#[inline]
#[target_feature(enable = "neon")]
fn put_pairs<const PLANES: usize, const LUMA: usize>(
    row: &Yuv,
    index: usize,
    luma: uint8x16_t,
    chroma: Option<[uint16x8_t; 2]>,
) {
    let [first, second, third] = row.planes;
    let Some([u, v]) = chroma else { return put(first, index, [luma]) };
    let chroma = vreinterpretq_u8_u16(vsliq_n_u16::<8>(u, v));
    if PLANES == 1 {
        let (even, odd) = if LUMA == 0 { (luma, chroma) } else { (chroma, luma) };
        return put(first, index, [vzip1q_u8(even, odd), vzip2q_u8(even, odd)]);
    }
    put(first, index, [luma]);
    if PLANES == 2 {
        put(second, index, [chroma]);
    } else {
        let eight =
            |numbers| vget_lane_u64::<0>(vreinterpret_u64_u8(vmovn_u16(numbers))).to_le_bytes();
        second.store(index, eight(u));
        third.store(index, eight(v));
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn add_product([low, high]: [int32x4_t; 2], numbers: int16x8_t, factor: i16) -> [int32x4_t; 2] {
    [vmlal_n_s16(low, vget_low_s16(numbers), factor), vmlal_high_n_s16(high, numbers, factor)]
}

/// The even bytes and the odd ones, in 16 bits each.
#[inline]
#[target_feature(enable = "neon")]
fn split(bytes: uint8x16_t) -> [uint16x8_t; 2] {
    let pairs = vreinterpretq_u16_u8(bytes);
    [vandq_u16(pairs, vdupq_n_u16(0xff)), vshrq_n_u16::<8>(pairs)]
}

//! Scales four or eight pixels at a time.

use std::arch::aarch64::*;
use std::mem;

use super::vector::{VECTOR, fetch, from_bytes, from_sums, put, to_bytes, to_sums};
use crate::filter::{COARSE_BITS, Coarse, GROUP, Shuffles, Taps, WEIGHT_BITS, Weights};
use crate::kernels::{Kernels, Scalar, scalar};
use crate::row::Row;

/// The bytes of a group of pixels.
const STEP: usize = GROUP * 4;

/// The channels of four pixels as 32-bit numbers.
type Sums = [int32x4_t; 4];

#[target_feature(enable = "neon")]
pub fn halve([upper, lower]: [Row; 2], output: Row) {
    let steps = output.count::<STEP>();
    for i in 0..steps {
        let (upper, lower) = (fetch::<4>(upper, i), fetch::<4>(lower, i));
        let columns = |n: usize| vreinterpretq_u32_u8(vrhaddq_u8(upper[n], lower[n]));
        let squares = |left, right| {
            let (even, odd) = (vuzp1q_u32(left, right), vuzp2q_u32(left, right));
            vrhaddq_u8(vreinterpretq_u8_u32(even), vreinterpretq_u8_u32(odd))
        };
        put(output, i, [squares(columns(0), columns(1)), squares(columns(2), columns(3))]);
    }
    let done = steps * STEP;
    Scalar.halve([upper.skip(2 * done), lower.skip(2 * done)], output.skip(done));
}

#[target_feature(enable = "neon")]
pub fn mix([upper, lower]: [Row; 2], weights: Coarse, output: Row) {
    let (first, second) = (vdupq_n_u8(weights[0]), vdupq_n_u8(weights[1]));
    let mix = |upper, lower| {
        let low = vmull_u8(vget_low_u8(upper), vget_low_u8(first));
        let low = vmlal_u8(low, vget_low_u8(lower), vget_low_u8(second));
        round_coarse(low, vmlal_high_u8(vmull_high_u8(upper, first), lower, second))
    };
    let steps = output.count::<STEP>();
    for i in 0..steps {
        let (upper, lower) = (fetch::<2>(upper, i), fetch::<2>(lower, i));
        put(output, i, [mix(upper[0], lower[0]), mix(upper[1], lower[1])]);
    }
    let done = steps * STEP;
    Scalar.mix([upper.skip(done), lower.skip(done)], weights, output.skip(done));
}

#[target_feature(enable = "neon")]
pub fn interpolate(input: &[u8], taps: &Taps, output: Row) {
    let steps = output.count::<STEP>();
    let (firsts, shuffles) = (&taps.firsts[..steps], &taps.shuffles[..steps]);
    for i in 0..steps {
        let two = |entry: usize| {
            let span = from_bytes(scalar::pixels_at(input, firsts[i][Shuffles::LANES[entry]]));
            let pairs = vqtbl1q_u8(span, from_bytes(shuffles[i].picks[entry]));
            let weights = from_bytes(shuffles[i].weights[entry]);
            let low = vmull_u8(vget_low_u8(pairs), vget_low_u8(weights));
            vpaddq_u16(low, vmull_high_u8(pairs, weights))
        };
        put(output, i, [round_coarse(two(0), two(2)), round_coarse(two(1), two(3))]);
    }
    scalar::interpolate_from(steps * GROUP, input, taps, output);
}

#[target_feature(enable = "neon")]
pub fn accumulate([upper, lower]: [Row; 2], weights: Weights, sums: &mut [i32]) {
    let (chunks, rest) = sums.as_chunks_mut::<VECTOR>();
    for (i, chunk) in chunks.iter_mut().enumerate() {
        *chunk = from_sums(add_rows(to_sums(*chunk), [upper, lower], i, weights));
    }
    let done = chunks.len() * VECTOR;
    Scalar.accumulate([upper.skip(done), lower.skip(done)], weights, rest);
}

#[target_feature(enable = "neon")]
pub fn blend([upper, lower]: [Row; 2], weights: Weights, sums: &mut [i32], output: &mut [u8]) {
    let (chunks, rest) = output.as_chunks_mut::<VECTOR>();
    for (i, (pixels, sums)) in chunks.iter_mut().zip(sums.as_chunks_mut().0).enumerate() {
        *pixels = to_bytes(round(add_rows(to_sums(mem::take(sums)), [upper, lower], i, weights)));
    }
    let done = chunks.len() * VECTOR;
    Scalar.blend([upper.skip(done), lower.skip(done)], weights, &mut sums[done..], rest);
}

#[target_feature(enable = "neon")]
pub fn resample(input: &[u8], taps: &Taps, output: Row) {
    let steps = output.count::<STEP>();
    for (i, weights) in taps.weights.chunks_exact(taps.pairs).take(steps).enumerate() {
        let mut sums = [[vdupq_n_s32(0); 4]; 2];
        for (pair, weights) in weights.iter().enumerate() {
            for (lane, sum) in sums.as_flattened_mut().iter_mut().enumerate() {
                let pixels = scalar::pixels_at(&input[pair * 8..], taps.firsts[i][lane]);
                let pixels =
                    vreinterpretq_s16_u16(vmovl_u8(vcreate_u8(u64::from_le_bytes(pixels))));
                let [left, right] = weights[lane];
                *sum =
                    vmlal_high_n_s16(vmlal_n_s16(*sum, vget_low_s16(pixels), left), pixels, right);
            }
        }
        put(output, i, [round(sums[0]), round(sums[1])]);
    }
    scalar::resample_from(steps * GROUP, input, taps, output);
}

/// Adds vector number `index` of each row, weighted.
#[inline]
#[target_feature(enable = "neon")]
fn add_rows(mut sums: Sums, rows: [Row; 2], index: usize, weights: Weights) -> Sums {
    for (row, weight) in rows.into_iter().zip(weights) {
        let [bytes] = fetch(row, index);
        let low = vreinterpretq_s16_u16(vmovl_u8(vget_low_u8(bytes)));
        let high = vreinterpretq_s16_u16(vmovl_high_u8(bytes));
        sums = [
            vmlal_n_s16(sums[0], vget_low_s16(low), weight),
            vmlal_high_n_s16(sums[1], low, weight),
            vmlal_n_s16(sums[2], vget_low_s16(high), weight),
            vmlal_high_n_s16(sums[3], high, weight),
        ];
    }
    sums
}

#[inline]
#[target_feature(enable = "neon")]
fn round(sums: Sums) -> uint8x16_t {
    let two = |a, b| vqrshrun_high_n_s32::<WEIGHT_BITS>(vqrshrun_n_s32::<WEIGHT_BITS>(a), b);
    vmovn_high_u16(vmovn_u16(two(sums[0], sums[1])), two(sums[2], sums[3]))
}

#[inline]
#[target_feature(enable = "neon")]
fn round_coarse(low: uint16x8_t, high: uint16x8_t) -> uint8x16_t {
    vrshrn_high_n_u16::<COARSE_BITS>(vrshrn_n_u16::<COARSE_BITS>(low), high)
}

//! The portable kernels: the reference for the others, which also leave their row ends to these.

use std::array;
use std::mem;

use super::Kernels;
use crate::filter::{COARSE_BITS, Coarse, GROUP, Taps, WEIGHT_BITS, Weights, coarsen};
use crate::fingerprint::{self, Lanes};
use crate::row::Row;
use crate::yuv::{Decoder, Encoder, Yuv};
use crate::{Blend, Format, blend, convert, pack};

pub(crate) struct Scalar;

impl Kernels for Scalar {
    fn unpack(&self, format: Format, input: Row, output: Row) {
        convert::unpack(format, input, output);
    }

    fn pack(&self, format: Format, input: Row, output: Row) {
        pack::pack(format, input, output);
    }

    fn over(&self, input: Row, blend: Blend, output: Row) {
        blend::over(input, blend, output);
    }

    fn decode(&self, input: Yuv, decoder: &Decoder, output: Row) {
        for pair in 0..output.count::<8>() {
            let ([left, right], chroma) = input.load(pair);
            output.store(2 * pair, decoder.pixel(left, chroma));
            output.store(2 * pair + 1, decoder.pixel(right, chroma));
        }
    }

    fn decode_halved(&self, [upper, lower]: [Yuv; 2], decoder: &Decoder, output: Row) {
        let mean = |a: u8, b: u8| average(a.into(), b.into()) as u8;
        for x in 0..output.count::<4>() {
            let (upper, lower) = (upper.load(x), lower.load(x));
            let [left, right] = array::from_fn(|n| mean(upper.0[n], lower.0[n]));
            let chroma = array::from_fn(|n| mean(upper.1[n], lower.1[n]));
            output.store(x, decoder.pixel(mean(left, right), chroma));
        }
    }

    fn encode(&self, input: Row, partner: Option<Row>, encoder: &Encoder, output: Yuv) {
        for pair in 0..input.count::<8>() {
            let pixels = |row: Row| [row.load(2 * pair), row.load(2 * pair + 1)];
            let chroma = partner.map(|partner| encoder.chroma([pixels(input), pixels(partner)]));
            output.store(pair, pixels(input).map(|pixel| encoder.luma(pixel)), chroma);
        }
    }

    fn halve(&self, [upper, lower]: [Row; 2], output: Row) {
        for x in 0..output.count::<4>().min(upper.count::<8>()).min(lower.count::<8>()) {
            let [upper, lower] = [upper, lower].map(|row| u64::from_le_bytes(row.load(x)));
            let left = average(upper as u32, lower as u32);
            let right = average((upper >> 32) as u32, (lower >> 32) as u32);
            output.store(x, average(left, right).to_le_bytes());
        }
    }

    fn mix(&self, [upper, lower]: [Row; 2], weights: Coarse, output: Row) {
        for byte in 0..output.len().min(upper.len()).min(lower.len()) {
            output
                .store(byte, [mix([upper.load::<1>(byte)[0], lower.load::<1>(byte)[0]], weights)]);
        }
    }

    fn interpolate(&self, input: &[u8], taps: &Taps, output: Row) {
        interpolate_from(0, input, taps, output);
    }

    fn accumulate(&self, rows: [Row; 2], weights: Weights, sums: &mut [i32]) {
        for (sum, weighted) in sums.iter_mut().zip(weigh_rows(rows, weights)) {
            *sum += weighted;
        }
    }

    fn blend(&self, rows: [Row; 2], weights: Weights, sums: &mut [i32], output: &mut [u8]) {
        for ((byte, sum), weighted) in output.iter_mut().zip(sums).zip(weigh_rows(rows, weights)) {
            *byte = round(weighted + mem::take(sum));
        }
    }

    fn resample(&self, input: &[u8], taps: &Taps, output: Row) {
        resample_from(0, input, taps, output);
    }

    fn digest(&self, row: Row, cell_len: usize, cells: &mut [Lanes]) {
        fingerprint::digest(row, cell_len, cells);
    }
}

/// Interpolates the pixels of `output` from number `start` on.
pub(super) fn interpolate_from(start: usize, input: &[u8], taps: &Taps, output: Row) {
    for x in start..output.count::<4>() {
        let (group, lane) = (x / GROUP, x % GROUP);
        let pair = pixels_at::<8>(input, taps.firsts[group][lane]);
        let weights = coarsen(taps.weights[group][lane]);
        output.store::<4>(x, array::from_fn(|c| mix([pair[c], pair[c + 4]], weights)));
    }
}

/// `N` bytes from pixel number `first` on.
#[inline(always)]
pub(super) fn pixels_at<const N: usize>(input: &[u8], first: u16) -> [u8; N] {
    let start = usize::from(first) * 4;
    input[start..start + N].try_into().expect("the range is that long")
}

/// Resamples the pixels of `output` from number `start` on.
pub(super) fn resample_from(start: usize, input: &[u8], taps: &Taps, output: Row) {
    for x in start..output.count::<4>() {
        let (group, lane) = (x / GROUP, x % GROUP);
        let (pairs, _) = input[usize::from(taps.firsts[group][lane]) * 4..].as_chunks::<8>();
        let mut sums = [0; 4];
        for (pair, weights) in pairs.iter().zip(&taps.weights[group * taps.pairs..][..taps.pairs]) {
            sums = array::from_fn(|c| sums[c] + weigh([pair[c], pair[c + 4]], weights[lane]));
        }
        output.store(x, sums.map(round));
    }
}

/// Averages two pixels byte by byte, rounding up. The mask stops bits crossing between channels.
fn average(a: u32, b: u32) -> u32 {
    (a | b) - (((a ^ b) >> 1) & 0x7f7f_7f7f)
}

fn mix(bytes: [u8; 2], weights: Coarse) -> u8 {
    let weighted = |n: usize| u16::from(bytes[n]) * u16::from(weights[n]);
    ((weighted(0) + weighted(1) + (1 << (COARSE_BITS - 1))) >> COARSE_BITS) as u8
}

fn weigh_rows([upper, lower]: [Row; 2], weights: Weights) -> impl Iterator<Item = i32> {
    (0..upper.len().min(lower.len()))
        .map(move |byte| weigh([upper.load::<1>(byte)[0], lower.load::<1>(byte)[0]], weights))
}

fn weigh(bytes: [u8; 2], weights: Weights) -> i32 {
    i32::from(bytes[0]) * i32::from(weights[0]) + i32::from(bytes[1]) * i32::from(weights[1])
}

fn round(sum: i32) -> u8 {
    ((sum + (1 << (WEIGHT_BITS - 1))) >> WEIGHT_BITS) as u8
}

//! The portable kernels: the reference for the others, which also leave their row ends to these.

use std::array;
use std::mem;
use std::ops::Range;

use super::Kernels;
use crate::View;
use crate::convert::convert;
use crate::filter::{GROUP, Taps, WEIGHT_BITS, Weights};
use crate::row::Row;

pub(crate) struct Scalar;

impl Kernels for Scalar {
    fn convert(&self, source: &View, y: u32, columns: Range<u32>, output: Row) {
        convert(source, y, columns, output);
    }

    fn halve(&self, [upper, lower]: [Row; 2], output: Row) {
        for x in 0..output.count::<4>().min(upper.count::<8>()).min(lower.count::<8>()) {
            let [upper, lower] = [upper, lower].map(|row| u64::from_le_bytes(row.load(x)));
            let left = average(upper as u32, lower as u32);
            let right = average((upper >> 32) as u32, (lower >> 32) as u32);
            output.store(x, average(left, right).to_le_bytes());
        }
    }

    fn accumulate(&self, rows: [Row; 2], weights: Weights, sums: &mut [i32]) {
        for (sum, weighted) in sums.iter_mut().zip(weigh_rows(rows, weights)) {
            *sum += weighted;
        }
    }

    fn blend(&self, rows: [Row; 2], weights: Weights, sums: Option<&mut [i32]>, output: &mut [u8]) {
        let bytes = output.iter_mut().zip(weigh_rows(rows, weights));
        match sums {
            None => bytes.for_each(|(byte, weighted)| *byte = round(weighted)),
            Some(sums) => bytes.zip(sums).for_each(|((byte, weighted), sum)| {
                *byte = round(weighted + mem::take(sum));
            }),
        }
    }

    fn resample(&self, input: &[u8], taps: &Taps, output: Row) {
        resample_from(0, input, taps, output);
    }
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

//! The kernels in AVX2, eight pixels at a time.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::{self, transmute};
use std::ops::Range;

use super::{Kernels, Scalar, scalar};
use crate::View;
use crate::filter::{GROUP, Taps, WEIGHT_BITS, Weights};
use crate::row::Row;

/// The bytes in a vector.
const VECTOR: usize = 32;

/// The channels of eight pixels as 32-bit numbers. AVX2 unpacks and packs within each half of a
/// vector, so entry `n` holds pixels `n` and `n + 4`.
type Sums = [__m256i; 4];

/// Proof that the CPU has AVX2.
pub(super) struct Avx2(());

impl Avx2 {
    pub fn detect() -> Option<&'static Self> {
        is_x86_feature_detected!("avx2").then_some(&Self(()))
    }
}

impl Kernels for Avx2 {
    fn convert(&self, source: &View, y: u32, columns: Range<u32>, output: Row) {
        // SAFETY: `convert` needs only AVX2, which `detect` found before it made `self`.
        unsafe { convert(source, y, columns, output) }
    }

    fn halve(&self, rows: [Row; 2], output: Row) {
        // SAFETY: `halve` needs only AVX2, which `detect` found before it made `self`.
        unsafe { halve(rows, output) }
    }

    fn accumulate(&self, rows: [Row; 2], weights: Weights, sums: &mut [i32]) {
        // SAFETY: `accumulate` needs only AVX2, which `detect` found before it made `self`.
        unsafe { accumulate(rows, weights, sums) }
    }

    fn blend(&self, rows: [Row; 2], weights: Weights, sums: Option<&mut [i32]>, output: &mut [u8]) {
        // SAFETY: `blend` needs only AVX2, which `detect` found before it made `self`.
        unsafe { blend(rows, weights, sums, output) }
    }

    fn resample(&self, input: &[u8], taps: &Taps, output: Row) {
        // SAFETY: `resample` needs only AVX2, which `detect` found before it made `self`.
        unsafe { resample(input, taps, output) }
    }
}

#[target_feature(enable = "avx2")]
fn convert(source: &View, y: u32, columns: Range<u32>, output: Row) {
    crate::convert::convert(source, y, columns, output);
}

#[target_feature(enable = "avx2")]
fn halve([upper, lower]: [Row; 2], output: Row) {
    let vectors = output.count::<VECTOR>();
    let average_rows = |i| _mm256_castsi256_ps(_mm256_avg_epu8(load(upper, i), load(lower, i)));
    for i in 0..vectors {
        let (left, right) = (average_rows(2 * i), average_rows(2 * i + 1));
        let even = _mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(left, right));
        let odd = _mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(left, right));
        let pixels = _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_avg_epu8(even, odd));
        output.store(i, to_bytes(pixels));
    }
    let done = vectors * VECTOR;
    Scalar.halve([upper.skip(2 * done), lower.skip(2 * done)], output.skip(done));
}

#[target_feature(enable = "avx2")]
fn accumulate([upper, lower]: [Row; 2], weights: Weights, sums: &mut [i32]) {
    let (chunks, rest) = sums.as_chunks_mut::<VECTOR>();
    for (i, chunk) in chunks.iter_mut().enumerate() {
        let weighted = weigh_rows(load(upper, i), load(lower, i), weights);
        *chunk = from_sums(add(to_sums(*chunk), weighted));
    }
    let done = chunks.len() * VECTOR;
    Scalar.accumulate([upper.skip(done), lower.skip(done)], weights, rest);
}

#[target_feature(enable = "avx2")]
fn blend(
    [upper, lower]: [Row; 2],
    weights: Weights,
    mut sums: Option<&mut [i32]>,
    output: &mut [u8],
) {
    let done = upper.count::<VECTOR>() * VECTOR;
    let (output, rest) = output.split_at_mut(done);
    for (i, pixels) in output.as_chunks_mut().0.iter_mut().enumerate() {
        let mut total = weigh_rows(load(upper, i), load(lower, i), weights);
        if let Some(sums) = &mut sums {
            total = add(total, to_sums(mem::take(&mut sums.as_chunks_mut().0[i])));
        }
        *pixels = round(total);
    }
    let sums = sums.map(|sums| &mut sums[done..]);
    Scalar.blend([upper.skip(done), lower.skip(done)], weights, sums, rest);
}

#[target_feature(enable = "avx2")]
fn resample(input: &[u8], taps: &Taps, output: Row) {
    let groups = taps.firsts.iter().zip(taps.weights.chunks_exact(taps.pairs));
    let vectors = output.count::<VECTOR>();
    for (i, (firsts, weights)) in groups.take(vectors).enumerate() {
        let mut total = [_mm256_setzero_si256(); 4];
        for (pair, weights) in weights.iter().enumerate() {
            total = add(total, weigh_columns(&input[pair * 8..], firsts, *weights));
        }
        output.store(i, round(total));
    }
    scalar::resample_from(vectors * GROUP, input, taps, output);
}

/// Weighs eight pixels and the eight below them.
#[inline]
#[target_feature(enable = "avx2")]
fn weigh_rows(upper: __m256i, lower: __m256i, weights: Weights) -> Sums {
    let (weights, zero) = (from_weights([weights; GROUP]), _mm256_setzero_si256());
    let (low, high) = (_mm256_unpacklo_epi8(upper, lower), _mm256_unpackhi_epi8(upper, lower));
    [
        _mm256_madd_epi16(_mm256_unpacklo_epi8(low, zero), weights),
        _mm256_madd_epi16(_mm256_unpackhi_epi8(low, zero), weights),
        _mm256_madd_epi16(_mm256_unpacklo_epi8(high, zero), weights),
        _mm256_madd_epi16(_mm256_unpackhi_epi8(high, zero), weights),
    ]
}

/// Weighs the eight pixels at `firsts` and the pixel to the right of each.
#[inline]
#[target_feature(enable = "avx2")]
fn weigh_columns(input: &[u8], firsts: &[u16; GROUP], weights: [Weights; GROUP]) -> Sums {
    // Puts each channel of a pixel next to its neighbour's, in 16 bits. An index of -1 gives zero.
    let interleave = _mm_setr_epi8(0, -1, 4, -1, 1, -1, 5, -1, 2, -1, 6, -1, 3, -1, 7, -1);
    let interleave = _mm256_broadcastsi128_si256(interleave);
    let (pixels, _) = input.as_chunks::<4>();
    let neighbours = |lane: usize| {
        let pair = pixels[usize::from(firsts[lane])..][..2].as_flattened();
        _mm256_set1_epi64x(i64::from_le_bytes(pair.try_into().expect("two pixels are eight bytes")))
    };
    let weigh = |lane, weights| {
        let pairs = _mm256_blend_epi32::<0xf0>(neighbours(lane), neighbours(lane + 4));
        _mm256_madd_epi16(_mm256_shuffle_epi8(pairs, interleave), weights)
    };
    let weights = from_weights(weights);
    [
        weigh(0, _mm256_shuffle_epi32::<0x00>(weights)),
        weigh(1, _mm256_shuffle_epi32::<0x55>(weights)),
        weigh(2, _mm256_shuffle_epi32::<0xaa>(weights)),
        weigh(3, _mm256_shuffle_epi32::<0xff>(weights)),
    ]
}

#[inline]
#[target_feature(enable = "avx2")]
fn add(a: Sums, b: Sums) -> Sums {
    let add = |n: usize| _mm256_add_epi32(a[n], b[n]);
    [add(0), add(1), add(2), add(3)]
}

#[inline]
#[target_feature(enable = "avx2")]
fn round(sums: Sums) -> [u8; VECTOR] {
    let half = _mm256_set1_epi32(1 << (WEIGHT_BITS - 1));
    let round = |n: usize| _mm256_srai_epi32::<WEIGHT_BITS>(_mm256_add_epi32(sums[n], half));
    let low = _mm256_packs_epi32(round(0), round(1));
    let high = _mm256_packs_epi32(round(2), round(3));
    to_bytes(_mm256_packus_epi16(low, high))
}

#[inline]
fn load(row: Row, index: usize) -> __m256i {
    // SAFETY: any 32 bytes are a valid vector.
    unsafe { transmute(row.load::<VECTOR>(index)) }
}

#[inline]
fn to_bytes(vector: __m256i) -> [u8; VECTOR] {
    // SAFETY: a vector is 32 initialised bytes.
    unsafe { transmute(vector) }
}

#[inline]
fn from_weights(weights: [Weights; GROUP]) -> __m256i {
    // SAFETY: sixteen `i16` have no padding and fill a vector exactly.
    unsafe { transmute(weights) }
}

#[inline]
fn to_sums(numbers: [i32; VECTOR]) -> Sums {
    // SAFETY: thirty-two `i32` have no padding and fill four vectors exactly.
    unsafe { transmute(numbers) }
}

#[inline]
fn from_sums(sums: Sums) -> [i32; VECTOR] {
    // SAFETY: any four bytes of a vector are a valid `i32`.
    unsafe { transmute(sums) }
}

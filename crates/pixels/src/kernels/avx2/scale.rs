//! Scales eight pixels at a time.

use std::arch::x86_64::*;
use std::mem;

use super::vector::{
    VECTOR, fetch, from_half, from_halves, from_sums, from_weights, put, to_bytes, to_sums, twice,
};
use crate::filter::{COARSE_BITS, Coarse, GROUP, Shuffles, Taps, WEIGHT_BITS, Weights};
use crate::kernels::{Kernels, Scalar, scalar};
use crate::row::Row;

/// The channels of eight pixels as 32-bit numbers. AVX2 unpacks and packs within each half of a
/// vector, so entry `n` holds pixels `n` and `n + 4`.
type Sums = [__m256i; 4];

#[target_feature(enable = "avx2")]
pub fn halve([upper, lower]: [Row; 2], output: Row) {
    let vectors = output.count::<VECTOR>();
    let average_rows = |i| _mm256_castsi256_ps(_mm256_avg_epu8(fetch(upper, i), fetch(lower, i)));
    for i in 0..vectors {
        let (left, right) = (average_rows(2 * i), average_rows(2 * i + 1));
        let even = _mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(left, right));
        let odd = _mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(left, right));
        let pixels = _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_avg_epu8(even, odd));
        put(output, i, pixels);
    }
    let done = vectors * VECTOR;
    Scalar.halve([upper.skip(2 * done), lower.skip(2 * done)], output.skip(done));
}

#[target_feature(enable = "avx2")]
pub fn mix([upper, lower]: [Row; 2], weights: Coarse, output: Row) {
    let vectors = output.count::<VECTOR>();
    let negated = negate(_mm256_set1_epi16(i16::from_le_bytes(weights)));
    for i in 0..vectors {
        let (upper, lower) = (fetch(upper, i), fetch(lower, i));
        let pairs = [_mm256_unpacklo_epi8(upper, lower), _mm256_unpackhi_epi8(upper, lower)];
        output.store(i, to_bytes(mix_pairs(pairs, [negated; 2])));
    }
    let done = vectors * VECTOR;
    Scalar.mix([upper.skip(done), lower.skip(done)], weights, output.skip(done));
}

#[target_feature(enable = "avx2")]
pub fn interpolate(input: &[u8], taps: &Taps, output: Row) {
    let vectors = output.count::<VECTOR>();
    let (firsts, shuffles) = (&taps.firsts[..vectors], &taps.shuffles[..vectors]);
    for i in 0..vectors {
        let Shuffles { picks, weights } = &shuffles[i];
        let span =
            |entry: usize| from_half(scalar::pixels_at(input, firsts[i][Shuffles::LANES[entry]]));
        let pairs = |n: usize| {
            let spans = _mm256_set_m128i(span(n + 1), span(n));
            _mm256_shuffle_epi8(spans, from_halves([picks[n], picks[n + 1]]))
        };
        let negated = |n: usize| negate(from_halves([weights[n], weights[n + 1]]));
        put(output, i, mix_pairs([pairs(0), pairs(2)], [negated(0), negated(2)]));
    }
    scalar::interpolate_from(vectors * GROUP, input, taps, output);
}

/// Weights are multiplied as signed bytes, which reach -128 but not 128.
#[inline]
#[target_feature(enable = "avx2")]
fn negate(weights: __m256i) -> __m256i {
    _mm256_sub_epi8(_mm256_setzero_si256(), weights)
}

/// Mixes each byte with the next.
#[inline]
#[target_feature(enable = "avx2")]
fn mix_pairs(pairs: [__m256i; 2], negated: [__m256i; 2]) -> __m256i {
    // One multiplication restores the sign, shifts and rounds.
    let scale = _mm256_set1_epi16(-1 << (15 - COARSE_BITS));
    let mix = |n: usize| _mm256_mulhrs_epi16(_mm256_maddubs_epi16(pairs[n], negated[n]), scale);
    _mm256_packus_epi16(mix(0), mix(1))
}

#[target_feature(enable = "avx2")]
pub fn accumulate([upper, lower]: [Row; 2], weights: Weights, sums: &mut [i32]) {
    let (chunks, rest) = sums.as_chunks_mut::<VECTOR>();
    for (i, chunk) in chunks.iter_mut().enumerate() {
        let weighted = weigh_rows(fetch(upper, i), fetch(lower, i), weights);
        *chunk = from_sums(add(to_sums(*chunk), weighted));
    }
    let done = chunks.len() * VECTOR;
    Scalar.accumulate([upper.skip(done), lower.skip(done)], weights, rest);
}

#[target_feature(enable = "avx2")]
pub fn blend([upper, lower]: [Row; 2], weights: Weights, sums: &mut [i32], output: &mut [u8]) {
    let done = upper.count::<VECTOR>() * VECTOR;
    let (output, rest) = output.split_at_mut(done);
    let chunks = output.as_chunks_mut().0.iter_mut().zip(sums.as_chunks_mut().0);
    for (i, (pixels, sums)) in chunks.enumerate() {
        let weighted = weigh_rows(fetch(upper, i), fetch(lower, i), weights);
        *pixels = to_bytes(round(add(weighted, to_sums(mem::take(sums)))));
    }
    Scalar.blend([upper.skip(done), lower.skip(done)], weights, &mut sums[done..], rest);
}

#[target_feature(enable = "avx2")]
pub fn resample(input: &[u8], taps: &Taps, output: Row) {
    let groups = taps.firsts.iter().zip(taps.weights.chunks_exact(taps.pairs));
    let vectors = output.count::<VECTOR>();
    for (i, (firsts, weights)) in groups.take(vectors).enumerate() {
        let mut total = [_mm256_setzero_si256(); 4];
        for (pair, weights) in weights.iter().enumerate() {
            total = add(total, weigh_columns(&input[pair * 8..], firsts, *weights));
        }
        put(output, i, round(total));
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
    let interleave = twice([0, -1, 4, -1, 1, -1, 5, -1, 2, -1, 6, -1, 3, -1, 7, -1]);
    let neighbours = |lane: usize| {
        _mm256_set1_epi64x(i64::from_le_bytes(scalar::pixels_at(input, firsts[lane])))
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
fn round(sums: Sums) -> __m256i {
    let half = _mm256_set1_epi32(1 << (WEIGHT_BITS - 1));
    let round = |n: usize| _mm256_srai_epi32::<WEIGHT_BITS>(_mm256_add_epi32(sums[n], half));
    let low = _mm256_packs_epi32(round(0), round(1));
    let high = _mm256_packs_epi32(round(2), round(3));
    _mm256_packus_epi16(low, high)
}

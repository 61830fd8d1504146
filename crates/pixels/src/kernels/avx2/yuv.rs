//! Converts from and to YUV, eight pairs of pixels at a time.
//!
//! A format has `PLANES` planes, and if it has one, byte `LUMA` of each pixel is its Y.

use std::arch::x86_64::*;

use super::vector::{VECTOR, fetch, fetch_half, from_weights, put, put_half, twice};
use crate::kernels::{Kernels, Scalar};
use crate::row::Row;
use crate::yuv::{Component, Decoder, Encoder, NEUTRAL_CHROMA, Yuv};

const PAIRS: usize = 8;

#[target_feature(enable = "avx2")]
pub fn decode<const PLANES: usize, const LUMA: usize>(input: Yuv, decoder: &Decoder, output: Row) {
    let steps = output.count::<{ 2 * VECTOR }>();
    for i in 0..steps {
        let [luma, chroma] = fetch_pairs::<PLANES, LUMA>(&input, i);
        let even = to_pixels(decoder, luma, [decoder.luma, 0], chroma);
        let odd = to_pixels(decoder, luma, [0, decoder.luma], chroma);
        let (low, high) = (_mm256_unpacklo_epi32(even, odd), _mm256_unpackhi_epi32(even, odd));
        put(output, 2 * i, _mm256_permute2x128_si256::<0x20>(low, high));
        put(output, 2 * i + 1, _mm256_permute2x128_si256::<0x31>(low, high));
    }
    Scalar.decode(input.skip(steps * PAIRS), decoder, output.skip(steps * 2 * VECTOR));
}

#[target_feature(enable = "avx2")]
pub fn decode_halved<const PLANES: usize, const LUMA: usize>(
    rows: [Yuv; 2],
    decoder: &Decoder,
    output: Row,
) {
    let steps = output.count::<VECTOR>();
    for i in 0..steps {
        let (upper, lower) =
            (fetch_pairs::<PLANES, LUMA>(&rows[0], i), fetch_pairs::<PLANES, LUMA>(&rows[1], i));
        // The high bytes are zero. LLVM would pack and unpack the vectors around a 16-bit average.
        let luma = _mm256_avg_epu8(upper[0], lower[0]);
        let luma = _mm256_avg_epu8(luma, _mm256_srli_epi32::<16>(luma));
        let chroma = _mm256_avg_epu8(upper[1], lower[1]);
        put(output, i, to_pixels(decoder, luma, [decoder.luma, 0], chroma));
    }
    let rest = [rows[0].skip(steps * PAIRS), rows[1].skip(steps * PAIRS)];
    Scalar.decode_halved(rest, decoder, output.skip(steps * VECTOR));
}

/// The Y of sixteen pixels, and their U and V in turn, in 16 bits each.
#[inline]
#[target_feature(enable = "avx2")]
fn fetch_pairs<const PLANES: usize, const LUMA: usize>(row: &Yuv, index: usize) -> [__m256i; 2] {
    let [first, second, third] = row.planes;
    let chroma = match PLANES {
        1 => {
            let bytes = split(fetch(first, index));
            return [bytes[LUMA], bytes[1 - LUMA]];
        }
        2 => fetch_half(second, index),
        _ => {
            let eight = |plane: Row| {
                plane.prefetch::<PAIRS>(index);
                _mm_cvtsi64_si128(i64::from_le_bytes(plane.load(index)))
            };
            _mm_unpacklo_epi8(eight(second), eight(third))
        }
    };
    [_mm256_cvtepu8_epi16(fetch_half(first, index)), _mm256_cvtepu8_epi16(chroma)]
}

/// A pixel for each pair. `pick` says which of its two Y to take.
#[inline]
#[target_feature(enable = "avx2")]
fn to_pixels(decoder: &Decoder, luma: __m256i, pick: [i16; 2], chroma: __m256i) -> __m256i {
    let bias = (1 << (Decoder::BITS - 1)) - i32::from(decoder.black) * i32::from(decoder.luma);
    let grey = _mm256_madd_epi16(luma, from_weights([pick; PAIRS]));
    let grey = _mm256_add_epi32(grey, _mm256_set1_epi32(bias));
    let chroma = _mm256_sub_epi16(chroma, _mm256_set1_epi16(NEUTRAL_CHROMA.into()));
    let channel = |c: usize| {
        let colour = _mm256_madd_epi16(chroma, from_weights([decoder.chroma[c]; PAIRS]));
        _mm256_srai_epi32::<{ Decoder::BITS }>(_mm256_add_epi32(grey, colour))
    };
    let blue_green = _mm256_packs_epi32(channel(0), channel(1));
    let red = _mm256_packs_epi32(channel(2), _mm256_setzero_si256());
    let transpose = twice([0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15]);
    _mm256_shuffle_epi8(_mm256_packus_epi16(blue_green, red), transpose)
}

#[target_feature(enable = "avx2")]
pub fn encode<const PLANES: usize, const LUMA: usize>(
    input: Row,
    partner: Option<Row>,
    encoder: &Encoder,
    output: Yuv,
) {
    let steps = input.count::<{ 2 * VECTOR }>();
    for i in 0..steps {
        let (left, right) = (split(fetch(input, 2 * i)), split(fetch(input, 2 * i + 1)));
        let luma = |channels| weigh(channels, [encoder.y; 2]);
        let luma = _mm256_packs_epi32(luma(left), luma(right));
        let chroma = partner.map_or(luma, |partner| {
            let chroma = |own: [__m256i; 2], index| {
                let other = split(fetch(partner, index));
                // Both pixels of a pair get the square's total: one to make U, and one V.
                let total = |n: usize| {
                    let columns = _mm256_add_epi16(own[n], other[n]);
                    _mm256_add_epi16(columns, _mm256_shuffle_epi32::<0b10_11_00_01>(columns))
                };
                weigh([total(0), total(1)], [encoder.u, encoder.v])
            };
            _mm256_packs_epi32(chroma(left, 2 * i), chroma(right, 2 * i + 1))
        });
        let order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
        let bytes = _mm256_permutevar8x32_epi32(_mm256_packus_epi16(luma, chroma), order);
        let chroma = partner.and(Some(_mm256_extracti128_si256::<1>(bytes)));
        put_pairs::<PLANES, LUMA>(&output, i, _mm256_castsi256_si128(bytes), chroma);
    }
    let done = steps * 2 * VECTOR;
    let partner = partner.map(|row| row.skip(done));
    Scalar.encode(input.skip(done), partner, encoder, output.skip(steps * PAIRS));
}

/// One component for each even pixel and another, with the same bias and bits, for each odd one.
#[inline]
#[target_feature(enable = "avx2")]
fn weigh([blue_red, green]: [__m256i; 2], [even, odd]: [Component; 2]) -> __m256i {
    let ([b0, g0, r0], [b1, g1, r1]) = (even.weights, odd.weights);
    let repeat = |a, b| from_weights([a, b, a, b, a, b, a, b]);
    let sum = _mm256_add_epi32(
        _mm256_madd_epi16(blue_red, repeat([b0, r0], [b1, r1])),
        _mm256_madd_epi16(green, repeat([g0, 0], [g1, 0])),
    );
    let sum = _mm256_add_epi32(sum, _mm256_set1_epi32(even.bias));
    _mm256_srav_epi32(sum, _mm256_set1_epi32(even.bits))
}

/// As [`Yuv::store`], for eight pairs.
#[inline]
#[target_feature(enable = "avx2")]
fn put_pairs<const PLANES: usize, const LUMA: usize>(
    row: &Yuv,
    index: usize,
    luma: __m128i,
    chroma: Option<__m128i>,
) {
    let [first, second, third] = row.planes;
    let zip = |a, b| _mm256_set_m128i(_mm_unpackhi_epi8(a, b), _mm_unpacklo_epi8(a, b));
    match (PLANES, chroma) {
        (_, None) => put_half(first, index, luma),
        (1, Some(chroma)) if LUMA == 0 => put(first, index, zip(luma, chroma)),
        (1, Some(chroma)) => put(first, index, zip(chroma, luma)),
        (2, Some(chroma)) => {
            put_half(first, index, luma);
            put_half(second, index, chroma);
        }
        (_, Some(chroma)) => {
            put_half(first, index, luma);
            let unzip = _mm_setr_epi8(0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15);
            let chroma = _mm_shuffle_epi8(chroma, unzip);
            second.store(index, _mm_extract_epi64::<0>(chroma).to_le_bytes());
            third.store(index, _mm_extract_epi64::<1>(chroma).to_le_bytes());
        }
    }
}

/// The even bytes and the odd ones, in 16 bits each.
#[inline]
#[target_feature(enable = "avx2")]
fn split(bytes: __m256i) -> [__m256i; 2] {
    [_mm256_and_si256(bytes, _mm256_set1_epi16(0xff)), _mm256_srli_epi16::<8>(bytes)]
}

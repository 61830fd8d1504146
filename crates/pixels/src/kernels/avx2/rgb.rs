//! Converts, blends and digests RGB rows. The compiler vectorises all but those of three bytes a pixel well.

use std::arch::x86_64::*;

use super::vector::{VECTOR, fetch, fetch_half, put, put_half, twice};
use crate::fingerprint::{self, Lanes};
use crate::row::Row;
use crate::{Blend, Format};

/// The bytes that a vector's pixels take at three each.
const TIGHT: usize = 24;

#[target_feature(enable = "avx2")]
pub fn unpack(format: Format, input: Row, output: Row) {
    let spread = match format {
        Format::Rgb888 => twice([0, 1, 2, -1, 3, 4, 5, -1, 6, 7, 8, -1, 9, 10, 11, -1]),
        Format::Bgr888 => twice([2, 1, 0, -1, 5, 4, 3, -1, 8, 7, 6, -1, 11, 10, 9, -1]),
        _ => return crate::convert::unpack(format, input, output),
    };
    let vectors = output.count::<VECTOR>();
    for i in 0..vectors {
        // The second load overlaps the first, so as to end with the eighth pixel.
        let low = fetch_half(input.skip(i * TIGHT), 0);
        let high = _mm_srli_si128::<4>(fetch_half(input.skip(i * TIGHT + 8), 0));
        put(output, i, _mm256_shuffle_epi8(_mm256_set_m128i(high, low), spread));
    }
    crate::convert::unpack(format, input.skip(vectors * TIGHT), output.skip(vectors * VECTOR));
}

#[target_feature(enable = "avx2")]
pub fn pack(format: Format, input: Row, output: Row) {
    let squeeze = match format {
        Format::Rgb888 => twice([0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14, -1, -1, -1, -1]),
        Format::Bgr888 => twice([2, 1, 0, 6, 5, 4, 10, 9, 8, 14, 13, 12, -1, -1, -1, -1]),
        _ => return crate::pack::pack(format, input, output),
    };
    let join = _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 3, 7);
    let vectors = input.count::<VECTOR>();
    for i in 0..vectors {
        let bytes =
            _mm256_permutevar8x32_epi32(_mm256_shuffle_epi8(fetch(input, i), squeeze), join);
        let output = output.skip(i * TIGHT);
        put_half(output, 0, _mm256_castsi256_si128(bytes));
        output.store(2, _mm256_extract_epi64::<2>(bytes).to_le_bytes());
    }
    crate::pack::pack(format, input.skip(vectors * VECTOR), output.skip(vectors * TIGHT));
}

#[target_feature(enable = "avx2")]
pub fn over(input: Row, blend: Blend, output: Row) {
    // Multiplies each byte by the same byte of `factors`, divides it by 255 and rounds it.
    let scale = |bytes, factors| {
        let zero = _mm256_setzero_si256();
        let round = |product| {
            let product = _mm256_add_epi16(product, _mm256_set1_epi16(128));
            _mm256_mulhi_epu16(product, _mm256_set1_epi16(257))
        };
        let [low, low_factors] = [bytes, factors].map(|it| _mm256_unpacklo_epi8(it, zero));
        let [high, high_factors] = [bytes, factors].map(|it| _mm256_unpackhi_epi8(it, zero));
        let low = round(_mm256_mullo_epi16(low, low_factors));
        _mm256_packus_epi16(low, round(_mm256_mullo_epi16(high, high_factors)))
    };
    let alphas = twice([3, 3, 3, 3, 7, 7, 7, 7, 11, 11, 11, 11, 15, 15, 15, 15]);
    let alpha_mask = _mm256_set1_epi32(blend.alpha_mask() as i32);
    let vectors = input.count::<VECTOR>().min(output.count::<VECTOR>());
    for i in 0..vectors {
        let mut front = _mm256_or_si256(fetch(input, i), alpha_mask);
        if blend.opacity < u8::MAX {
            front = scale(front, _mm256_set1_epi8(blend.opacity as i8));
        }
        let clearness = _mm256_xor_si256(_mm256_shuffle_epi8(front, alphas), _mm256_set1_epi8(-1));
        // Most of a window is opaque, and reading the target can be slow.
        if _mm256_testz_si256(clearness, clearness) == 0 {
            front = _mm256_adds_epu8(front, scale(fetch(output, i), clearness));
        }
        put(output, i, front);
    }
    crate::blend::over(input.skip(vectors * VECTOR), blend, output.skip(vectors * VECTOR));
}

#[target_feature(enable = "avx2")]
pub fn digest(row: Row, cell_len: usize, cells: &mut [Lanes]) {
    fingerprint::digest(row, cell_len, cells);
}

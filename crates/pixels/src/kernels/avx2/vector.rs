//! Moves between vectors and plain data.

#![allow(unsafe_code)]

use std::arch::x86_64::{__m128i, __m256i};
use std::mem::transmute;

use crate::filter::{GROUP, Weights};
use crate::row::Row;

/// The bytes in a vector.
pub const VECTOR: usize = 32;
pub const HALF: usize = VECTOR / 2;

/// Reads vector number `index`, and prefetches.
#[inline]
pub fn fetch(row: Row, index: usize) -> __m256i {
    row.prefetch::<VECTOR>(index);
    // SAFETY: any 32 bytes are a valid vector.
    unsafe { transmute(row.load::<VECTOR>(index)) }
}

#[inline]
pub fn fetch_half(row: Row, index: usize) -> __m128i {
    row.prefetch::<HALF>(index);
    from_half(row.load(index))
}

/// Writes vector number `index`, and prefetches.
#[inline]
pub fn put(row: Row, index: usize, vector: __m256i) {
    row.prefetch::<VECTOR>(index);
    row.store(index, to_bytes(vector));
}

#[inline]
pub fn put_half(row: Row, index: usize, half: __m128i) {
    row.prefetch::<HALF>(index);
    // SAFETY: a half is 16 initialised bytes.
    row.store::<HALF>(index, unsafe { transmute::<__m128i, [u8; HALF]>(half) });
}

#[inline]
pub fn to_bytes(vector: __m256i) -> [u8; VECTOR] {
    // SAFETY: a vector is 32 initialised bytes.
    unsafe { transmute(vector) }
}

/// The same bytes in each half.
#[inline]
pub fn twice(bytes: [i8; HALF]) -> __m256i {
    // SAFETY: twice sixteen bytes fill a vector exactly.
    unsafe { transmute([bytes; 2]) }
}

#[inline]
pub fn from_half(bytes: [u8; HALF]) -> __m128i {
    // SAFETY: any 16 bytes are a valid half.
    unsafe { transmute(bytes) }
}

#[inline]
pub fn from_halves(bytes: [[u8; HALF]; 2]) -> __m256i {
    // SAFETY: any two halves are a valid vector.
    unsafe { transmute(bytes) }
}

/// Eight pairs of factors, for `_mm256_madd_epi16`.
#[inline]
pub fn from_weights(weights: [Weights; GROUP]) -> __m256i {
    // SAFETY: sixteen `i16` have no padding and fill a vector exactly.
    unsafe { transmute(weights) }
}

#[inline]
pub fn to_sums(numbers: [i32; VECTOR]) -> [__m256i; 4] {
    // SAFETY: thirty-two `i32` have no padding and fill four vectors exactly.
    unsafe { transmute(numbers) }
}

#[inline]
pub fn from_sums(sums: [__m256i; 4]) -> [i32; VECTOR] {
    // SAFETY: any four bytes of a vector are a valid `i32`.
    unsafe { transmute(sums) }
}

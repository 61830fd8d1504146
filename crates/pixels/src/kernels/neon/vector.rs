//! Moves between vectors and plain data.

#![allow(unsafe_code)]

use std::arch::aarch64::{int32x4_t, uint8x16_t};
use std::mem::transmute;

use crate::row::Row;

/// The bytes in a vector.
pub const VECTOR: usize = 16;

/// Reads run number `index` of `N` vectors, and prefetches.
#[inline]
pub fn fetch<const N: usize>(row: Row, index: usize) -> [uint8x16_t; N] {
    row.prefetch::<VECTOR>(index * N);
    let run = row.skip(index * N * VECTOR).take(N * VECTOR);
    std::array::from_fn(|n| from_bytes(run.load(n)))
}

/// Writes run number `index` of `N` vectors, and prefetches.
#[inline]
pub fn put<const N: usize>(row: Row, index: usize, vectors: [uint8x16_t; N]) {
    row.prefetch::<VECTOR>(index * N);
    let run = row.skip(index * N * VECTOR).take(N * VECTOR);
    for (n, vector) in vectors.into_iter().enumerate() {
        run.store(n, to_bytes(vector));
    }
}

#[inline]
pub fn from_bytes(bytes: [u8; VECTOR]) -> uint8x16_t {
    // SAFETY: any 16 bytes are a valid vector.
    unsafe { transmute(bytes) }
}

#[inline]
pub fn to_bytes(vector: uint8x16_t) -> [u8; VECTOR] {
    // SAFETY: a vector is 16 initialised bytes.
    unsafe { transmute(vector) }
}

#[inline]
pub fn to_sums(numbers: [i32; VECTOR]) -> [int32x4_t; 4] {
    // SAFETY: sixteen `i32` have no padding and fill four vectors exactly.
    unsafe { transmute(numbers) }
}

#[inline]
pub fn from_sums(sums: [int32x4_t; 4]) -> [i32; VECTOR] {
    // SAFETY: each lane of these vectors is an `i32`.
    unsafe { transmute(sums) }
}

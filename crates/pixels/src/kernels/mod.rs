//! The inner loops, each over one row, in a version for each instruction set.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon;
mod scalar;
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
mod simd;
#[cfg(test)]
mod tests;

pub(crate) use scalar::Scalar;

use crate::filter::{Coarse, Taps, Weights};
use crate::fingerprint::Lanes;
use crate::row::Row;
use crate::yuv::{Decoder, Encoder, Yuv};
use crate::{Blend, Format};

/// Every implementation gives the same bytes as [`Scalar`]. Rows are XRGB8888 unless it says so.
pub(crate) trait Kernels {
    /// Converts `input` from an RGB format.
    fn unpack(&self, format: Format, input: Row, output: Row);

    /// Converts `input` to an RGB format.
    fn pack(&self, format: Format, input: Row, output: Row);

    /// Lays `input` over `output`.
    fn over(&self, input: Row, blend: Blend, output: Row);

    /// Converts as many pairs as `output` has room for.
    fn decode(&self, input: Yuv, decoder: &Decoder, output: Row);

    /// Averages each pair with the one below it, and converts the one pixel that this leaves.
    fn decode_halved(&self, rows: [Yuv; 2], decoder: &Decoder, output: Row);

    /// Converts the whole pairs of `input`. Their chroma is shared with `partner`, which for a
    /// packed format is `input` again. Without one, only luma is written.
    fn encode(&self, input: Row, partner: Option<Row>, encoder: &Encoder, output: Yuv);

    /// Averages each square of four pixels.
    fn halve(&self, rows: [Row; 2], output: Row);

    /// Interpolates between two rows.
    fn mix(&self, rows: [Row; 2], weights: Coarse, output: Row);

    /// As [`Self::resample`], along a bilinear axis.
    fn interpolate(&self, input: &[u8], taps: &Taps, output: Row);

    /// Adds two weighted rows to `sums`, which has an entry for each byte, in any order.
    fn accumulate(&self, rows: [Row; 2], weights: Weights, sums: &mut [i32]);

    /// Rounds the total of two weighted rows and `sums` to pixels, and leaves `sums` at zero.
    fn blend(&self, rows: [Row; 2], weights: Weights, sums: &mut [i32], output: &mut [u8]);

    /// Scales a row of [`Taps::padded_len`] pixels horizontally.
    fn resample(&self, input: &[u8], taps: &Taps, output: Row);

    /// Adds each `cell_len` bytes of a row in any format to that cell's digest.
    fn digest(&self, row: Row, cell_len: usize, cells: &mut [Lanes]);
}

/// The best kernels that this CPU can run.
pub(crate) fn fastest() -> &'static dyn Kernels {
    #[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_endian = "little")))]
    if let Some(simd) = simd::Simd::detect() {
        return simd;
    }
    &Scalar
}

//! The inner loops, each over one row, in a version for each instruction set.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod scalar;

use std::ops::Range;

pub(crate) use scalar::Scalar;

use crate::View;
use crate::filter::{Taps, Weights};
use crate::row::Row;

/// Every implementation gives the same bytes as [`Scalar`]. All rows are XRGB8888.
pub(crate) trait Kernels {
    /// Converts `columns` of row `y`.
    fn convert(&self, source: &View, y: u32, columns: Range<u32>, output: Row);

    /// Averages each square of four pixels.
    fn halve(&self, rows: [Row; 2], output: Row);

    /// Adds two weighted rows to `sums`, which has an entry for each byte, in any order.
    fn accumulate(&self, rows: [Row; 2], weights: Weights, sums: &mut [i32]);

    /// Rounds the total of two weighted rows and `sums` to pixels, and leaves `sums` at zero.
    fn blend(&self, rows: [Row; 2], weights: Weights, sums: Option<&mut [i32]>, output: &mut [u8]);

    /// Scales a row of [`Taps::padded_len`] pixels horizontally.
    fn resample(&self, input: &[u8], taps: &Taps, output: Row);
}

/// The best kernels that this CPU can run.
pub(crate) fn fastest() -> &'static dyn Kernels {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = avx2::Avx2::detect() {
        return avx2;
    }
    &Scalar
}

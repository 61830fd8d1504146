//! Converts, blends and digests RGB rows. The compiler vectorises these, with NEON's interleaving loads.

use crate::fingerprint::{self, Lanes};
use crate::row::Row;
use crate::{Blend, Format};

#[target_feature(enable = "neon")]
pub fn unpack(format: Format, input: Row, output: Row) {
    crate::convert::unpack(format, input, output);
}

#[target_feature(enable = "neon")]
pub fn pack(format: Format, input: Row, output: Row) {
    crate::pack::pack(format, input, output);
}

#[target_feature(enable = "neon")]
pub fn over(input: Row, blend: Blend, output: Row) {
    crate::blend::over(input, blend, output);
}

#[target_feature(enable = "neon")]
pub fn digest(row: Row, cell_len: usize, cells: &mut [Lanes]) {
    fingerprint::digest(row, cell_len, cells);
}

//! Converts between RGB formats, and digests rows. The compiler vectorises these, with NEON's interleaving loads.

use crate::Format;
use crate::fingerprint::{self, Lanes};
use crate::row::Row;

#[target_feature(enable = "neon")]
pub fn unpack(format: Format, input: Row, output: Row) {
    crate::convert::unpack(format, input, output);
}

#[target_feature(enable = "neon")]
pub fn pack(format: Format, input: Row, output: Row) {
    crate::pack::pack(format, input, output);
}

#[target_feature(enable = "neon")]
pub fn digest(row: Row, cell_len: usize, cells: &mut [Lanes]) {
    fingerprint::digest(row, cell_len, cells);
}

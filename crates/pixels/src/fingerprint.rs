//! Notices that a picture has changed without keeping a copy of it.

use crate::convert::columns_read;
use crate::kernels::{self, Kernels};
use crate::row::{LINE, Row};
use crate::{Rect, View};

/// The width of the cells that [`fingerprint_cells`] tells apart.
pub const CELL_COLUMNS: u32 = 64;

/// A cell's digest so far. Each lane takes every sixteenth word, so the compiler can vectorise them.
pub(crate) type Lanes = [u32; LINE / 4];

/// 2^64 divided by the golden ratio. Each half is odd, with well-spread bits.
const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;
const LANE_MULTIPLIER: u32 = (MULTIPLIER >> 32) as u32;

/// A digest of the pixels in `area`, to notice that a guest drew without telling us.
///
/// Any rectangle will do; it is cut down to the view. Unused and alpha bits count, row padding does
/// not. The digest is not cryptographic: a guest that forges a match only hides its own change.
pub fn fingerprint(view: &View, area: Rect) -> u64 {
    fingerprint_rows(view, area, 1)
}

/// The same for every `step`th row of `area`, from its first.
pub fn fingerprint_rows(view: &View, area: Rect, step: usize) -> u64 {
    digest_cells(kernels::fastest(), view, area, step).into_iter().fold(0, mix)
}

/// A digest of each [`CELL_COLUMNS`] columns of `area`, from left to right, made in one pass.
pub fn fingerprint_cells(view: &View, area: Rect) -> Vec<u64> {
    let area = area.intersection(view.layout().area()).unwrap_or_default();
    if !view.layout().format.is_yuv() {
        return digest_cells(kernels::fastest(), view, area, 1);
    }
    // A pair of pixels that shares its chroma can lie in two cells, and counts for both.
    let cell = |x| Rect { x, width: CELL_COLUMNS.min(area.columns().end - x), ..area };
    area.columns().step_by(CELL_COLUMNS as usize).map(|x| fingerprint(view, cell(x))).collect()
}

pub(crate) fn digest_cells(
    kernels: &dyn Kernels,
    view: &View,
    area: Rect,
    step: usize,
) -> Vec<u64> {
    let layout = view.layout();
    let Some(area) = area.intersection(layout.area()) else { return Vec::new() };
    let columns = columns_read(layout.format, layout.width, area.columns());
    let cell_len = CELL_COLUMNS as usize * layout.format.bytes_per_pixel();

    let mut cells = vec![[LANE_MULTIPLIER; _]; columns.len().div_ceil(CELL_COLUMNS as usize)];
    // Fetching the row below a single one would cost as much again as reading it.
    let ahead = if area.height > 1 { layout.stride.wrapping_mul(step) } else { 0 };
    for y in area.rows().step_by(step) {
        kernels.digest(view.row(y, columns.clone()).looking(ahead), cell_len, &mut cells);
    }
    cells.into_iter().map(finish).collect()
}

/// The body of [`Kernels::digest`], of which each set of kernels gets a copy in its own instructions.
#[inline(always)]
pub(crate) fn digest(mut row: Row, cell_len: usize, cells: &mut [Lanes]) {
    for cell in cells {
        let (bytes, mut lanes) = (row.take(cell_len.min(row.len())), *cell);
        let lines = bytes.count::<LINE>();
        for index in 0..lines {
            bytes.prefetch::<LINE>(index);
            lanes = absorb(lanes, bytes.load(index));
        }
        let rest = bytes.skip(lines * LINE);
        if rest.len() > 0 {
            let mut line = [0; LINE];
            Row::from(&mut line[..rest.len()]).copy_from(rest);
            lanes = absorb(lanes, line);
        }
        (*cell, row) = (lanes, row.skip(bytes.len()));
    }
}

/// As [`mix`], for each lane and its word of the line.
#[inline(always)]
fn absorb(lanes: Lanes, line: [u8; LINE]) -> Lanes {
    let words = line.as_chunks().0;
    std::array::from_fn(|lane| {
        (lanes[lane] ^ u32::from_le_bytes(words[lane]))
            .wrapping_mul(LANE_MULTIPLIER)
            .rotate_left(15)
    })
}

fn finish(lanes: Lanes) -> u64 {
    let pairs = lanes.as_chunks().0.iter();
    pairs.map(|&[low, high]| u64::from(low) | u64::from(high) << 32).fold(0, mix)
}

/// One-to-one in each argument, so a change to a single word always reaches the digest. The
/// rotation brings the high bits, which multiplying never spreads, back to the bottom.
fn mix(state: u64, word: u64) -> u64 {
    (state ^ word).wrapping_mul(MULTIPLIER).rotate_left(29)
}

//! Notices that a picture has changed without keeping a copy of it.

use crate::convert::columns_read;
use crate::row::Row;
use crate::view::ROWS_AHEAD;
use crate::{Rect, View};

/// Independent chains of multiplications, enough to hide their latency and outrun memory.
const LANES: usize = 8;
const WORD: usize = size_of::<u64>();
const BLOCK: usize = LANES * WORD;

/// 2^64 divided by the golden ratio: odd, with well-spread bits.
const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

/// A digest of the pixels in `area`, to notice that a guest drew without telling us.
///
/// Any rectangle will do; it is cut down to the view. Unused and alpha bits count, row padding does
/// not. The digest is not cryptographic: a guest that forges a match only hides its own change.
pub fn fingerprint(view: &View, area: Rect) -> u64 {
    let layout = view.layout();
    let Some(area) = area.intersection(layout.area()) else { return 0 };
    let columns = columns_read(layout.format, layout.width, area.columns());

    let mut lanes = [MULTIPLIER; LANES];
    for y in area.rows() {
        let row = view.row(y, columns.clone());
        // Fetching rows below a thin area would cost more than reading the area.
        absorb(&mut lanes, if y + ROWS_AHEAD < area.rows().end { row } else { row.looking(0) });
    }
    lanes.into_iter().fold(0, mix)
}

fn absorb(lanes: &mut [u64; LANES], row: Row) {
    let blocks = row.count::<BLOCK>();
    for index in 0..blocks {
        row.prefetch::<BLOCK>(index);
        absorb_block(lanes, row.load(index));
    }

    let rest = row.skip(blocks * BLOCK);
    if rest.len() > 0 {
        let mut block = [0; BLOCK];
        Row::from(&mut block[..rest.len()]).copy_from(rest);
        absorb_block(lanes, block);
    }
}

#[inline(always)]
fn absorb_block(lanes: &mut [u64; LANES], block: [u8; BLOCK]) {
    for (lane, word) in lanes.iter_mut().zip(block.as_chunks().0) {
        *lane = mix(*lane, u64::from_le_bytes(*word));
    }
}

/// One-to-one in each argument, so a change to a single word always reaches the digest. The
/// rotation brings the high bits, which multiplying never spreads, back to the bottom.
fn mix(state: u64, word: u64) -> u64 {
    (state ^ word).wrapping_mul(MULTIPLIER).rotate_left(29)
}

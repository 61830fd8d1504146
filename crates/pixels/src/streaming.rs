//! Non-temporal stores, which write to memory without first fetching each line into the cache.
//!
//! They save a third of the memory traffic of a copy. One AMD core is faster with them. One core of a
//! Xeon is faster with prefetching and ordinary stores, so other processors do not use them.

#![allow(unsafe_code)]

use crate::row::{LINE, Row};
use crate::{Rect, View};

/// A smaller target is likely to be read again while it is still in the cache.
const TARGET_BYTES_MIN: usize = 2 << 20;
/// In a narrower area, too many cache lines are written only in part.
const COLUMNS_MIN: u32 = 64;

/// Dropping it orders its stores before any that follow.
pub(crate) struct Streaming(());

impl Streaming {
    /// `None` where ordinary stores are the faster way to fill `area`.
    pub fn to(target: &View, area: Rect) -> Option<Self> {
        let is_large = target.layout().size() >= TARGET_BYTES_MIN && area.width >= COLUMNS_MIN;
        (is_large && suits_processor()).then(|| Self(()))
    }

    /// Copies a row to another of the same length.
    pub fn copy(&self, source: Row, target: Row) {
        let head = target.as_ptr().align_offset(LINE).min(target.len());
        target.take(head).copy_from(source.take(head));
        let (source, target) = (source.skip(head), target.skip(head));
        let streamed = stream_lines(source, target);
        target.skip(streamed).copy_from(source.skip(streamed));
    }
}

impl Drop for Streaming {
    fn drop(&mut self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 has this fence, which touches no memory.
        unsafe {
            std::arch::x86_64::_mm_sfence();
        }
    }
}

#[cfg(target_arch = "x86_64")]
fn suits_processor() -> bool {
    // CPUID traps to the hypervisor, so it is asked once.
    static IS_AMD: std::sync::LazyLock<bool> =
        std::sync::LazyLock::new(|| std::arch::x86_64::__cpuid(0).ebx.to_le_bytes() == *b"Auth");
    *IS_AMD
}

/// Copies the whole cache lines of a target that starts at one, and returns their length.
#[cfg(target_arch = "x86_64")]
fn stream_lines(source: Row, target: Row) -> usize {
    use std::arch::x86_64::{__m128i, _mm_stream_si128};

    let lines = target.count::<LINE>();
    let start = target.as_ptr().cast::<__m128i>().cast_mut();
    assert!(lines == 0 || start.is_aligned());
    for line in 0..lines {
        source.prefetch::<LINE>(line);
        // SAFETY: any 64 bytes are four valid vectors.
        let vectors: [__m128i; 4] = unsafe { std::mem::transmute(source.load::<LINE>(line)) };
        for (index, vector) in vectors.into_iter().enumerate() {
            // SAFETY: the address is aligned and within the row, at which no reference points.
            // `Streaming` ends with the fence that these stores need.
            unsafe { _mm_stream_si128(start.add(4 * line + index), vector) };
        }
    }
    lines * LINE
}

#[cfg(not(target_arch = "x86_64"))]
fn suits_processor() -> bool {
    false
}

#[cfg(not(target_arch = "x86_64"))]
fn stream_lines(_: Row, _: Row) -> usize {
    0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_of_any_length_and_alignment_is_copied_and_nothing_beside_it() {
        let mut source = Vec::from_iter(1..=255_u8);
        for (start, len) in (0..70).flat_map(|start| (0..200).map(move |len| (start, len))) {
            let (mut target, mut expected) = ([0; 300], [0; 300]);
            expected[start..][..len].copy_from_slice(&source[3..][..len]);
            Streaming(())
                .copy((&mut source[3..][..len]).into(), (&mut target[start..][..len]).into());
            assert_eq!(target, expected);
        }
    }
}

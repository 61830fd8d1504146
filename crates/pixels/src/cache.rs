//! Writes cached pixels back to memory, for devices that do not snoop the CPU's caches.

#![allow(unsafe_code)]

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use std::arch::asm;

use crate::{Rect, View};

/// Cleans the cache lines that hold `area` of a picture, whichever CPU or domain wrote them. Planes
/// of chroma are cleaned whole. A read-only mapping is enough.
pub fn clean_cache(view: &View, area: Rect) {
    // SAFETY: each address is a byte of the view, which is mapped.
    unsafe { clean_lines(|line_size| line_addresses(view, area, line_size)) }
}

/// An address in each cache line of `area`, none of them outside the view.
fn line_addresses(view: &View, area: Rect, line_size: usize) -> impl Iterator<Item = *const u8> {
    let layout = view.layout();
    let area = area.intersection(layout.area()).unwrap_or_default();
    let first_plane = area.rows().map(move |y| view.row(y, area.columns()));
    let chroma = layout.planes().enumerate().skip(1);
    let chroma = chroma
        .flat_map(move |(index, plane)| (0..plane.rows).map(move |y| view.plane_row(index, y)));
    first_plane.chain(chroma).flat_map(move |row| {
        let second_line = line_size - row.as_ptr().addr() % line_size;
        let offsets = [0].into_iter().chain((second_line..row.len()).step_by(line_size));
        offsets.map(move |offset| row.as_ptr().wrapping_add(offset))
    })
}

/// # Safety
///
/// Every address that `lines` gives for the size of a cache line must be mapped.
#[cfg(target_arch = "x86_64")]
unsafe fn clean_lines<I: Iterator<Item = *const u8>>(lines: impl FnOnce(usize) -> I) {
    use std::arch::x86_64::{__cpuid, __cpuid_count};
    use std::sync::LazyLock;

    const LINE_SIZE: usize = 64;
    // CPUID traps to the hypervisor, so it is asked once.
    static HAS_CLFLUSHOPT: LazyLock<bool> =
        LazyLock::new(|| __cpuid(0).eax >= 7 && __cpuid_count(7, 0).ebx & (1 << 23) != 0);

    let has_clflushopt = *HAS_CLFLUSHOPT;
    // SAFETY: the caller vouches for the addresses, and a flush changes no byte.
    unsafe {
        for line in lines(LINE_SIZE) {
            match has_clflushopt {
                true => asm!("clflushopt [{}]", in(reg) line, options(nostack, preserves_flags)),
                false => asm!("clflush [{}]", in(reg) line, options(nostack, preserves_flags)),
            }
        }
        asm!("mfence", options(nostack, preserves_flags));
    }
}

/// # Safety
///
/// Every address that `lines` gives for the size of a cache line must be mapped.
#[cfg(target_arch = "aarch64")]
unsafe fn clean_lines<I: Iterator<Item = *const u8>>(lines: impl FnOnce(usize) -> I) {
    let cache_type: u64;
    // SAFETY: the caller vouches for the addresses, cleaning changes no byte, and Linux lets user
    // space run all three instructions.
    unsafe {
        asm!("mrs {}, ctr_el0", out(reg) cache_type, options(nomem, nostack, preserves_flags));
        // DminLine is the smallest data cache line, as a power of two of words.
        for line in lines(4 << (cache_type >> 16 & 0xf)) {
            asm!("dc cvac, {}", in(reg) line, options(nostack, preserves_flags));
        }
        asm!("dsb sy", options(nostack, preserves_flags));
    }
}

/// Other processors do not let user space clean a cache.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
unsafe fn clean_lines<I: Iterator<Item = *const u8>>(_: impl FnOnce(usize) -> I) {}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::{Format, Layout};

    #[test]
    fn every_line_of_the_area_is_cleaned_and_no_address_leaves_the_picture() {
        let layout = Layout { stride: 301, offset: 7, ..Layout::packed(Format::Rgb888, 100, 9) };
        let mut memory = vec![0x5a; layout.size() - 1];
        let range = memory.as_ptr_range();
        let view = View::new(memory.as_mut_slice().into(), layout).unwrap();
        let area = Rect { x: 33, y: 2, width: 500, height: 500 };

        let cleaned: Vec<_> = line_addresses(&view, area, 64).collect();
        assert!(cleaned.iter().all(|address| range.contains(address)));
        let bytes = (2..9).flat_map(|y| (33 * 3..300).map(move |x| 7 + y * 301 + x));
        let wanted: BTreeSet<_> = bytes.map(|at| (range.start.addr() + at) / 64).collect();
        assert_eq!(BTreeSet::from_iter(cleaned.iter().map(|at| at.addr() / 64)), wanted);

        clean_cache(&view, area);
        assert!(memory.iter().all(|&byte| byte == 0x5a));
    }

    #[test]
    fn chroma_planes_are_cleaned_too() {
        let layout = Layout::packed(Format::Nv12, 64, 4);
        let mut memory = vec![0; layout.size()];
        let view = View::new(memory.as_mut_slice().into(), layout).unwrap();
        assert_eq!(line_addresses(&view, layout.area(), 1).count(), layout.size());
    }
}

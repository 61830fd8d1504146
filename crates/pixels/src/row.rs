//! Bounds-checked access to pixels by value: apart from `streaming`, the only code that touches a view's memory.
//!
//! Volatile accesses can be neither unaligned nor vectorised, so these are plain raw-pointer ones,
//! like vm-memory's own bulk copies. The compiler may therefore read a byte twice and get two
//! values. Callers must use what they load as colour only, never as an index or a length.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use vm_memory::VolatileSlice;

/// The bytes in a cache line.
pub(crate) const LINE: usize = 64;

/// A run of bytes at any alignment, which others may write at any time.
///
/// `start` is valid for `len` bytes throughout `'a`, and no reference points at those bytes.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    start: *mut u8,
    len: usize,
    /// How far on lie the bytes that will be wanted soon after these.
    ahead: usize,
    memory: PhantomData<VolatileSlice<'a>>,
}

impl<'a> From<VolatileSlice<'a>> for Row<'a> {
    fn from(memory: VolatileSlice<'a>) -> Self {
        // The pointer outlives its guard, which maps nothing without vm-memory's `xen` feature.
        let start = memory.ptr_guard_mut().as_ptr();
        Self { start, len: memory.len(), ahead: 0, memory: PhantomData }
    }
}

impl<'a> From<&'a mut [u8]> for Row<'a> {
    fn from(bytes: &'a mut [u8]) -> Self {
        VolatileSlice::from(bytes).into()
    }
}

impl Row<'_> {
    #[inline]
    pub fn as_ptr(self) -> *const u8 {
        self.start
    }

    #[inline]
    pub fn len(self) -> usize {
        self.len
    }

    /// All but the first `len` bytes.
    #[inline]
    pub fn skip(self, len: usize) -> Self {
        assert!(len <= self.len);
        Self { start: self.start.wrapping_add(len), len: self.len - len, ..self }
    }

    /// The first `len` bytes.
    #[inline]
    pub fn take(self, len: usize) -> Self {
        assert!(len <= self.len);
        Self { len, ..self }
    }

    /// The same bytes, for which [`Self::prefetch`] looks `ahead` bytes on.
    #[inline]
    pub fn looking(self, ahead: usize) -> Self {
        Self { ahead, ..self }
    }

    /// The same bytes, for which [`Self::prefetch`] fetches `other`.
    #[inline]
    pub fn looking_at(self, other: Row) -> Self {
        self.looking(other.start.addr().wrapping_sub(self.start.addr()))
    }

    /// Asks the second-level cache for what lies ahead of chunk number `index`.
    ///
    /// The CPU's own prefetcher stops at the end of each page. This suits targets too: a store has
    /// to fetch its line anyway, and for uncached or write-combined memory the hint is dropped.
    #[inline]
    pub fn prefetch<const N: usize>(self, index: usize) {
        let address = self.start.wrapping_add(self.ahead).wrapping_add(index * N);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch never faults, whatever the address, and every x86-64 has it.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T1>(address.cast());
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: a prefetch never faults, whatever the address, and changes no register.
        unsafe {
            std::arch::asm!(
                "prfm pldl2keep, [{}]",
                in(reg) address.addr(),
                options(nomem, nostack, preserves_flags),
            );
        }
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let _ = address;
    }

    /// How many whole chunks of `N` bytes there are.
    #[inline]
    pub fn count<const N: usize>(self) -> usize {
        self.len / N
    }

    /// Reads chunk number `index`.
    #[inline]
    pub fn load<const N: usize>(self, index: usize) -> [u8; N] {
        assert!(index < self.count::<N>());
        // SAFETY: the chunk ends within `len`, and a byte array has no alignment or invalid values.
        unsafe { self.start.cast::<[u8; N]>().add(index).read() }
    }

    /// Writes chunk number `index`.
    #[inline]
    pub fn store<const N: usize>(self, index: usize, chunk: [u8; N]) {
        assert!(index < self.count::<N>());
        // SAFETY: the chunk ends within `len`, needs no alignment, and no reference points at it.
        unsafe { self.start.cast::<[u8; N]>().add(index).write(chunk) }
    }

    /// Copies with ordinary stores, and prefetches both rows.
    #[inline(always)]
    pub fn copy_from(self, source: Row) {
        assert_eq!(self.len, source.len);
        let lines = self.count::<LINE>();
        for index in 0..lines {
            source.prefetch::<LINE>(index);
            self.prefetch::<LINE>(index);
            self.store::<LINE>(index, source.load(index));
        }
        let (rest, source) = (self.skip(lines * LINE), source.skip(lines * LINE));
        // SAFETY: both rows are valid for `len` bytes, and `copy_from` lets them overlap.
        unsafe { rest.start.copy_from(source.start, rest.len) }
    }
}

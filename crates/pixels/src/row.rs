//! Bounds-checked access to pixels by value: the only code that touches a view's memory.
//!
//! Volatile accesses can be neither unaligned nor vectorised, so these are plain raw-pointer ones,
//! like vm-memory's own bulk copies. The compiler may therefore read a byte twice and get two
//! values. Callers must use what they load as colour only, never as an index or a length.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use vm_memory::VolatileSlice;

/// A run of bytes at any alignment, which others may write at any time.
///
/// `start` is valid for `len` bytes throughout `'a`, and no reference points at those bytes.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    start: *mut u8,
    len: usize,
    memory: PhantomData<VolatileSlice<'a>>,
}

impl<'a> From<VolatileSlice<'a>> for Row<'a> {
    fn from(memory: VolatileSlice<'a>) -> Self {
        // The pointer outlives its guard, which maps nothing without vm-memory's `xen` feature.
        Self { start: memory.ptr_guard_mut().as_ptr(), len: memory.len(), memory: PhantomData }
    }
}

impl<'a> From<&'a mut [u8]> for Row<'a> {
    fn from(bytes: &'a mut [u8]) -> Self {
        VolatileSlice::from(bytes).into()
    }
}

impl Row<'_> {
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

    #[inline]
    pub fn copy_from(self, source: Row) {
        assert_eq!(self.len, source.len);
        // SAFETY: both rows are valid for `len` bytes, and `copy_from` lets them overlap.
        unsafe { self.start.copy_from(source.start, self.len) }
    }
}

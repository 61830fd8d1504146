use std::sync::atomic::{Ordering, compiler_fence};

use vm_memory::{Bytes, VolatileSlice};

use crate::PAGE_SIZE;

const IN_BOUNDS: &str = "offsets within a page come from constants, never from the peer";

/// One page that another domain can write at any time.
#[derive(Clone, Copy, Debug)]
pub struct Page<'a>(VolatileSlice<'a>);

impl<'a> Page<'a> {
    /// Page number `index` of `memory`, if it has that many.
    pub fn of(memory: VolatileSlice<'a>, index: usize) -> Option<Self> {
        memory.subslice(index.checked_mul(PAGE_SIZE)?, PAGE_SIZE).ok().map(Self)
    }

    pub(crate) fn load(self, offset: usize) -> u32 {
        self.0.load(offset, Ordering::Acquire).expect(IN_BOUNDS)
    }

    pub(crate) fn store(self, offset: usize, value: u32) {
        self.0.store(value, offset, Ordering::Release).expect(IN_BOUNDS);
    }

    pub(crate) fn read<const N: usize>(self, offset: usize) -> [u8; N] {
        let mut bytes = [0; N];
        self.0.read_slice(&mut bytes, offset).expect(IN_BOUNDS);
        // That copy is not volatile, so the compiler could read the page again in its place.
        compiler_fence(Ordering::SeqCst);
        bytes
    }

    pub(crate) fn write(self, offset: usize, bytes: &[u8]) {
        self.0.write_slice(bytes, offset).expect(IN_BOUNDS);
    }
}

#[cfg(test)]
pub(crate) fn blank_page() -> Page<'static> {
    use zerocopy::IntoBytes;

    let words = vec![0u32; PAGE_SIZE / 4].leak();
    Page(VolatileSlice::from(words.as_mut_bytes()))
}

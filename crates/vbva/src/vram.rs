//! The card's memory, which the guest can rewrite at any moment. Values are copied in and out.

use std::sync::atomic::{Ordering, compiler_fence};

use vm_memory::{Bytes, VolatileSlice};
use zerocopy::{FromBytes, Immutable, IntoBytes};

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadRange {
    #[error("{len} bytes at {offset:#x} do not fit in video memory")]
    Outside { offset: u64, len: u64 },
    #[error("the offset {0:#x} is not a multiple of 4")]
    Unaligned(u64),
}

#[derive(Clone, Copy)]
pub struct Vram<'a>(pub VolatileSlice<'a>);

impl<'a> Vram<'a> {
    pub fn size(self) -> u32 {
        self.0.len() as u32
    }

    pub fn range(self, offset: u64, len: u64) -> Result<VolatileSlice<'a>, BadRange> {
        self.0.subslice(offset as usize, len as usize).or(Err(BadRange::Outside { offset, len }))
    }

    pub fn read<T: FromBytes + IntoBytes>(self, offset: u64) -> Result<T, BadRange> {
        let mut value = T::new_zeroed();
        self.range(offset, size_of::<T>() as u64)?.copy_to(value.as_mut_bytes());
        // That copy is not volatile, so the compiler could read video memory again in its place.
        compiler_fence(Ordering::SeqCst);
        Ok(value)
    }

    pub fn write<T>(self, offset: u64, value: &T) -> Result<(), BadRange>
    where
        T: IntoBytes + Immutable + ?Sized,
    {
        self.range(offset, size_of_val(value) as u64)?.copy_from(value.as_bytes());
        Ok(())
    }

    /// Reads a word by which the other side publishes what it wrote before.
    pub fn load(self, offset: u64) -> Result<u32, BadRange> {
        self.range(offset, 4)?.load(0, Ordering::Acquire).or(Err(BadRange::Unaligned(offset)))
    }

    pub fn store(self, offset: u64, word: u32) -> Result<(), BadRange> {
        let stored = self.range(offset, 4)?.store(word, 0, Ordering::Release);
        stored.or(Err(BadRange::Unaligned(offset)))
    }
}

//! Shared memory beside a copy of what it should hold, which shows every stray write.

use std::ops::Range;

use vm_memory::{Bytes, VolatileSlice};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub struct Shadow<'a> {
    pub memory: VolatileSlice<'a>,
    expected: Vec<u8>,
    found: Vec<u8>,
}

impl Shadow<'_> {
    /// Runs `body` on `len` zeroed bytes that are aligned for words.
    pub fn with<T>(len: usize, body: impl FnOnce(Shadow) -> T) -> T {
        let mut words = vec![0_u32; len.div_ceil(4)];
        let memory = VolatileSlice::from(&mut words.as_mut_bytes()[..len]);
        body(Shadow { memory, expected: vec![0; len], found: vec![0; len] })
    }

    /// `None` past the end.
    pub fn get<T: FromBytes>(&self, offset: usize) -> Option<T> {
        Some(T::read_from_prefix(self.expected.get(offset..)?).ok()?.0)
    }

    pub fn word(&self, offset: usize) -> u32 {
        self.get(offset).unwrap()
    }

    /// Writes as the guest does, as far as the memory goes.
    pub fn write(&mut self, offset: usize, value: &(impl IntoBytes + Immutable + ?Sized)) {
        let range = self.clip(offset..offset + size_of_val(value));
        let bytes = &value.as_bytes()[..range.len()];
        self.memory.write_slice(bytes, range.start).unwrap();
        self.expected[range].copy_from_slice(bytes);
    }

    /// The host must have written this.
    pub fn expect(&mut self, offset: usize, value: &(impl IntoBytes + Immutable)) {
        value.write_to_prefix(&mut self.expected[offset..]).unwrap();
    }

    /// The host may have written anything here.
    pub fn allow(&mut self, offset: usize, len: usize) {
        let range = self.clip(offset..offset + len);
        self.memory.read_slice(&mut self.expected[range.clone()], range.start).unwrap();
    }

    #[track_caller]
    pub fn check(&mut self) {
        self.memory.read_slice(&mut self.found, 0).unwrap();
        if self.found != self.expected {
            let at = self.found.iter().zip(&self.expected).position(|(a, b)| a != b).unwrap();
            panic!("byte {at:#x} is {:#x}, and should be {:#x}", self.found[at], self.expected[at]);
        }
    }

    fn clip(&self, Range { start, end }: Range<usize>) -> Range<usize> {
        start.min(self.expected.len())..end.min(self.expected.len())
    }
}

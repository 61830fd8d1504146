//! Memory mappings, and a pool of frame buffers.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::{io, ptr, slice};

use rustix::mm::{self, Advice, MapFlags, ProtFlags};
use vm_memory::VolatileSlice;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    ReadWrite,
}

/// Memory that a guest or a driver may write. It hands out volatile views only, never references.
#[derive(Debug)]
pub struct Mapping {
    address: *mut c_void,
    len: usize,
}

// SAFETY: a mapping belongs to the process, not to a thread.
unsafe impl Send for Mapping {}
// SAFETY: all access is volatile, and already has to tolerate a concurrent writer.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub fn new(file: BorrowedFd, offset: u64, len: usize, access: Access) -> io::Result<Self> {
        let (anywhere, protection) = (ptr::null_mut(), protection(access));
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let address =
            unsafe { mm::mmap(anywhere, len, protection, MapFlags::SHARED, file, offset) }?;
        Ok(Self { address, len })
    }

    /// Zeroed memory that no file backs.
    pub fn anonymous(len: usize) -> io::Result<Self> {
        Self::anonymous_with(len, MapFlags::PRIVATE)
    }

    fn anonymous_with(len: usize, flags: MapFlags) -> io::Result<Self> {
        let (anywhere, protection) = (ptr::null_mut(), protection(Access::ReadWrite));
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let address = unsafe { mm::mmap_anonymous(anywhere, len, protection, flags) }?;
        Ok(Self { address, len })
    }

    /// Asks for huge pages where the kernel has them, which spares the TLB a sweep over all of it.
    pub fn prefer_huge_pages(self) -> Self {
        // SAFETY: the range is ours, and this advice changes none of its contents.
        let _ = unsafe { mm::madvise(self.address, self.len, Advice::LinuxHugepage) };
        self
    }

    /// Maps runs of whole pages side by side. Each is a file, an offset in it and a length.
    pub fn join(runs: &[(BorrowedFd, u64, usize)], access: Access) -> io::Result<Self> {
        let mapping = Self::anonymous(runs.iter().map(|&(.., len)| len).sum())?;
        let mut address = mapping.address;
        for &(file, offset, len) in runs {
            let flags = MapFlags::SHARED | MapFlags::FIXED;
            // SAFETY: the runs add up to `mapping`, which is new and has no views yet.
            unsafe { mm::mmap(address, len, protection(access), flags, file, offset) }?;
            address = address.wrapping_byte_add(len);
        }
        Ok(mapping)
    }

    /// The memory. Writing to a mapping made with [`Access::Read`] is a segmentation fault.
    pub fn bytes(&self) -> VolatileSlice<'_> {
        // SAFETY: the range stays mapped while `self` is borrowed, and that borrow rules out the
        // only reference to it, which is `PrivateMapping::bytes_mut`.
        unsafe { VolatileSlice::new(self.address.cast(), self.len) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: we mapped exactly this range, and every view of it borrowed `self`.
        let _ = unsafe { mm::munmap(self.address, self.len) };
    }
}

fn protection(access: Access) -> ProtFlags {
    match access {
        Access::Read => ProtFlags::READ,
        Access::ReadWrite => ProtFlags::READ | ProtFlags::WRITE,
    }
}

/// Memory of our own, which one thread fills and many then view.
pub struct PrivateMapping(Mapping);

impl PrivateMapping {
    /// It starts out zeroed.
    pub fn new(len: usize) -> io::Result<Self> {
        Mapping::anonymous_with(len, MapFlags::PRIVATE | MapFlags::POPULATE).map(Self)
    }
    pub fn bytes(&self) -> VolatileSlice<'_> {
        self.0.bytes()
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: the kernel zeroed these pages and shares them with nobody, and no view can
        // exist beside the exclusive borrow.
        unsafe { slice::from_raw_parts_mut(self.0.address.cast(), self.0.len) }
    }
}

/// Buffers of one size, each used again once nobody holds it.
pub struct BufferPool {
    len: usize,
    buffers: Vec<Arc<PrivateMapping>>,
}

impl BufferPool {
    pub fn new(len: usize) -> Self {
        Self { len, buffers: Vec::new() }
    }

    /// Lets `fill` write a free buffer, and tells it whether that is new or holds an old frame.
    pub fn fill(
        &mut self,
        fill: impl FnOnce(&mut [u8], bool) -> Result<(), &'static str>,
    ) -> Result<Arc<PrivateMapping>, &'static str> {
        let free = self.buffers.iter_mut().position(|buffer| Arc::get_mut(buffer).is_some());
        let index = free.unwrap_or(self.buffers.len());
        if free.is_none() {
            let memory = PrivateMapping::new(self.len).or(Err("there is no memory for a frame"))?;
            self.buffers.push(Arc::new(memory));
        }
        let buffer = &mut self.buffers[index];
        fill(Arc::get_mut(buffer).expect("nobody holds it").bytes_mut(), free.is_none())?;
        Ok(buffer.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_is_used_again_only_when_nobody_holds_it() {
        let mut pool = BufferPool::new(16);
        let mut take = |expect_new| {
            let check = |_: &mut [u8], new| if new == expect_new { Ok(()) } else { Err("wrong") };
            pool.fill(check).unwrap()
        };
        let (first, _second) = (take(true), take(true));
        drop(first);
        take(false);
    }
}

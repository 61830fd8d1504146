//! The memory that frames live in.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::{io, ptr, slice};

use rustix::mm::{self, MapFlags, ProtFlags};
use vm_memory::VolatileSlice;

const READ_WRITE: ProtFlags = ProtFlags::READ.union(ProtFlags::WRITE);

/// Memory that a driver may write. It hands out volatile views only, never references.
pub struct Mapping {
    address: *mut c_void,
    len: usize,
}

// SAFETY: a mapping belongs to the process, not to a thread.
unsafe impl Send for Mapping {}
// SAFETY: a shared mapping gives volatile access only, which tolerates a concurrent writer.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub fn new(file: BorrowedFd, offset: u64, len: usize) -> io::Result<Self> {
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let address =
            unsafe { mm::mmap(ptr::null_mut(), len, READ_WRITE, MapFlags::SHARED, file, offset) }?;
        Ok(Self { address, len })
    }

    pub fn bytes(&self) -> VolatileSlice<'_> {
        // SAFETY: the range stays mapped while `self` is borrowed, and that borrow rules out the
        // only reference to it, which is `Private::bytes_mut`.
        unsafe { VolatileSlice::new(self.address.cast(), self.len) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: we mapped exactly this range, and every view of it borrowed `self`.
        let _ = unsafe { mm::munmap(self.address, self.len) };
    }
}

/// Memory of our own, which one thread fills and many then view.
pub struct Private(Mapping);

impl Private {
    fn new(len: usize) -> io::Result<Self> {
        let flags = MapFlags::PRIVATE | MapFlags::POPULATE;
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let address = unsafe { mm::mmap_anonymous(ptr::null_mut(), len, READ_WRITE, flags) }?;
        Ok(Self(Mapping { address, len }))
    }

    pub fn bytes(&self) -> VolatileSlice<'_> {
        self.0.bytes()
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: the kernel zeroed these pages and shares them with nobody, and no view can
        // exist beside the exclusive borrow.
        unsafe { slice::from_raw_parts_mut(self.0.address.cast(), self.0.len) }
    }
}

/// Buffers of one size, each used again once nobody holds it.
pub struct Pool {
    len: usize,
    buffers: Vec<Arc<Private>>,
}

impl Pool {
    pub fn new(len: usize) -> Self {
        Self { len, buffers: Vec::new() }
    }

    /// Lets `fill` write a free buffer, and tells it whether that is new or holds an old frame.
    pub fn fill(
        &mut self,
        fill: impl FnOnce(&mut [u8], bool) -> Result<(), &'static str>,
    ) -> Result<Arc<Private>, &'static str> {
        let free = self.buffers.iter_mut().position(|buffer| Arc::get_mut(buffer).is_some());
        let index = free.unwrap_or(self.buffers.len());
        if free.is_none() {
            let buffer = Private::new(self.len).map_err(|_| "there is no memory for a frame")?;
            self.buffers.push(Arc::new(buffer));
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
        let mut pool = Pool::new(16);
        let mut take = |expect_new| {
            let check = |_: &mut [u8], new| if new == expect_new { Ok(()) } else { Err("wrong") };
            pool.fill(check).unwrap()
        };
        let (first, _second) = (take(true), take(true));
        drop(first);
        take(false);
    }
}

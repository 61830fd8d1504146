//! Memory that something outside this process can write.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::os::fd::BorrowedFd;
use std::{io, ptr};

use dormer_protocol::Page;
use rustix::mm::{self, Advice, MapFlags, ProtFlags};
use vm_memory::VolatileSlice;

use crate::{Access, PAGE_SIZE};

/// A shared memory mapping. It hands out volatile views only, never references.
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
        let (anywhere, protection) = (ptr::null_mut(), protection(Access::ReadWrite));
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let address = unsafe { mm::mmap_anonymous(anywhere, len, protection, MapFlags::PRIVATE) }?;
        Ok(Self { address, len })
    }

    /// Asks for huge pages where the kernel has them, which spares the TLB a sweep over all of it.
    pub fn prefer_huge_pages(self) -> Self {
        // SAFETY: the range is ours, and this advice changes none of its contents.
        let _ = unsafe { mm::madvise(self.address, self.len, Advice::LinuxHugepage) };
        self
    }

    /// Maps the pages of `file` numbered by `pages` side by side.
    pub fn gather(file: BorrowedFd, pages: &[u32], access: Access) -> io::Result<Self> {
        let mapping = Self::anonymous(pages.len() * PAGE_SIZE)?;
        let mut address = mapping.address;
        for run in pages.chunk_by(|&a, &b| a.checked_add(1) == Some(b)) {
            let (offset, len) = (u64::from(run[0]) * PAGE_SIZE as u64, run.len() * PAGE_SIZE);
            let flags = MapFlags::SHARED | MapFlags::FIXED;
            // SAFETY: the runs add up to `mapping`, which is new and has no views yet.
            unsafe { mm::mmap(address, len, protection(access), flags, file, offset) }?;
            address = address.wrapping_byte_add(len);
        }
        Ok(mapping)
    }

    /// The memory. Writing to a mapping made with [`Access::Read`] is a segmentation fault.
    pub fn bytes(&self) -> VolatileSlice<'_> {
        // SAFETY: the range stays mapped while `self` is borrowed, and nothing else in this
        // process reaches it except through such a view.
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

/// Mapped pages that are shared with another domain.
pub struct Pages {
    // Xen's devices want the mapping gone before its grants are released: keep this order.
    mapping: Mapping,
    _grants: Box<dyn Send + Sync>,
}

impl Pages {
    /// Dropping `grants` is what tells Xen that the pages are no longer in use.
    pub fn new(mapping: Mapping, grants: impl Send + Sync + 'static) -> Self {
        Self { mapping, _grants: Box::new(grants) }
    }

    pub fn bytes(&self) -> VolatileSlice<'_> {
        self.mapping.bytes()
    }

    pub fn iter(&self) -> impl Iterator<Item = Page<'_>> {
        (0..).map_while(|index| Page::of(self.bytes(), index))
    }

    pub fn first(&self) -> Page<'_> {
        self.iter().next().expect("a mapping has at least one page")
    }
}

//! Grants through gntdev and gntalloc, each released when it is dropped.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use rustix::io::Errno;
use scopeguard::guard;

use super::ioctl;
use crate::{Access, DomainId, GrantRef, Grants, Mapping, PAGE_SIZE, Pages, Shared};

/// How long a GPU may take to finish with an exported buffer.
const RELEASE_TIMEOUT_MS: u32 = 500;

/// Maps a run of pages in a device's `mmap` space. `release` frees it once it is unmapped.
fn map_range(
    device: Arc<File>,
    (offset, pages): (u64, usize),
    access: Access,
    release: fn(&File, u64, usize) -> io::Result<()>,
) -> io::Result<Pages> {
    let device = guard(device, move |device| _ = release(&device, offset, pages));
    Ok(Pages::new(Mapping::new(device.as_fd(), offset, pages * PAGE_SIZE, access)?, device))
}

pub fn map(
    gntdev: Arc<File>,
    owner: DomainId,
    refs: &[GrantRef],
    access: Access,
) -> io::Result<Pages> {
    let offset = ioctl::map_grants(&gntdev, owner, refs)?;
    map_range(gntdev, (offset, refs.len()), access, ioctl::unmap_grants)
}

pub fn share(
    gntalloc: Arc<File>,
    peer: DomainId,
    pages: usize,
    access: Access,
) -> io::Result<Shared> {
    let (offset, refs) = allocate(&gntalloc, peer, pages, access)?;
    let pages = map_range(gntalloc, (offset, pages), Access::ReadWrite, ioctl::deallocate_grants)?;
    Ok(Shared { pages, refs })
}

/// Takes a gntalloc of its own, so that the pages are at offset zero and go when it is closed.
pub fn grant_new(gntalloc: File, peer: DomainId, pages: usize) -> io::Result<Grants> {
    let (_, refs) = allocate(&gntalloc, peer, pages, Access::ReadWrite)?;
    Ok(Grants { fd: gntalloc.into(), refs })
}

/// Takes a gntdev of its own, which releases the import when it is closed.
pub fn grant_dmabuf(
    gntdev: File,
    peer: DomainId,
    dmabuf: BorrowedFd,
    pages: usize,
) -> io::Result<Grants> {
    let refs = ioctl::import_dmabuf(&gntdev, dmabuf.as_raw_fd(), peer, pages);
    Ok(Grants { fd: gntdev.into(), refs: refs.map_err(explain_no_dmabuf)? })
}

fn allocate(
    gntalloc: &File,
    peer: DomainId,
    pages: usize,
    access: Access,
) -> io::Result<(u64, Vec<GrantRef>)> {
    let advice = "gntalloc is out of pages; raise /sys/module/xen_gntalloc/parameters/limit";
    let allocated = ioctl::allocate_grants(gntalloc, peer, pages, access);
    allocated.map_err(|error| explain(error, Errno::NOSPC, advice))
}

pub struct Export {
    // Closed first, or the wait would be for ourselves.
    dmabuf: OwnedFd,
    _wait: Box<dyn Send + Sync>,
}

impl Export {
    /// Takes a gntdev of its own: the wait goes by a descriptor number that is free for reuse.
    pub fn new(gntdev: File, owner: DomainId, refs: &[GrantRef]) -> io::Result<Self> {
        let dmabuf = ioctl::export_dmabuf(&gntdev, owner, refs).map_err(|error| {
            let refusal = "gntdev refused the export, as mainline Linux does on x86";
            explain(explain_no_dmabuf(error), Errno::INVAL, refusal)
        })?;
        // ENOENT means released already, and after a timeout there is nothing more to try.
        let wait = move |number| _ = ioctl::wait_released(&gntdev, number, RELEASE_TIMEOUT_MS);
        Ok(Self { _wait: Box::new(guard(dmabuf.as_raw_fd(), wait)), dmabuf })
    }
}

impl AsFd for Export {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.dmabuf.as_fd()
    }
}

fn explain_no_dmabuf(error: io::Error) -> io::Error {
    explain(error, Errno::NOTTY, "this kernel lacks CONFIG_XEN_GNTDEV_DMABUF")
}

fn explain(error: io::Error, errno: Errno, meaning: &str) -> io::Error {
    let is_it = Errno::from_io_error(&error) == Some(errno);
    if is_it { io::Error::new(error.kind(), meaning) } else { error }
}

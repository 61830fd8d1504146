//! Grants through gntdev and gntalloc, each released when it is dropped.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::Arc;

use rustix::io::Errno;

use super::ioctl;
use crate::{Access, DomainId, GrantRef, Mapping, PAGE_SIZE, Pages, Shared};

/// How long a GPU may take to finish with an exported buffer.
const RELEASE_TIMEOUT_MS: u32 = 500;

/// A run of pages in a device's `mmap` space.
struct Range {
    device: Arc<File>,
    offset: u64,
    pages: usize,
    release: fn(&File, u64, usize) -> io::Result<()>,
}

impl Range {
    fn map(self, access: Access) -> io::Result<Pages> {
        let mapping =
            Mapping::new(self.device.as_fd(), self.offset, self.pages * PAGE_SIZE, access)?;
        Ok(Pages::new(mapping, self))
    }
}

impl Drop for Range {
    fn drop(&mut self) {
        let _ = (self.release)(&self.device, self.offset, self.pages);
    }
}

pub fn map(
    gntdev: Arc<File>,
    owner: DomainId,
    refs: &[GrantRef],
    access: Access,
) -> io::Result<Pages> {
    let offset = ioctl::map_grants(&gntdev, owner, refs)?;
    Range { device: gntdev, offset, pages: refs.len(), release: ioctl::unmap_grants }.map(access)
}

pub fn share(
    gntalloc: Arc<File>,
    peer: DomainId,
    pages: usize,
    access: Access,
) -> io::Result<Shared> {
    let (offset, refs) =
        ioctl::allocate_grants(&gntalloc, peer, pages, access).map_err(|error| {
            let advice =
                "gntalloc is out of pages; raise /sys/module/xen_gntalloc/parameters/limit";
            explain(error, Errno::NOSPC, advice)
        })?;
    let range = Range { device: gntalloc, offset, pages, release: ioctl::deallocate_grants };
    Ok(Shared { pages: range.map(Access::ReadWrite)?, refs })
}

pub fn share_dmabuf(
    gntdev: Arc<File>,
    peer: DomainId,
    dmabuf: BorrowedFd,
    mapping: Mapping,
) -> io::Result<Shared> {
    let dmabuf = dmabuf.try_clone_to_owned()?;
    let pages = mapping.bytes().len() / PAGE_SIZE;
    let refs = ioctl::import_dmabuf(&gntdev, dmabuf.as_raw_fd(), peer, pages)
        .map_err(explain_no_dmabuf)?;
    Ok(Shared { pages: Pages::new(mapping, Import { gntdev, dmabuf }), refs })
}

/// gntdev finds an import by its descriptor's number, so the descriptor stays open.
struct Import {
    gntdev: Arc<File>,
    dmabuf: OwnedFd,
}

impl Drop for Import {
    fn drop(&mut self) {
        let _ = ioctl::release_import(&self.gntdev, self.dmabuf.as_raw_fd());
    }
}

pub struct Export {
    // Closed first, or the wait would be for ourselves.
    dmabuf: OwnedFd,
    _wait: ReleaseWait,
}

impl Export {
    /// Takes a gntdev of its own: the wait goes by a descriptor number that is free for reuse.
    pub fn new(gntdev: File, owner: DomainId, refs: &[GrantRef]) -> io::Result<Self> {
        let dmabuf = ioctl::export_dmabuf(&gntdev, owner, refs).map_err(|error| {
            let refusal = "gntdev refused the export, as mainline Linux does on x86";
            explain(explain_no_dmabuf(error), Errno::INVAL, refusal)
        })?;
        Ok(Self { _wait: ReleaseWait { gntdev, number: dmabuf.as_raw_fd() }, dmabuf })
    }
}

impl AsFd for Export {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.dmabuf.as_fd()
    }
}

struct ReleaseWait {
    gntdev: File,
    number: RawFd,
}

impl Drop for ReleaseWait {
    fn drop(&mut self) {
        // ENOENT means released already, and after a timeout there is nothing more to try.
        let _ = ioctl::wait_released(&self.gntdev, self.number, RELEASE_TIMEOUT_MS);
    }
}

fn explain_no_dmabuf(error: io::Error) -> io::Error {
    explain(error, Errno::NOTTY, "this kernel lacks CONFIG_XEN_GNTDEV_DMABUF")
}

fn explain(error: io::Error, errno: Errno, meaning: &str) -> io::Error {
    if Errno::from_io_error(&error) == Some(errno) {
        io::Error::new(error.kind(), meaning)
    } else {
        error
    }
}

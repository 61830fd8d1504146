//! A display buffer's pages: the guest's own, or with be-alloc ours.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use dormer_xen::{Access, GrantRef, Mapping, PAGE_SIZE, Pages, Shared};

use crate::account::Charge;
use crate::device::Context;
use crate::directory::Directory;
use crate::fault::Refusal;

/// Makes the buffers that be-alloc grants to guests, from memory that a GPU can read.
pub trait Allocator: Send + Sync {
    /// A linear dma-buf of exactly `pages` pages, and a writable mapping of all of it.
    fn allocate(&self, pages: usize) -> io::Result<(OwnedFd, Mapping)>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The guest's pages, exported by gntdev. Only hardware can read such a dma-buf.
    Exported,
    /// From the [`Allocator`].
    Allocated,
}

pub struct Dmabuf {
    fd: Box<dyn AsFd + Send + Sync>,
    pub origin: Origin,
}

impl AsFd for Dmabuf {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

/// Always mapped, so that a renderer which cannot import the dma-buf needs nothing more from us.
pub struct Memory {
    pub pages: Pages,
    /// The same pages as a dma-buf, or the reason why they are not one.
    pub dmabuf: Result<Dmabuf, String>,
    _charge: Charge,
}

impl Memory {
    /// Maps the guest's pages that the directory at `first` lists.
    pub fn map(context: &Context, first: GrantRef, count: usize) -> Result<Self, Refusal> {
        let charge = context.account.charge_buffer(context.host.policy(), count * PAGE_SIZE)?;
        let refs = Directory::read(context, first, count)?;
        let pages = context.xen().map(context.guest, &refs, Access::Read).map_err(Refusal::Map)?;
        let dmabuf = match context.xen().export(context.guest, &refs) {
            Ok(fd) => Ok(Dmabuf { fd, origin: Origin::Exported }),
            Err(error) => Err(format!("the guest's pages cannot be exported: {error}")),
        };
        Ok(Self { pages, dmabuf, _charge: charge })
    }

    /// Grants the guest new pages, and lists them in the directory at `first`.
    pub fn allocate(context: &Context, first: GrantRef, count: usize) -> Result<Self, Refusal> {
        let charge = context.account.charge_buffer(context.host.policy(), count * PAGE_SIZE)?;
        let directory = Directory::open(context, first, count)?;
        let (shared, dmabuf) = match share_dmabuf(context, count) {
            Ok((shared, dmabuf)) => (shared, Ok(dmabuf)),
            Err(reason) => {
                let shared = context.xen().share(context.guest, count, Access::ReadWrite);
                let reason = format!("be-alloc uses gntalloc: {reason}");
                (shared.map_err(Refusal::Allocation)?, Err(reason))
            }
        };
        directory.write(&shared.refs);
        Ok(Self { pages: shared.pages, dmabuf, _charge: charge })
    }
}

fn share_dmabuf(context: &Context, count: usize) -> io::Result<(Shared, Dmabuf)> {
    let allocator = context.host.allocator.as_ref();
    if !context.host.policy().lend_dmabufs {
        return Err(io::Error::other("the config says so"));
    }
    let absent = || io::Error::other("there is no KMS device to allocate from");
    let (fd, mapping) = allocator.ok_or_else(absent)?.allocate(count)?;
    // Not every driver clears the memory that it hands out.
    for page in (0..count).flat_map(|page| mapping.bytes().subslice(page * PAGE_SIZE, PAGE_SIZE)) {
        page.copy_from(&[0u8; PAGE_SIZE]);
    }
    let shared = context.xen().share_dmabuf(context.guest, fd.as_fd(), mapping)?;
    Ok((shared, Dmabuf { fd: Box::new(fd), origin: Origin::Allocated }))
}

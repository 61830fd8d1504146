//! A buffer's pages: the guest's own, or with be-alloc ours.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use dormer_xen::{Access, GrantRef, Mapping, PAGE_SIZE, Pages, Shared};
use vm_memory::VolatileSlice;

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

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// The guest draws, and a renderer reads.
    Display,
    /// The guest's thread writes.
    Camera,
}

/// Always mapped, so that a renderer which cannot import the dma-buf needs nothing more from us.
pub struct Memory {
    pub pages: Pages,
    /// The same pages as a dma-buf, or the reason why they are not one.
    pub dmabuf: Result<Dmabuf, String>,
    _charge: Charge,
}

/// Pages that we have granted to a guest.
///
/// Xen cannot take back a page that is mapped, and Linux does not tell us whether it is. So a loan
/// stays in the budget for as long as the guest has devices, and serves its later buffers.
pub struct Loan {
    memory: Arc<Memory>,
    refs: Vec<GrantRef>,
    purpose: Purpose,
}

const CAMERA: &str = "it is a camera's";

impl Memory {
    /// Maps the guest's pages that the directory at `first` lists.
    pub fn map(
        context: &mut Context,
        first: GrantRef,
        count: usize,
        purpose: Purpose,
    ) -> Result<Arc<Self>, Refusal> {
        let charge = context.account.charge_buffer(context.host.policy(), count * PAGE_SIZE)?;
        context.charge_for_pages(count);
        let refs = Directory::read(context, first, count)?;
        let access = if purpose == Purpose::Camera { Access::ReadWrite } else { Access::Read };
        let pages = context.xen().map(context.guest, &refs, access).map_err(Refusal::Map)?;
        let dmabuf = match purpose {
            Purpose::Camera => Err(CAMERA.to_owned()),
            Purpose::Display => (context.xen().export(context.guest, &refs))
                .map(|fd| Dmabuf { fd, origin: Origin::Exported })
                .map_err(|error| format!("the guest's pages cannot be exported: {error}")),
        };
        Ok(Arc::new(Self { pages, dmabuf, _charge: charge }))
    }

    /// Grants the guest zeroed pages, and lists them in the directory at `first`.
    pub fn lend(
        context: &mut Context,
        first: GrantRef,
        count: usize,
        purpose: Purpose,
    ) -> Result<Arc<Self>, Refusal> {
        let loans = context.loans.clone();
        let mut loans = loans.borrow_mut();
        let spare = loans.iter().enumerate().filter(|(_, loan)| loan.can_serve(count, purpose));
        let spare = spare.map(|(index, loan)| (loan.refs.len(), index)).min();
        let charge = context.account.charge_buffer(context.host.policy(), count * PAGE_SIZE);
        let charge = if spare.is_some() { charge } else { Ok(charge?) };
        context.charge_for_pages(count);
        let directory = Directory::open(context, first, count)?;
        let new = || Loan::new(context, count, purpose, charge?);
        let loan = match spare {
            // A cursor gets a screen's pages only as a last resort.
            Some((pages, index)) => match (pages > 2 * count).then(new) {
                Some(Ok(new)) => loans.push_mut(new),
                _ => {
                    zero(loans[index].memory.pages.bytes(), count);
                    &loans[index]
                }
            },
            None => loans.push_mut(new()?),
        };
        directory.write(&loan.refs[..count]);
        Ok(loan.memory.clone())
    }
}

impl Loan {
    fn new(
        context: &Context,
        count: usize,
        purpose: Purpose,
        charge: Charge,
    ) -> Result<Self, Refusal> {
        let as_dmabuf = match purpose {
            Purpose::Display => share_dmabuf(context, count),
            Purpose::Camera => Err(io::Error::other(CAMERA)),
        };
        let (Shared { pages, refs }, dmabuf) = match as_dmabuf {
            Ok((shared, dmabuf)) => (shared, Ok(dmabuf)),
            Err(reason) => {
                let shared = context.xen().share(context.guest, count, Access::ReadWrite);
                let reason = format!("be-alloc uses gntalloc: {reason}");
                (shared.map_err(Refusal::Allocation)?, Err(reason))
            }
        };
        Ok(Self { memory: Arc::new(Memory { pages, dmabuf, _charge: charge }), refs, purpose })
    }

    fn can_serve(&self, count: usize, purpose: Purpose) -> bool {
        Arc::strong_count(&self.memory) == 1 && self.purpose == purpose && self.refs.len() >= count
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
    zero(mapping.bytes(), count);
    let shared = context.xen().share_dmabuf(context.guest, fd.as_fd(), mapping)?;
    Ok((shared, Dmabuf { fd: Box::new(fd), origin: Origin::Allocated }))
}

fn zero(memory: VolatileSlice, pages: usize) {
    for page in (0..pages).flat_map(|page| memory.subslice(page * PAGE_SIZE, PAGE_SIZE)) {
        page.copy_from(&[0u8; PAGE_SIZE]);
    }
}

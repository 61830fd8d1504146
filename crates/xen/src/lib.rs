//! What a domain can ask of Xen: XenStore, grants and event channels.
//!
//! [`Linux`] does it through the kernel's devices. The simulator implements the same traits, so
//! backends and frontends run unchanged on both.

mod linux;
mod obstacle;
mod pages;
mod store;
pub mod toolstack;
mod trust;

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

pub use dormer_base::{Access, Mapping};
pub use dormer_protocol::text::label;
pub use dormer_protocol::{DomainId, GrantRef, PAGE_SIZE};

pub use crate::linux::Linux;
pub use crate::obstacle::{Obstacle, display_driver_fix};
pub use crate::pages::Pages;
pub use crate::store::{Node, Store, Transaction};
pub use crate::trust::{Name, Names, Trust, Unnamed, name_path};

/// One end of an event channel, as numbered by the domain that owns it.
pub type Port = u32;

/// The pages that a domain can grant, unless Xen has been told otherwise.
const GRANT_TABLE_PAGES: usize = 32768;

/// Xen, as one domain sees it.
pub trait Hypervisor: Send + Sync {
    /// Opens a new connection to XenStore.
    fn store(&self) -> io::Result<Store>;

    /// Maps pages that `owner` granted to us, as one run of memory.
    fn map(&self, owner: DomainId, refs: &[GrantRef], access: Access) -> io::Result<Pages>;

    /// Makes a dma-buf of pages that `owner` granted to us. Dropping it waits briefly for its
    /// importers to let go, as the grants stay mapped until they do.
    fn export(&self, owner: DomainId, refs: &[GrantRef])
    -> io::Result<Box<dyn AsFd + Send + Sync>>;

    /// Allocates zeroed pages and grants them to `peer`.
    fn share(&self, peer: DomainId, pages: usize, access: Access) -> io::Result<Shared>;

    /// Allocates zeroed pages that `peer` may write, and that can outlive this process.
    fn grant_new(&self, peer: DomainId, pages: usize) -> io::Result<Grants>;

    /// How many pages [`Self::grant_new`] gives out at most, to all peers together.
    fn grant_limit(&self) -> usize {
        GRANT_TABLE_PAGES
    }

    /// Lets `peer` write a dma-buf, which must have exactly this many pages.
    fn grant_dmabuf(&self, peer: DomainId, dmabuf: BorrowedFd, pages: usize) -> io::Result<Grants>;

    /// Maps pages that we have granted, as one run of memory. Each part is a dma-buf or the
    /// descriptor from [`Self::grant_new`], with the references of as many of its first pages as
    /// are wanted.
    fn map_granted(&self, parts: &[(BorrowedFd, &[GrantRef])]) -> io::Result<Pages>;

    /// Opens a port for `peer` to bind.
    fn offer(&self, peer: DomainId) -> io::Result<(Port, Box<dyn Channel>)>;

    /// Connects to a port that `peer` offered. The new channel has one event pending.
    fn bind(&self, peer: DomainId, port: Port) -> io::Result<Box<dyn Channel>>;
}

/// Pages of ours that another domain may map.
pub struct Shared {
    pub pages: Pages,
    pub refs: Vec<GrantRef>,
}

/// Grants that last until every process has closed `fd`.
pub struct Grants {
    pub fd: OwnedFd,
    pub refs: Vec<GrantRef>,
}

/// An event channel. Its descriptor is readable while an event is pending.
pub trait Channel: AsFd + Send + Sync {
    fn notify(&self) -> io::Result<()>;

    /// Takes the pending event, if there is one. Later events merge and wait for [`Self::unmask`].
    fn take(&self) -> io::Result<bool>;

    fn unmask(&self) -> io::Result<()>;
}

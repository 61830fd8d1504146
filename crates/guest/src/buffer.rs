//! Buffers that span pages, and the directories that list them.

use dormer_protocol::directory;
use dormer_xen::{Access, GrantRef, PAGE_SIZE, Pages, Shared};
use vm_memory::VolatileSlice;

use crate::Result;
use crate::xenbus::Frontend;

/// A chain of directory pages, granted to the backend.
pub struct Directory {
    pub chain: Shared,
    buffer_pages: usize,
}

impl Directory {
    /// Links the chain for a buffer of `bytes`, and lists no pages yet.
    pub(crate) fn empty(frontend: &Frontend, bytes: usize) -> Result<Self> {
        let buffer_pages = bytes.div_ceil(PAGE_SIZE);
        let length = directory::length(buffer_pages);
        let chain = frontend.xen.share(frontend.backend, length, Access::ReadWrite)?;
        for (page, &next) in chain.pages.iter().zip(&chain.refs[1..]) {
            directory::set_link(page, next);
        }
        Ok(Self { chain, buffer_pages })
    }

    pub fn first(&self) -> GrantRef {
        self.chain.refs[0]
    }
}

/// Memory that both sides can reach.
pub struct Buffer {
    pages: Pages,
    pub directory: Directory,
}

impl Buffer {
    /// Our own pages, granted to the backend.
    pub(crate) fn share(frontend: &Frontend, bytes: usize, access: Access) -> Result<Self> {
        let directory = Directory::empty(frontend, bytes)?;
        let shared = frontend.xen.share(frontend.backend, directory.buffer_pages, access)?;
        directory::write(directory.chain.pages.iter(), &shared.refs);
        Ok(Self { pages: shared.pages, directory })
    }

    /// The pages that the backend has listed in `directory`.
    pub(crate) fn map(frontend: &Frontend, directory: Directory) -> Result<Self> {
        let refs = directory::read(directory.chain.pages.iter(), directory.buffer_pages);
        let pages = frontend.xen.map(frontend.backend, &refs, Access::ReadWrite)?;
        Ok(Self { pages, directory })
    }

    pub fn bytes(&self) -> VolatileSlice<'_> {
        self.pages.bytes()
    }
}

//! The page directory that a request names for a buffer.

use dormer_protocol::directory;
use dormer_xen::{Access, GrantRef, Pages};

use crate::device::Context;
use crate::fault::Refusal;

pub struct Directory {
    chain: Vec<Pages>,
}

impl Directory {
    /// The references of the guest's buffer of `count` pages.
    pub fn read(
        context: &Context,
        first: GrantRef,
        count: usize,
    ) -> Result<Vec<GrantRef>, Refusal> {
        let Self { chain } = Self::map(context, first, count, Access::Read)?;
        Ok(directory::read(chain.iter().map(Pages::first), count))
    }

    /// Maps the guest's buffer of `count` pages, for us to fill.
    pub fn map_buffer(context: &Context, first: GrantRef, count: usize) -> Result<Pages, Refusal> {
        let refs = Self::read(context, first, count)?;
        context.xen().map(context.guest, &refs, Access::ReadWrite).map_err(Refusal::Map)
    }

    /// A directory in which we are to list `count` pages of our own.
    pub fn open(context: &Context, first: GrantRef, count: usize) -> Result<Self, Refusal> {
        Self::map(context, first, count, Access::ReadWrite)
    }

    pub fn write(&self, refs: &[GrantRef]) {
        directory::write(self.chain.iter().map(Pages::first), refs);
    }

    fn map(
        context: &Context,
        first: GrantRef,
        count: usize,
        access: Access,
    ) -> Result<Self, Refusal> {
        let mut chain = Vec::new();
        directory::walk::<Refusal>(first, count, |grant| {
            let page = context.xen().map(context.guest, &[grant], access).map_err(Refusal::Map)?;
            let next = directory::link(page.first());
            chain.push(page);
            Ok(next)
        })?;
        Ok(Self { chain })
    }
}

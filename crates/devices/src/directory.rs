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

    /// Lists pages of our own in it.
    pub fn write(&self, refs: &[GrantRef]) {
        directory::write(self.chain.iter().map(Pages::first), refs);
    }

    /// Maps the directory of a buffer of `count` pages.
    pub fn map(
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

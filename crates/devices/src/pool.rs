//! The pages that be-alloc has granted to one guest.
//!
//! Xen cannot take back a page that is mapped, and Linux does not tell us whether it is. So pages
//! are granted in chunks that stay in the guest's budget for as long as it has devices. A buffer is
//! one chunk where possible. Free chunks serve later buffers, and are joined to make larger ones.

use std::cmp::Reverse;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use dormer_base::clock;
use dormer_persist::{Checkpoint, Inherited, StoredFd};
use dormer_xen::{GrantRef, Grants, PAGE_SIZE};
use serde::{Deserialize, Serialize};
use vm_memory::VolatileSlice;

use crate::account::Charge;
use crate::device::Context;
use crate::fault::Refusal;
use crate::memory::{CAMERA, Purpose, Shape};
use crate::saved;

/// A guest may have this many more chunks than buffers. Each takes up to two descriptors.
const EXTRA_CHUNKS: usize = 64;
/// A chunk that tops up free ones is at least one part in this many of its buffer. Otherwise
/// buffers that grow by a row at a time would soon reach the limit on chunks.
const TOP_UP_SHARE: usize = 8;

/// Pages that were granted together. They outlive the process, through the descriptor store.
pub struct Chunk {
    pub id: u64,
    pub details: Details,
    grants: StoredFd,
    pub dmabuf: Option<Arc<StoredFd>>,
    _checkpoint: Checkpoint,
    _charges: Vec<Charge>,
}

/// What a chunk's checkpoint holds.
#[derive(Serialize, Deserialize)]
pub struct Details {
    pub refs: Vec<GrantRef>,
    pub purpose: Purpose,
    /// The shape of its dma-buf, or the reason why it is not one.
    pub shape: Result<Shape, String>,
}

/// What a buffer needs. With a `shape`, it should be a dma-buf of that shape.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub pages: usize,
    pub purpose: Purpose,
    pub shape: Option<Shape>,
}

#[derive(Default)]
pub struct Pool {
    /// A chunk is free while only this list refers to it.
    chunks: Vec<Arc<Chunk>>,
}

impl Pool {
    /// Takes over the last process's chunks, apart from those whose descriptors are lost. It keeps
    /// even those that are over the budget, as the guest may map them.
    pub fn inherit(&mut self, context: &Context, inherited: &mut Inherited) {
        let prefix = saved::chunk_prefix(context.guest);
        let Inherited { checkpoints, mut descriptors } = inherited.split_off(&prefix);
        self.chunks.extend(checkpoints.into_iter().filter_map(|(name, checkpoint)| {
            let (id, details): (_, Details) =
                (name.strip_prefix(&prefix)?.parse().ok()?, checkpoint.read().ok()?);
            let grants = descriptors.remove(&format!("{name}.grants"))?;
            let dmabuf = descriptors.remove(&format!("{name}.dmabuf")).map(Arc::new);
            let (account, pages) = (&context.account, details.refs.len());
            let mut _charges = vec![account.count_bytes(pages * PAGE_SIZE)];
            if dmabuf.is_none() {
                _charges.push(account.count_gntalloc(pages));
            }
            (dmabuf.is_some() == details.shape.is_ok()).then(|| {
                Arc::new(Chunk { id, details, grants, dmabuf, _checkpoint: checkpoint, _charges })
            })
        }));
    }

    /// Returns the free chunks with these ids, if all are there.
    pub fn find(&self, ids: &[u64]) -> Option<Vec<Arc<Chunk>>> {
        ids.iter().map(|&id| self.free().find(|chunk| chunk.id == id).cloned()).collect()
    }

    /// Returns chunks that hold at least the wanted pages together. They may have old contents.
    pub fn take(&mut self, context: &Context, wanted: Wanted) -> Result<Vec<Arc<Chunk>>, Refusal> {
        let policy = context.host.policy();
        let has_room = self.chunks.len() < policy.buffers / 2
            && context.account.status().bytes < policy.bytes / 2;
        let mut free: Vec<_> = self.free().filter(|it| it.can_serve(wanted)).cloned().collect();
        let fitting = free.iter().filter(|it| it.pages() >= wanted.pages);
        if let Some(best) = fitting.min_by_key(|it| (it.is_misshapen(wanted), it.pages())) {
            // A cursor gets a screen's pages only as a last resort. Only the CPU can read a free chunk
            // of another shape, but new pages for every shape would use up the budget.
            let is_poor = best.pages() > 2 * wanted.pages || best.is_misshapen(wanted) && has_room;
            let new = is_poor.then(|| self.add(context, wanted).ok()).flatten();
            return Ok(vec![new.unwrap_or_else(|| best.clone())]);
        }

        free.sort_by_key(|chunk| Reverse(chunk.pages()));
        let mut missing = wanted.pages;
        free.retain(|chunk| {
            let is_needed = missing > 0;
            missing = missing.saturating_sub(chunk.pages());
            is_needed
        });
        // Joined chunks are no dma-buf, so a new one comes first while there is room.
        if has_room || missing > 0 {
            match self.add(context, wanted) {
                Ok(new) => return Ok(vec![new]),
                Err(refusal) if free.is_empty() => return Err(refusal),
                Err(_) => {}
            }
        }
        if missing > 0 {
            let room = policy.bytes.saturating_sub(context.account.status().bytes) / PAGE_SIZE;
            let ample = missing.max((wanted.pages / TOP_UP_SHARE).min(room / 2));
            let mut top_up = |pages| self.add(context, Wanted { pages, shape: None, ..wanted });
            free.push(top_up(ample).or_else(|_| top_up(missing))?);
        }
        Ok(free)
    }

    /// Zeroes every chunk that no buffer has, and gives up any that cannot be mapped for that.
    pub fn zero_free(&mut self, context: &Context) {
        self.chunks.retain(|chunk| {
            let part = (chunk.memory().as_fd(), chunk.details.refs.as_slice());
            Arc::strong_count(chunk) > 1
                || context.xen().map_granted(&[part]).map(|pages| zero(pages.bytes())).is_ok()
        });
    }

    fn free(&self) -> impl Iterator<Item = &Arc<Chunk>> {
        self.chunks.iter().filter(|chunk| Arc::strong_count(chunk) == 1)
    }

    fn add(&mut self, context: &Context, wanted: Wanted) -> Result<Arc<Chunk>, Refusal> {
        let buffers_max = context.host.policy().buffers;
        if self.chunks.len() >= buffers_max.saturating_add(EXTRA_CHUNKS) {
            return Err(Refusal::TooManyBuffers(buffers_max));
        }
        Ok(self.chunks.push_mut(Arc::new(Chunk::grant(context, wanted)?)).clone())
    }
}

impl Chunk {
    pub fn pages(&self) -> usize {
        self.details.refs.len()
    }

    /// The descriptor through which its pages are mapped.
    pub fn memory(&self) -> &StoredFd {
        self.dmabuf.as_deref().unwrap_or(&self.grants)
    }

    fn grant(context: &Context, Wanted { pages, purpose, shape }: Wanted) -> Result<Self, Refusal> {
        let mut _charges = vec![context.charge_pages(pages)?];
        let as_dmabuf = match (purpose, shape) {
            (Purpose::Camera, _) => Err(io::Error::other(CAMERA)),
            (Purpose::Display, None) => Err(io::Error::other("the guest gave no usable geometry")),
            (Purpose::Display, Some(shape)) => grant_dmabuf(context, shape),
        };
        let (Grants { fd, refs }, dmabuf) = match as_dmabuf {
            Ok((grants, dmabuf)) => (grants, Ok(dmabuf)),
            Err(reason) => match grant_plain(context, pages) {
                Ok((grants, share)) => {
                    _charges.push(share);
                    (grants, Err(format!("be-alloc uses gntalloc: {reason}")))
                }
                Err(refusal) if purpose == Purpose::Camera => return Err(refusal),
                // gntalloc is small by default, and pages of any shape can at least be mapped.
                Err(refusal) => grant_dmabuf(context, Shape::of_pages(pages))
                    .map(|(grants, dmabuf)| (grants, Ok(dmabuf)))
                    .map_err(|_| refusal)?,
            },
        };

        let (id, persistence) = (clock::unique_id(), &context.host.persistence);
        let name = format!("{}{id}", saved::chunk_prefix(context.guest));
        let store = |role, fd| persistence.descriptors.store(format!("{name}.{role}"), fd);
        let (dmabuf, shape) = match dmabuf {
            Ok((fd, shape)) => (Some(Arc::new(store("dmabuf", fd))), Ok(shape)),
            Err(reason) => (None, Err(reason)),
        };
        let (grants, details) = (store("grants", fd), Details { refs, purpose, shape });
        let mut checkpoint = persistence.checkpoint(&name);
        saved::write(&context.account, &mut checkpoint, || &details);
        Ok(Self { id, details, grants, dmabuf, _checkpoint: checkpoint, _charges })
    }

    /// Our mapping of a dma-buf may not be coherent with the guest's, so a camera gets none.
    fn can_serve(&self, wanted: Wanted) -> bool {
        wanted.purpose == Purpose::Display || self.dmabuf.is_none()
    }

    fn is_misshapen(&self, wanted: Wanted) -> bool {
        let shapes = self.details.shape.as_ref().ok().zip(wanted.shape);
        self.details.purpose != wanted.purpose || shapes.is_some_and(|(&own, other)| own != other)
    }
}

fn grant_plain(context: &Context, pages: usize) -> Result<(Grants, Charge), Refusal> {
    let share = context.host.charge_gntalloc(&context.account, pages)?;
    Ok((context.xen().grant_new(context.guest, pages).map_err(Refusal::Allocation)?, share))
}

fn grant_dmabuf(context: &Context, shape: Shape) -> io::Result<(Grants, (OwnedFd, Shape))> {
    let name = context.account.status().name.clone();
    if !name.is_some_and(|name| context.host.policy().dmabuf_guests.contains(&name)) {
        let rule =
            "dma-bufs need the guest's name in guests.trusted, and guests.be-alloc = \"auto\"";
        return Err(io::Error::other(rule));
    }
    let absent = || io::Error::other("there is no KMS device to allocate from");
    let (dmabuf, mapping) = context.host.allocator().ok_or_else(absent)?.allocate(shape)?;
    // Not every driver clears the memory that it hands out.
    zero(mapping.bytes());
    let grants = context.xen().grant_dmabuf(context.guest, dmabuf.as_fd(), shape.pages())?;
    // Not every driver lets its dma-bufs be mapped, which the next process would have to do.
    context.xen().map_granted(&[(dmabuf.as_fd(), &grants.refs)])?;
    Ok((grants, (dmabuf, shape)))
}

pub fn zero(memory: VolatileSlice) {
    for page in (0..).map_while(|page| memory.subslice(page * PAGE_SIZE, PAGE_SIZE).ok()) {
        page.copy_from(&[0u8; PAGE_SIZE]);
    }
}

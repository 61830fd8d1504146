//! A model of a guest's budget.

use std::cmp::Reverse;
use std::collections::BTreeSet;

pub const BUFFERS_MAX: usize = 3;
pub const PAGES_MAX: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Mapped,
    /// With be-alloc. Such pages stay in the budget when their buffer goes, and serve later ones,
    /// alone or joined.
    Granted,
}

struct Entry {
    /// The cookie or index of the buffer that has them.
    buffer: Option<u64>,
    pages: usize,
    origin: Origin,
}

#[derive(Default)]
pub struct Ledger(Vec<Entry>);

impl Ledger {
    pub fn count(&self) -> usize {
        self.0.iter().flat_map(|entry| entry.buffer).collect::<BTreeSet<_>>().len()
    }

    pub fn pages(&self, origin: Origin) -> usize {
        self.0.iter().filter(|entry| entry.origin == origin).map(|entry| entry.pages).sum()
    }

    /// Free pages are never the reason for refusing to grant a buffer.
    pub fn refuses(&self, pages: usize, origin: Origin) -> bool {
        let free: usize = self.free(origin).map(|at| self.0[at].pages).sum();
        self.count() >= BUFFERS_MAX || !self.has_room(pages.saturating_sub(free))
    }

    /// A free entry of over twice the size is the last resort. Smaller ones are joined if they are
    /// enough, or if there is no room for a new one.
    pub fn add(&mut self, buffer: u64, pages: usize, origin: Origin) {
        let mut free: Vec<_> = self.free(origin).map(|at| (at, self.0[at].pages)).collect();
        let fitting = free.iter().filter(|it| it.1 >= pages).min_by_key(|it| it.1).copied();
        let is_enough = free.iter().map(|it| it.1).sum::<usize>() >= pages;
        free.sort_by_key(|it| Reverse(it.1));
        let used = match fitting {
            Some(best) if best.1 <= 2 * pages || !self.has_room(pages) => vec![best],
            None if is_enough || !self.has_room(pages) => free,
            _ => Vec::new(),
        };
        let mut missing = pages;
        for (at, size) in used {
            self.0[at].buffer = (missing > 0).then_some(buffer);
            missing = missing.saturating_sub(size);
        }
        self.0.extend((missing > 0).then_some(Entry {
            buffer: Some(buffer),
            pages: missing,
            origin,
        }));
    }

    /// Destroys the buffers that fail the test.
    pub fn retain(&mut self, exists: impl Fn(u64) -> bool) {
        self.0.retain_mut(|entry| {
            entry.buffer = entry.buffer.filter(|&buffer| exists(buffer));
            entry.buffer.is_some() || entry.origin == Origin::Granted
        });
    }

    fn has_room(&self, pages: usize) -> bool {
        let held: usize = self.0.iter().map(|entry| entry.pages).sum();
        held.saturating_add(pages) <= PAGES_MAX
    }

    fn free(&self, origin: Origin) -> impl Iterator<Item = usize> {
        (0..self.0.len())
            .filter(move |&at| self.0[at].origin == origin && self.0[at].buffer.is_none())
    }
}

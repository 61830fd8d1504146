//! A model of a guest's budget.

pub const BUFFERS_MAX: usize = 3;
pub const PAGES_MAX: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Mapped,
    /// With be-alloc. Such pages stay in the budget when their buffer goes, and serve later ones.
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
        self.0.len()
    }

    pub fn pages(&self, origin: Origin) -> usize {
        self.0.iter().filter(|entry| entry.origin == origin).map(|entry| entry.pages).sum()
    }

    pub fn refuses(&self, pages: usize, origin: Origin) -> bool {
        !self.has_room(pages) && self.free(pages, origin).is_none()
    }

    /// A free buffer of over twice the size is the last resort.
    pub fn add(&mut self, buffer: u64, pages: usize, origin: Origin) {
        let suits = |&free: &usize| self.0[free].pages <= 2 * pages || !self.has_room(pages);
        match self.free(pages, origin).filter(suits) {
            Some(free) => self.0[free].buffer = Some(buffer),
            None => self.0.push(Entry { buffer: Some(buffer), pages, origin }),
        }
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
        self.count() < BUFFERS_MAX && held + pages <= PAGES_MAX
    }

    fn free(&self, pages: usize, origin: Origin) -> Option<usize> {
        let serves = |it: &Entry| it.origin == origin && it.buffer.is_none() && it.pages >= pages;
        (0..self.count()).filter(|&at| serves(&self.0[at])).min_by_key(|&at| self.0[at].pages)
    }
}

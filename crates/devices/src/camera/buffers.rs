//! A camera device's buffers, by index, and the queue of those that wait for a frame.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use dormer_pixels::{Layout, Plane, View};
use dormer_protocol::cameraif::{BufCreate, BufLayout};
use dormer_xen::PAGE_SIZE;

use super::config::Dialect;
use crate::device::Context;
use crate::fault::Refusal;
use crate::memory::{Memory, Purpose};
use crate::nodes::BeAlloc;
use crate::pool::Wanted;
use crate::saved::{self, Origin};

/// The padding that a buffer may have. It lets a frontend start each plane on its own page.
const PADDING_MAX: usize = 4 * PAGE_SIZE;
/// Linux drops an event for a buffer that comes before it has handled the answer to BUF_QUEUE.
const SETTLING_TIME: Duration = Duration::from_millis(5);

struct Buffer {
    request: BufCreate,
    memory: Arc<Memory>,
    layout: Layout,
    offsets: Vec<usize>,
    /// From BUF_QUEUE to BUF_DEQUEUE.
    is_ours: bool,
}

pub struct Buffers {
    dialect: Dialect,
    be_alloc: BeAlloc,
    most: u8,
    /// Indices run up to this.
    requested: u8,
    /// A BUF_REQUEST has fixed the configuration.
    is_format_fixed: bool,
    all: BTreeMap<u8, Buffer>,
    /// The empty ones among ours, each with the time from which it may be filled.
    queue: VecDeque<(u8, Instant)>,
}

impl Buffers {
    pub fn new(dialect: Dialect, be_alloc: BeAlloc, most: u8) -> Self {
        let (all, queue) = Default::default();
        Self { dialect, be_alloc, most, requested: 0, is_format_fixed: false, all, queue }
    }

    pub fn are_requested(&self) -> bool {
        self.requested > 0
    }

    pub fn fix_the_configuration(&self) -> bool {
        self.is_format_fixed || !self.all.is_empty()
    }

    pub fn describe(&self, layout: Layout) -> BufLayout {
        let mut answer = BufLayout { size: layout.size() as u32, ..BufLayout::default() };
        for (index, (size, stride)) in self.planes(layout).into_iter().enumerate() {
            (answer.plane_size[index], answer.plane_stride[index]) = (size as u32, stride as u32);
            answer.num_planes += 1;
        }
        answer
    }

    /// Returns how many the guest may have.
    pub fn request(&mut self, count: u8) -> Result<u8, Refusal> {
        let count = count.min(self.most);
        if count == 0 {
            self.all.clear();
            self.queue.clear();
        } else if self.all.keys().any(|&index| index >= count) {
            return Err(Refusal::WrongState("more buffers than that exist"));
        }
        self.requested = count;
        self.is_format_fixed = count > 0 && self.dialect == Dialect::Standard;
        Ok(count)
    }

    pub fn create(
        &mut self,
        context: &mut Context,
        request: BufCreate,
        layout: Layout,
        kept: Option<&Origin>,
    ) -> Result<(), Refusal> {
        let BufCreate { index, plane_offset, gref_directory: first, .. } = request;
        if !self.are_requested() {
            return Err(Refusal::WrongState("no buffers have been requested"));
        } else if index >= self.requested {
            return Err(Refusal::UnknownIndex(index));
        } else if self.all.contains_key(&index) {
            return Err(Refusal::DuplicateIndex(index));
        }
        let (offsets, end) = self.place(layout, plane_offset.map(|offset| offset as usize))?;

        let wanted =
            Wanted { pages: end.div_ceil(PAGE_SIZE), purpose: Purpose::Camera, shape: None };
        let memory = match self.be_alloc {
            BeAlloc::Off => Memory::map(context, first, wanted, kept)?,
            BeAlloc::On => Memory::grant(context, first, wanted, kept)?,
            BeAlloc::Forged => return Err(Refusal::AllocationNotGranted),
        };
        self.all.insert(index, Buffer { request, memory, layout, offsets, is_ours: false });
        Ok(())
    }

    pub fn destroy(&mut self, index: u8) -> Result<(), Refusal> {
        self.all.remove(&index).ok_or(Refusal::UnknownIndex(index))?;
        self.queue.retain(|&(queued, _)| queued != index);
        self.is_format_fixed &= !self.all.is_empty();
        Ok(())
    }

    pub fn enqueue(&mut self, index: u8) -> Result<(), Refusal> {
        self.hand_over(index, true, "the buffer is queued already")?;
        self.queue.push_back((index, Instant::now() + SETTLING_TIME));
        Ok(())
    }

    /// The buffer need not have had a frame.
    pub fn dequeue(&mut self, index: u8) -> Result<(), Refusal> {
        self.hand_over(index, false, "the buffer is not queued")?;
        self.queue.retain(|&(queued, _)| queued != index);
        Ok(())
    }

    /// When the next empty buffer may be filled, if there is one.
    pub fn ready_at(&self) -> Option<Instant> {
        self.queue.front().map(|&(_, time)| time)
    }

    pub fn take_empty(&mut self) -> Option<(u8, View<'_>)> {
        let (index, _) = self.queue.pop_front()?;
        let Buffer { memory, layout, offsets, .. } = self.all.get(&index)?;
        let view = View::with_planes(memory.pages.bytes(), *layout, offsets.iter().copied());
        Some((index, view.ok()?))
    }

    pub fn save(&self) -> saved::CameraBuffers {
        let all = self.all.values().map(|it| (it.request, it.memory.origin.clone(), it.is_ours));
        saved::CameraBuffers {
            requested: self.requested,
            is_format_fixed: self.is_format_fixed,
            all: all.collect(),
            queue: self.queue.iter().map(|&(index, _)| index).collect(),
        }
    }

    pub fn restore(
        &mut self,
        context: &mut Context,
        saved: saved::CameraBuffers,
        layout: Layout,
    ) -> Result<(), Refusal> {
        self.request(saved.requested)?;
        self.is_format_fixed = saved.is_format_fixed;
        for (request, origin, is_ours) in saved.all {
            self.create(context, request, layout, Some(&origin))?;
            self.all.entry(request.index).and_modify(|buffer| buffer.is_ours = is_ours);
        }
        // The answer to the last BUF_QUEUE may have yet to go out.
        let ready_at = Instant::now() + SETTLING_TIME;
        self.queue = saved.queue.into_iter().map(|index| (index, ready_at)).collect();
        Ok(())
    }

    fn hand_over(&mut self, index: u8, to_us: bool, why_not: &'static str) -> Result<(), Refusal> {
        let buffer = self.all.get_mut(&index).ok_or(Refusal::UnknownIndex(index))?;
        if std::mem::replace(&mut buffer.is_ours, to_us) == to_us {
            return Err(Refusal::WrongState(why_not));
        }
        Ok(())
    }

    /// The size and stride of each plane that the frontend is told of.
    fn planes(&self, layout: Layout) -> Vec<(usize, usize)> {
        match self.dialect {
            Dialect::Standard => layout.planes().map(|it: Plane| (it.size(), it.stride)).collect(),
            Dialect::Troops => vec![(layout.size(), layout.stride)],
        }
    }

    /// Where each of the layout's planes starts, and where the last ends.
    fn place(&self, layout: Layout, given: [usize; 4]) -> Result<(Vec<usize>, usize), Refusal> {
        let span = |((size, _), start): ((usize, _), usize)| (start, start.saturating_add(size));
        let mut spans: Vec<_> = self.planes(layout).into_iter().zip(given).map(span).collect();
        let given = given[..spans.len()].to_vec();
        spans.sort_unstable();
        let end = spans.last().map_or(0, |&(_, end)| end);
        if spans.windows(2).any(|pair| pair[0].1 > pair[1].0) || end > layout.size() + PADDING_MAX {
            return Err(Refusal::BadPlanes(given));
        }
        Ok(match self.dialect {
            Dialect::Standard => (given, end),
            Dialect::Troops => {
                (Layout { offset: given[0], ..layout }.plane_offsets().collect(), end)
            }
        })
    }
}

//! The buffers of one screen size. One that the compositor holds is never written.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;
use std::{iter, mem};

use dormer_base::PrivateMapping;
use dormer_pixels::{Damage, Dmabuf, Format, Layout, Picture, PixelBuffer, Rect, View};

use crate::{Error, Size};

const PIXEL_BYTES: usize = 4;
/// One is on the screen while another is written. A third lets the first be downscaled meanwhile.
const BUFFERS_MIN: usize = 2;
const BUFFERS_MAX: usize = 3;

struct Frame {
    memory: PrivateMapping,
    layout: Layout,
}

impl PixelBuffer for Frame {
    fn view(&self) -> View<'_> {
        View::new(self.memory.bytes(), self.layout).expect("the memory was made for the layout")
    }

    fn dmabuf(&self) -> Result<&Arc<Dmabuf>, &str> {
        Err("its pixels come over a socket")
    }
}

struct Buffer {
    frame: Arc<Frame>,
    /// Where it differs from the front buffer.
    stale: Damage,
}

pub struct Swapchain {
    layout: Layout,
    capacity: usize,
    /// The newest complete picture.
    front: Arc<Frame>,
    /// What the update in progress is written to.
    back: Option<Frame>,
    others: Vec<Buffer>,
    /// Where the next picture differs from the last.
    damage: Damage,
}

impl Swapchain {
    /// It starts out black.
    pub fn new(size: Size, max_bytes: usize) -> Result<Self, Error> {
        if size.0 == 0 || size.1 == 0 {
            return Err(Error::Malformed("an empty screen"));
        }
        let layout = Layout::packed(Format::Xrgb8888, size.0, size.1);
        layout.check(max_bytes / BUFFERS_MIN).or(Err(Error::OverBudget(size)))?;
        let capacity = (max_bytes / layout.size()).min(BUFFERS_MAX);
        let front = Arc::new(Frame { memory: PrivateMapping::new(layout.size())?, layout });
        let damage = Damage::whole(size);
        Ok(Self { layout, capacity, front, back: None, others: Vec::new(), damage })
    }

    pub fn size(&self) -> Size {
        (self.layout.width, self.layout.height)
    }

    /// Whether there is a buffer for [`Self::read_pixels`].
    pub fn has_room(&self) -> bool {
        self.back.is_some()
            || 1 + self.others.len() < self.capacity
            || self.others.iter().any(|buffer| Arc::strong_count(&buffer.frame) == 1)
    }

    /// Reads a rectangle that starts within the picture. QEMU rounds widths up, so the columns that
    /// lie beyond it are skipped.
    pub fn read_pixels(&mut self, reader: &mut impl Read, sent: Rect) -> io::Result<()> {
        let rect = Rect { width: sent.width.min(self.layout.width - sent.x), ..sent };
        let mut back = self.back.take().map_or_else(|| self.acquire(rect), Ok)?;
        let (pixels, excess) = (back.memory.bytes_mut(), (sent.width - rect.width) as usize);
        for run in runs(self.layout, rect, excess == 0) {
            reader.read_exact(&mut pixels[run])?;
            if excess > 0 {
                crate::rfb::skip(reader, (excess * PIXEL_BYTES) as u64)?;
            }
        }
        self.damage.add(rect);
        self.back = Some(back);
        Ok(())
    }

    /// Ends an update, and returns the picture with what has changed in it.
    pub fn present(&mut self) -> (Picture, Damage) {
        if let Some(back) = self.back.take() {
            let frame = mem::replace(&mut self.front, Arc::new(back));
            self.others.push(Buffer { frame, stale: Damage::default() });
            self.others.iter_mut().for_each(|buffer| buffer.stale.merge(&self.damage));
        }
        (Picture::whole(self.front.clone()), mem::take(&mut self.damage))
    }

    /// Returns a buffer that equals the front one, except perhaps where `overwritten` is.
    fn acquire(&mut self, overwritten: Rect) -> io::Result<Frame> {
        let is_free = |buffer: &Buffer| Arc::strong_count(&buffer.frame) == 1;
        let free = self.others.iter().rposition(is_free).map(|index| self.others.remove(index));
        let (mut frame, stale) =
            match free.and_then(|it| Some((Arc::into_inner(it.frame)?, it.stale))) {
                Some(free) => free,
                None => {
                    let memory = PrivateMapping::new(self.layout.size())?;
                    (Frame { memory, layout: self.layout }, Damage::whole(self.size()))
                }
            };
        let (source, target) = (self.front.memory.bytes(), frame.memory.bytes_mut());
        for &rect in stale.rects().iter().filter(|&&it| overwritten.span(it) != overwritten) {
            for run in runs(self.layout, rect, true) {
                let source = source.subslice(run.start, run.len()).map_err(io::Error::other)?;
                source.copy_to(&mut target[run]);
            }
        }
        Ok(frame)
    }
}

/// The bytes of a rectangle, row by row. With `may_join`, rows that touch are one run.
fn runs(layout: Layout, rect: Rect, may_join: bool) -> impl Iterator<Item = Range<usize>> {
    let (row, rows) = (rect.width as usize * PIXEL_BYTES, rect.height as usize);
    let (len, count) = if may_join && row == layout.stride { (row * rows, 1) } else { (row, rows) };
    let first = rect.y as usize * layout.stride + rect.x as usize * PIXEL_BYTES;
    let starts = iter::successors(Some(first), move |start| Some(start + layout.stride));
    starts.take(count).map(move |start| start..start + len)
}

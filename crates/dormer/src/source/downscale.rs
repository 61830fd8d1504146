//! Downscales a guest's picture that is far larger than its place, on a thread of that guest.
//!
//! The CPU reads every pixel of a picture that it scales. On the frame loop, that would let one guest
//! with a huge buffer make all the others miss the vblank.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::time::Instant;
use std::{io, thread};

use dormer_base::{BufferPool, PrivateMapping, TokenBucket, Waker, lock, scheduling};
use dormer_layout::{Projection, Rect};
use dormer_pixels::{Dmabuf, Format, Layout, Picture, PixelBuffer, View};

use crate::render::geometry::to_pixel_rect;

/// The loop reads at most this many pixels of a large picture for each one that it shows.
const RATIO_MAX: i64 = 4;
/// Up to this many pixels, a second pass would cost more than it spares the loop.
const SMALL: i64 = 1 << 19;
/// The thread yields after reading this many pixels, so that input never waits for a whole picture.
const PIXELS_PER_YIELD: u64 = 1 << 18;
/// A token is a microsecond of a guest's share. The burst lets its connectors flip together.
const TOKENS_PER_SECOND: u32 = 1_000_000;
const TOKEN_BURST: u32 = 20_000;

/// A part of a picture, and the size to bring it to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Downscale {
    /// Measured from the corner of the picture's crop.
    pub source: Rect,
    pub size: (i32, i32),
}

impl Downscale {
    /// `None` if the projection is cheap enough for the frame loop.
    pub fn of(Projection { source, rotation, target }: Projection) -> Option<Self> {
        let is_costly = target.area() > 0 && source.area() > SMALL.max(RATIO_MAX * target.area());
        is_costly.then(|| Self { source, size: rotation.turn_size(target.size()) })
    }
}

/// Starts a guest's thread when the guest first needs it.
pub struct Downscaler {
    /// Each guest's share. Past it, the guest's pictures come later.
    pub megapixels_per_second: u32,
    guests: BTreeMap<String, Guest>,
    wake_loop: Waker,
}

struct Guest {
    thread: Weak<mpsc::Sender<Task>>,
    /// It outlasts the thread while it is in debt, or a guest could reconnect to clear that.
    share: Arc<Mutex<TokenBucket>>,
}

type Task = Weak<Slot>;

/// One screen's jobs. A newer job replaces one that is waiting, and dropping the queue cancels both.
pub struct Queue {
    slot: Arc<Slot>,
    /// The thread ends with the last sender.
    thread: Arc<mpsc::Sender<Task>>,
}

#[derive(Default)]
struct Slot {
    job: Mutex<Option<Job>>,
    finished: Mutex<Option<Finished>>,
    /// The loop holds one buffer and `finished` another, so there are three at most.
    pool: Mutex<Option<(Layout, BufferPool)>>,
}

struct Job {
    number: u64,
    picture: Picture,
    downscale: Downscale,
    tokens: u32,
}

pub struct Finished {
    /// As given to [`Downscaler::submit`].
    pub number: u64,
    pub downscale: Downscale,
    /// `None` if there was no memory for it.
    pub picture: Option<Picture>,
}

impl Downscaler {
    pub fn new(wake_loop: Waker) -> Self {
        Self { megapixels_per_second: u32::MAX, guests: BTreeMap::new(), wake_loop }
    }

    pub fn open_queue(&mut self, name: &str) -> io::Result<Queue> {
        let now = Instant::now();
        self.guests
            .retain(|_, it| it.thread.strong_count() > 0 || lock(&it.share).ready_at() > now);
        let guest = self.guests.entry(name.to_owned()).or_insert_with(|| {
            let share = TokenBucket::per_second(TOKENS_PER_SECOND, TOKEN_BURST, now);
            Guest { thread: Weak::new(), share: Arc::new(share.into()) }
        });
        let thread = match guest.thread.upgrade() {
            Some(thread) => thread,
            None => {
                let (sender, tasks) = mpsc::channel();
                let (share, wake_loop) = (guest.share.clone(), self.wake_loop.clone());
                let work = move || {
                    scheduling::prefer_throughput();
                    tasks.iter().for_each(|task| run(&task, &share, &wake_loop));
                };
                thread::Builder::new().name(name.to_owned()).spawn(work)?;
                Arc::new(sender)
            }
        };
        guest.thread = Arc::downgrade(&thread);
        Ok(Queue { slot: Arc::default(), thread })
    }

    /// Queues a job. A guest's screens are served in the order in which they began to wait.
    pub fn submit(&self, queue: &Queue, number: u64, picture: Picture, downscale: Downscale) {
        let tokens = (downscale.source.area() / i64::from(self.megapixels_per_second)) as u32;
        if lock(&queue.slot.job).replace(Job { number, picture, downscale, tokens }).is_none() {
            let _ = queue.thread.send(Arc::downgrade(&queue.slot));
        }
    }
}

impl Queue {
    pub fn take_finished(&self) -> Option<Finished> {
        lock(&self.slot.finished).take()
    }
}

/// Waits for the guest's share, holding none of its buffers meanwhile, and then does a slot's job.
fn run(task: &Task, share: &Mutex<TokenBucket>, wake_loop: &Waker) {
    let take_token = || lock(share).take(Instant::now());
    while task.strong_count() > 0
        && let Err(retry) = take_token()
    {
        thread::sleep(retry.saturating_duration_since(Instant::now()));
    }
    let Some(slot) = task.upgrade() else { return };
    let Some(Job { number, picture, downscale, tokens }) = lock(&slot.job).take() else { return };
    lock(share).charge(tokens);
    let picture = scale(picture, downscale, &mut lock(&slot.pool));
    *lock(&slot.finished) = Some(Finished { number, downscale, picture });
    wake_loop();
}

fn scale(
    original: Picture,
    Downscale { source, size }: Downscale,
    pool: &mut Option<(Layout, BufferPool)>,
) -> Option<Picture> {
    let (view, crop) = (original.buffer.view(), original.crop);
    let mut layout = Layout::packed(Format::Xrgb8888, size.0 as u32, size.1 as u32);
    pool.take_if(|(known, _)| *known != layout);
    let (_, pool) = pool.get_or_insert_with(|| (layout, BufferPool::new(layout.size())));
    let source = to_pixel_rect(source);
    let source = dormer_pixels::Rect { x: crop.x + source.x, y: crop.y + source.y, ..source };
    let memory = pool.fill(|bytes, _| {
        let target = View::new(bytes.into(), layout).or(Err("the place is too large"))?;
        let rows = (u64::from(layout.height) * PIXELS_PER_YIELD).div_ceil(source.area()) as u32;
        for y in (0..layout.height).step_by(rows as usize) {
            let band = dormer_pixels::Rect { y, height: rows, ..layout.area() };
            dormer_pixels::draw(&view, source, &target, layout.area(), band);
            thread::yield_now();
        }
        Ok(())
    });
    if view.layout().format.has_alpha() {
        layout.format = Format::Argb8888;
    }
    let buffer = Arc::new(Downscaled { memory: memory.ok()?, layout });
    Some(Picture { is_mirrored: original.is_mirrored, ..Picture::whole(buffer) })
}

struct Downscaled {
    memory: Arc<PrivateMapping>,
    layout: Layout,
}

impl PixelBuffer for Downscaled {
    fn view(&self) -> View<'_> {
        View::new(self.memory.bytes(), self.layout).expect("the pool was made for the layout")
    }

    fn dmabuf(&self) -> Result<&Arc<Dmabuf>, &str> {
        Err("it is a copy of the guest's picture")
    }
}

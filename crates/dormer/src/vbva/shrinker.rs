//! Makes the miniatures of a VBVA guest's screens, on a thread that is that guest's alone.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use std::{io, thread};

use dormer_devices::{Miniature, MiniaturePool, Policy, Reduction};
use dormer_vbva::{Frame, Guest};
use smithay::reexports::calloop::channel;

use super::VbvaScreen;
use crate::feed::Pixels;
use crate::state::Dormer;
use crate::tile::{Content, TileId};

pub struct Job {
    tile: TileId,
    frame: Arc<Frame>,
    reduction: Reduction,
    share: Duration,
    pool: MiniaturePool,
}

pub struct Outcome {
    tile: TileId,
    miniature: io::Result<Arc<Miniature>>,
    pool: MiniaturePool,
}

/// One screen's end of the thread.
pub struct Shrinker {
    jobs: mpsc::Sender<Job>,
    /// `None` while the thread has it, so a screen has one job at a time.
    pool: Option<MiniaturePool>,
    /// The picture has changed since the last job.
    pub is_stale: bool,
}

impl Shrinker {
    pub fn new(jobs: mpsc::Sender<Job>) -> Self {
        Self { jobs, pool: Some(MiniaturePool::default()), is_stale: true }
    }
}

/// The thread ends with the last sender.
pub fn start(guest: &Guest, outcomes: channel::Sender<Outcome>) -> mpsc::Sender<Job> {
    let (sender, jobs) = mpsc::channel();
    let work = move || {
        for Job { tile, frame, reduction, share, mut pool } in jobs {
            let (start, view) = (Instant::now(), frame.view());
            let miniature = pool.shrink(&view, view.layout().area(), reduction);
            drop(frame);
            let _ = outcomes.send(Outcome { tile, miniature, pool });
            thread::sleep(share.saturating_sub(start.elapsed()));
        }
    };
    if let Err(error) = thread::Builder::new().name(format!("dom{}", guest.domain)).spawn(work) {
        tracing::warn!("{}: cannot start a thread to shrink its screens: {error}", guest.name);
    }
    sender
}

impl VbvaScreen {
    /// Has a miniature made, if one is wanted and the last will not do.
    pub fn reduce(&mut self, tile: TileId, wanted: Option<Reduction>, policy: Policy) {
        let shrinker = &mut self.shrinker;
        shrinker.is_stale |= std::mem::replace(&mut self.reduced.wanted, wanted) != wanted;
        let pixels = self.feed.picture.as_ref().map(|picture| &picture.pixels);
        let (Some(reduction), Some(Pixels::Vbva(frame))) = (wanted, pixels) else {
            self.reduced.show(None);
            shrinker.pool.iter_mut().for_each(|pool| *pool = MiniaturePool::default());
            return;
        };
        if let Some(pool) = shrinker.pool.take_if(|_| shrinker.is_stale) {
            let share = Duration::from_micros(reduction.cost_in_microseconds(policy).into());
            shrinker.is_stale = false;
            let _ = shrinker.jobs.send(Job { tile, frame: frame.clone(), reduction, share, pool });
        }
    }
}

impl Dormer {
    pub(super) fn take_miniature(&mut self, Outcome { tile, miniature, pool }: Outcome) {
        self.update_tile(tile, |content, _| {
            if let Content::Vbva(screen) = content {
                screen.shrinker.pool = Some(pool);
                // With no memory for one, the screen's next change tries again.
                screen.reduced.show(miniature.ok());
            }
        });
        // The picture may have another size by now.
        self.settle();
        self.ask_for_miniature(tile);
    }
}

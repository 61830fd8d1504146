//! An output's frame clock: when its next vblank is, and when to draw for it.
//!
//! An output draws late: just in time for the next vblank, or as soon as every tile that has been
//! animating has delivered. Drawing at the first flip would halve the rate of every guest that
//! flips a moment later. The clock never reads the time, so that tests can run it.

use std::collections::VecDeque;
use std::time::Duration;

use dormer_base::clock::Time;

pub const SIXTY_HERTZ: Duration = Duration::from_nanos(1_000_000_000 / 60);

/// The least and the most time that is allowed for a commit to reach the hardware.
const MARGIN_MIN: Duration = Duration::from_millis(2);
const MARGIN_MAX: Duration = Duration::from_millis(7);
/// The margin grows by this much for each missed vblank, and shrinks by it after a quiet period.
const MARGIN_STEP: Duration = Duration::from_millis(1);
const QUIET_PERIOD: Duration = Duration::from_secs(20);
const DRAW_HISTORY: usize = 16;
/// Guests must get their flip events even if a driver loses a vblank.
const VBLANK_TIMEOUT: Duration = Duration::from_secs(1);
/// A tile is waited for if it was told to draw within this many frames.
const ANIMATING_FRAMES: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Redraw {
    Idle,
    /// Something has changed. Drawing waits for other tiles, but no longer than this.
    Queued {
        deadline: Time,
    },
    /// The renderer has the frame, and the GPU may not have finished it.
    Drawing,
    /// KMS has the frame, and will report its vblank.
    AwaitingVblank {
        give_up: Time,
    },
    /// The report is late. If the loop itself was held up, it comes with the next events.
    VblankOverdue {
        give_up: Time,
    },
    /// The clock stands in for a vblank that nothing will report.
    AwaitingClock {
        vblank: Time,
    },
}

/// What an output has to do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Nothing, until this time or an event.
    Sleep(Option<Time>),
    Draw,
    /// Submit the frame, if the GPU has finished it.
    Submit,
    /// The frame counts as shown from this time.
    Presented(Time),
    VblankLost,
}

/// A tile that has no new frame yet.
#[derive(Clone, Copy, Debug)]
pub struct PendingTile {
    /// When it was last told to draw another frame.
    pub released_at: Option<Time>,
    /// How long its last frame took to get from its owner to the loop.
    pub delay: Duration,
    /// When a camera, which keeps its own time, is expected to deliver.
    pub due: Option<Time>,
}

#[derive(Debug)]
pub struct FrameClock {
    pub interval: Duration,
    pub redraw: Redraw,
    last_vblank: Time,
    /// From the start of drawing to the end of the GPU's work, the newest first.
    draw_times: VecDeque<Duration>,
    margin: Duration,
    margin_changed_at: Time,
    /// When the frame on its way was due to start, and the vblank that it is for.
    frame: Option<(Time, Time)>,
}

impl FrameClock {
    pub fn new(interval: Duration, now: Time) -> Self {
        Self {
            interval,
            redraw: Redraw::Idle,
            last_vblank: now,
            draw_times: VecDeque::new(),
            margin: MARGIN_MIN,
            margin_changed_at: now,
            frame: None,
        }
    }

    /// The first vblank after `time`.
    pub fn next_vblank(&self, time: Time) -> Time {
        let passed = time.saturating_sub(self.last_vblank).as_nanos() / self.interval.as_nanos();
        self.last_vblank + Duration::from_nanos_u128((passed + 1) * self.interval.as_nanos())
    }

    /// Returns what the output has to do next. `has_changed` says whether the output has anything new to show.
    pub fn step(
        &mut self,
        now: Time,
        has_changed: bool,
        mut pending: impl Iterator<Item = PendingTile>,
    ) -> Step {
        if self.redraw == Redraw::Idle && has_changed {
            let lead = self.lead();
            self.redraw = Redraw::Queued { deadline: self.next_vblank(now + lead) - lead };
        }
        match self.redraw {
            Redraw::Idle => Step::Sleep(None),
            Redraw::Queued { deadline }
                if now < deadline
                    && pending.any(|tile| self.is_worth_waiting_for(tile, now, deadline)) =>
            {
                Step::Sleep(Some(deadline))
            }
            Redraw::Queued { deadline } => {
                // A loop that wakes late has to be woken earlier, just as if drawing were slow.
                self.frame = Some((now.min(deadline), self.next_vblank(deadline)));
                self.redraw = Redraw::Drawing;
                Step::Draw
            }
            Redraw::Drawing => Step::Submit,
            Redraw::AwaitingVblank { give_up: time }
            | Redraw::VblankOverdue { give_up: time }
            | Redraw::AwaitingClock { vblank: time }
                if now < time =>
            {
                Step::Sleep(Some(time))
            }
            Redraw::AwaitingVblank { .. } => {
                let give_up = now + self.interval;
                self.redraw = Redraw::VblankOverdue { give_up };
                Step::Sleep(Some(give_up))
            }
            Redraw::VblankOverdue { .. } => Step::VblankLost,
            Redraw::AwaitingClock { vblank } => Step::Presented(vblank),
        }
    }

    /// The GPU has finished the frame, and the output has taken it.
    pub fn submitted(&mut self, now: Time, will_report_vblank: bool) {
        if let Some((start, _)) = self.frame {
            let took = now.saturating_sub(start);
            self.draw_times.truncate(DRAW_HISTORY - 1);
            self.draw_times.push_front(took);
            // No margin would have saved such a frame, so its miss teaches nothing.
            self.frame = self.frame.filter(|_| took < self.longest_lead());
        }
        match will_report_vblank {
            true => self.redraw = Redraw::AwaitingVblank { give_up: now + VBLANK_TIMEOUT },
            false => self.await_next_vblank(now),
        }
    }

    /// Ends a frame that had nothing to submit. Tiles still get their events at the next vblank.
    pub fn skipped(&mut self, now: Time) {
        self.frame = None;
        self.await_next_vblank(now);
    }

    pub fn await_next_vblank(&mut self, now: Time) {
        self.redraw = Redraw::AwaitingClock { vblank: self.next_vblank(now) };
    }

    pub fn presented(&mut self, time: Time) {
        (self.redraw, self.last_vblank) = (Redraw::Idle, time);
        let Some((_, aimed_at)) = self.frame.take() else { return };
        let margin = if time > aimed_at + self.interval / 2 {
            self.margin + MARGIN_STEP
        } else if time >= self.margin_changed_at + QUIET_PERIOD {
            self.margin - MARGIN_STEP
        } else {
            return;
        };
        (self.margin, self.margin_changed_at) = (margin.clamp(MARGIN_MIN, MARGIN_MAX), time);
    }

    fn is_worth_waiting_for(&self, tile: PendingTile, now: Time, deadline: Time) -> bool {
        let recent = now.saturating_sub(self.interval * ANIMATING_FRAMES);
        // Waiting for a guest that cannot make it would only put the others' frame at risk.
        tile.released_at.is_some_and(|time| time > recent) && tile.delay < self.interval
            || tile.due.is_some_and(|due| (recent..deadline + self.margin).contains(&due))
    }

    /// How long before a vblank drawing has to start.
    fn lead(&self) -> Duration {
        let mut times = Vec::from(self.draw_times.clone());
        times.sort_unstable();
        // The second slowest of the recent frames, so that one hiccup does not shut guests out.
        let predicted = times.get(times.len().saturating_sub(2)).copied().unwrap_or_default();
        (predicted + self.margin).min(self.longest_lead())
    }

    /// However slow drawing is, tiles get a part of each frame to deliver in.
    fn longest_lead(&self) -> Duration {
        self.interval * 3 / 4
    }
}

#[cfg(test)]
mod tests;

//! When to search a picture for changes that its guest has not reported.

use std::time::{Duration, Instant};

/// Polls slowly while a picture is still, and at 60 Hz for a while after it has changed.
pub struct IdlePoller {
    pub due: Instant,
    idle_interval: Duration,
    busy_until: Instant,
}

impl IdlePoller {
    /// The time between polls of a still picture.
    pub const IDLE_INTERVAL: Duration = Duration::from_millis(200);
    pub const BUSY_INTERVAL: Duration = Duration::from_micros(16_667);
    /// How long after a change more are expected.
    const BUSY_PERIOD: Duration = Duration::from_millis(400);

    /// The first poll is `due`. `idle_interval` holds until a poll has found a change.
    pub fn new(due: Instant, idle_interval: Duration) -> Self {
        Self { due, idle_interval, busy_until: due - Self::BUSY_PERIOD }
    }

    /// Speeds the polling up, because something happened at `time` that will change the picture.
    pub fn expect_change(&mut self, time: Instant) {
        if time + Self::BUSY_PERIOD > self.busy_until {
            self.busy_until = time + Self::BUSY_PERIOD;
            self.due = self.due.min(time + Self::BUSY_INTERVAL);
        }
    }

    /// Whether a change is expected, so that polls come at 60 Hz.
    pub fn is_busy(&self, now: Instant) -> bool {
        now < self.busy_until
    }

    /// Schedules the poll after the one that began at `now`.
    pub fn note_poll(&mut self, now: Instant, found_change: bool) {
        if found_change {
            (self.busy_until, self.idle_interval) = (now + Self::BUSY_PERIOD, Self::IDLE_INTERVAL);
        }
        let interval = if self.is_busy(now) { Self::BUSY_INTERVAL } else { self.idle_interval };
        // Counted from when the poll was due, so that late wake-ups do not lower the rate.
        self.due = (self.due.min(now) + interval).max(now + interval / 2);
    }
}

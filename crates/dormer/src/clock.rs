//! When an output's next vblank is, and how long before it to start drawing.

use std::collections::VecDeque;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// A moment on `CLOCK_MONOTONIC`, which is what KMS and Wayland report in.
pub type Time = Duration;

pub const SIXTY_HERTZ: Duration = Duration::from_nanos(1_000_000_000 / 60);

/// For the loop to wake, and for a commit to reach the hardware.
const MARGIN: Duration = Duration::from_millis(2);
const DRAW_HISTORY: usize = 16;

pub fn now() -> Time {
    clock_gettime(ClockId::Monotonic).try_into().unwrap_or_default()
}

#[derive(Debug)]
pub struct FrameClock {
    pub interval: Duration,
    last_vblank: Time,
    draw_times: VecDeque<Duration>,
}

impl FrameClock {
    pub fn new(interval: Duration, now: Time) -> Self {
        Self { interval, last_vblank: now, draw_times: VecDeque::new() }
    }

    pub fn note_vblank(&mut self, time: Time) {
        self.last_vblank = time;
    }

    pub fn note_draw_time(&mut self, time: Duration) {
        self.draw_times.truncate(DRAW_HISTORY - 1);
        self.draw_times.push_front(time);
    }

    /// The first vblank after `time`.
    pub fn next_vblank(&self, time: Time) -> Time {
        let passed = time.saturating_sub(self.last_vblank).as_nanos() / self.interval.as_nanos();
        self.last_vblank + Duration::from_nanos_u128((passed + 1) * self.interval.as_nanos())
    }

    /// The last moment to start drawing for the first vblank that can still be made.
    pub fn deadline(&self, now: Time) -> Time {
        // However slow drawing is, tiles get a part of each frame to deliver in.
        let lead = (self.predicted_draw_time() + MARGIN).min(self.interval * 3 / 4);
        self.next_vblank(now + lead) - lead
    }

    /// The second slowest of the recent frames, so that one hiccup does not shut guests out.
    fn predicted_draw_time(&self) -> Duration {
        let mut times = Vec::from(self.draw_times.clone());
        times.sort_unstable();
        times.get(times.len().saturating_sub(2)).copied().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    fn clock(draw_times: &[u64]) -> FrameClock {
        let mut clock = FrameClock::new(ms(20), ms(1000));
        draw_times.iter().for_each(|&time| clock.note_draw_time(ms(time)));
        clock
    }

    #[test]
    fn vblanks_follow_the_last_one_seen() {
        let mut clock = clock(&[]);
        assert_eq!(clock.next_vblank(ms(1000)), ms(1020));
        assert_eq!(clock.next_vblank(ms(1099)), ms(1100));
        clock.note_vblank(ms(1103));
        assert_eq!(clock.next_vblank(ms(1102)), ms(1123));
    }

    #[test]
    fn drawing_starts_as_late_as_it_can() {
        assert_eq!(clock(&[5, 5]).deadline(ms(1001)), ms(1013));
    }

    #[test]
    fn past_the_deadline_it_aims_at_the_next_vblank() {
        assert_eq!(clock(&[5, 5]).deadline(ms(1014)), ms(1033));
    }

    #[test]
    fn slow_drawing_leaves_tiles_a_quarter_of_a_frame() {
        assert_eq!(clock(&[70, 70]).deadline(ms(1001)), ms(1005));
    }

    #[test]
    fn one_slow_frame_is_ignored_and_two_are_not() {
        assert_eq!(clock(&[5, 15, 5]).deadline(ms(1001)), ms(1013));
        assert_eq!(clock(&[5, 12, 12]).deadline(ms(1001)), ms(1006));
    }
}

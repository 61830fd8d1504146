//! When to copy a screen, and when to search it for changes that the guest has not reported.

use std::time::{Duration, Instant};

use dormer_base::IdlePoller;

/// A little under a 60th of a second, so that a guest which keeps to 60 Hz is never held up.
pub const FRAME: Duration = Duration::from_millis(16);
/// Time for the records that follow an update. Without them, the screen has to be searched.
const GRACE: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, Default)]
pub struct CopyOutcome {
    /// The guest had reported a change.
    pub had_report: bool,
    pub searched: bool,
    pub found_unreported: bool,
}

pub struct FrameSchedule {
    screens: u32,
    copy_at: Instant,
    searches: IdlePoller,
    rest_until: Instant,
}

impl FrameSchedule {
    /// Starts the schedule for one screen of a guest that has this many `screens`.
    pub fn new(screens: usize, now: Instant) -> Self {
        let searches = IdlePoller::new(now, IdlePoller::IDLE_INTERVAL);
        Self { screens: screens as u32, copy_at: now, searches, rest_until: now }
    }

    pub fn due(&self) -> Instant {
        self.copy_at.max(self.rest_until)
    }

    pub fn wants_search(&self, now: Instant) -> bool {
        self.searches.due <= now
    }

    /// Brings the next copy forward, as the guest has reported a change.
    pub fn note_report(&mut self, now: Instant) {
        self.copy_at = self.copy_at.min(now + GRACE);
    }

    /// Schedules the copy after one that took from `start` to `end`.
    pub fn note_copy(&mut self, outcome: CopyOutcome, start: Instant, end: Instant) {
        // The guest waits while we copy, so leave it at least half of the time.
        self.rest_until = (start + FRAME).max(end + (end - start) * self.screens);
        if outcome.searched {
            self.searches.note_poll(start, outcome.found_unreported);
        }
        // The guest may still have been writing records, and will not say when it is done.
        self.copy_at = if outcome.had_report { start } else { self.searches.due };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const IDLE_INTERVAL: Duration = IdlePoller::IDLE_INTERVAL;
    const BUSY: Duration = IdlePoller::BUSY_INTERVAL;
    const NOTHING: CopyOutcome =
        CopyOutcome { had_report: false, searched: true, found_unreported: false };

    /// Copies when that is due, and returns the time until the next copy.
    fn interval(schedule: &mut FrameSchedule, outcome: CopyOutcome) -> Duration {
        let now = schedule.due();
        schedule.note_copy(outcome, now, now);
        schedule.due() - now
    }

    #[test]
    fn an_unreported_change_speeds_up_the_search_for_a_while() {
        let mut schedule = FrameSchedule::new(1, Instant::now());
        assert_eq!(interval(&mut schedule, NOTHING), IDLE_INTERVAL);
        assert_eq!(
            interval(&mut schedule, CopyOutcome { found_unreported: true, ..NOTHING }),
            BUSY
        );
        assert!(schedule.wants_search(schedule.due()));
        assert_eq!((0..99).take_while(|_| interval(&mut schedule, NOTHING) == BUSY).count(), 23);
    }

    #[test]
    fn a_report_gets_a_prompt_copy_and_one_more_but_no_search() {
        let start = Instant::now();
        let mut schedule = FrameSchedule::new(1, start);
        interval(&mut schedule, NOTHING);
        schedule.note_report(start + FRAME);
        schedule.note_report(start + FRAME + GRACE / 2);
        assert_eq!(schedule.due(), start + FRAME + GRACE);
        assert_eq!(
            interval(&mut schedule, CopyOutcome { had_report: true, ..CopyOutcome::default() }),
            FRAME
        );
        assert!(!schedule.wants_search(schedule.due()));
        interval(&mut schedule, CopyOutcome::default());
        assert_eq!(schedule.due(), start + IDLE_INTERVAL);
    }

    #[test]
    fn no_report_brings_a_copy_before_the_rest_is_over() {
        let start = Instant::now();
        let mut schedule = FrameSchedule::new(2, start);
        for (cost, rest) in [(Duration::ZERO, FRAME), (FRAME, 3 * FRAME)] {
            schedule.note_copy(NOTHING, start, start + cost);
            schedule.note_report(start);
            assert_eq!(schedule.due(), start + rest);
        }
    }
}

//! When to look at a screen, and when to search it for changes that the guest has not reported.

use std::time::{Duration, Instant};

/// A little under a 60th of a second, so that a guest which keeps to 60 Hz is never held up.
pub const FRAME: Duration = Duration::from_millis(16);
/// Time for the records that follow an update. Without them, the screen has to be searched.
const GRACE: Duration = Duration::from_millis(2);
/// Leaves time to copy and draw, so that a change shows within 250 ms.
const IDLE_INTERVAL: Duration = Duration::from_millis(200);
/// How long after an unreported change more are expected.
const BUSY_PERIOD: Duration = Duration::from_millis(400);

/// What came of a look.
#[derive(Clone, Copy, Default)]
pub struct Look {
    pub had_news: bool,
    pub searched: bool,
    pub found_unreported: bool,
}

pub struct Pace {
    screens: u32,
    look_at: Instant,
    search_at: Instant,
    rest_until: Instant,
    busy_until: Instant,
}

impl Pace {
    /// For one of a guest's `screens`.
    pub fn new(screens: usize, now: Instant) -> Self {
        let screens = screens as u32;
        Self { screens, look_at: now, search_at: now, rest_until: now, busy_until: now }
    }

    pub fn due(&self) -> Instant {
        self.look_at.max(self.rest_until)
    }

    pub fn wants_search(&self, now: Instant) -> bool {
        self.search_at <= now
    }

    pub fn note_news(&mut self, now: Instant) {
        self.look_at = self.look_at.min(now + GRACE);
    }

    pub fn note_look(&mut self, look: Look, start: Instant, end: Instant) {
        // The guest waits while we copy, so leave it at least half of the time.
        self.rest_until = (start + FRAME).max(end + (end - start) * self.screens);
        if look.found_unreported {
            self.busy_until = start + BUSY_PERIOD;
        }
        if look.searched {
            self.search_at = start + if start < self.busy_until { FRAME } else { IDLE_INTERVAL };
        }
        // The guest may still have been writing records, and will not say when it is done.
        self.look_at = if look.had_news { start } else { self.search_at };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOTHING: Look = Look { had_news: false, searched: true, found_unreported: false };

    /// Looks when it is due, and returns the time until the next look.
    fn interval(pace: &mut Pace, look: Look) -> Duration {
        let now = pace.due();
        pace.note_look(look, now, now);
        pace.due() - now
    }

    #[test]
    fn an_unreported_change_speeds_up_the_search_for_a_while() {
        let mut pace = Pace::new(1, Instant::now());
        assert_eq!(interval(&mut pace, NOTHING), IDLE_INTERVAL);
        assert_eq!(interval(&mut pace, Look { found_unreported: true, ..NOTHING }), FRAME);
        assert!(pace.wants_search(pace.due()));
        assert_eq!((0..99).take_while(|_| interval(&mut pace, NOTHING) == FRAME).count(), 24);
    }

    #[test]
    fn news_gets_a_prompt_look_and_one_more_but_no_search() {
        let start = Instant::now();
        let mut pace = Pace::new(1, start);
        interval(&mut pace, NOTHING);
        pace.note_news(start + FRAME);
        pace.note_news(start + FRAME + GRACE / 2);
        assert_eq!(pace.due(), start + FRAME + GRACE);
        assert_eq!(interval(&mut pace, Look { had_news: true, ..Look::default() }), FRAME);
        assert!(!pace.wants_search(pace.due()));
        interval(&mut pace, Look::default());
        assert_eq!(pace.due(), start + IDLE_INTERVAL);
    }

    #[test]
    fn no_news_brings_a_look_before_the_rest_is_over() {
        let start = Instant::now();
        let mut pace = Pace::new(2, start);
        for (cost, rest) in [(Duration::ZERO, FRAME), (FRAME, 3 * FRAME)] {
            pace.note_look(NOTHING, start, start + cost);
            pace.note_news(start);
            assert_eq!(pace.due(), start + rest);
        }
    }
}

//! Finds what a guest has drawn into the front buffer. displif has no way for it to say.

use std::time::{Duration, Instant};

use dormer_base::IdlePoller;
use dormer_pixels::{Damage, Rect, View, fingerprint};

/// The time between polls of a guest that flips, and so should not draw into the front buffer.
const FLIPPING_INTERVAL: Duration = Duration::from_secs(2);
/// A search that takes longer is reading video memory, which the renderer does better.
const SLOW_SEARCH: Duration = Duration::from_millis(60);
/// A guest's searches take at most one part in this many of a core.
const SHARE: u32 = 4;
const BAND_ROWS: u32 = 16;

/// Polls one front buffer. Each flip replaces it, so a guest that keeps flipping is never polled.
pub struct FrontBufferPoller {
    schedule: IdlePoller,
    /// No input brings the next search forward of this.
    rest_until: Instant,
    /// A fingerprint of each band; none until the first poll.
    bands: Vec<u64>,
    last_change: Damage,
    /// Searching is too slow, so each poll reports the whole picture.
    is_too_slow: bool,
}

impl FrontBufferPoller {
    pub fn new(now: Instant, is_page_flipping: bool) -> Self {
        let interval = if is_page_flipping { FLIPPING_INTERVAL } else { IdlePoller::IDLE_INTERVAL };
        let schedule = IdlePoller::new(now + IdlePoller::IDLE_INTERVAL, interval);
        let (bands, last_change) = Default::default();
        Self { schedule, rest_until: now, bands, last_change, is_too_slow: false }
    }

    pub fn due(&self) -> Instant {
        self.schedule.due.max(self.rest_until)
    }

    /// Polls sooner, as the guest got input at `time` and will probably draw something.
    pub fn expect_change(&mut self, time: Instant) {
        // With no fingerprints yet it has only just flipped, and will answer with another flip.
        if !self.bands.is_empty() {
            self.schedule.expect_change(time);
        }
    }

    /// Delays the next poll to keep a guest with this many `connectors` within its share. The last
    /// search began at `start` and took `cost`.
    pub fn note_cost(&mut self, start: Instant, cost: Duration, connectors: usize, is_vram: bool) {
        self.is_too_slow |= is_vram && cost > SLOW_SEARCH;
        if !self.is_too_slow {
            self.rest_until = start + cost * SHARE * connectors as u32;
        }
    }

    /// Returns the parts of `crop` that need drawing again.
    pub fn poll(&mut self, view: &View, crop: Rect, now: Instant) -> Damage {
        let is_unknown = self.bands.is_empty() || self.is_too_slow;
        self.bands.resize(crop.height.div_ceil(BAND_ROWS) as usize, 0);
        let change = if self.is_too_slow { Damage::default() } else { self.search(view, crop) };
        self.schedule.note_poll(now, !is_unknown && !change.is_empty());
        if is_unknown {
            return Damage::whole((crop.width, crop.height));
        }
        // The compositor reads the pixels later than we did. If it caught a state that has since
        // been undone, no fingerprint differs, so each change is reported twice.
        let mut damage = std::mem::replace(&mut self.last_change, change);
        damage.merge(&self.last_change);
        damage
    }

    fn search(&mut self, view: &View, crop: Rect) -> Damage {
        let mut change = Damage::default();
        for (known, y) in self.bands.iter_mut().zip((0..).step_by(BAND_ROWS as usize)) {
            let band = Rect { x: 0, y, width: crop.width, height: BAND_ROWS.min(crop.height - y) };
            let current = fingerprint(view, Rect { x: crop.x, y: crop.y + y, ..band });
            if std::mem::replace(known, current) != current {
                change.add(band);
            }
        }
        change
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use dormer_pixels::{Format, Layout};
    use dormer_xen::Mapping;

    use super::*;

    const IDLE_INTERVAL: Duration = IdlePoller::IDLE_INTERVAL;
    const BUSY_INTERVAL: Duration = IdlePoller::BUSY_INTERVAL;

    #[test]
    fn a_change_is_reported_by_band_and_speeds_up_the_polling_for_a_while() {
        let layout = Layout::packed(Format::Xrgb8888, 8, 40);
        let memory = Mapping::anonymous(4096).unwrap();
        let view = View::new(memory.bytes(), layout).unwrap();
        let mut poller = FrontBufferPoller::new(Instant::now(), false);
        let mut poll = || {
            let now = poller.due();
            (rows(&poller.poll(&view, layout.area(), now)), poller.due() - now)
        };
        assert_eq!(poll(), (0..40, IDLE_INTERVAL));
        assert_eq!(poll(), (0..0, IDLE_INTERVAL));
        memory.bytes().offset(layout.stride * 35).unwrap().copy_from(&[1u8]);
        assert_eq!(poll(), (32..40, BUSY_INTERVAL));
        assert_eq!(poll(), (32..40, BUSY_INTERVAL));
        assert_eq!(poll(), (0..0, BUSY_INTERVAL));
        assert_eq!((0..30).map(|_| poll()).last(), Some((0..0, IDLE_INTERVAL)));

        let input = poller.due() - IDLE_INTERVAL / 2;
        poller.expect_change(input);
        assert_eq!(poller.due(), input + BUSY_INTERVAL);

        poller.note_cost(input, Duration::from_millis(10), 2, true);
        assert_eq!(poller.due(), input + Duration::from_millis(80));
        poller.note_cost(input, SLOW_SEARCH * 2, 2, true);
        assert_eq!(rows(&poller.poll(&view, layout.area(), poller.due())), 0..40);
    }

    #[test]
    fn a_guest_that_flips_pages_is_polled_rarely_until_it_draws_without_a_flip() {
        let layout = Layout::packed(Format::Xrgb8888, 8, 40);
        let memory = Mapping::anonymous(4096).unwrap();
        let view = View::new(memory.bytes(), layout).unwrap();
        let mut poller = FrontBufferPoller::new(Instant::now(), true);
        let mut poll = || {
            let now = poller.due();
            (rows(&poller.poll(&view, layout.area(), now)), poller.due() - now)
        };
        assert_eq!([poll(), poll()], [(0..40, FLIPPING_INTERVAL), (0..0, FLIPPING_INTERVAL)]);
        memory.bytes().copy_from(&[1u8]);
        assert_eq!(poll(), (0..16, BUSY_INTERVAL));
        assert_eq!((0..30).map(|_| poll()).last(), Some((0..0, IDLE_INTERVAL)));
    }

    fn rows(damage: &Damage) -> Range<u32> {
        assert!(damage.rects().len() <= 1);
        damage.rects().first().map_or(0..0, |rect| rect.y..rect.y + rect.height)
    }
}

//! Finds what a guest has drawn into the buffer on show. displif has no way for it to say.

use std::ops::Range;
use std::time::{Duration, Instant};

use dormer_pixels::{Layout, Rect, View, fingerprint};

use super::Damage;

/// Leaves time to draw, so that a change shows within 250 ms.
const IDLE_INTERVAL: Duration = Duration::from_millis(200);
const BUSY_INTERVAL: Duration = Duration::from_micros(16_667);
/// How long after a change more are expected.
const BUSY_PERIOD: Duration = Duration::from_millis(400);
/// A search that takes longer is reading video memory, which the renderer does better.
const SLOW_SEARCH: Duration = Duration::from_millis(60);
/// A guest's searches take at most one part in this many of a core.
const SHARE: u32 = 4;
const BAND_ROWS: u32 = 16;
/// A picture that has been still since its last flip has one row in this many read at each poll.
/// Anything as tall shows at once, and anything at all within this many polls.
const PHASES: u32 = 8;
/// How long it has to have been still, and without input.
const SKIM_AFTER: Duration = Duration::from_secs(2);

pub struct Poller {
    pub due: Instant,
    busy_until: Instant,
    /// For each band, a fingerprint of each phase's rows; none until the first poll.
    bands: Vec<[u64; PHASES as usize]>,
    last_change: Damage,
    /// `None` once the guest has been seen to draw without a flip.
    skim_from: Option<Instant>,
    phase: u32,
    /// No input brings the next search forward of this.
    rest_until: Instant,
    /// Searching is too slow, so everything is taken to have changed.
    is_blind: bool,
}

impl Poller {
    /// Starts afresh, as after each flip. A guest that keeps flipping is thus never polled.
    pub fn new(now: Instant) -> Self {
        Self {
            due: now + IDLE_INTERVAL,
            busy_until: now,
            bands: Vec::new(),
            last_change: Damage::default(),
            skim_from: Some(now + SKIM_AFTER),
            phase: 0,
            rest_until: now,
            is_blind: false,
        }
    }

    /// The guest got input at `time`, and will probably draw something.
    pub fn expect_change(&mut self, time: Instant) {
        self.skim_from = self.skim_from.map(|from| from.max(time + SKIM_AFTER));
        // With no fingerprints yet it has only just flipped, and will answer with another flip.
        if !self.bands.is_empty() && time + BUSY_PERIOD > self.busy_until {
            self.busy_until = time + BUSY_PERIOD;
            self.due = self.due.min(self.rest_until.max(time + BUSY_INTERVAL));
        }
    }

    /// The search that began at `start` took `cost`, and the guest has this many `connectors`.
    pub fn note_cost(
        &mut self,
        start: Instant,
        cost: Duration,
        connectors: usize,
        may_be_video_memory: bool,
    ) {
        self.is_blind |= may_be_video_memory && cost > SLOW_SEARCH;
        if !self.is_blind {
            self.rest_until = start + cost * SHARE * connectors as u32;
            self.due = self.due.max(self.rest_until);
        }
    }

    /// Returns the parts of `crop` that need drawing again.
    pub fn poll(&mut self, view: &View, crop: Rect, now: Instant) -> Damage {
        let first = self.bands.is_empty() || self.is_blind;
        self.bands.resize(crop.height.div_ceil(BAND_ROWS) as usize, Default::default());
        self.phase = (self.phase + 1) % PHASES;
        let skims = !first && self.skim_from.is_some_and(|from| now >= from);

        let mut change = Damage::default();
        if skims {
            change = self.search(view, crop, self.phase..self.phase + 1);
        }
        if !self.is_blind && (!skims || !change.is_empty()) {
            change = self.search(view, crop, 0..PHASES).with(&change);
        }
        if first {
            change = Damage::default();
        } else if !change.is_empty() {
            (self.busy_until, self.skim_from) = (now + BUSY_PERIOD, None);
        }
        let interval = if now < self.busy_until { BUSY_INTERVAL } else { IDLE_INTERVAL };
        self.due = (self.due + interval).max(now + interval / 2);
        // The compositor reads the pixels later than we did. If it caught a state that has since
        // been undone, no fingerprint differs, so each change is reported twice.
        let previous = std::mem::replace(&mut self.last_change, change);
        if first {
            Damage::whole(crop.width, crop.height)
        } else {
            previous.with(&self.last_change)
        }
    }

    fn search(&mut self, view: &View, crop: Rect, phases: Range<u32>) -> Damage {
        let (layout, mut change) = (view.layout(), Damage::default());
        for (known, y) in self.bands.iter_mut().zip((0..).step_by(BAND_ROWS as usize)) {
            let band = Rect { x: 0, y, width: crop.width, height: BAND_ROWS.min(crop.height - y) };
            for phase in phases.start..phases.end.min(band.height) {
                let rows = Layout {
                    height: (band.height - phase).div_ceil(PHASES),
                    stride: layout.stride.saturating_mul(PHASES as usize),
                    offset: layout.offset + (crop.y + y + phase) as usize * layout.stride,
                    ..layout
                };
                let read = |rows: View| fingerprint(&rows, Rect { y: 0, ..crop });
                let current = view.reinterpret(rows).map_or(0, read);
                if std::mem::replace(&mut known[phase as usize], current) != current {
                    change.add(band);
                }
            }
        }
        change
    }
}

#[cfg(test)]
mod tests {
    use dormer_pixels::Format;
    use dormer_xen::Mapping;

    use super::*;

    #[test]
    fn a_change_is_reported_by_band_and_speeds_up_the_polling_for_a_while() {
        let layout = Layout::packed(Format::Xrgb8888, 8, 40);
        let memory = Mapping::anonymous(4096).unwrap();
        let view = View::new(memory.bytes(), layout).unwrap();
        let mut poller = Poller::new(Instant::now());
        let mut poll = || {
            let now = poller.due;
            (rows(&poller.poll(&view, layout.area(), now)), poller.due - now)
        };
        assert_eq!(poll(), (0..40, IDLE_INTERVAL));
        assert_eq!(poll(), (0..0, IDLE_INTERVAL));
        memory.bytes().offset(layout.stride * 35).unwrap().copy_from(&[1u8]);
        assert_eq!(poll(), (32..40, BUSY_INTERVAL));
        assert_eq!(poll(), (32..40, BUSY_INTERVAL));
        assert_eq!(poll(), (0..0, BUSY_INTERVAL));
        assert_eq!((0..30).map(|_| poll()).last(), Some((0..0, IDLE_INTERVAL)));

        let input = poller.due - IDLE_INTERVAL / 2;
        poller.expect_change(input);
        assert_eq!(poller.due, input + BUSY_INTERVAL);

        poller.note_cost(input, Duration::from_millis(10), 2, true);
        assert_eq!(poller.due, input + Duration::from_millis(80));
        poller.note_cost(input, SLOW_SEARCH * 2, 2, true);
        assert_eq!(rows(&poller.poll(&view, layout.area(), poller.due)), 0..40);
    }

    #[test]
    fn a_picture_that_has_long_been_still_is_skimmed_until_it_changes() {
        let layout = Layout::packed(Format::Xrgb8888, 8, 40);
        let polls_to_find = |changed: Range<usize>| {
            let memory = Mapping::anonymous(4096).unwrap();
            let view = View::new(memory.bytes(), layout).unwrap();
            let mut poller = Poller::new(Instant::now());
            let mut poll = || rows(&poller.poll(&view, layout.area(), poller.due));
            (0..20).for_each(|_| _ = poll());
            let mut find = |value: u8| {
                for y in changed.clone() {
                    memory.bytes().offset(layout.stride * y).unwrap().copy_from(&[value]);
                }
                let polls = (1..).find(|_| !poll().is_empty()).unwrap();
                (0..100).for_each(|_| _ = poll());
                polls
            };
            [find(1), find(2)]
        };
        assert!((0..32).all(|top| polls_to_find(top..top + 8) == [1, 1]));
        assert_eq!((0..40).map(|y| polls_to_find(y..y + 1)).max(), Some([8, 1]));
    }

    fn rows(damage: &Damage) -> Range<u32> {
        assert!(damage.rects().len() <= 1);
        damage.rects().first().map_or(0..0, |rect| rect.y..rect.y + rect.height)
    }
}

//! Finds what a guest has drawn into the front buffer. displif has no way for it to say.

use std::ops::Range;
use std::time::{Duration, Instant};

use dormer_base::IdlePoller;
use dormer_pixels::{Damage, Rect, View, fingerprint_rows};

/// The time between polls of a guest that flips, and so should not draw into the front buffer.
const FLIPPING_INTERVAL: Duration = Duration::from_secs(2);
/// The longest time between polls of a watched picture, and so how late a change can be found.
const WATCHED_INTERVAL: Duration = Duration::from_millis(100);
/// A search that takes longer is reading video memory, which the renderer does better.
const SLOW_SEARCH: Duration = Duration::from_millis(60);
/// A guest's searches take at most one part in this many of a core.
const SHARE: u32 = 4;
const BAND_ROWS: u32 = 3 * FIELDS as u32;
/// A picture's rows are dealt into this many fields, as interlacing deals them into two. A poll of a
/// still picture reads one field, so a change that is fewer rows tall can take this many polls to find.
const FIELDS: usize = 6;

/// Polls one front buffer. Each flip replaces it, so a guest that keeps flipping is never polled.
pub struct FrontBufferPoller {
    /// Whether each poll reads every row, however slow that is. Damage then shows that the guest lives.
    pub is_watched: bool,
    schedule: IdlePoller,
    /// No input brings the next search forward of this.
    rest_until: Instant,
    /// A fingerprint of each field of each band; none until the first poll.
    bands: Vec<[u64; FIELDS]>,
    /// When the last poll began, and the field that had its turn.
    last_poll: (Instant, usize),
    last_change: Damage,
    /// Searching is too slow, so each poll reports the whole picture, unless that is watched.
    is_too_slow: bool,
}

impl FrontBufferPoller {
    pub fn new(now: Instant, is_page_flipping: bool) -> Self {
        let interval = if is_page_flipping { FLIPPING_INTERVAL } else { IdlePoller::IDLE_INTERVAL };
        let schedule = IdlePoller::new(now + IdlePoller::IDLE_INTERVAL, interval);
        let (bands, last_change) = Default::default();
        Self {
            is_watched: false,
            schedule,
            rest_until: now,
            bands,
            last_poll: (now, 0),
            last_change,
            is_too_slow: false,
        }
    }

    pub fn due(&self) -> Instant {
        let due = match self.is_watched {
            true => self.schedule.due.min(self.last_poll.0 + WATCHED_INTERVAL),
            false => self.schedule.due,
        };
        due.max(self.rest_until)
    }

    pub fn has_polled(&self) -> bool {
        !self.bands.is_empty()
    }

    fn searches(&self) -> bool {
        self.is_watched || !self.is_too_slow
    }

    /// Polls sooner, as the guest got input at `time` and will probably draw something.
    pub fn expect_change(&mut self, time: Instant) {
        // With no fingerprints yet it has only just flipped, and will answer with another flip.
        if self.has_polled() {
            self.schedule.expect_change(time);
        }
    }

    /// Delays the next poll to keep a guest with this many `connectors` within its share. The last
    /// search began at `start` and took `cost`.
    pub fn note_cost(&mut self, start: Instant, cost: Duration, connectors: usize, is_vram: bool) {
        self.is_too_slow |= is_vram && cost > SLOW_SEARCH;
        if self.searches() {
            self.rest_until = start + cost * SHARE * connectors as u32;
        }
    }

    /// Returns the parts of `crop` that need drawing again.
    pub fn poll(&mut self, view: &View, crop: Rect, now: Instant) -> Damage {
        let is_unknown = !self.has_polled() || !self.searches();
        self.bands.resize(crop.height.div_ceil(BAND_ROWS) as usize, [0; FIELDS]);
        let (last, field) = (self.last_poll.0, (self.last_poll.1 + 1) % FIELDS);
        self.last_poll = (now, field);
        // Where polls are rare, taking the fields in turn would leave a thin change unseen for too long.
        let is_rare = now > last + 2 * IdlePoller::IDLE_INTERVAL;
        let mut change = Damage::default();
        if self.searches() {
            let reads_all = self.is_watched || is_unknown || is_rare || self.schedule.is_busy(now);
            if !reads_all {
                self.search(view, crop, field..field + 1, &mut change);
            }
            if reads_all || !change.is_empty() {
                self.search(view, crop, 0..FIELDS, &mut change);
            }
        }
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

    fn search(&mut self, view: &View, crop: Rect, fields: Range<usize>, change: &mut Damage) {
        for (known, y) in self.bands.iter_mut().zip((0..).step_by(BAND_ROWS as usize)) {
            let band = Rect { x: 0, y, width: crop.width, height: BAND_ROWS.min(crop.height - y) };
            for field in fields.clone() {
                let (y, height) =
                    (crop.y + y + field as u32, band.height.saturating_sub(field as u32));
                let current = fingerprint_rows(view, Rect { y, height, ..crop }, FIELDS);
                if std::mem::replace(&mut known[field], current) != current {
                    change.add(band);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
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
        draw_line(&memory, layout, 20..26);
        assert_eq!(poll(), (18..36, BUSY_INTERVAL));
        assert_eq!(poll(), (18..36, BUSY_INTERVAL));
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
        assert_eq!(poll(), (0..18, BUSY_INTERVAL));
        assert_eq!((0..30).map(|_| poll()).last(), Some((0..0, IDLE_INTERVAL)));
    }

    #[test]
    fn a_change_as_tall_as_the_fields_is_found_at_once_and_a_thinner_one_within_their_turns() {
        let layout = Layout::packed(Format::Xrgb8888, 8, 40);
        for (top, height, idle_polls) in
            (0..34).flat_map(|y| [(y, FIELDS as u32, y % 7), (y, 1, y % 5), (y + 6, 1, 0)])
        {
            let memory = Mapping::anonymous(4096).unwrap();
            let view = View::new(memory.bytes(), layout).unwrap();
            let mut poller = FrontBufferPoller::new(Instant::now(), false);
            let mut poll = || poller.poll(&view, layout.area(), poller.due());
            (0..=idle_polls).for_each(|_| _ = poll());
            draw_line(&memory, layout, top..top + height);
            let polls = if height == 1 { FIELDS } else { 1 };
            let found = rows(&(0..polls).map(|_| poll()).find(|it| !it.is_empty()).unwrap());
            assert!(found.start <= top && top + height <= found.end, "{found:?} lacks row {top}");
        }
    }

    #[test]
    fn a_watched_picture_has_every_row_read_at_each_poll_even_after_flips() {
        let layout = Layout::packed(Format::Xrgb8888, 8, 16);
        for y in 0..FIELDS as u32 {
            let memory = Mapping::anonymous(4096).unwrap();
            let view = View::new(memory.bytes(), layout).unwrap();
            let mut poller = FrontBufferPoller::new(Instant::now(), true);
            poller.is_watched = true;
            let first = poller.due();
            poller.poll(&view, layout.area(), first);
            draw_line(&memory, layout, y..y + 1);
            assert_eq!(poller.due(), first + WATCHED_INTERVAL);
            assert_eq!(rows(&poller.poll(&view, layout.area(), poller.due())), 0..16);
        }
    }

    #[test]
    fn a_watched_picture_that_is_slow_to_read_is_not_reported_while_it_is_still() {
        let layout = Layout::packed(Format::Xrgb8888, 8, 16);
        let memory = Mapping::anonymous(4096).unwrap();
        let view = View::new(memory.bytes(), layout).unwrap();
        let mut poller = FrontBufferPoller::new(Instant::now(), false);
        poller.is_watched = true;
        let polls = [(); 3].map(|()| {
            let start = poller.due();
            let damage = poller.poll(&view, layout.area(), start);
            poller.note_cost(start, SLOW_SEARCH * 2, 1, true);
            assert_eq!(poller.due(), start + SLOW_SEARCH * 2 * SHARE);
            rows(&damage)
        });
        assert_eq!(polls, [0..16, 0..0, 0..0]);
    }

    #[test]
    fn after_input_every_row_is_read() {
        let layout = Layout::packed(Format::Xrgb8888, 8, 16);
        for y in 0..FIELDS as u32 {
            let memory = Mapping::anonymous(4096).unwrap();
            let view = View::new(memory.bytes(), layout).unwrap();
            let (mut poller, start) =
                (FrontBufferPoller::new(Instant::now(), false), Instant::now());
            poller.poll(&view, layout.area(), start);
            poller.expect_change(start);
            draw_line(&memory, layout, y..y + 1);
            assert_eq!(rows(&poller.poll(&view, layout.area(), poller.due())), 0..16);
        }
    }

    fn draw_line(memory: &Mapping, layout: Layout, rows: Range<u32>) {
        rows.for_each(|y| {
            memory.bytes().offset(layout.stride * y as usize).unwrap().copy_from(&[1u8])
        });
    }

    fn rows(damage: &Damage) -> Range<u32> {
        assert!(damage.rects().len() <= 1);
        damage.rects().first().map_or(0..0, |rect| rect.y..rect.y + rect.height)
    }
}

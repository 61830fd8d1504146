//! Runs the frame clock against a model of guests, a GPU and a display controller.

use std::ops::Range;

use super::*;

const TICK: Duration = Duration::from_micros(50);

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Flips a fixed time after each of its flip events.
#[derive(Default)]
struct Guest {
    draw_time: Duration,
    released_at: Time,
    has_flipped: bool,
    is_in_frame: bool,
    /// The numbers of the vblanks that showed its frames.
    shown: Vec<u32>,
}

struct Model {
    clock: FrameClock,
    now: Time,
    guests: Vec<Guest>,
    gpu_time: Duration,
    /// A commit later than this before a vblank misses it.
    latch_time: Duration,
    gpu_done: Time,
    flip_at: Option<Time>,
}

impl Model {
    fn new(guests: &[u64], gpu_time: Duration) -> Self {
        Self {
            clock: FrameClock::new(SIXTY_HERTZ, Time::ZERO),
            now: TICK,
            guests: guests
                .iter()
                .map(|&it| Guest { draw_time: ms(it), released_at: TICK, ..Guest::default() })
                .collect(),
            gpu_time,
            latch_time: Duration::from_micros(500),
            gpu_done: Time::ZERO,
            flip_at: None,
        }
    }

    fn run_until(&mut self, end: Time) {
        while self.now < end {
            if let Some(vblank) = self.flip_at.take_if(|vblank| *vblank <= self.now) {
                self.present(vblank);
            }
            for guest in self.guests.iter_mut().filter(|guest| !guest.is_in_frame) {
                guest.has_flipped |= self.now >= guest.released_at + guest.draw_time;
            }
            self.step();
            self.now += TICK;
        }
    }

    fn step(&mut self) {
        let has_changed = self.guests.iter().any(|guest| guest.has_flipped);
        let pending = self.guests.iter().filter(|guest| !guest.has_flipped);
        let pending = pending.map(|guest| pending_tile(guest.released_at));
        match self.clock.step(self.now, has_changed, pending) {
            Step::Draw => {
                self.gpu_done = self.now + self.gpu_time;
                for guest in &mut self.guests {
                    guest.is_in_frame = std::mem::take(&mut guest.has_flipped);
                }
            }
            Step::Submit if self.now >= self.gpu_done => {
                self.clock.submitted(self.now, true);
                self.flip_at = Some(SIXTY_HERTZ * (vblank_number(self.now + self.latch_time) + 1));
            }
            Step::Submit | Step::Sleep(_) => {}
            other => panic!("{other:?} although every vblank is reported"),
        }
    }

    fn present(&mut self, vblank: Time) {
        self.clock.presented(vblank);
        for guest in self.guests.iter_mut().filter(|guest| guest.is_in_frame) {
            (guest.is_in_frame, guest.released_at) = (false, vblank);
            guest.shown.push(vblank_number(vblank));
        }
    }

    /// Which of these vblanks showed no new frame of a guest.
    fn missed(&self, guest: usize, vblanks: Range<u32>) -> Vec<u32> {
        vblanks.filter(|vblank| !self.guests[guest].shown.contains(vblank)).collect()
    }
}

fn vblank_number(time: Time) -> u32 {
    (time.as_nanos() / SIXTY_HERTZ.as_nanos()) as u32
}

fn pending_tile(released_at: Time) -> PendingTile {
    PendingTile { released_at: Some(released_at), delay: Duration::ZERO, due: None }
}

#[test]
fn a_cameras_frame_is_waited_for_if_it_is_due_in_time() {
    let ms = Duration::from_millis;
    let step = |due| {
        let camera = PendingTile { released_at: None, delay: Duration::ZERO, due: Some(ms(due)) };
        FrameClock::new(ms(20), ms(100)).step(ms(102), true, [camera].into_iter())
    };
    assert_eq!([110, 125, 50].map(step), [Step::Sleep(Some(ms(118))), Step::Draw, Step::Draw]);
}

#[test]
fn two_guests_that_flip_2_ms_apart_both_get_the_full_rate() {
    let mut model = Model::new(&[3, 5], ms(1));
    model.run_until(ms(2010));
    assert_eq!([0, 1].map(|guest| model.missed(guest, 1..121)), [[0; 0]; 2]);
}

#[test]
fn a_gpu_that_needs_4_ms_stops_missing_within_a_second() {
    // The slow guest is waited for until the deadline, so every other frame starts that late.
    let mut model = Model::new(&[3, 22], ms(4));
    model.run_until(ms(60_010));
    assert!(!model.missed(0, 1..60).is_empty(), "the model must make the first frames miss");
    assert_eq!(model.missed(0, 60..3600), [0; 0]);
}

#[test]
fn a_30_hz_guest_does_not_make_a_60_hz_one_judder() {
    for slow_guest in 17..33 {
        let mut model = Model::new(&[4, slow_guest], ms(1));
        model.run_until(ms(2010));
        assert_eq!(model.missed(0, 1..121), [0; 0], "beside a guest that needs {slow_guest} ms");
        assert!(model.guests[1].shown.len() >= 40, "{slow_guest} ms: {:?}", model.guests[1].shown);
    }
}

#[test]
fn missed_vblanks_lengthen_the_margin_and_a_quiet_period_shortens_it_again() {
    let mut model =
        Model { latch_time: Duration::from_micros(4500), ..Model::new(&[3, 22], ms(1)) };
    model.run_until(ms(10_010));
    assert_eq!((model.clock.margin, model.missed(0, 60..600)), (ms(5), Vec::new()));

    model.latch_time = Duration::ZERO;
    model.run_until(ms(90_000));
    assert_eq!(model.clock.margin, MARGIN_MIN);
}

/// The deadline that a clock at 50 Hz sets at `now`, after frames that took these times.
fn deadline(draw_times: &[u64], now: u64) -> Step {
    let mut clock = FrameClock::new(ms(20), ms(1000));
    clock.draw_times = draw_times.iter().copied().map(ms).collect();
    clock.step(ms(now), true, [pending_tile(ms(1000))].into_iter())
}

#[test]
fn drawing_starts_as_late_as_it_can_or_else_aims_at_the_next_vblank() {
    assert_eq!(deadline(&[5, 5], 1001), Step::Sleep(Some(ms(1013))));
    assert_eq!(deadline(&[5, 5], 1014), Step::Sleep(Some(ms(1033))));
}

#[test]
fn slow_drawing_leaves_tiles_a_quarter_of_a_frame() {
    assert_eq!(deadline(&[70, 70], 1001), Step::Sleep(Some(ms(1005))));
}

#[test]
fn one_slow_frame_is_ignored_and_two_are_not() {
    assert_eq!(deadline(&[5, 15, 5], 1001), Step::Sleep(Some(ms(1013))));
    assert_eq!(deadline(&[5, 12, 12], 1001), Step::Sleep(Some(ms(1006))));
}

#[test]
fn vblanks_follow_the_last_one_seen() {
    let mut clock = FrameClock::new(ms(20), ms(1000));
    assert_eq!([1000, 1099].map(|time| clock.next_vblank(ms(time))), [ms(1020), ms(1100)]);
    clock.presented(ms(1103));
    assert_eq!(clock.next_vblank(ms(1102)), ms(1123));
}

#[test]
fn a_vblank_is_not_lost_until_the_loop_has_looked_for_events_once_more() {
    let mut clock = FrameClock::new(ms(16), Time::ZERO);
    clock.submitted(Time::ZERO, true);
    let mut step = |now| clock.step(now, false, std::iter::empty());
    let late = VBLANK_TIMEOUT * 5;
    assert_eq!(step(late), Step::Sleep(Some(late + ms(16))));
    assert_eq!(step(late + ms(16)), Step::VblankLost);
}

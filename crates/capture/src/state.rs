//! What a camera, its viewers and its capture thread share. Nobody calls a driver or a viewer
//! while holding it.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::bell::Bell;
use crate::controls::Known;
use crate::device::Knobs;
use crate::signal::Feed;
use crate::{Control, Frame, Mode, Settings, Signal};

/// How long a first frame may take, and how long a stream may be silent before it is reopened.
const GRACE: Duration = Duration::from_secs(2);
/// How long capture outlasts its last watcher, so that a guest cannot restart it at will.
const LINGER: Duration = Duration::from_secs(1);

type Wake = Arc<dyn Fn() + Send + Sync>;

pub struct Shared {
    state: Mutex<State>,
    probed: Condvar,
    pub bell: Bell,
    /// Keeps viewers' changes of controls in the device's order. The capture thread never takes it.
    pub setting: Mutex<()>,
}

impl Shared {
    pub fn new(settings: Settings, bell: Bell) -> Self {
        let state = Mutex::new(State::new(settings));
        Self { state, probed: Condvar::new(), bell, setting: Mutex::new(()) }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes a change, then wakes the viewers that it concerns.
    pub fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.lock();
        let was_probed = state.probed;
        let result = change(&mut state);
        if state.probed && !was_probed {
            self.probed.notify_all();
        }
        let seats = state.seats.values_mut();
        let due = seats.filter_map(|seat| mem::take(&mut seat.due).then(|| seat.wake.clone()));
        let wakes: Vec<_> = due.collect();
        drop(state);
        wakes.iter().for_each(|wake| wake());
        result
    }

    /// Makes a change to what is wanted of the capture thread.
    pub fn request<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = self.update(|state| {
            let result = change(state);
            state.settle(Instant::now());
            result
        });
        self.bell.ring();
        result
    }

    pub fn wait_for_probe(&self, timeout: Duration) {
        drop(self.probed.wait_timeout_while(self.lock(), timeout, |state| !state.probed));
    }
}

/// One viewer's share of the state.
pub struct Seat {
    wake: Wake,
    due: bool,
    pub watching: bool,
    pub changes: BTreeMap<Control, i64>,
}

/// What the capture thread should be doing.
#[derive(Clone, Copy, PartialEq)]
pub enum Demand {
    Closed,
    Open,
    Streaming,
}

pub struct State {
    pub settings: Settings,
    /// Counts the changes that void whatever the capture thread is doing.
    pub epoch: u64,
    pub removed: bool,
    pub probed: bool,
    pub feed: Feed,
    pub mode: Option<Mode>,
    pub frames: u64,
    pub knobs: Option<Arc<dyn Knobs>>,
    pub controls: BTreeMap<Control, Known>,
    pub seats: BTreeMap<u64, Seat>,
    next_seat: u64,
    linger_until: Option<Instant>,
}

impl State {
    fn new(settings: Settings) -> Self {
        Self {
            settings,
            epoch: 0,
            removed: false,
            probed: false,
            feed: Feed::Idle,
            mode: None,
            frames: 0,
            knobs: None,
            controls: BTreeMap::new(),
            seats: BTreeMap::new(),
            next_seat: 0,
            linger_until: None,
        }
    }

    pub fn configure(&mut self, settings: Settings) {
        if settings.source != self.settings.source {
            self.controls.clear();
        }
        if !settings.same_capture(&self.settings) {
            self.restart(Feed::Idle);
            self.probed = false;
        }
        self.settings = settings;
    }

    pub fn remove(&mut self) {
        self.restart(Feed::Lost("the camera was removed".into()));
        (self.removed, self.probed) = (true, true);
    }

    fn restart(&mut self, feed: Feed) {
        self.epoch += 1;
        (self.feed, self.mode, self.knobs) = (feed, None, None);
        self.wake_all();
    }

    pub fn add_seat(&mut self, wake: Wake) -> u64 {
        self.next_seat += 1;
        let seat = Seat { wake, due: false, watching: false, changes: BTreeMap::new() };
        self.seats.insert(self.next_seat, seat);
        self.next_seat
    }

    pub fn set_watching(&mut self, seat: u64, watching: bool, now: Instant) {
        let Some(seat) = self.seats.get_mut(&seat) else { return };
        if mem::replace(&mut seat.watching, watching) && !watching {
            self.linger_until = Some(now + LINGER);
        }
    }

    pub fn watchers(&self) -> usize {
        self.seats.values().filter(|seat| seat.watching).count()
    }

    pub fn demand(&self, now: Instant) -> Demand {
        let lingers = self.linger_until.is_some_and(|until| now < until);
        if self.settings.warm || self.watchers() > 0 || lingers {
            Demand::Streaming
        } else if self.seats.is_empty() {
            Demand::Closed
        } else {
            Demand::Open
        }
    }

    pub fn timeout(&self) -> Duration {
        self.settings.timeout_for(self.mode.map_or(self.settings.interval(), |mode| mode.interval))
    }

    pub fn grace(&self) -> Duration {
        self.timeout().max(GRACE)
    }

    /// Brings the signal in line with the demand and the clock.
    pub fn settle(&mut self, now: Instant) {
        if self.removed {
            return;
        }
        let feed = match (self.demand(now), &self.feed) {
            (Demand::Streaming, Feed::Idle) => Feed::Starting { since: now, grace: self.grace() },
            (Demand::Streaming, feed) => match feed.signal(now) {
                Signal::Lost(cause) => return self.lose(cause),
                _ => return,
            },
            (_, Feed::Idle) => return,
            // A device that cannot be opened is worth knowing about before anyone watches.
            (Demand::Open, Feed::Lost(_)) if self.knobs.is_none() => return,
            _ => Feed::Idle,
        };
        self.feed = feed;
        self.wake_all();
    }

    pub fn lose(&mut self, cause: String) {
        if !matches!(&self.feed, Feed::Lost(known) if *known == cause) {
            self.feed = Feed::Lost(cause);
            self.wake_all();
        }
    }

    pub fn set_mode(&mut self, mode: Mode) {
        if self.mode.replace(mode) != Some(mode) {
            self.wake_all();
        }
    }

    pub fn deliver(&mut self, frame: Frame, now: Instant) {
        let was_live = self.feed.signal(now) == Signal::Live;
        self.feed = Feed::Live { frame: Arc::new(frame), since: now, timeout: self.timeout() };
        self.frames += 1;
        for seat in self.seats.values_mut() {
            seat.due |= seat.watching || !was_live;
        }
    }

    /// Records the value of a control, and tells every viewer but its author if it is news.
    pub fn record(&mut self, kind: Control, value: i64, author: Option<u64>) {
        let Some(known) = self.controls.get_mut(&kind) else { return };
        known.restore |= author.is_some();
        if mem::replace(&mut known.value, value) == value || known.info.write_only {
            return;
        }
        for (&id, seat) in &mut self.seats {
            if Some(id) == author {
                seat.changes.remove(&kind);
            } else {
                seat.changes.insert(kind, value);
                seat.due = true;
            }
        }
    }

    fn wake_all(&mut self) {
        self.seats.values_mut().for_each(|seat| seat.due = true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Source;

    #[test]
    fn capture_lingers_after_the_last_watcher_and_then_goes_idle() {
        let (mut state, now) = (State::new(Settings::new(Source::Test)), Instant::now());
        assert!(state.demand(now) == Demand::Closed);
        let seat = state.add_seat(Arc::new(|| ()));
        state.set_watching(seat, false, now);
        assert!(state.demand(now) == Demand::Open);

        state.set_watching(seat, true, now);
        state.set_watching(seat, false, now);
        state.settle(now + LINGER / 2);
        assert_eq!(state.feed.signal(now + LINGER / 2), Signal::Starting);
        state.settle(now + LINGER);
        assert_eq!(state.feed.signal(now + LINGER), Signal::Idle);
    }
}

//! What a camera, its viewers and its capture thread share. Nobody calls a driver or a viewer
//! while holding it.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use crate::controls::Known;
use crate::device::DeviceControls;
use crate::signal::{CaptureState, FROZEN};
use crate::{Control, Frame, Mode, Settings, Signal};
use dormer_base::lock;
use dormer_base::{EventFd, Waker};

/// How long a first frame may take before the signal counts as lost, and how long a stream that has
/// begun may be silent before it is reopened.
const GRACE: Duration = Duration::from_secs(2);
/// How long capture outlasts its last watcher, so that a guest cannot restart it at will.
const LINGER: Duration = Duration::from_secs(1);

pub struct Shared {
    state: Mutex<State>,
    probed: Condvar,
    pub eventfd: EventFd,
    /// Keeps viewers' changes of controls in the device's order. The capture thread takes it only
    /// to undo them.
    pub setting: Mutex<()>,
}

impl Shared {
    pub fn new(settings: Settings, eventfd: EventFd) -> Self {
        let state = Mutex::new(State { settings, ..State::default() });
        Self { state, probed: Condvar::new(), eventfd, setting: Mutex::new(()) }
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Makes a change, then wakes the viewers that it concerns.
    pub fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.lock();
        let was_probed = state.probed;
        let result = change(&mut state);
        if state.probed && !was_probed {
            self.probed.notify_all();
        }
        let due = |it: &mut Subscription| mem::take(&mut it.due).then(|| it.wake.clone());
        let wakes: Vec<_> = state.subscriptions.values_mut().filter_map(due).collect();
        drop(state);
        wakes.iter().for_each(|wake| wake());
        result
    }

    /// Makes a change to what is wanted of the capture thread.
    pub fn request<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = self.update(|state| {
            let result = change(state);
            state.update_signal(Instant::now());
            result
        });
        self.eventfd.signal();
        result
    }

    pub fn wait_for_probe(&self, timeout: Duration) {
        drop(self.probed.wait_timeout_while(self.lock(), timeout, |state| !state.probed));
    }
}

/// One viewer's share of the state.
pub struct Subscription {
    wake: Waker,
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

#[derive(Default)]
pub struct State {
    pub settings: Settings,
    /// Counts the changes that void whatever the capture thread is doing.
    pub epoch: u64,
    pub removed: bool,
    pub probed: bool,
    pub capture: CaptureState,
    pub mode: Option<Mode>,
    pub frames: u64,
    pub device_controls: Option<Arc<dyn DeviceControls>>,
    pub controls: BTreeMap<Control, Known>,
    pub subscriptions: BTreeMap<u64, Subscription>,
    next_subscription: u64,
    linger_until: Option<Instant>,
}

impl State {
    pub fn configure(&mut self, settings: Settings) {
        if settings.source != self.settings.source {
            self.controls.clear();
        }
        if !settings.same_capture(&self.settings) {
            self.restart(CaptureState::Idle);
            self.probed = false;
        }
        self.settings = settings;
    }

    pub fn remove(&mut self) {
        self.restart(CaptureState::Lost("the camera was removed".into()));
        (self.removed, self.probed) = (true, true);
    }

    fn restart(&mut self, capture: CaptureState) {
        self.epoch += 1;
        (self.capture, self.mode, self.device_controls) = (capture, None, None);
        self.wake_all();
    }

    pub fn subscribe(&mut self, wake: Waker) -> u64 {
        self.next_subscription += 1;
        let subscription =
            Subscription { wake, due: false, watching: false, changes: BTreeMap::new() };
        self.subscriptions.insert(self.next_subscription, subscription);
        self.next_subscription
    }

    pub fn set_watching(&mut self, subscription: u64, watching: bool, now: Instant) {
        let Some(subscription) = self.subscriptions.get_mut(&subscription) else { return };
        if mem::replace(&mut subscription.watching, watching) && !watching {
            self.linger_until = Some(now + LINGER);
        }
    }

    pub fn watchers(&self) -> usize {
        self.subscriptions.values().filter(|subscription| subscription.watching).count()
    }

    pub fn demand(&self, now: Instant) -> Demand {
        let lingers = self.linger_until.is_some_and(|until| now < until);
        if self.settings.warm || self.watchers() > 0 || lingers {
            Demand::Streaming
        } else if self.subscriptions.is_empty() {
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
    pub fn update_signal(&mut self, now: Instant) {
        if self.removed {
            return;
        }
        let capture = match (self.demand(now), &self.capture) {
            (Demand::Streaming, CaptureState::Idle) => {
                CaptureState::Starting { since: now, grace: self.grace() }
            }
            (Demand::Streaming, capture) => match capture.signal(now) {
                Signal::Lost(cause) => return self.lose(cause),
                _ => return,
            },
            (_, CaptureState::Idle) => return,
            // A device that cannot be opened is worth knowing about before anyone watches.
            (Demand::Open, CaptureState::Lost(_)) if self.device_controls.is_none() => return,
            _ => CaptureState::Idle,
        };
        self.capture = capture;
        self.wake_all();
    }

    pub fn lose(&mut self, cause: String) {
        if !matches!(&self.capture, CaptureState::Lost(known) if *known == cause) {
            self.capture = CaptureState::Lost(cause);
            self.wake_all();
        }
    }

    pub fn set_mode(&mut self, mode: Mode) {
        if self.mode.replace(mode) != Some(mode) {
            self.wake_all();
        }
    }

    pub fn deliver(&mut self, frame: Frame, now: Instant) {
        let was_live = self.capture.signal(now) == Signal::Live;
        self.capture = CaptureState::Live {
            frame: Arc::new(frame),
            since: now,
            timeout: self.timeout(),
            is_frozen: false,
        };
        self.frames += 1;
        for subscription in self.subscriptions.values_mut() {
            subscription.due |= subscription.watching || !was_live;
        }
    }

    /// Notes a frame that is the same as the last. The picture stays until its timeout.
    pub fn repeat(&mut self) {
        match &mut self.capture {
            CaptureState::Live { is_frozen, .. } => *is_frozen = true,
            CaptureState::Lost(_) => self.lose(FROZEN.into()),
            CaptureState::Idle | CaptureState::Starting { .. } => {}
        }
    }

    /// Records the value of a control, and tells every viewer but its author if it has changed.
    pub fn record(&mut self, kind: Control, value: i64, author: Option<u64>) {
        let Some(known) = self.controls.get_mut(&kind) else { return };
        if author.is_some() {
            known.original.get_or_insert(known.value);
        }
        if mem::replace(&mut known.value, value) == value || known.info.write_only {
            return;
        }
        for (&id, subscription) in &mut self.subscriptions {
            if Some(id) == author {
                subscription.changes.remove(&kind);
            } else {
                subscription.changes.insert(kind, value);
                subscription.due = true;
            }
        }
    }

    fn wake_all(&mut self) {
        self.subscriptions.values_mut().for_each(|subscription| subscription.due = true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn capture_lingers_after_the_last_watcher_and_then_goes_idle() {
        let (mut state, now) = (State::default(), Instant::now());
        assert!(state.demand(now) == Demand::Closed);
        let subscription = state.subscribe(Arc::new(|| ()));
        state.set_watching(subscription, false, now);
        assert!(state.demand(now) == Demand::Open);

        state.set_watching(subscription, true, now);
        state.set_watching(subscription, false, now);
        state.update_signal(now + LINGER / 2);
        assert_eq!(state.capture.signal(now + LINGER / 2), Signal::Starting);
        state.update_signal(now + LINGER);
        assert_eq!(state.capture.signal(now + LINGER), Signal::Idle);
    }
}

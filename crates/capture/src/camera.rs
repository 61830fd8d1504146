//! The owner's side of a camera.

use std::sync::Arc;
use std::time::Instant;
use std::{io, thread};

use crate::state::{Shared, State};
use crate::worker::{Open, Worker};
use crate::{Mode, Settings, Signal, Viewer, device};
use dormer_base::{EventFd, Waker};

/// A source of pictures with its capture thread. No call waits for the driver, and neither does
/// dropping it.
pub struct Camera {
    shared: Arc<Shared>,
}

/// How a camera is doing.
#[derive(Clone, Debug, PartialEq)]
pub struct Status {
    pub signal: Signal,
    pub mode: Option<Mode>,
    /// The good frames captured so far.
    pub frames: u64,
    /// The viewers that are watching.
    pub watchers: usize,
}

impl Camera {
    /// `name` is for the log. A missing device is no error, only a lost signal.
    pub fn new(name: &str, settings: Settings) -> io::Result<Self> {
        Self::with_opener(name, settings, Box::new(device::open))
    }

    pub(crate) fn with_opener(name: &str, settings: Settings, open: Open) -> io::Result<Self> {
        let shared = Arc::new(Shared::new(settings, EventFd::new()?));
        shared.update(|state| state.update_signal(Instant::now()));
        let worker = Worker::new(name, shared.clone(), open);
        thread::Builder::new().name("camera".into()).spawn(move || worker.run())?;
        Ok(Self { shared })
    }

    /// Restarts the capture only if more than `warm` and the timeout has changed.
    pub fn configure(&self, settings: Settings) {
        self.shared.request(|state| state.configure(settings));
    }

    /// Adds a viewer that is not watching yet.
    ///
    /// `waker` is called when the signal, the mode or a control changes, and for each frame while
    /// the viewer watches. It runs on any thread, the caller's included, and must not block.
    pub fn viewer(&self, waker: Waker) -> Viewer {
        let subscription = self.shared.request(|state| state.subscribe(waker));
        Viewer { shared: self.shared.clone(), subscription }
    }

    /// Ends the capture for good, although viewers remain.
    pub(crate) fn remove(&self) {
        self.shared.request(State::remove);
    }

    pub fn status(&self) -> Status {
        let state = self.shared.lock();
        let signal = state.capture.signal(Instant::now());
        Status { signal, mode: state.mode, frames: state.frames, watchers: state.watchers() }
    }
}

impl Drop for Camera {
    fn drop(&mut self) {
        self.remove();
    }
}

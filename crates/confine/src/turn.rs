//! How a client's relay and the compositor take turns.
//!
//! wayland-server reads a client until its socket is empty. So the relay sends one small batch of
//! requests, and no more until the compositor says what that batch has cost.

use std::io;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use dormer_base::lock;

#[derive(Default)]
pub struct Turn {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    waiting_since: Option<Instant>,
    cost: Duration,
    has_ended: bool,
}

impl Turn {
    /// Since when the compositor has had a batch to read, or the end of the connection.
    pub fn waiting_since(&self) -> Option<Instant> {
        lock(&self.state).waiting_since
    }

    /// Says that the compositor has served the batch, and how long that took.
    pub fn finish(&self, cost: Duration) {
        let mut state = lock(&self.state);
        if !state.has_ended {
            (state.waiting_since, state.cost) = (None, cost);
        }
        drop(state);
        self.changed.notify_one();
    }

    /// Sends a batch with `send`, waits until it has been served, and returns its cost.
    pub(crate) fn take(&self, send: impl FnOnce() -> io::Result<()>) -> io::Result<Duration> {
        lock(&self.state).waiting_since = Some(Instant::now());
        send()?;
        let is_waiting = |state: &mut State| state.waiting_since.is_some() && !state.has_ended;
        let state = self.changed.wait_while(lock(&self.state), is_waiting);
        Ok(state.unwrap_or_else(PoisonError::into_inner).cost)
    }

    pub(crate) fn end(&self) {
        let mut state = lock(&self.state);
        (state.waiting_since, state.has_ended) = (Some(Instant::now()), true);
        self.changed.notify_one();
    }
}

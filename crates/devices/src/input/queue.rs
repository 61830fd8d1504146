//! What the user has done, on its way from the compositor to a guest.

use std::sync::{Mutex, MutexGuard};

use dormer_base::{Waker, lock};
use dormer_protocol::kbdif::Event;

use super::config::{Features, Pointer};
use super::translator::{Action, Translator};

/// A bounded queue of the events that a guest's keyboard, pointer and touch screen can report.
pub struct InputQueue {
    translator: Mutex<Translator>,
    waker: Waker,
}

impl InputQueue {
    /// `waker` is called after each action.
    pub fn new(features: Features, waker: Waker) -> Self {
        Self { translator: Mutex::new(Translator::new(features)), waker }
    }

    pub fn features(&self) -> Features {
        self.translator().features
    }

    /// Follows a guest that has changed its kind of pointer or the size of its screen.
    pub fn set_pointer(&self, pointer: Pointer, size: (i32, i32)) {
        let features = &mut self.translator().features;
        (features.pointer, features.size) = (Some(pointer), size);
    }

    /// Queues an action without blocking, and drops it if this guest cannot take it.
    pub fn send(&self, action: Action) {
        self.translator().apply(action);
        (self.waker)();
    }

    pub fn pop(&self) -> Option<Event> {
        self.translator().backlog.pop()
    }

    pub(super) fn translator(&self) -> MutexGuard<'_, Translator> {
        lock(&self.translator)
    }
}

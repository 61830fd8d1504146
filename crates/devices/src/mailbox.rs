//! News for the compositor. It holds one entry a screen or device, however fast a guest flips.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use calloop::ping::Ping;

use crate::{Input, InputId, Screen, ScreenId};

/// What has changed. `None` means that it is gone.
#[derive(Default)]
pub struct Updates {
    pub screens: BTreeMap<ScreenId, Option<Screen>>,
    pub inputs: BTreeMap<InputId, Option<Arc<Input>>>,
    /// Whether any guest's name has changed.
    pub has_renamed: bool,
}

pub struct Mailbox {
    updates: Mutex<Updates>,
    compositor: Ping,
}

impl Mailbox {
    pub fn new(compositor: Ping) -> Self {
        Self { updates: Mutex::default(), compositor }
    }

    pub fn post(&self, id: ScreenId, mut screen: Option<Screen>) {
        let mut updates = self.lock();
        let unread = updates.screens.remove(&id).flatten();
        if let (Some(screen), Some(unread)) = (&mut screen, &unread) {
            screen.absorb(unread);
        }
        updates.screens.insert(id, screen);
        drop(updates);
        self.wake();
    }

    pub fn post_input(&self, id: InputId, input: Option<Arc<Input>>) {
        self.lock().inputs.insert(id, input);
        self.wake();
    }

    pub fn post_renaming(&self) {
        self.lock().has_renamed = true;
        self.wake();
    }

    pub fn wake(&self) {
        self.compositor.ping();
    }

    pub fn take(&self) -> Updates {
        mem::take(&mut self.lock())
    }

    fn lock(&self) -> MutexGuard<'_, Updates> {
        self.updates.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

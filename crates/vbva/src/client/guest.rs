//! What the compositor can tell a guest's server.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crate::link::ClientState;
use dormer_base::{EventFd, lock};
use dormer_xen::Name;

/// No call waits for the server. One about a screen that the guest lacks does nothing.
pub struct Guest {
    pub domain: u16,
    /// The name that `dormer vbva create` or XenStore gives it. Its server has no say.
    pub name: Name,
    pub(super) client_states: Mutex<Vec<ClientState>>,
    pub(super) copied_bytes: Vec<AtomicU64>,
    eventfd: Arc<EventFd>,
}

impl Guest {
    pub(super) fn new(domain: u16, name: Name, screens: usize, eventfd: Arc<EventFd>) -> Self {
        let client_states = Mutex::new(vec![ClientState::default(); screens]);
        let copied_bytes = (0..screens).map(|_| AtomicU64::new(0)).collect();
        Self { domain, name, client_states, copied_bytes, eventfd }
    }

    /// Asks the guest to give a screen this size, or the nearest of its shape that is at least
    /// 640x480 and fits video memory. A repeated or empty size is dropped.
    pub fn hint(&self, screen: usize, size: (u32, u32)) {
        if size.0 > 0 && size.1 > 0 {
            self.request(screen, |client_state| client_state.size = Some(size));
        }
    }

    /// A screen starts out visible. A hidden one gets a frame only when its size changes.
    pub fn set_visible(&self, screen: usize, visible: bool) {
        self.request(screen, |client_state| client_state.is_hidden = !visible);
    }

    /// How much of video memory the server has copied for a screen, over this connection.
    pub fn copied_bytes(&self, screen: usize) -> u64 {
        self.copied_bytes.get(screen).map_or(0, |bytes| bytes.load(Ordering::Relaxed))
    }

    pub(super) fn request(&self, screen: usize, change: impl FnOnce(&mut ClientState)) {
        let has_changed = lock(&self.client_states).get_mut(screen).is_some_and(|client_state| {
            let before = *client_state;
            change(client_state);
            *client_state != before
        });
        if has_changed {
            self.eventfd.signal();
        }
    }
}

//! What the compositor can tell a guest's server.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::lock;
use crate::bell::Bell;
use crate::link::Wish;

/// No call waits for the server. One about a screen that the guest lacks does nothing.
pub struct Guest {
    pub domain: u16,
    /// Printable.
    pub name: String,
    pub(super) wishes: Mutex<Vec<Wish>>,
    pub(super) copied_bytes: Vec<AtomicU64>,
    bell: Arc<Bell>,
}

impl Guest {
    pub(super) fn new(domain: u16, name: String, screens: usize, bell: Arc<Bell>) -> Self {
        let wishes = Mutex::new(vec![Wish::default(); screens]);
        let copied_bytes = (0..screens).map(|_| AtomicU64::new(0)).collect();
        Self { domain, name, wishes, copied_bytes, bell }
    }

    /// Asks the guest to give a screen this size, or the nearest of its shape that is at least
    /// 640x480 and fits video memory. A repeated or empty size is dropped.
    pub fn hint(&self, screen: usize, size: (u32, u32)) {
        if size.0 > 0 && size.1 > 0 {
            self.wish(screen, |wish| wish.size = Some(size));
        }
    }

    /// A screen starts out visible. A hidden one gets a frame only when its size changes.
    pub fn set_visible(&self, screen: usize, visible: bool) {
        self.wish(screen, |wish| wish.is_hidden = !visible);
    }

    /// How much of video memory the server has copied for a screen, over this connection.
    pub fn copied_bytes(&self, screen: usize) -> u64 {
        self.copied_bytes.get(screen).map_or(0, |bytes| bytes.load(Ordering::Relaxed))
    }

    pub(super) fn wish(&self, screen: usize, change: impl FnOnce(&mut Wish)) {
        let has_changed = lock(&self.wishes).get_mut(screen).is_some_and(|wish| {
            let before = *wish;
            change(wish);
            *wish != before
        });
        if has_changed {
            self.bell.ring();
        }
    }
}

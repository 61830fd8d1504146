//! Keyboards, pointers, tablets and touch screens, and whom their events are for.
//!
//! Whoever gets a press also gets its release: when the user lets go, when the focus moves, and
//! when the device goes.

mod commands;
mod cursor;
mod decoder;
mod evdev;
mod events;
mod focus;
mod keyboard;
mod pointer;
mod shape;
mod target;
#[cfg(test)]
mod tests;
mod touch;

use std::hash::{DefaultHasher, Hash, Hasher};

pub use self::evdev::Evdev;
pub use self::keyboard::{Keyboard, XKB_OFFSET};
pub use self::pointer::{Pointer, Scroll};
pub use self::touch::Touch;
use crate::clock;
use crate::state::Dormer;

/// Tells one device from another, be it real or virtual.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(u64);

impl DeviceId {
    pub fn of(identity: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        identity.hash(&mut hasher);
        Self(hasher.finish())
    }
}

impl Dormer {
    /// Lets go of everything that a device holds down.
    pub fn device_gone(&mut self, device: DeviceId) {
        self.release_keys_of(device);
        self.release_buttons_of(device);
        self.cancel_fingers(|finger| finger.device == device);
    }

    /// Brings the keyboard, the pointer and fingers in line with the layout.
    pub fn follow_focus(&mut self) {
        let before = self.keyboard.tile;
        self.move_keyboard();
        let left = before.filter(|_| self.keyboard.tile != before);
        // Frames show where the keyboard is.
        self.needs_arranging |= self.keyboard.tile != before;
        let shown: Vec<_> =
            self.tiles.all.keys().copied().filter(|&tile| self.is_visible(tile)).collect();
        let is_over =
            |tile: Option<_>| tile.is_some_and(|tile| Some(tile) == left || !shown.contains(&tile));
        self.cancel_fingers(|finger| is_over(finger.target.tile));
        self.settle_pointer(is_over);
    }
}

/// Wayland's time for an input event.
fn timestamp() -> u32 {
    clock::now().as_millis() as u32
}

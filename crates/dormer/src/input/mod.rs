//! Keyboards, pointers, tablets and touch screens, and whom their events are for.
//!
//! Whoever gets a press also gets its release: when the user lets go, when the focus moves, and
//! when the device goes.

mod activation;
mod bindings;
mod commands;
mod constraint;
mod cursor;
mod decoder;
mod drag;
mod evdev;
mod events;
mod focus;
mod gestures;
mod guests;
mod keyboard;
mod pointer;
mod shape;
mod target;
#[cfg(test)]
mod tests;
pub mod theme;
mod touch;
mod transfer;

use std::hash::{DefaultHasher, Hash, Hasher};

use dormer_base::clock;

pub use self::activation::{Activation, REQUEST_TIME};
pub use self::drag::Drag;
pub use self::evdev::{Evdev, check_switch};
pub use self::guests::GuestInputs;
pub use self::keyboard::{Keyboard, XKB_OFFSET};
pub use self::pointer::{Pointer, Scroll};
pub use self::touch::Touch;
pub use self::transfer::Transfer;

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

/// Wayland's time for an input event.
pub fn timestamp() -> u32 {
    clock::now().as_millis() as u32
}

//! What the compositor sees of a display.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use calloop::ping::Ping;
use dormer_pixels::Rect;
use dormer_xen::DomainId;

use super::{Damage, Framebuffer, Miniature, Reduction};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ScreenId {
    pub domain: DomainId,
    pub device: u32,
    pub connector: u32,
}

/// One connector, for the length of one connection.
pub struct Connector {
    pub id: ScreenId,
    /// `None` unless the toolstack wrote it.
    pub unique_id: Option<String>,
    pub width: u32,
    pub height: u32,
    pub(super) completed_flip: AtomicU64,
    pub(super) visible: AtomicBool,
    pub(super) zero_copy: AtomicBool,
    pub(super) reduction: Mutex<Option<Reduction>>,
    pub(super) waker: Ping,
}

impl Connector {
    /// Sends the guest the events of flip number `flip` and all before it.
    pub fn complete_flip(&self, flip: u64) {
        self.completed_flip.fetch_max(flip, Ordering::Release);
        self.waker.ping();
    }

    /// A hidden connector's pixels are not searched for changes.
    pub fn set_visible(&self, visible: bool) {
        if self.visible.swap(visible, Ordering::Release) != visible {
            self.waker.ping();
        }
    }

    /// While a device reads the connector's buffers in place, its flips are not searched for damage.
    pub fn set_zero_copy(&self, zero_copy: bool) {
        self.zero_copy.store(zero_copy, Ordering::Relaxed);
    }

    /// Asks for a [`Miniature`] with each picture from now on. Its size must not be zero.
    pub fn set_reduction(&self, reduction: Option<Reduction>) {
        let mut wanted = self.reduction.lock().unwrap_or_else(PoisonError::into_inner);
        if std::mem::replace(&mut *wanted, reduction) != reduction {
            self.waker.ping();
        }
    }

    pub(super) fn reduction(&self) -> Option<Reduction> {
        *self.reduction.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The part of a framebuffer that a connector shows.
#[derive(Clone)]
pub struct Picture {
    pub framebuffer: Arc<Framebuffer>,
    pub crop: Rect,
}

/// A connector's state, and what has happened to it since the compositor last looked.
pub struct Screen {
    pub connector: Arc<Connector>,
    /// `None` while the connector is off.
    pub picture: Option<Picture>,
    /// Of this picture, or of an earlier one while the guest is past its share of pixels.
    pub miniature: Option<Arc<Miniature>>,
    /// Measured from the corner of the picture's crop.
    pub damage: Damage,
    /// The number of the newest flip, if there was one. Pass it to [`Connector::complete_flip`].
    pub flip: Option<u64>,
    /// How long the newest flip had waited for its miniature.
    pub delay: Duration,
}

impl Screen {
    /// Takes over what the compositor has yet to learn from an older state.
    pub(crate) fn absorb(&mut self, older: &Self) {
        if Arc::ptr_eq(&self.connector, &older.connector) {
            self.damage = std::mem::take(&mut self.damage).with(&older.damage);
            if self.flip.is_none() {
                (self.flip, self.delay) = (older.flip, older.delay);
            }
        }
    }
}

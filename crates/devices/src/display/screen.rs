//! What the compositor sees of a display.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use calloop::ping::Ping;
use dormer_pixels::{Damage, Rect};
use dormer_xen::DomainId;
use tracing::Span;

use super::Framebuffer;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectorId {
    pub domain: DomainId,
    pub device: u32,
    pub connector: u32,
}

/// One connector, for the length of one connection.
pub struct Connector {
    pub id: ConnectorId,
    /// `None` unless the toolstack wrote it.
    pub unique_id: Option<String>,
    pub width: u32,
    pub height: u32,
    pub(super) completed_flip: AtomicU64,
    pub(super) visible: AtomicBool,
    pub(super) is_watched: AtomicBool,
    pub(super) wants_damage: AtomicBool,
    pub(super) waker: Ping,
}

impl Connector {
    /// Sends the guest the events of flip number `flip` and all before it.
    pub fn complete_flip(&self, flip: u64) {
        self.completed_flip.fetch_max(flip, Ordering::Release);
        self.waker.ping();
    }

    /// Says whether the connector is on an output. A hidden one is not polled for changes.
    pub fn set_visible(&self, visible: bool) {
        if self.visible.swap(visible, Ordering::Release) != visible {
            self.waker.ping();
        }
    }

    /// Says whether every change must be found at once, and none be reported that did not happen.
    pub fn watch(&self, is_watched: bool) {
        if self.is_watched.swap(is_watched, Ordering::Release) != is_watched {
            self.waker.ping();
        }
    }

    /// Says whether flips are worth searching for damage. Without the search they damage everything.
    pub fn search_flips(&self, wants_damage: bool) {
        self.wants_damage.store(wants_damage, Ordering::Relaxed);
    }
}

/// A PG_FLIP request that waits for its event.
#[derive(Clone)]
pub struct Flip {
    /// Counts a connector's flips. Pass it to [`Connector::complete_flip`].
    pub number: u64,
    pub span: Span,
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
    /// Measured from the corner of the picture's crop.
    pub damage: Damage,
    /// The newest flip, if there was one.
    pub flip: Option<Flip>,
}

impl Screen {
    /// Takes over the damage and the flip of an older state that the compositor has not read.
    pub(super) fn absorb(&mut self, older: &Self) {
        if Arc::ptr_eq(&self.connector, &older.connector) {
            self.damage.merge(&older.damage);
            self.flip = self.flip.take().or_else(|| older.flip.clone());
        }
    }
}

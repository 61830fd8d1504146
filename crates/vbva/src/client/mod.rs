//! The compositor's side. A thread finds the servers, checks all that they send, and keeps the
//! newest state of each guest until the compositor takes it.

mod connection;

mod frame;
mod guest;
#[cfg(test)]
mod tests;
mod worker;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{io, thread};

pub use self::frame::Frame;
pub use self::guest::Guest;
use self::worker::Worker;
use crate::{Cursor, Rect};
use dormer_base::{EventFd, Mailbox, Waker};
use dormer_pixels::Damage;
use dormer_xen::Hypervisor;

/// The whole state of a guest's card.
#[derive(Clone)]
pub struct Update {
    /// A new one for each connection.
    pub guest: Arc<Guest>,
    /// By number. All are here from the start, before the guest's driver loads.
    pub screens: Vec<Screen>,
    /// `None` while it is hidden. A new one for each shape.
    pub cursor: Option<Arc<Cursor>>,
    /// What the axes of the guest's absolute pointer span, in the space of [`Screen::origin`]. It
    /// is never empty, and its corner is at zero. `None` until the guest has set a mode.
    pub input_area: Option<Rect>,
}

#[derive(Clone, Default)]
pub struct Screen {
    /// `None` while it is blank or disabled, or has no mode.
    pub frame: Option<Arc<Frame>>,
    /// The guest chooses this, so it can be anything.
    pub origin: (i32, i32),
    /// A few parts of the frame, which cover all changes since the last [`Client::take_updates`].
    pub damage: Damage,
}

impl Screen {
    /// Adds to the damage, as far as it lies within the frame.
    fn add_damage(&mut self, more: &[Rect]) {
        let size = self.frame.as_ref().map_or((0, 0), |frame| frame.size());
        for &Rect { x, y, width, height } in more {
            self.damage.add_clipped((x.into(), y.into()), (width, height), size);
        }
    }
}

/// Follows every server in a directory, until it is dropped.
pub struct Client {
    shared: Arc<Shared>,
}

struct Shared {
    updates: Mailbox<u16, Option<Update>>,
    /// Wakes the thread.
    eventfd: Arc<EventFd>,
    is_closed: AtomicBool,
}

impl Client {
    /// `directory` need not exist yet. Another thread calls `waker` when there are updates to take.
    /// `xen` is asked for the name of a guest that has no record of it.
    pub fn start(
        directory: &Path,
        xen: Option<Arc<dyn Hypervisor>>,
        waker: Waker,
    ) -> io::Result<Self> {
        let eventfd = Arc::new(EventFd::new()?);
        let shared =
            Arc::new(Shared { updates: Mailbox::new(waker), eventfd, is_closed: false.into() });
        let worker = Worker::new(directory, xen, shared.clone())?;
        thread::Builder::new().name("vbva".into()).spawn(move || {
            if let Err(error) = worker.run() {
                tracing::error!("VBVA guests can no longer be shown: {error}");
            }
        })?;
        Ok(Self { shared })
    }

    /// The guests that have changed, by domain. `None` means that one has gone.
    pub fn take_updates(&self) -> BTreeMap<u16, Option<Update>> {
        self.shared.updates.take()
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::Release);
        self.shared.eventfd.signal();
    }
}

impl Shared {
    fn post(&self, domain: u16, update: Option<Update>) {
        self.updates.post(domain, update, |update, unread| {
            if let (Some(update), Some(unread)) = (update, unread) {
                for (screen, unread) in update.screens.iter_mut().zip(&unread.screens) {
                    screen.add_damage(unread.damage.rects());
                }
            }
        });
    }
}

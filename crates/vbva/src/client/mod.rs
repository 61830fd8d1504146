//! The compositor's side. A thread finds the servers, checks all that they send, and keeps the
//! newest state of each guest until the compositor takes it.

mod connection;
mod discovery;
mod frame;
mod guest;
#[cfg(test)]
mod tests;
mod worker;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{io, mem, thread};

pub use self::frame::Frame;
pub use self::guest::Guest;
use self::worker::Worker;
use crate::bell::Bell;
use crate::damage::Damage;
use crate::{Cursor, Rect};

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
    pub damage: Vec<Rect>,
}

impl Screen {
    /// Adds to the damage, as far as it lies within the frame.
    fn add_damage(&mut self, more: &[Rect]) {
        let size = self.frame.as_ref().map_or((0, 0), |frame| frame.size());
        let mut damage = Damage::default();
        for rect in self.damage.iter().chain(more) {
            damage.add_clipped((rect.x.into(), rect.y.into()), (rect.width, rect.height), size);
        }
        self.damage = damage.rects().to_vec();
    }
}

/// Follows every server in a directory, until it is dropped.
pub struct Client {
    shared: Arc<Shared>,
}

struct Shared {
    updates: Mutex<BTreeMap<u16, Option<Update>>>,
    /// Wakes the thread.
    bell: Arc<Bell>,
    is_closed: AtomicBool,
}

impl Client {
    /// `directory` need not exist yet. Another thread calls `wake` when there are updates to take.
    pub fn start(directory: &Path, wake: impl Fn() + Send + Sync + 'static) -> io::Result<Self> {
        let bell = Arc::new(Bell::new()?);
        let shared = Arc::new(Shared { updates: Mutex::default(), bell, is_closed: false.into() });
        let worker = Worker::new(directory, shared.clone())?;
        thread::Builder::new().name("vbva".into()).spawn(move || {
            if let Err(error) = worker.run(wake) {
                tracing::error!("VBVA guests can no longer be shown: {error}");
            }
        })?;
        Ok(Self { shared })
    }

    /// The guests that have changed, by domain. `None` means that one has gone.
    pub fn take_updates(&self) -> BTreeMap<u16, Option<Update>> {
        mem::take(&mut lock(&self.shared.updates))
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::Release);
        self.shared.bell.ring();
    }
}

impl Shared {
    fn post(&self, domain: u16, mut update: Option<Update>) {
        let mut updates = lock(&self.updates);
        let unread = updates.remove(&domain).flatten();
        if let (Some(update), Some(unread)) = (&mut update, &unread) {
            for (screen, unread) in update.screens.iter_mut().zip(&unread.screens) {
                screen.add_damage(&unread.damage);
            }
        }
        updates.insert(domain, update);
        // Dropping `unread` can unmap a frame, for which the compositor should not wait.
        drop(updates);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

//! Guests' consoles, which QEMU serves over VNC on Unix sockets.
//!
//! One thread watches a folder for sockets, and each socket gets a thread of its own. That thread
//! checks all that the server sends, and keeps the newest state until the compositor takes it.

#![forbid(unsafe_code)]

mod decoder;
mod discovery;
mod error;
mod input;
mod link;
pub mod rfb;
mod scancodes;
#[cfg(feature = "sim")]
pub mod sim;
mod swapchain;
mod worker;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{io, mem, thread};

use dormer_base::{EventFd, Mailbox, SocketFolder, Waker, lock};
use dormer_devices::InputQueue;

pub use self::decoder::{Cursor, Decoder, Leds, Step, Update};
pub use self::error::Error;

pub type Size = (u32, u32);

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// For all the buffers of one console.
    pub max_bytes: usize,
    pub megapixels_per_second: u32,
    /// The delay before a held key repeats, and the time between repeats.
    pub key_repeat: Option<(Duration, Duration)>,
}

/// The state of one socket.
pub enum State {
    /// With the number of the newest [`Console::refresh`] that the update answers.
    Connected(Arc<Console>, Update, u64),
    /// With the reason.
    Disconnected(String),
    Removed,
}

/// One connection to a server. No call waits for the server.
pub struct Console {
    pub input: Arc<InputQueue>,
    view: Mutex<View>,
    /// Counts the calls of [`Self::refresh`].
    refreshes: AtomicU64,
    is_watched: AtomicBool,
    signal: Arc<Signal>,
}

/// How the compositor shows a console.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct View {
    /// A console starts out hidden, and a hidden one asks for no pixels.
    pub is_visible: bool,
    /// The size to ask of the guest.
    pub size: Option<Size>,
}

impl Console {
    /// Asks the server for its whole screen, even if the console is hidden. Returns the request's number.
    pub fn refresh(&self) -> u64 {
        let number = self.refreshes.fetch_add(1, Ordering::Relaxed) + 1;
        self.signal.eventfd.signal();
        number
    }

    /// Keeps the server of a visible console looking for changes often, even while there are none.
    pub fn set_watched(&self, is_watched: bool) {
        if self.is_watched.swap(is_watched, Ordering::Relaxed) != is_watched {
            self.signal.eventfd.signal();
        }
    }

    pub fn set_view(&self, view: View) {
        if mem::replace(&mut *lock(&self.view), view) != view {
            self.signal.eventfd.signal();
        }
    }
}

/// Follows every socket in a folder, until it is dropped.
pub struct Consoles {
    shared: Arc<Shared>,
    _discovery: Thread,
}

struct Shared {
    states: Mailbox<String, State>,
    settings: Mutex<Settings>,
}

impl Consoles {
    /// Another thread calls `waker` when there are states to take.
    pub fn start(folder: &Path, settings: Settings, waker: Waker) -> io::Result<Self> {
        let shared = Arc::new(Shared { states: Mailbox::new(waker), settings: settings.into() });
        let (folder, its_shared) = (SocketFolder::new(folder)?, shared.clone());
        let run = move |signal: &Arc<Signal>| discovery::run(folder, &its_shared, signal);
        Ok(Self { shared, _discovery: Thread::spawn("consoles", run)? })
    }

    pub fn configure(&self, settings: Settings) {
        *lock(&self.shared.settings) = settings;
    }

    /// Returns the sockets whose state has changed, by name.
    pub fn take_states(&self) -> BTreeMap<String, State> {
        self.shared.states.take()
    }
}

impl Shared {
    fn settings(&self) -> Settings {
        *lock(&self.settings)
    }

    fn post(&self, name: &str, state: State) {
        self.states.post(name.to_owned(), state, |state, unread| {
            if let (State::Connected(_, update, _), State::Connected(_, unread, _)) =
                (state, unread)
            {
                let size = update.picture.size();
                for rect in unread.damage.rects() {
                    let corner = (rect.x.into(), rect.y.into());
                    update.damage.add_clipped(corner, (rect.width, rect.height), size);
                }
            }
        });
    }
}

/// Wakes a thread, or tells it to end.
struct Signal {
    eventfd: EventFd,
    is_stopped: AtomicBool,
}

impl Signal {
    fn is_stopped(&self) -> bool {
        self.is_stopped.load(Ordering::Acquire)
    }
}

/// Dropping it stops the thread and waits for that.
struct Thread {
    signal: Arc<Signal>,
    handle: Option<thread::JoinHandle<()>>,
}

impl Thread {
    fn spawn(name: &str, run: impl FnOnce(&Arc<Signal>) + Send + 'static) -> io::Result<Self> {
        let signal = Arc::new(Signal { eventfd: EventFd::new()?, is_stopped: false.into() });
        let its_signal = signal.clone();
        let handle = thread::Builder::new().name(name.into()).spawn(move || run(&its_signal))?;
        Ok(Self { signal, handle: Some(handle) })
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        self.signal.is_stopped.store(true, Ordering::Release);
        self.signal.eventfd.signal();
        let _ = self.handle.take().map(thread::JoinHandle::join);
    }
}

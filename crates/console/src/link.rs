//! A server's socket. Whenever the thread waits on it, the client's own messages still go out.

use std::io::{self, ErrorKind, Read};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use dormer_base::lock;
use dormer_devices::{Features, InputQueue, Pointer};
use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SendFlags, SocketAddrUnix, SocketFlags, SocketType};

use crate::input::InputEncoder;
use crate::{Console, Error, Shared, Signal, Size, State, Update, rfb};

/// Guests' programs expect a screen of at least this size.
const SIZE_MIN: Size = (640, 480);
/// The time between the nudges of a watched console's server.
const NUDGE_INTERVAL: Duration = Duration::from_millis(100);
/// A server that takes longer over its greeting is reported. The connection stays open for it.
const GREETING_TIME: Duration = Duration::from_secs(2);

pub struct Link<'a> {
    name: &'a str,
    socket: OwnedFd,
    /// `None` once the handshake is over, or has been reported as late.
    greeting_due: Option<Instant>,
    shared: &'a Shared,
    pub console: Arc<Console>,
    /// Nothing is added until it has all been sent, so a server that does not read cannot fill it.
    outgoing: Vec<u8>,
    input: InputEncoder,
    /// The screen's size, from the end of the handshake on.
    size: Option<Size>,
    takes_sizes: bool,
    requested_size: Option<Size>,
    was_visible: bool,
    /// Set while the console is watched and visible.
    next_nudge: Option<Instant>,
    has_asked_for_all: bool,
    is_awaiting_update: bool,
    /// The number of the newest [`Console::refresh`] that the server has been asked for.
    pub requested_refresh: u64,
}

impl<'a> Link<'a> {
    pub fn connect(
        name: &'a str,
        path: &Path,
        shared: &'a Shared,
        signal: &Arc<Signal>,
    ) -> io::Result<Self> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let socket = net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?;
        net::connect(&socket, &SocketAddrUnix::new(path)?)?;
        let features = Features { keyboard: true, pointer: None, touch: None, size: (1, 1) };
        let its_signal = signal.clone();
        let input = InputQueue::new(features, Arc::new(move || its_signal.eventfd.signal()));
        let (view, refreshes, is_watched) = Default::default();
        let console =
            Console { input: input.into(), view, refreshes, is_watched, signal: signal.clone() };
        Ok(Self {
            name,
            socket,
            greeting_due: Some(Instant::now() + GREETING_TIME),
            shared,
            console: console.into(),
            outgoing: Vec::new(),
            input: InputEncoder::default(),
            size: None,
            takes_sizes: false,
            requested_size: None,
            was_visible: false,
            next_nudge: None,
            has_asked_for_all: false,
            is_awaiting_update: false,
            requested_refresh: 0,
        })
    }

    /// Queues a part of the handshake.
    pub fn send(&mut self, message: &[u8]) {
        self.outgoing.extend(message);
    }

    /// Takes note of the server's state, and asks for the next update if the console is visible.
    pub fn follow(&mut self, update: &Update) {
        let size = update.picture.size();
        let (width, height) = (size.0 as i32, size.1 as i32);
        let pointer = match update.has_absolute_pointer {
            true => Pointer::Absolute { range: (width - 1, height - 1) },
            false => Pointer::Relative,
        };
        self.console.input.set_pointer(pointer, (width, height));
        self.input.set_absolute(update.has_absolute_pointer);
        self.input.sends_keys = update.takes_scancodes;
        (self.size, self.takes_sizes) = (Some(size), update.takes_sizes);
        (self.is_awaiting_update, self.greeting_due) = (false, None);
    }

    /// Reads nothing until `deadline`.
    pub fn pause(&mut self, deadline: Instant) -> io::Result<()> {
        while Instant::now() < deadline {
            self.flush()?;
            self.wait(PollFlags::empty(), Some(deadline))?;
        }
        Ok(())
    }

    fn wait(&self, mut events: PollFlags, deadline: Option<Instant>) -> io::Result<()> {
        events.set(PollFlags::OUT, !self.outgoing.is_empty());
        let next_message = self.input.next_repeat().into_iter().chain(self.next_nudge).min();
        let next_message = next_message.filter(|_| self.outgoing.is_empty());
        let socket = (!events.is_empty()).then(|| PollFd::new(&self.socket, events));
        let deadline = deadline.into_iter().chain(next_message).min();
        self.console.signal.eventfd.wait_with(&mut Vec::from_iter(socket), deadline)
    }

    /// Sends as much as the server takes at once. It fails once the thread is to stop.
    fn flush(&mut self) -> io::Result<()> {
        if self.console.signal.is_stopped() {
            return Err(ErrorKind::ConnectionReset.into());
        }
        loop {
            if let (true, Some(size)) = (self.outgoing.is_empty(), self.size) {
                self.queue_input();
                self.queue_requests(size);
            }
            if self.outgoing.is_empty() {
                return Ok(());
            }
            match net::send(&self.socket, &self.outgoing, SendFlags::NOSIGNAL) {
                Ok(len) => _ = self.outgoing.drain(..len),
                Err(Errno::AGAIN) => return Ok(()),
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn queue_input(&mut self) {
        let (now, key_repeat) = (Instant::now(), self.shared.settings().key_repeat);
        while let Some(event) = self.console.input.pop() {
            let repeat_at = key_repeat.map(|(delay, _)| now + delay);
            self.outgoing.extend(self.input.encode(event, repeat_at));
        }
        self.outgoing.extend(self.input.repeat(now, key_repeat.map(|(_, interval)| interval)));
    }

    fn queue_requests(&mut self, size: Size) {
        let view = *lock(&self.console.view);
        let was_visible = std::mem::replace(&mut self.was_visible, view.is_visible);
        let refresh = self.console.refreshes.load(Ordering::Relaxed);
        let wants_all = std::mem::replace(&mut self.requested_refresh, refresh) != refresh;
        let now = Instant::now();
        let is_nudge_due = self.next_nudge.take_if(|due| *due <= now).is_some();
        let is_watched = view.is_visible && self.console.is_watched.load(Ordering::Relaxed);
        self.next_nudge = is_watched.then(|| self.next_nudge.unwrap_or(now + NUDGE_INTERVAL));
        if !view.is_visible && !wants_all {
            return;
        }
        if !was_visible || wants_all || is_nudge_due {
            // At rest QEMU looks for changes only every 3 s, until it gets input. This counts as input.
            self.outgoing.extend(rfb::empty_cut_text());
        }
        if !self.is_awaiting_update || wants_all {
            self.outgoing.extend(rfb::update_request(self.has_asked_for_all && !wants_all, size));
            (self.has_asked_for_all, self.is_awaiting_update) = (true, true);
        }
        if let Some(wanted) = view.size.filter(|_| self.takes_sizes && view.is_visible)
            && self.requested_size.replace(wanted) != Some(wanted)
        {
            self.outgoing.extend(rfb::set_desktop_size(enlarge(wanted)));
        }
    }
}

impl Read for Link<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            self.flush()?;
            match rustix::io::read(&self.socket, &mut *buffer) {
                Err(Errno::AGAIN) => {}
                result => return Ok(result?),
            }
            if self.greeting_due.take_if(|due| *due <= Instant::now()).is_some() {
                tracing::warn!("{}/console: not shown: {}", self.name, Error::Silent);
                self.shared.post(self.name, State::Disconnected(Error::Silent.to_string()));
            }
            self.wait(PollFlags::IN, self.greeting_due)?;
        }
    }
}

/// Returns the smallest size of the same shape that is at least [`SIZE_MIN`].
fn enlarge((width, height): Size) -> Size {
    let ratio = |least: u32, side: u32| f64::from(least) / f64::from(side.max(1));
    let factor = ratio(SIZE_MIN.0, width).max(ratio(SIZE_MIN.1, height)).max(1.0);
    let scale = |side| u32::from((f64::from(side) * factor).round() as u16);
    (scale(width), scale(height))
}

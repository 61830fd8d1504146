//! Requests, replies and watch events on one XenStore socket or device.

use std::collections::{BTreeSet, VecDeque};
use std::fs::File;
use std::io::{self, Read, Write};
use std::mem;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

use dormer_protocol::xenstore::{self, Message, PAYLOAD_MAX, join, split};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::timeout::{self, TIMEOUT};

/// A guest can fire a watch with any number of paths. Past this many, only the watch is noted.
const CHANGED_PATHS_MAX: usize = 64;

pub struct Connection {
    file: File,
    /// How long a reply may take.
    pub timeout: Duration,
    /// Ids tell a reply from one that came after its request had timed out.
    last_id: u32,
    received: Vec<u8>,
    replies: VecDeque<Message>,
    changed: BTreeSet<String>,
}

impl Connection {
    pub fn new(fd: OwnedFd) -> Self {
        let (last_id, received, replies, changed) = Default::default();
        Self { file: fd.into(), timeout: TIMEOUT, last_id, received, replies, changed }
    }

    /// Sends a request and waits for its reply's payload.
    pub fn request(
        &mut self,
        kind: u32,
        transaction: u32,
        payload: Vec<u8>,
    ) -> io::Result<Vec<u8>> {
        let id = self.send(kind, transaction, payload)?;
        // The xenbus device answers for watches itself, and leaves the id out.
        let is_for_watch =
            |it: &Message| is_about_watch(kind) && it.kind == kind && it.request == 0;
        payload_of(self.wait_for_reply(|reply| reply.request == id || is_for_watch(reply))?)
    }

    /// Zephyr's XenStore does not answer a removal that succeeds. Replies come in order, so the
    /// reply to a read that follows shows that the removal is over.
    pub fn remove(&mut self, transaction: u32, path: &str) -> io::Result<()> {
        let removal = self.send(xenstore::RM, transaction, join([path]))?;
        let read = self.send(xenstore::READ, transaction, join([path]))?;
        let first = self.wait_for_reply(|reply| [removal, read].contains(&reply.request))?;
        if first.request == read {
            return Ok(());
        }
        self.wait_for_reply(|reply| reply.request == read)?;
        payload_of(first).map(drop)
    }

    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    /// Takes the paths on which watches fired, waiting up to `timeout` for the first.
    pub fn changes(&mut self, timeout: Duration) -> io::Result<BTreeSet<String>> {
        self.receive(if self.has_changes() { Duration::ZERO } else { timeout })?;
        while let Some(reply) = self.replies.pop_front() {
            self.discard(&reply)?;
        }
        Ok(mem::take(&mut self.changed))
    }

    /// Returns the request's id, which is never zero.
    fn send(&mut self, kind: u32, transaction: u32, payload: Vec<u8>) -> io::Result<u32> {
        self.last_id = self.last_id.wrapping_add(1).max(1);
        let request = Message { kind, request: self.last_id, transaction, payload };
        // One write a message: the xenbus device discards whatever follows the first.
        let bytes = request.encode().map_err(io::Error::other)?;
        if is_about_watch(kind) {
            // Here the xenbus device waits for XenStore inside the write.
            let mut file = self.file.try_clone()?;
            timeout::run(self.timeout, move || file.write_all(&bytes))??;
        } else {
            self.file.write_all(&bytes)?;
        }
        Ok(self.last_id)
    }

    fn wait_for_reply(&mut self, is_awaited: impl Fn(&Message) -> bool) -> io::Result<Message> {
        let start = Instant::now();
        loop {
            match self.replies.pop_front() {
                Some(reply) if is_awaited(&reply) => return Ok(reply),
                Some(reply) => self.discard(&reply)?,
                None => {
                    let remaining = self.timeout.checked_sub(start.elapsed());
                    self.receive(remaining.ok_or_else(|| timeout::error(self.timeout))?)?;
                }
            }
        }
    }

    /// A transaction that starts too late is aborted, as a domain may have only a few open.
    fn discard(&mut self, late: &Message) -> io::Result<()> {
        if late.kind == xenstore::TRANSACTION_START
            && let Ok(transaction) = split(&late.payload).concat().parse()
        {
            self.send(xenstore::TRANSACTION_END, transaction, join(["F"]))?;
        }
        Ok(())
    }

    /// Reads once if anything comes within `timeout`, and sorts it into replies and watch events.
    fn receive(&mut self, timeout: Duration) -> io::Result<()> {
        let timeout = Timespec::try_from(timeout).map_err(io::Error::other)?;
        let mut readable = [PollFd::new(&self.file, PollFlags::IN)];
        if rustix::io::retry_on_intr(|| poll(&mut readable, Some(&timeout)))? == 0 {
            return Ok(());
        }
        let mut chunk = [0; PAYLOAD_MAX];
        match self.file.read(&mut chunk) {
            Ok(0) => return Err(io::Error::other("XenStore closed the connection")),
            Ok(len) => self.received.extend(&chunk[..len]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        while let Some(message) = Message::take(&mut self.received).map_err(io::Error::other)? {
            if message.kind != xenstore::WATCH_EVENT {
                self.replies.push_back(message);
            } else if let Ok([path, watch]) = <[_; 2]>::try_from(split(&message.payload)) {
                let crowded = self.changed.len() >= CHANGED_PATHS_MAX;
                self.changed.insert(if crowded { watch } else { path });
            }
        }
        Ok(())
    }
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

fn is_about_watch(kind: u32) -> bool {
    matches!(kind, xenstore::WATCH | xenstore::UNWATCH)
}

fn payload_of(reply: Message) -> io::Result<Vec<u8>> {
    if reply.kind != xenstore::ERROR {
        return Ok(reply.payload);
    }
    let name = split(&reply.payload).concat();
    let kind = match name.as_str() {
        "ENOENT" => io::ErrorKind::NotFound,
        "EEXIST" => io::ErrorKind::AlreadyExists,
        "EACCES" | "EPERM" => io::ErrorKind::PermissionDenied,
        "EAGAIN" => io::ErrorKind::WouldBlock,
        "EBUSY" => io::ErrorKind::ResourceBusy,
        // The C daemon's word for it, and the OCaml one's.
        "ENOSPC" | "EQUOTA" => io::ErrorKind::QuotaExceeded,
        _ => io::ErrorKind::Other,
    };
    Err(io::Error::new(kind, format!("XenStore answered {name}")))
}

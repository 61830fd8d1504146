//! Requests, replies and watch events on one XenStore socket or device.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Write};
use std::mem;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use dormer_protocol::xenstore::{self, Message, PAYLOAD_MAX};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// A guest can fire a watch with any number of paths. Past this many, only the watch is noted.
const CHANGED_PATHS_MAX: usize = 64;

pub struct Connection {
    file: File,
    received: Vec<u8>,
    changed: BTreeSet<String>,
}

impl Connection {
    pub fn new(fd: OwnedFd) -> Self {
        Self { file: fd.into(), received: Vec::new(), changed: BTreeSet::new() }
    }

    /// Sends a request and waits for its reply's payload.
    pub fn request(
        &mut self,
        kind: u32,
        transaction: u32,
        payload: Vec<u8>,
    ) -> io::Result<Vec<u8>> {
        // One request is out at a time, so ids are not needed. The xenbus device loses a WATCH's.
        let request = Message { kind, request: 0, transaction, payload };
        // One write a message: the xenbus device discards whatever follows the first.
        self.file.write_all(&request.encode().map_err(io::Error::other)?)?;
        loop {
            match self.receive()? {
                Some(reply) if reply.kind == xenstore::ERROR => return Err(refusal(&reply)),
                Some(reply) => return Ok(reply.payload),
                None => {}
            }
        }
    }

    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    /// Takes the paths on which watches fired, waiting up to `timeout` for the first.
    pub fn changes(&mut self, timeout: Duration) -> io::Result<BTreeSet<String>> {
        let timeout = if self.has_changes() { Duration::ZERO } else { timeout };
        let timeout = Timespec::try_from(timeout).map_err(io::Error::other)?;
        let mut readable = [PollFd::new(&self.file, PollFlags::IN)];
        if rustix::io::retry_on_intr(|| poll(&mut readable, Some(&timeout)))? > 0 {
            self.receive()?;
        }
        Ok(mem::take(&mut self.changed))
    }

    /// Reads once, notes the watch events that came, and returns the reply if one did.
    fn receive(&mut self) -> io::Result<Option<Message>> {
        let mut chunk = [0; PAYLOAD_MAX];
        match self.file.read(&mut chunk) {
            Ok(0) => return Err(io::Error::other("XenStore closed the connection")),
            Ok(len) => self.received.extend(&chunk[..len]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        let mut reply = None;
        while let Some(message) = Message::take(&mut self.received).map_err(io::Error::other)? {
            if message.kind != xenstore::WATCH_EVENT {
                reply = Some(message);
            } else if let Ok([path, watch]) = <[_; 2]>::try_from(xenstore::split(&message.payload))
            {
                let crowded = self.changed.len() >= CHANGED_PATHS_MAX;
                self.changed.insert(if crowded { watch } else { path });
            }
        }
        Ok(reply)
    }
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

fn refusal(reply: &Message) -> io::Error {
    let name = xenstore::split(&reply.payload).concat();
    let kind = match name.as_str() {
        "ENOENT" => io::ErrorKind::NotFound,
        "EACCES" | "EPERM" => io::ErrorKind::PermissionDenied,
        "EAGAIN" => io::ErrorKind::WouldBlock,
        // The C daemon's word for it, and the OCaml one's.
        "ENOSPC" | "EQUOTA" => io::ErrorKind::QuotaExceeded,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, format!("XenStore answered {name}"))
}

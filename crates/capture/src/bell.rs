//! Wakes the capture thread.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::Instant;

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};

pub struct Bell(OwnedFd);

impl Bell {
    pub fn new() -> io::Result<Self> {
        Ok(Self(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?))
    }

    pub fn ring(&self) {
        // This only fails when the bell is ringing already.
        let _ = rustix::io::write(&self.0, &1_u64.to_ne_bytes());
    }

    /// Waits for the bell, for ever if there is no deadline. It may return early.
    pub fn wait(&self, until: Option<Instant>) {
        self.poll(&mut [PollFd::new(&self.0, PollFlags::IN)], until);
    }

    /// Waits for the bell or for `events` on `file`, and returns those that happened.
    pub fn wait_with(&self, file: BorrowedFd, events: PollFlags, until: Instant) -> PollFlags {
        let mut files = [PollFd::new(&self.0, PollFlags::IN), PollFd::new(&file, events)];
        self.poll(&mut files, Some(until));
        files[1].revents()
    }

    fn poll(&self, files: &mut [PollFd], until: Option<Instant>) {
        let left = until.map(|until| until.saturating_duration_since(Instant::now()));
        let timeout = left.and_then(|left| Timespec::try_from(left).ok());
        if poll(files, timeout.as_ref()).is_ok() && !files[0].revents().is_empty() {
            let _ = rustix::io::read(&self.0, &mut [0; 8]);
        }
    }
}

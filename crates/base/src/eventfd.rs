//! Waking a thread that waits in `poll`.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::Instant;

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};
use rustix::io::Errno;

/// A non-blocking eventfd.
pub struct EventFd(pub OwnedFd);

impl EventFd {
    pub fn new() -> io::Result<Self> {
        Ok(Self(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?))
    }

    /// Ends the current or the next wait.
    pub fn signal(&self) {
        // This fails only if the counter is full, and then the waiter wakes anyway.
        let _ = rustix::io::write(&self.0, &1_u64.to_ne_bytes());
    }

    /// Waits for a signal or the deadline. It may return early.
    pub fn wait(&self, deadline: Option<Instant>) {
        let _ = self.wait_with(&mut Vec::new(), deadline);
    }

    /// Waits for a signal, the deadline or an event on one of `others`, and clears the signal.
    pub fn wait_with<'a>(
        &'a self,
        others: &mut Vec<PollFd<'a>>,
        deadline: Option<Instant>,
    ) -> io::Result<()> {
        others.push(PollFd::from_borrowed_fd(self.0.as_fd(), PollFlags::IN));
        let result = poll_until(others, deadline);
        if others.pop().is_some_and(|own| !own.revents().is_empty()) {
            let _ = rustix::io::read(&self.0, &mut [0; size_of::<u64>()]);
        }
        result
    }
}

/// Waits for an event on a descriptor, or for the deadline. A Unix signal may end the wait early.
pub fn poll_until(descriptors: &mut [PollFd], deadline: Option<Instant>) -> io::Result<()> {
    let timeout = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
    let timeout = timeout.map(Timespec::try_from).transpose().map_err(io::Error::other)?;
    match poll(descriptors, timeout.as_ref()) {
        Ok(_) | Err(Errno::INTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

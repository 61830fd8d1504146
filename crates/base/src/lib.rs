//! The small tools that several of Dormer's crates need. It depends on none of them.

pub mod camera;
pub mod clock;
mod eventfd;
mod idle_poller;
pub mod log;
mod mailbox;
mod memory;
pub mod scheduling;
mod socket_folder;
mod token_bucket;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use eventfd::{EventFd, poll_until};
pub use idle_poller::IdlePoller;
pub use mailbox::{Mailbox, Waker};
pub use memory::{Access, BufferPool, Mapping, PrivateMapping};
pub use socket_folder::SocketFolder;
pub use token_bucket::TokenBucket;

/// Locks a mutex even if it is poisoned, so that a panic on one guest's thread reaches no other.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

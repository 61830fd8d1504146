//! The frontend halves of Xen's paravirtual devices, in user space.
//!
//! They run on any [`Hypervisor`](dormer_xen::Hypervisor), so the same code is a simulated guest
//! and a program in a real one. Calls block until the backend has answered.

#![forbid(unsafe_code)]

mod buffer;
pub mod camera;
pub mod display;
pub mod input;
mod link;
pub mod mischief;
pub mod test_card;
mod xenbus;

use std::io;
use std::time::Duration;

pub use buffer::{Buffer, Directory};
pub use link::Link;

/// How long a backend may take over anything.
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0} is missing: attach the device from dom0, with xl or `dormer camera attach`")]
    NoDevice(String),
    #[error("{0} does not hold what the protocol asks for")]
    BadNode(String),
    #[error("the backend closed the device; its log says why")]
    Closed,
    #[error("the backend refused {request}: {}", io::Error::from_raw_os_error(status.saturating_neg()))]
    Refused { request: &'static str, status: i32 },
    #[error("the backend did not answer within {PATIENCE:?}")]
    Silent,
    #[error("the backend broke the protocol: {0}")]
    Protocol(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub type Result<T> = std::result::Result<T, Error>;

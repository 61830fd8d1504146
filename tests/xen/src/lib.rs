//! Drives the rig: real Xen, its toolstack and stock Debian guests, inside QEMU's emulator.
//!
//! Anything that goes wrong panics, with what the command printed.

mod dormer;
mod guest;
pub mod pictures;
mod qmp;
mod rig;
mod shell;
mod uinput;

use std::fmt::Debug;
use std::time::{Duration, Instant};

pub use dormer::Dormer;
pub use guest::Guest;
pub use rig::Rig;
pub use shell::Shell;
pub use uinput::Uinput;

/// Emulation is slow and uneven.
const PATIENCE: Duration = Duration::from_secs(90);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Tries `attempt` until it succeeds.
#[track_caller]
pub fn eventually<T, E: Debug>(what: &str, mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let start = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(error) if start.elapsed() > PATIENCE => {
                panic!("gave up waiting for {what}: {error:#?}")
            }
            Err(_) => std::thread::park_timeout(POLL_INTERVAL),
        }
    }
}

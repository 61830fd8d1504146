//! Drives the rig: real Xen, its toolstack and stock Debian guests, inside QEMU's emulator.
//!
//! Anything that goes wrong panics, with what the command printed.

#![forbid(unsafe_code)]

mod controls;
mod dormer;
mod guest;
mod hvm;
mod kms;
mod machine;
pub mod pictures;
mod qmp;
mod rig;
mod screen;
mod shell;
mod uinput;
#[path = "../../wait.rs"]
mod wait;

use std::time::Duration;

pub use dormer::Dormer;
pub use guest::Guest;
pub use hvm::Hvm;
pub use kms::{Kms, Plane, crc};
pub use machine::Machine;
pub use rig::Rig;
pub use shell::{Answer, Shell};
pub use uinput::Uinput;
pub use wait::{Observed, eventually};

/// Emulation is slow and uneven.
const PATIENCE: Duration = Duration::from_secs(240);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

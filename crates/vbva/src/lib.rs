//! The graphics card that Linux's stock `vboxvideo` driver expects, for Xen HVM guests.
//!
//! A vCPU waits for each of the card's answers with no time limit, so the compositor does not give
//! them. Each guest has a small server process, which [`run`] starts and supervises. The compositor
//! gets the servers' frames through a [`Client`]. `sim::Guest` is a guest and its server
//! without Xen.

mod client;
mod command;
mod folder;
mod link;
mod server;
#[cfg(any(test, feature = "sim"))]
pub mod sim;
mod supervisor;
mod xen;

// The card alone, for the fuzz targets.
pub mod device;
pub mod vram;
pub mod wire;

pub use dormer_pixels::Rect;

pub use crate::client::{Client, Frame, Guest, Screen, Update};
pub use crate::command::{Command, run};
pub use crate::device::Cursor;

/// Width and height, in pixels.
type Size = (u32, u32);

const MIB: u32 = 1 << 20;
const BYTES_PER_PIXEL: u32 = 4;
const MAX_SCREENS: usize = 8;
/// The largest power of two that fits an HVM guest's PCI hole.
const MAX_VRAM: u32 = 128 * MIB;

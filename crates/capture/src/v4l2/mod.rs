//! Video4Linux devices, through the single- or the multi-planar API.

mod capture;
mod controls;
mod format;
mod node;
mod output;
mod raw;
mod stream;
mod unpack;

pub use capture::Capture;
pub use output::Output;

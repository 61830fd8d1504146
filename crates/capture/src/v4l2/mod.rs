//! Video4Linux devices, through the single- or the multi-planar API.

mod capture;
mod controls;
mod deinterlace;
mod format;
mod input;
mod node;
mod output;
mod raw;
mod repack;
mod stream;
mod unpack;

pub use capture::Capture;
pub use output::Output;
pub use repack::Repack;

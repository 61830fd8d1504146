//! The part of the status that says how old cameras' pictures are.

use serde::{Deserialize, Serialize};

/// The last picture of a camera's tile that reached a screen.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PictureAge {
    pub camera: String,
    /// The driver's timestamp, on `CLOCK_MONOTONIC`.
    pub captured_ns: u64,
    /// From that timestamp to the vblank that showed it.
    pub age_us: u64,
}

impl PictureAge {
    pub fn new(camera: String, captured_ns: u64, age_us: u64) -> Self {
        Self { camera, captured_ns, age_us }
    }
}

//! `CLOCK_MONOTONIC`, in which KMS, V4L2 and Wayland report times.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// A moment on that clock.
pub type Time = Duration;

pub fn now() -> Time {
    clock_gettime(ClockId::Monotonic).try_into().unwrap_or_default()
}

/// The rate of something that happens each `interval`, to three decimal places.
pub fn hertz(interval: Duration) -> f64 {
    (1e3 / interval.as_secs_f64()).round() / 1e3
}

//! `CLOCK_MONOTONIC`, in which KMS, V4L2 and Wayland report times.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

/// A moment on that clock.
pub type Time = Duration;

/// One moment in both forms.
static EPOCH: LazyLock<(Instant, Time)> = LazyLock::new(|| (Instant::now(), now()));

pub fn now() -> Time {
    clock_gettime(ClockId::Monotonic).try_into().unwrap_or_default()
}

/// The same moment as a [`Time`], which another process can use. It does not read the clock.
pub fn to_time(instant: Instant) -> Time {
    let (start, time) = *EPOCH;
    (time + instant.saturating_duration_since(start))
        .saturating_sub(start.saturating_duration_since(instant))
}

/// The time in nanoseconds, raised if need be so that no two calls in one boot give the same number.
pub fn unique_id() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    let now = now().as_nanos() as u64;
    let next = |last: u64| now.max(last + 1);
    next(LAST.update(Ordering::Relaxed, Ordering::Relaxed, next))
}

/// The rate of something that happens each `interval`, to three decimal places.
pub fn hertz(interval: Duration) -> f64 {
    (1e3 / interval.as_secs_f64()).round() / 1e3
}

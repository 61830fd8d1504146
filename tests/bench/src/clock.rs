//! Time, vblanks, and waits that Ctrl-C cuts short.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::{Result, ensure};
use rustix::time::{ClockId, clock_gettime};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

/// A moment on `CLOCK_MONOTONIC`, which is what Dormer reports in.
pub type Time = Duration;

/// From one vblank to the next.
pub const PERIOD: Duration = Duration::from_nanos(1_000_000_000 / 60);
pub const PATIENCE: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(20);

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Makes a signal an error in the next wait, so that processes and folders are cleared away.
pub fn catch_interrupts() -> Result<()> {
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, INTERRUPTED.clone())?;
    }
    Ok(())
}

pub fn check_interrupt() -> Result<()> {
    ensure!(!INTERRUPTED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

pub fn read(clock: ClockId) -> Duration {
    clock_gettime(clock).try_into().unwrap_or_default()
}

pub fn now() -> Time {
    read(ClockId::Monotonic)
}

pub fn sleep_until(time: Time) -> Result<()> {
    while let Some(left) = time.checked_sub(now()) {
        std::thread::sleep(left.min(POLL));
        check_interrupt()?;
    }
    check_interrupt()
}

pub fn sleep(length: Duration) -> Result<()> {
    sleep_until(now() + length)
}

/// Tries `attempt` until it has a value or an error.
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let end = now() + PATIENCE;
    loop {
        if let Some(value) = attempt()? {
            return Ok(value);
        }
        ensure!(now() < end, "gave up waiting for {what} after {PATIENCE:?}");
        sleep(POLL)?;
    }
}

pub fn milliseconds(length: Duration) -> f64 {
    length.as_secs_f64() * 1e3
}

/// A headless output's vblanks, which keep exact time from any one of them.
#[derive(Clone, Copy)]
pub struct Vblanks(pub Time);

impl Vblanks {
    pub fn after(self, time: Time) -> Time {
        let passed = time.saturating_sub(self.0).as_nanos() / PERIOD.as_nanos();
        self.0 + PERIOD * (passed as u32 + 1)
    }

    /// Counts those after `start`, up to the one nearest to `end`.
    pub fn between(self, start: Time, end: Time) -> u32 {
        let span = self.after(end + PERIOD / 2).saturating_sub(self.after(start));
        (span.as_nanos() / PERIOD.as_nanos()) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_belongs_to_the_nearest_vblank() {
        let at = |frames: f64| Duration::from_secs(7) + PERIOD.mul_f64(frames);
        let vblanks = Vblanks(at(0.0));
        assert_eq!(vblanks.after(at(2.9)), at(0.0) + PERIOD * 3);
        assert_eq!(vblanks.between(at(2.1), at(2.2)), 0);
        assert_eq!(vblanks.between(at(2.1), at(3.0)), 1);
        assert_eq!(vblanks.between(at(2.9), at(3.4)), 1);
        assert_eq!(vblanks.between(at(2.9), at(4.0)), 2);
    }
}

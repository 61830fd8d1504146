//! What we tell those who wait for us: systemd, and a toolstack that reads XenStore.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result};
use dormer_xen::Store;
use sd_notify::NotifyState;
use smithay::reexports::calloop::LoopHandle;
use smithay::reexports::calloop::ping::make_ping;

/// The nodes that the units of displ_be and camera_be write, below our own domain's path.
const STATUS_NODES: [&str; 2] = ["drivers/displbe/status", "drivers/camerabe/status"];
const PINGS_PER_PERIOD: u32 = 4;
/// How long the new program gets to start after `exec`. It is systemd's own default for a start.
const EXEC_TIMEOUT: Duration = Duration::from_secs(90);
/// The least time between two attempts to start. The unit has no pause, so that guests need not wait.
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

/// Whether the system's service manager runs this process, with no user who has logged in.
pub fn is_system_service() -> bool {
    let is_set = |name| env::var_os(name).is_some();
    // A user's own manager sets the first, and a login the second.
    is_set("NOTIFY_SOCKET") && !is_set("MANAGERPID") && !is_set("XDG_SESSION_ID")
}

/// Tells systemd that we have started. If it has a watchdog for us, the frame loop has `first_limit`
/// to feed the result.
pub fn report_ready<S>(
    event_loop: &LoopHandle<S>,
    first_limit: Duration,
) -> Result<Option<Watchdog>> {
    if let Err(error) = sd_notify::notify(&[NotifyState::Ready]) {
        tracing::warn!("cannot tell systemd that we are ready: {error}");
    }
    sd_notify::watchdog_enabled()
        .map(|period| Watchdog::start(event_loop, period, first_limit))
        .transpose()
}

/// Linux waits 3 s for an answer, so systemd has to notice a frozen process sooner than that. The
/// frame loop may stall for longer, as guests' own threads answer them meanwhile. So a thread pings
/// systemd, and aborts the process if the frame loop stops feeding this.
pub struct Watchdog {
    period: Duration,
    /// Counted in pings, as the clock also runs while the machine suspends.
    pings_left: Arc<AtomicU32>,
}

impl Watchdog {
    fn start<S>(event_loop: &LoopHandle<S>, period: Duration, limit: Duration) -> Result<Self> {
        let watchdog = Self { period, pings_left: Arc::default() };
        watchdog.feed(limit);
        let ((wake_loop, wakes), pings_left) = (make_ping()?, watchdog.pings_left.clone());
        event_loop.insert_source(wakes, |(), (), _| {}).map_err(|error| error.error)?;
        thread::Builder::new().name("watchdog".into()).spawn(move || {
            while pings_left.fetch_sub(1, Ordering::Relaxed) > 0 {
                // If this fails, systemd's watchdog makes it known.
                let _ = sd_notify::notify(&[NotifyState::Watchdog]);
                wake_loop.ping();
                thread::sleep(period / PINGS_PER_PERIOD);
            }
            tracing::error!("the frame loop is stuck, so Dormer ends and is started again");
            super::log_queue::flush();
            std::process::abort();
        })?;
        Ok(watchdog)
    }

    /// Gives the frame loop this long for its next turn, or the unit's period if that is longer.
    pub fn feed(&self, limit: Duration) {
        let periods = limit.max(self.period).div_duration_f64(self.period);
        self.pings_left.store((periods * f64::from(PINGS_PER_PERIOD)) as u32, Ordering::Relaxed);
    }

    /// Stops watching the frame loop, for a shutdown.
    pub fn disarm(self) {
        self.pings_left.store(u32::MAX, Ordering::Relaxed);
    }
}

/// Gives the watchdog a period that is long enough for `exec` and a start.
pub fn pause_watchdog() {
    set_watchdog(sd_notify::watchdog_enabled().and(Some(EXEC_TIMEOUT)));
}

pub fn resume_watchdog() {
    set_watchdog(sd_notify::watchdog_enabled());
}

fn set_watchdog(period: Option<Duration>) {
    if let Some(period) = period {
        let microseconds = period.as_micros().try_into().unwrap_or(u32::MAX);
        let _ = sd_notify::notify(&[NotifyState::WatchdogUsec(microseconds)]);
    }
}

/// Under systemd, waits until the retry interval has passed since `started`. Otherwise a start that
/// keeps failing would take a whole core.
pub fn pace_retries(started: Instant) {
    if env::var_os("NOTIFY_SOCKET").is_some() {
        thread::sleep(RETRY_INTERVAL.saturating_sub(started.elapsed()));
    }
}

/// The nodes read `ready` until this is dropped, and then `dead`.
pub struct StatusNodes(Store);

impl StatusNodes {
    pub fn publish(store: Store) -> Result<Self> {
        let mut nodes = Self(store);
        nodes.write("ready")?;
        Ok(nodes)
    }

    fn write(&mut self, status: &str) -> Result<()> {
        STATUS_NODES.iter().try_for_each(|node| {
            self.0.write(node, status).with_context(|| format!("cannot write {node} in XenStore"))
        })
    }
}

impl Drop for StatusNodes {
    fn drop(&mut self) {
        if let Err(error) = self.write("dead") {
            tracing::warn!("{error:#}");
        }
    }
}

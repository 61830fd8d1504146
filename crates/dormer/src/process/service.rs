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

/// Tells systemd that we have started, and starts feeding its watchdog.
///
/// Linux waits 3 s for an answer, so systemd has to notice a frozen process sooner than that. The
/// frame loop may stall for longer, as guests' own threads answer them meanwhile. So a thread feeds
/// the watchdog, and aborts once the loop has been stuck for the time that `stall_limit` last gave.
pub fn report_ready<S>(event_loop: &LoopHandle<S>, stall_limit: fn(&S) -> Duration) -> Result<()>
where
    S: 'static,
{
    if let Err(error) = sd_notify::notify(&[NotifyState::Ready]) {
        tracing::warn!("cannot tell systemd that we are ready: {error}");
    }
    let Some(period) = sd_notify::watchdog_enabled() else { return Ok(()) };
    // Counted in ticks, as the clock also runs while the machine suspends.
    let (tick, ticks_left) = (period / PINGS_PER_PERIOD, Arc::new(AtomicU32::new(0)));
    let to_ticks = move |limit: Duration| limit.max(period).div_duration_f64(tick).ceil() as u32;
    ticks_left.store(to_ticks(EXEC_TIMEOUT), Ordering::Relaxed);
    let ((ping, pings), refill) = (make_ping()?, ticks_left.clone());
    let inserted = event_loop.insert_source(pings, move |(), (), state| {
        refill.store(to_ticks(stall_limit(state)), Ordering::Relaxed)
    });
    inserted.map_err(|error| error.error)?;
    thread::Builder::new().name("watchdog".into()).spawn(move || {
        while ticks_left.fetch_sub(1, Ordering::Relaxed) > 0 {
            // If this fails, the watchdog itself makes it known.
            let _ = sd_notify::notify(&[NotifyState::Watchdog]);
            ping.ping();
            thread::sleep(tick);
        }
        tracing::error!("the frame loop is stuck, so Dormer ends and is started again");
        std::process::abort();
    })?;
    Ok(())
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

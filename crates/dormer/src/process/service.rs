//! What we tell those who wait for us: systemd, and a toolstack that reads XenStore.

use anyhow::{Context, Result};
use dormer_xen::Store;
use sd_notify::NotifyState;
use smithay::reexports::calloop::LoopHandle;
use smithay::reexports::calloop::timer::{TimeoutAction, Timer};

/// The nodes that the units of displ_be and camera_be write, below our own domain's path.
const STATUS_NODES: [&str; 2] = ["drivers/displbe/status", "drivers/camerabe/status"];
const PINGS_PER_PERIOD: u32 = 4;

/// Tells systemd that we have started. The watchdog is pinged from the frame loop, so that systemd
/// notices when that loop is stuck.
pub fn report_ready<S>(event_loop: &LoopHandle<S>) -> Result<()> {
    if let Some(period) = sd_notify::watchdog_enabled() {
        let inserted = event_loop.insert_source(Timer::immediate(), move |_, (), _| {
            // If this fails, the watchdog itself makes it known.
            let _ = sd_notify::notify(&[NotifyState::Watchdog]);
            TimeoutAction::ToDuration(period / PINGS_PER_PERIOD)
        });
        inserted.map_err(|error| error.error)?;
    }
    if let Err(error) = sd_notify::notify(&[NotifyState::Ready]) {
        tracing::warn!("cannot tell systemd that we are ready: {error}");
    }
    Ok(())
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

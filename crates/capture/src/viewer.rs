//! A tile's or a guest's side of a camera.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dormer_base::lock;

use crate::controls::Known;
use crate::device::DeviceControls;
use crate::state::Shared;
use crate::{Control, ControlError, ControlInfo, Frame, Mode, Signal};

/// Keeps a camera's device open and reads its frames. It outlives its [`Camera`](crate::Camera),
/// with a lost signal.
pub struct Viewer {
    pub(crate) shared: Arc<Shared>,
    pub(crate) subscription: u64,
}

impl Viewer {
    /// A camera that is not kept warm streams while a viewer watches, and for a second after.
    pub fn set_watching(&self, watching: bool) {
        let changes = self.shared.lock().subscriptions[&self.subscription].watching != watching;
        if changes {
            self.shared
                .request(|state| state.set_watching(self.subscription, watching, Instant::now()));
        }
    }

    pub fn signal(&self) -> Signal {
        self.shared.lock().capture.signal(Instant::now())
    }

    /// The newest frame, while the signal is live.
    pub fn frame(&self) -> Option<Arc<Frame>> {
        self.shared.lock().capture.frame(Instant::now())
    }

    /// When the signal will be lost unless a frame comes, or `None` if it is lost or idle now. A
    /// capture thread that is stuck in the driver wakes nobody, so look again at that time.
    pub fn stale_at(&self) -> Option<Instant> {
        self.shared.lock().capture.stale_at().filter(|&deadline| deadline > Instant::now())
    }

    /// What the device captures, or did before it was unplugged.
    pub fn mode(&self) -> Option<Mode> {
        self.shared.lock().mode
    }

    /// Waits until the first attempt to open the device has ended, either way.
    pub fn wait_for_probe(&self, timeout: Duration) {
        self.shared.wait_for_probe(timeout);
    }

    /// Whether its camera has been dropped, or has given way to another for the same device.
    pub fn is_orphaned(&self) -> bool {
        self.shared.lock().removed
    }

    /// The controls that the device has, or had before it was unplugged.
    pub fn controls(&self) -> Vec<ControlInfo> {
        let state = self.shared.lock();
        let describe = |Known { info, .. }: &Known| ControlInfo {
            read_only: info.read_only || state.settings.locks_controls,
            ..*info
        };
        state.controls.values().map(describe).collect()
    }

    /// The value of a control. A volatile one is read from the device, which may block.
    pub fn control(&self, kind: Control) -> Result<i64, ControlError> {
        // Drivers take one call at a time, so a viewer's reads could hold up a locked camera's frames.
        let may_ask = !self.is_locked();
        match self.find(kind)? {
            (known, _) if known.info.write_only => Err(ControlError::WriteOnly),
            (known, Some(device)) if known.info.volatile && may_ask => Ok(device.get(kind)?),
            (known, _) => Ok(known.value),
        }
    }

    /// Sets a control, now and after each replug, and tells the other viewers if that changed it.
    /// It may block on the device, but holds up no frame.
    pub fn set_control(&self, kind: Control, value: i64) -> Result<(), ControlError> {
        let _turn = lock(&self.shared.setting);
        let (known, device_controls) = self.find(kind)?;
        if self.is_locked() {
            return Err(ControlError::Locked);
        }
        known.info.check(value)?;
        let value = device_controls.ok_or(ControlError::NoCamera)?.set(kind, value)?;
        self.shared.update(|state| state.record(kind, value, Some(self.subscription)));
        Ok(())
    }

    /// The latest value of each control that other viewers or programs have changed.
    pub fn take_control_changes(&self) -> Vec<(Control, i64)> {
        let mut state = self.shared.lock();
        let subscription = state.subscriptions.get_mut(&self.subscription);
        subscription.into_iter().flat_map(|it| mem::take(&mut it.changes)).collect()
    }

    fn is_locked(&self) -> bool {
        self.shared.lock().settings.locks_controls
    }

    fn find(
        &self,
        kind: Control,
    ) -> Result<(Known, Option<Arc<dyn DeviceControls>>), ControlError> {
        let state = self.shared.lock();
        match state.controls.get(&kind) {
            Some(&known) => Ok((known, state.device_controls.clone())),
            None if state.device_controls.is_none() && state.controls.is_empty() => {
                Err(ControlError::NoCamera)
            }
            None => Err(ControlError::Unknown),
        }
    }
}

impl Drop for Viewer {
    fn drop(&mut self) {
        // The subscription comes out so that its callback is dropped outside the lock.
        let _seat = self.shared.request(|state| {
            state.set_watching(self.subscription, false, Instant::now());
            state.subscriptions.remove(&self.subscription)
        });
    }
}

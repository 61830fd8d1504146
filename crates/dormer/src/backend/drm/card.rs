//! One KMS device, opened through the seat.

use std::any::Any;
use std::os::fd::OwnedFd;
use std::path::Path;

use anyhow::{Context, Result};
use rustix::fs::{Dev, OFlags};
use smithay::backend::drm::{DrmDevice, DrmDeviceFd, DrmEvent, DrmEventTime};
use smithay::backend::session::Session;
use smithay::backend::session::libseat::LibSeatSession;
use smithay::reexports::drm::control::{Device, crtc};

use super::Handover;
use crate::process::log;
use crate::render::Node;
use crate::state::Loop;

// Fields drop in order, so that the lease has the last clone of the descriptor.
pub struct Card {
    pub device: DrmDevice,
    pub node: Node,
    /// Of every connector, with or without a monitor, as of the last scan.
    pub connector_names: Vec<String>,
    /// Each monitor's name and modes, with the preferred one first.
    pub monitor_modes: Vec<(String, Vec<dormer_config::VideoMode>)>,
    /// Whether its CRTCs are still as the last process left them.
    pub is_inherited: bool,
    /// Removes the source of its events, which holds the device open.
    _events: Box<dyn Any>,
    _lease: Lease,
}

impl Drop for Card {
    fn drop(&mut self) {
        // An active device would try to restore what it found, which fails once the console's mode
        // is gone. The kernel restores the console itself.
        log::muted(|| self.device.pause());
    }
}

/// The seat keeps a device open until it gets back the descriptor that it gave out.
struct Lease {
    session: LibSeatSession,
    fd: Option<OwnedFd>,
    /// With the last clone, smithay gives up DRM master, which the seat may have taken already.
    master: Option<DrmDeviceFd>,
}

impl Drop for Lease {
    fn drop(&mut self) {
        log::muted(|| self.master = None);
        let _ = self.fd.take().map(|fd| self.session.close(fd));
    }
}

impl Card {
    /// `None` for a GPU with no display controller.
    pub fn open(
        session: &mut LibSeatSession,
        path: &Path,
        event_loop: &Loop,
        handover: &Handover,
    ) -> Result<Option<Self>> {
        let flags = OFlags::RDWR | OFlags::CLOEXEC | OFlags::NOCTTY | OFlags::NONBLOCK;
        let fd =
            session.open(path, flags).with_context(|| format!("cannot open {}", path.display()))?;
        let copy = fd.try_clone();
        let mut lease = Lease { session: session.clone(), fd: Some(fd), master: None };
        let node = Node { path: path.to_owned(), fd: copy?.into() };
        if !node.has_kms() {
            return Ok(None);
        }
        let master = lease.master.insert(DrmDeviceFd::new(node.fd.clone()));
        let is_inherited = master.dev_id().is_ok_and(|id| handover.has_picture(id));
        let (device, events) =
            DrmDevice::new(master.clone(), !is_inherited).with_context(|| {
                format!("cannot drive {}; is another compositor using it?", path.display())
            })?;
        let id = device.device_id();
        let events = event_loop.insert_source(events, move |event, metadata, state| match event {
            DrmEvent::VBlank(crtc) => {
                // A virtual device has no vblank counter.
                let time = match metadata.take().filter(|it| it.sequence > 0).map(|it| it.time) {
                    Some(DrmEventTime::Monotonic(time)) => Some(time),
                    _ => None,
                };
                state.handle_vblank(id, crtc, time);
            }
            DrmEvent::Error(error) => tracing::warn!("KMS: {error}"),
        });
        let token = events.map_err(|error| error.error)?;
        let events = Box::new(scopeguard::guard(event_loop.clone(), move |it| it.remove(token)));
        Ok(Some(Self {
            device,
            node,
            connector_names: Vec::new(),
            monitor_modes: Vec::new(),
            is_inherited,
            _events: events,
            _lease: lease,
        }))
    }

    /// Resets an inherited card, unless each CRTC that is on is among those that keep their monitor.
    /// Any other would go on showing an old picture, or hold a connector that we want elsewhere.
    pub fn take_over(&mut self, kept: &[crtc::Handle]) {
        let is_on = |&&crtc: &&_| self.device.get_crtc(crtc).is_ok_and(|it| it.mode().is_some());
        if std::mem::take(&mut self.is_inherited)
            && self.device.crtcs().iter().filter(is_on).any(|crtc| !kept.contains(crtc))
            && let Err(error) = self.device.reset_state()
        {
            tracing::warn!("cannot reset {}: {error}", self.node.path.display());
        }
    }

    pub fn id(&self) -> Dev {
        self.device.device_id()
    }
}

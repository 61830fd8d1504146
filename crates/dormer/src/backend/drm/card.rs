//! One KMS device: its monitors and its vblanks.

use std::os::fd::OwnedFd;
use std::path::Path;

use anyhow::Context;
use rustix::fs::{Dev, OFlags};
use smithay::backend::drm::{DrmDevice, DrmDeviceFd, DrmEvent, DrmEventMetadata, DrmEventTime};
use smithay::backend::session::Session;
use smithay::backend::session::libseat::LibSeatSession;
use smithay::reexports::calloop::RegistrationToken;
use smithay::reexports::drm::control::crtc;

use super::Monitor;
use super::connector::{Connector, match_crtcs};
use super::framebuffer::KmsDevice;
use super::mode::{choose_mode, interval};
use crate::backend::Backend;
use crate::clock::{self, Redraw};
use crate::log;
use crate::output::Sink;
use crate::render::Node;
use crate::state::{Dormer, Loop};

// Fields drop in order, so that the lease has the last clone of the descriptor.
pub struct Card {
    pub device: DrmDevice,
    pub node: Node,
    _events: Registration,
    _lease: Lease,
}

impl Drop for Card {
    fn drop(&mut self) {
        // An active device would try to restore what it found, which fails once the console's mode
        // is gone. The kernel restores the console itself.
        log::muted(|| self.device.pause());
    }
}

/// The source of a card's events holds the device open.
struct Registration(Loop, RegistrationToken);

impl Drop for Registration {
    fn drop(&mut self) {
        self.0.remove(self.1);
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
    ) -> anyhow::Result<Option<Self>> {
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
        let (device, events) = DrmDevice::new(master.clone(), true).with_context(|| {
            format!("cannot drive {}; is another compositor using it?", path.display())
        })?;
        let id = device.device_id();
        let events = event_loop.insert_source(events, move |event, metadata, state| match event {
            DrmEvent::VBlank(crtc) => state.handle_vblank(id, crtc, metadata.take()),
            DrmEvent::Error(error) => tracing::warn!("KMS: {error}"),
        });
        let events = Registration(event_loop.clone(), events.map_err(|error| error.error)?);
        Ok(Some(Self { device, node, _events: events, _lease: lease }))
    }

    pub fn id(&self) -> Dev {
        self.device.device_id()
    }
}

impl Dormer {
    /// Adds and removes outputs to match the card's connectors. A monitor that stays keeps its
    /// CRTC. Returns how many failed.
    pub(super) fn scan_card(&mut self, id: Dev) -> usize {
        let Some(card) = self.drm().cards.get(&id).filter(|card| card.device.is_active()) else {
            return 0;
        };
        let mut wanted = match Connector::scan(&card.device) {
            Ok(connected) => connected,
            Err(error) => {
                tracing::warn!("cannot list the connectors: {error}");
                return 0;
            }
        };
        wanted.retain(|connector| self.is_wanted(connector));
        let is_current = |monitor: &Monitor| wanted.iter().any(|it| monitor.suits(it));
        self.remove_outputs(|output| {
            output.sink.monitor().is_some_and(|it| it.card == id && !is_current(it))
        });
        if let Some(card) = self.drm().cards.get(&id) {
            wanted.iter().for_each(|connector| connector.retrain_if_bad(&card.device));
        }

        let monitors = self.outputs.values().filter_map(|output| output.sink.monitor());
        let taken: Vec<_> = monitors.filter(|it| it.card == id).map(Monitor::crtc).collect();
        wanted.retain(|connector| !self.has_output(&connector.name));
        let free = |connector: &Connector| {
            connector.crtcs.iter().copied().filter(|crtc| !taken.contains(crtc)).collect()
        };
        let crtcs = match_crtcs(&wanted.iter().map(free).collect::<Vec<_>>());
        let mut failures = 0;
        for (connector, crtc) in wanted.iter().zip(crtcs) {
            if let Err(error) = self.add_monitor(id, connector, crtc) {
                tracing::warn!("cannot use {}: {error:#}", connector.name);
                failures += 1;
            }
        }
        failures
    }

    fn is_wanted(&self, connector: &Connector) -> bool {
        let name = &connector.name;
        if connector.is_non_desktop() && self.config.outputs.iter().all(|it| it.name != *name) {
            tracing::info!("leaving {name} alone, as it is no desktop; an [[output]] would use it");
            return false;
        }
        self.config.output(name).enabled
    }

    fn add_monitor(
        &mut self,
        id: Dev,
        connector: &Connector,
        crtc: Option<crtc::Handle>,
    ) -> anyhow::Result<()> {
        let (name, modes) = (&connector.name, connector.info.modes());
        let settings = self.config.output(name);
        let Backend::Drm(drm) = &mut self.backend else { return Ok(()) };
        let card = drm.cards.get_mut(&id).context("its device is gone")?;
        let mode = match choose_mode(modes, self.size.or(settings.mode)) {
            // A screen in the wrong mode is better than a dark one after a change of monitor.
            Err(error) if self.size.is_none() && settings.mode.is_some() => {
                tracing::warn!("{name} gets its preferred mode: {error}");
                choose_mode(modes, None)?
            }
            mode => mode?,
        };
        let crtc = crtc.context("its device has no CRTC left")?;
        let surface = card.device.create_surface(crtc, mode, &[connector.info.handle()])?;
        let gpu = self.renderer.gl().and_then(|gl| gl.device.as_ref());
        let gbm = gpu.filter(|gpu| gpu.node.fd == card.node.fd).map(|gpu| gpu.gbm.clone());
        let device =
            KmsDevice { node: card.node.clone(), drm: card.device.device_fd().clone(), gbm };
        let monitor = Monitor::new(&card.device, device, connector, surface, &mut self.renderer)?;
        let size = (i32::from(mode.size().0), i32::from(mode.size().1)).into();
        self.add_output(name.clone(), size, interval(&mode), Sink::Monitor(Box::new(monitor)));
        Ok(())
    }

    fn handle_vblank(&mut self, card: Dev, crtc: crtc::Handle, metadata: Option<DrmEventMetadata>) {
        let is_it = |monitor: &Monitor| (monitor.card, monitor.crtc()) == (card, crtc);
        let found = self.outputs.iter_mut().find(|(_, it)| it.sink.monitor().is_some_and(is_it));
        let Some((&id, output)) = found else { return };
        let (Sink::Monitor(monitor), Redraw::AwaitingVblank { .. } | Redraw::VblankOverdue { .. }) =
            (&mut output.sink, output.clock.redraw)
        else {
            return;
        };
        monitor.flipped();
        match metadata {
            Some(DrmEventMetadata { time: DrmEventTime::Monotonic(time), sequence: 1.. }) => {
                self.presented(id, time);
            }
            // A virtual device has no vblank counter and completes a flip at once.
            _ => output.clock.await_next_vblank(clock::now()),
        }
    }
}

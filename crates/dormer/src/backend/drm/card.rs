//! One KMS device: its connectors and its vblanks.

use std::os::fd::OwnedFd;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow};
use dormer_config::VideoMode;
use rustix::fs::{Dev, OFlags};
use smithay::backend::allocator::gbm::GbmDevice;
use smithay::backend::drm::{DrmDevice, DrmDeviceFd, DrmEvent, DrmEventMetadata, DrmEventTime};
use smithay::backend::renderer::gles::GlesRenderer;
use smithay::backend::session::Session;
use smithay::backend::session::libseat::LibSeatSession;
use smithay::reexports::calloop::RegistrationToken;
use smithay::reexports::drm::control::{Mode, ModeFlags, ModeTypeFlags, connector, crtc};
use smithay::utils::DeviceFd;
use smithay_drm_extras::drm_scanner::DrmScanner;

use super::Monitor;
use crate::backend::Backend;
use crate::clock::{self, SIXTY_HERTZ};
use crate::output::{Output, Redraw, Sink};
use crate::render::egl;
use crate::state::{Dormer, Loop};

pub struct Card {
    pub device: DrmDevice,
    pub events: RegistrationToken,
    /// Set on the card that GL runs on.
    gbm: Option<GbmDevice<DrmDeviceFd>>,
    _lease: Lease,
}

/// The seat keeps a device open until it gets back the descriptor that it gave out.
struct Lease {
    session: LibSeatSession,
    fd: Option<OwnedFd>,
}

impl Drop for Lease {
    fn drop(&mut self) {
        let _ = self.fd.take().map(|fd| self.session.close(fd));
    }
}

impl Card {
    pub fn open(
        session: &mut LibSeatSession,
        path: &Path,
        event_loop: &Loop,
    ) -> anyhow::Result<Self> {
        let flags = OFlags::RDWR | OFlags::CLOEXEC | OFlags::NOCTTY | OFlags::NONBLOCK;
        let fd =
            session.open(path, flags).with_context(|| format!("cannot open {}", path.display()))?;
        let copy = fd.try_clone();
        let lease = Lease { session: session.clone(), fd: Some(fd) };
        let (device, events) = DrmDevice::new(DrmDeviceFd::new(DeviceFd::from(copy?)), true)
            .with_context(|| {
                format!("cannot drive {}; is another compositor using it?", path.display())
            })?;
        let id = device.device_id();
        let events = event_loop.insert_source(events, move |event, metadata, state| match event {
            DrmEvent::VBlank(crtc) => state.handle_vblank(id, crtc, metadata.take()),
            DrmEvent::Error(error) => tracing::warn!("KMS: {error}"),
        });
        let events = events.map_err(|error| error.error)?;
        Ok(Self { device, events, gbm: None, _lease: lease })
    }

    pub fn id(&self) -> Dev {
        self.device.device_id()
    }

    pub fn open_gl(&mut self) -> anyhow::Result<GlesRenderer> {
        let gbm = GbmDevice::new(self.device.device_fd().clone()).context("GBM has no driver")?;
        egl::on_gbm(self.gbm.insert(gbm).clone())
    }
}

impl Dormer {
    /// Adds and removes outputs to match the card's connectors. Returns how many failed.
    pub(super) fn scan_card(&mut self, id: Dev) -> usize {
        let Some(card) = self.drm().cards.get_mut(&id).filter(|card| card.device.is_active())
        else {
            return 0;
        };
        // A scanner that is kept misses connectors that vanish, as those of a dock do.
        let mut scanner: DrmScanner = DrmScanner::new();
        if let Err(error) = scanner.scan_connectors(&card.device) {
            tracing::warn!("cannot list the connectors: {error}");
            return 0;
        }
        let mut connected: Vec<_> = scanner
            .connectors()
            .values()
            .filter(|it| it.state() == connector::State::Connected)
            .collect();
        connected.sort_by_key(|connector| u32::from(connector.handle()));
        let crtc_of = |connector: &connector::Info| scanner.crtc_for_connector(&connector.handle());
        let is_current = |monitor: &Monitor| {
            connected.iter().any(|it| monitor.suits(it) && crtc_of(it) == Some(monitor.crtc))
        };
        self.remove_outputs(|output| {
            output.sink.monitor().is_some_and(|it| it.card == id && !is_current(it))
        });
        let mut failures = 0;
        for connector in connected {
            let name = format!("{}-{}", connector.interface().as_str(), connector.interface_id());
            if let Err(error) = self.add_monitor(id, &name, connector, crtc_of(connector)) {
                tracing::warn!("cannot use {name}: {error:#}");
                failures += 1;
            }
        }
        failures
    }

    fn add_monitor(
        &mut self,
        id: Dev,
        name: &str,
        connector: &connector::Info,
        crtc: Option<crtc::Handle>,
    ) -> anyhow::Result<()> {
        let settings = self.config.output(name);
        if !settings.enabled || self.has_output(name) {
            return Ok(());
        }
        let Backend::Drm(drm) = &mut self.backend else { return Ok(()) };
        let card = drm.cards.get_mut(&id).context("its device is gone")?;
        let mode = match choose_mode(connector.modes(), self.size.or(settings.mode)) {
            // A screen in the wrong mode is better than a dark one after a change of monitor.
            Err(error) if self.size.is_none() && settings.mode.is_some() => {
                tracing::warn!("{name} gets its preferred mode: {error}");
                choose_mode(connector.modes(), None)?
            }
            mode => mode?,
        };
        let crtc = crtc.context("its device has no CRTC left")?;
        let surface = || card.device.create_surface(crtc, mode, &[connector.handle()]);
        let monitor = Monitor::new(id, surface, card.gbm.clone(), &self.renderer)?;
        let size = (i32::from(mode.size().0), i32::from(mode.size().1)).into();
        self.add_output(name.to_owned(), size, interval(&mode), Sink::Monitor(Box::new(monitor)));
        Ok(())
    }

    fn handle_vblank(&mut self, card: Dev, crtc: crtc::Handle, metadata: Option<DrmEventMetadata>) {
        let found = self.outputs.iter_mut().find(|(_, output)| is_driven_by(output, card, crtc));
        let Some((&id, output)) = found else { return };
        let (Sink::Monitor(monitor), Redraw::AwaitingVblank { .. }) =
            (&mut output.sink, output.redraw)
        else {
            return;
        };
        monitor.flipped();
        match metadata {
            Some(DrmEventMetadata { time: DrmEventTime::Monotonic(time), sequence: 1.. }) => {
                self.presented(id, time);
            }
            // A virtual device has no vblank counter and completes a flip at once.
            _ => {
                output.redraw =
                    Redraw::AwaitingClock { vblank: output.clock.next_vblank(clock::now()) }
            }
        }
    }
}

fn is_driven_by(output: &Output, card: Dev, crtc: crtc::Handle) -> bool {
    output.sink.monitor().is_some_and(|monitor| (monitor.card, monitor.crtc) == (card, crtc))
}

/// The preferred mode, or the one of the wanted size whose rate is nearest.
fn choose_mode(modes: &[Mode], wanted: Option<VideoMode>) -> anyhow::Result<Mode> {
    let fits = |mode: &&Mode| wanted.is_none_or(|size| mode.size() == (size.width, size.height));
    let rank = |mode: &&Mode| {
        let preferred = mode.mode_type().contains(ModeTypeFlags::PREFERRED);
        let off_by = |hertz: f64| interval(mode).abs_diff(Duration::from_secs_f64(1.0 / hertz));
        let (interlaced, from_sixty) =
            (mode.flags().contains(ModeFlags::INTERLACE), wanted.map(|_| off_by(60.0)));
        (wanted.and_then(|wanted| wanted.hertz).map(off_by), !preferred, interlaced, from_sixty)
    };
    modes.iter().filter(fits).min_by_key(rank).copied().ok_or_else(|| {
        let mut sizes: Vec<_> =
            modes.iter().map(|m| format!("{}x{}", m.size().0, m.size().1)).collect();
        sizes.dedup();
        anyhow!("it has no such mode; choose from {}", sizes.join(", "))
    })
}

/// From the timings, as `vrefresh` is rounded to whole hertz.
fn interval(mode: &Mode) -> Duration {
    let pixels = u64::from(mode.hsync().2) * u64::from(mode.vsync().2);
    let fields = if mode.flags().contains(ModeFlags::INTERLACE) { 2 } else { 1 };
    let nanos = (pixels * 1_000_000).checked_div(u64::from(mode.clock()) * fields);
    nanos.filter(|&nanos| nanos > 0).map_or(SIXTY_HERTZ, Duration::from_nanos)
}

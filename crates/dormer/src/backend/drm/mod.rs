//! Monitors through KMS, and input through libinput, on a seat from libseat.

mod card;
mod dumb;
mod libinput;
mod monitor;
mod plane;
mod scanout;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use dormer_devices::Allocator;
use rustix::fs::Dev;
use smithay::backend::libinput::{LibinputInputBackend, LibinputSessionInterface};
use smithay::backend::renderer::element::Id;
use smithay::backend::session::libseat::LibSeatSession;
use smithay::backend::session::{Event as SessionEvent, Session};
use smithay::backend::udev::{UdevBackend, UdevEvent, all_gpus, primary_gpu};
use smithay::input::keyboard::LedState;
use smithay::reexports::input::{self, Libinput};

use self::card::Card;
use self::dumb::DumbAllocator;
pub use self::monitor::Monitor;
use super::Backend;
use crate::cli::RunOptions;
use crate::output::{Redraw, Sink};
use crate::render::Renderer;
use crate::state::{Dormer, Loop};

pub struct Drm {
    session: LibSeatSession,
    libinput: Libinput,
    cards: BTreeMap<Dev, Card>,
    /// The card that GL runs on and that be-alloc buffers come from.
    primary: Dev,
    /// Set by `--device`: other cards are left alone.
    exclusive: bool,
    keyboards: Vec<input::Device>,
}

/// Whether `/dev/dri` has a node whose name starts with `kind`.
pub fn has_node(kind: &str) -> bool {
    let mut nodes = fs::read_dir("/dev/dri").into_iter().flatten().flatten();
    nodes.any(|node| node.file_name().to_string_lossy().starts_with(kind))
}

impl Drm {
    pub fn open(options: &RunOptions, event_loop: &Loop) -> anyhow::Result<(Self, Renderer)> {
        let (mut session, session_events) = LibSeatSession::new().context(
            "cannot get a seat; start from a text console, run seatd, or use --backend headless",
        )?;
        let udev = UdevBackend::new(session.seat()).context("cannot list the KMS devices")?;
        let mut cards = BTreeMap::new();
        let mut primary = None;
        for path in card_paths(options, &udev, &session.seat()) {
            match Card::open(&mut session, &path, event_loop) {
                Ok(card) => {
                    primary.get_or_insert(card.id());
                    cards.insert(card.id(), card);
                }
                Err(error) if options.device.is_some() => return Err(error),
                Err(error) => tracing::warn!("{error:#}"),
            }
        }
        let primary = primary
            .context("there is no usable KMS device; load its driver, or use --backend headless")?;
        let card = cards.get_mut(&primary).expect("the primary card is one of the cards");
        let renderer = Renderer::choose(options.renderer, || card.open_gl())?;

        let mut libinput = Libinput::new_with_udev(LibinputSessionInterface::from(session.clone()));
        libinput
            .udev_assign_seat(&session.seat())
            .map_err(|()| anyhow!("libinput refuses the seat"))?;
        let input = LibinputInputBackend::new(libinput.clone());
        event_loop
            .insert_source(input, |event, (), state| state.handle_libinput(event))
            .map_err(|e| e.error)?;
        event_loop.insert_idle(Dormer::take_device_changes);
        event_loop
            .insert_source(udev, |event, (), state| state.handle_udev(event))
            .map_err(|e| e.error)?;
        event_loop
            .insert_source(session_events, |event, (), state| state.handle_session(event))
            .map_err(|e| e.error)?;
        let (exclusive, keyboards) = (options.device.is_some(), Vec::new());
        Ok((Self { session, libinput, cards, primary, exclusive, keyboards }, renderer))
    }

    pub fn allocator(&self) -> Option<Box<dyn Allocator>> {
        Some(Box::new(DumbAllocator(self.cards.get(&self.primary)?.device.device_fd().clone())))
    }

    pub fn set_leds(&mut self, leds: LedState) {
        self.keyboards.iter_mut().for_each(|keyboard| keyboard.led_update(leds.into()));
    }

    pub fn switch_terminal(&mut self, number: i32) {
        if let Err(error) = self.session.change_vt(number) {
            tracing::warn!("cannot switch to terminal {number}: {error}");
        }
    }
}

/// The cards to use, with the one that the machine booted on first.
fn card_paths(options: &RunOptions, udev: &UdevBackend, seat: &str) -> Vec<PathBuf> {
    if let Some(path) = &options.device {
        return vec![path.clone()];
    }
    let boot = primary_gpu(seat).ok().flatten();
    let mut paths: Vec<_> = udev.device_list().map(|(_, path)| path.to_owned()).collect();
    paths.sort_by_key(|path| (Some(path) != boot.as_ref(), path.clone()));
    paths
}

impl Dormer {
    fn drm(&mut self) -> &mut Drm {
        match &mut self.backend {
            Backend::Drm(drm) => drm,
            _ => unreachable!("only the DRM backend makes these events"),
        }
    }

    pub(super) fn create_monitors(&mut self) -> anyhow::Result<()> {
        let failures = self.scan_cards();
        ensure!(failures == 0 || !self.outputs.is_empty(), "none of the monitors can be used");
        if self.outputs.is_empty() {
            tracing::info!("no monitor is connected; waiting for one");
        }
        Ok(())
    }

    /// Returns how many monitors could not be set up.
    fn scan_cards(&mut self) -> usize {
        let drm = self.drm();
        let mut cards: Vec<_> = drm.cards.keys().copied().collect();
        cards.sort_by_key(|&card| card != drm.primary);
        cards.into_iter().map(|card| self.scan_card(card)).sum()
    }

    fn handle_udev(&mut self, event: UdevEvent) {
        match event {
            UdevEvent::Added { device_id, path } => {
                self.add_card(&path);
                self.scan_card(device_id);
            }
            UdevEvent::Changed { device_id } => _ = self.scan_card(device_id),
            UdevEvent::Removed { device_id } => {
                self.remove_outputs(|output| {
                    output.sink.monitor().is_some_and(|m| m.card == device_id)
                });
                if let Some(card) = self.drm().cards.remove(&device_id) {
                    self.event_loop.remove(card.events);
                }
            }
        }
    }

    fn add_card(&mut self, path: &Path) {
        let event_loop = self.event_loop.clone();
        let drm = self.drm();
        let is_open =
            rustix::fs::stat(path).is_ok_and(|node| drm.cards.contains_key(&node.st_rdev));
        if !drm.exclusive && !is_open {
            match Card::open(&mut drm.session, path, &event_loop) {
                Ok(card) => drop(drm.cards.insert(card.id(), card)),
                Err(error) => tracing::warn!("{error:#}"),
            }
        }
    }

    fn handle_session(&mut self, event: SessionEvent) {
        let active = matches!(event, SessionEvent::ActivateSession);
        let drm = self.drm();
        if active {
            if drm.libinput.resume().is_err() {
                tracing::warn!("cannot get the input devices back");
            }
            for card in drm.cards.values_mut() {
                // Another program has had the card, and may have left anything on.
                if let Err(error) = card.device.activate(true) {
                    tracing::warn!("cannot get a KMS device back: {error}");
                }
            }
        } else {
            drm.libinput.suspend();
            drm.cards.values_mut().for_each(|card| card.device.pause());
        }
        self.take_device_changes();
        for output in self.outputs.values_mut() {
            (output.active, output.redraw) = (active, Redraw::Idle);
            output.progress.clear();
            match &mut output.sink {
                sink if active => sink.recover(),
                // No flip will take a guest's buffer off the plane while we are away.
                Sink::Monitor(monitor) => monitor.scanout.reset(),
                Sink::Offscreen { .. } => {}
            }
        }
        self.needs_arranging = true;
        if active {
            // A card that came while we were away could not be opened then.
            all_gpus(self.drm().session.seat())
                .unwrap_or_default()
                .iter()
                .for_each(|path| self.add_card(path));
            self.scan_cards();
        }
    }
}

impl Sink {
    /// The feed whose own buffer is on the screen, if there is one.
    pub fn scanned_out(&self) -> Option<&Id> {
        self.monitor()?.scanout.feed()
    }

    pub fn drop_retired(&mut self) {
        if let Self::Monitor(monitor) = self {
            monitor.scanout.drop_retired();
        }
    }

    fn monitor(&self) -> Option<&Monitor> {
        match self {
            Self::Monitor(monitor) => Some(monitor),
            Self::Offscreen { .. } => None,
        }
    }
}

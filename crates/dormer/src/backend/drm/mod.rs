//! Monitors through KMS, and input through libinput, on a seat from libseat.

mod allocation;
mod assign;
mod card;
mod connector;
mod cursor;
mod dumb;
mod framebuffer;
mod layers;
mod libinput;
mod mode;
mod monitor;
mod planes;
mod properties;
mod scanout;
pub mod shared;
mod swapchain;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use dormer_devices::Allocator;
use rustix::fs::Dev;
use smithay::backend::libinput::{LibinputInputBackend, LibinputSessionInterface};
use smithay::backend::session::libseat::LibSeatSession;
use smithay::backend::session::{Event as SessionEvent, Session};
use smithay::backend::udev::{UdevBackend, UdevEvent, all_gpus, primary_gpu};
use smithay::input::keyboard::LedState;
use smithay::reexports::input::{self, Libinput};

use self::card::Card;
pub use self::dumb::DumbAllocator;
pub use self::monitor::Monitor;
use super::Backend;
use crate::cli::RunOptions;
use crate::clock::Redraw;
use crate::log;
use crate::output::Sink;
use crate::render::{Renderer, gpu};
use crate::state::{Dormer, Loop};

pub struct Drm {
    session: LibSeatSession,
    libinput: Libinput,
    cards: BTreeMap<Dev, Card>,
    /// The card that be-alloc buffers come from, and whose monitors come first.
    primary: Dev,
    /// Set by `--device`: other cards are left alone.
    exclusive: bool,
    keyboards: Vec<input::Device>,
}

impl Drm {
    pub fn open(options: &RunOptions, event_loop: &Loop) -> anyhow::Result<(Self, Renderer)> {
        let (mut session, session_events) = LibSeatSession::new().context(
            "cannot get a seat; start from a text console, run seatd, or use --backend headless",
        )?;
        let udev = UdevBackend::new(session.seat()).context("cannot list the KMS devices")?;
        let mut cards = Vec::new();
        let paths =
            options.device.clone().map_or_else(|| card_paths(&session.seat()), |it| vec![it]);
        for path in paths {
            match Card::open(&mut session, &path, event_loop) {
                Ok(None) if options.device.is_some() => {
                    bail!(
                        "{} drives no monitors; if it is a GPU, use --render-device",
                        path.display()
                    )
                }
                Ok(card) => cards.extend(card),
                Err(error) if options.device.is_some() => return Err(error),
                Err(error) => tracing::warn!("{error:#}"),
            }
        }
        let primary = (cards.first().map(Card::id))
            .context("there is no usable KMS device; load its driver, or use --backend headless")?;
        let nodes: Vec<_> = cards.iter().map(|card| card.node.clone()).collect();
        let renderer = Renderer::choose(&options.gpu, |wanted| gpu::open(wanted, &nodes))?;
        let cards = cards.into_iter().map(|card| (card.id(), card)).collect();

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
        Some(Box::new(DumbAllocator(self.cards.get(&self.primary)?.node.clone())))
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

/// A seat's cards, with the one that the machine booted on first.
pub fn card_paths(seat: &str) -> Vec<PathBuf> {
    let boot = primary_gpu(seat).ok().flatten();
    let mut paths = all_gpus(seat).unwrap_or_default();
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
                self.drm().cards.remove(&device_id);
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
                Ok(card) => drm.cards.extend(card.map(|card| (card.id(), card))),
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
                if let Err(error) = log::muted(|| card.device.activate(true)) {
                    tracing::warn!("cannot get a KMS device back: {error}");
                }
            }
        } else {
            drm.libinput.suspend();
            // The seat has taken DRM master, so smithay's own attempt to give it up fails.
            drm.cards.values_mut().for_each(|card| log::muted(|| card.device.pause()));
        }
        self.take_device_changes();
        let Backend::Drm(drm) = &self.backend else { return };
        for output in self.outputs.values_mut() {
            (output.active, output.clock.redraw) = (active, Redraw::Idle);
            output.progress.clear();
            let Sink::Monitor(monitor) = &mut output.sink else { continue };
            match drm.cards.get(&monitor.card) {
                Some(card) if active => monitor.resume(&card.device),
                _ => monitor.release_buffers(),
            }
        }
        self.needs_arranging = true;
        if active {
            // A card that came while we were away could not be opened then.
            card_paths(&self.drm().session.seat()).iter().for_each(|path| self.add_card(path));
            self.scan_cards();
        }
    }
}

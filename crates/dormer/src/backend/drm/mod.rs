//! Monitors through KMS, and input through libinput, on a seat from libseat.

mod allocation;
mod assign;
mod card;
mod connector;
mod cursor;
mod dumb;
mod events;
mod framebuffer;
mod handover;
mod hotplug;
mod input_settings;
mod layers;
mod mode;
mod monitor;
mod planes;
mod properties;
mod scanout;
pub mod shared;
mod swapchain;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use dormer_config::{Config, VideoMode};
use dormer_devices::Allocator;
use rustix::fs::Dev;
use smithay::backend::libinput::{LibinputInputBackend, LibinputSessionInterface};
use smithay::backend::session::Session;
use smithay::backend::session::libseat::LibSeatSession;
use smithay::backend::udev::{UdevBackend, all_gpus, primary_gpu};
use smithay::input::keyboard::LedState;
use smithay::reexports::input::{self, DeviceCapability, Libinput};

use self::card::Card;
pub use self::dumb::DumbAllocator;
pub use self::handover::Handover;
use self::monitor::Monitor;
use crate::cli::RunOptions;
use crate::input::DeviceId;
use crate::output::Outputs;
use crate::render::{Renderer, gpu};
use crate::state::{Dormer, Loop, listen};

pub struct Drm {
    session: LibSeatSession,
    libinput: Libinput,
    handover: Handover,
    cards: BTreeMap<Dev, Card>,
    /// The card that be-alloc buffers come from, and whose monitors come first.
    primary: Dev,
    /// Set by `--device`: other cards are left alone.
    exclusive: bool,
    /// Set by `--size`.
    pub(super) size: Option<VideoMode>,
    pub(super) input_devices: Vec<input::Device>,
    /// The outputs that the config or udev's `WL_OUTPUT` gives to input devices.
    pub(super) device_outputs: BTreeMap<DeviceId, String>,
}

impl Drm {
    pub fn open(
        options: &RunOptions,
        event_loop: &Loop,
        handover: Handover,
    ) -> Result<(Self, Renderer)> {
        let (mut session, session_events) = LibSeatSession::new().context(
            "cannot get a seat; start from a text console, run seatd, or use --backend headless",
        )?;
        let udev = UdevBackend::new(session.seat()).context("cannot list the KMS devices")?;
        let (mut cards, exclusive, size) = (Vec::new(), options.device.is_some(), options.size);
        let paths =
            options.device.clone().map_or_else(|| card_paths(&session.seat()), |it| vec![it]);
        for path in paths {
            let name = path.display();
            match Card::open(&mut session, &path, event_loop, &handover) {
                Ok(None) if exclusive => {
                    bail!("{name} drives no monitors; if it is a GPU, use --render-device")
                }
                Ok(card) => cards.extend(card),
                Err(error) if exclusive => return Err(error),
                Err(error) => tracing::warn!("{error:#}"),
            }
        }
        let primary = (cards.first().map(Card::id))
            .context("there is no usable KMS device; load its driver, or use --backend headless")?;
        let nodes: Vec<_> = cards.iter().map(|card| card.node.clone()).collect();
        let renderer = Renderer::choose(&options.gpu, |wanted| gpu::open(wanted, &nodes))?;
        let cards = cards.into_iter().map(|card| (card.id(), card)).collect();

        let mut libinput = Libinput::new_with_udev(LibinputSessionInterface::from(session.clone()));
        libinput.udev_assign_seat(&session.seat()).or(Err(anyhow!("libinput refuses the seat")))?;
        let input = LibinputInputBackend::new(libinput.clone());
        listen(event_loop, input, Dormer::handle_libinput)?;
        event_loop.insert_idle(Dormer::take_device_changes);
        listen(event_loop, udev, Dormer::handle_udev)?;
        listen(event_loop, session_events, Dormer::handle_session)?;
        let (input_devices, device_outputs) = Default::default();
        let drm = Self {
            session,
            libinput,
            handover,
            cards,
            primary,
            exclusive,
            size,
            input_devices,
            device_outputs,
        };
        Ok((drm, renderer))
    }

    pub fn allocator(&self) -> Option<Box<dyn Allocator>> {
        Some(Box::new(DumbAllocator(self.cards.get(&self.primary)?.node.clone())))
    }

    pub fn update_handover(&mut self, outputs: &Outputs) {
        self.handover.update(&self.cards, outputs);
    }

    pub fn connector_names(&self) -> Vec<String> {
        self.cards.values().flat_map(|card| card.connector_names.clone()).collect()
    }

    pub fn monitor_modes(&self) -> impl Iterator<Item = (String, Vec<VideoMode>)> {
        self.cards.values().flat_map(|card| card.monitor_modes.clone())
    }

    pub fn configure_input_devices(&mut self, config: &Config) {
        let configure = |device: &mut input::Device| {
            Some((
                DeviceId::of(smithay::backend::input::Device::id(device)),
                input_settings::apply(device, config)?,
            ))
        };
        self.device_outputs = self.input_devices.iter_mut().filter_map(configure).collect();
    }

    pub fn set_leds(&mut self, leds: LedState) {
        let keyboards = self
            .input_devices
            .iter_mut()
            .filter(|it| it.has_capability(DeviceCapability::Keyboard));
        keyboards.for_each(|keyboard| keyboard.led_update(leds.into()));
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

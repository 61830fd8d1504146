//! Events from the seat: vblanks, switches of terminal, and input devices that come and go.

use dormer_base::clock::Time;
use rustix::fs::Dev;
use smithay::backend::input::{Device, InputEvent};
use smithay::backend::libinput::LibinputInputBackend;
use smithay::backend::session::{Event as SessionEvent, Session};
use smithay::reexports::drm::control::crtc;
use smithay::reexports::input::Event;
use smithay::reexports::input::event::{DeviceEvent, EventTrait};

use super::{Monitor, card_paths};
use crate::backend::Backend;
use crate::input::DeviceId;
use crate::process::log;
use crate::state::Dormer;

impl Dormer {
    pub(super) fn handle_vblank(&mut self, card: Dev, crtc: crtc::Handle, time: Option<Time>) {
        let is_it = |monitor: &Monitor| (monitor.card, monitor.crtc()) == (card, crtc);
        let found = self.outputs.iter().find(|(_, it)| Monitor::of(&*it.sink).is_some_and(is_it));
        let Some((id, _)) = found else { return };
        self.outputs.vblank(id, time, &mut self.tiles);
    }

    pub(super) fn handle_session(&mut self, event: SessionEvent) {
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
        self.outputs.set_active(active);
        for monitor in self.outputs.sinks_mut().filter_map(Monitor::of_mut) {
            match drm.cards.get(&monitor.card) {
                Some(card) if active => monitor.resume(&card.device),
                _ => monitor.release_buffers(),
            }
        }
        self.tiles.invalidate_layout();
        if active {
            self.note_activity();
            // A card that came while we were away could not be opened then.
            card_paths(&self.drm().session.seat()).iter().for_each(|path| self.add_card(path));
            self.scan_cards();
        }
    }

    pub(super) fn handle_libinput(&mut self, event: InputEvent<LibinputInputBackend>) {
        let Some(drm) = self.backend.drm() else { return };
        match &event {
            InputEvent::DeviceAdded { device } => {
                tracing::info!("input device {:?}", device.name());
                drm.input_devices.push(device.clone());
                drm.configure_input_devices(&self.config);
                // The config's names are checked with the layout.
                self.tiles.invalidate_layout();
            }
            InputEvent::DeviceRemoved { device } => {
                drm.device_outputs.remove(&DeviceId::of(Device::id(device)));
                drm.input_devices.retain(|known| known != device)
            }
            _ => {}
        }
        self.handle_input(event);
    }

    /// Handles the device events that libinput queues, without waking the loop, when it starts,
    /// suspends or resumes. Keys that are down at a suspend come up with their device's removal.
    pub(super) fn take_device_changes(&mut self) {
        for event in self.drm().libinput.clone() {
            let device = event.device();
            self.handle_libinput(match event {
                Event::Device(DeviceEvent::Added(_)) => InputEvent::DeviceAdded { device },
                Event::Device(DeviceEvent::Removed(_)) => InputEvent::DeviceRemoved { device },
                _ => continue,
            });
        }
    }
}

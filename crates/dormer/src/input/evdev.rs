//! evdev nodes that are read directly: those that xl.cfg gives to a guest, and triggers' switches.
//!
//! libinput would not do. It reports two kinds of switch only, and is not there without a seat.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dormer_config::InputCode;
use dormer_devices::{Action, Role, Source};
use evdev::{Device, EventSummary, KeyCode};
use rustix::fs::{Mode as FileMode, OFlags};
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{Interest, Mode, PostAction, RegistrationToken};

use super::decoder::Decoder;
use crate::clock::{self, Time};
use crate::state::Dormer;

const RETRY_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Evdev {
    /// `None` while the node is missing.
    readers: BTreeMap<PathBuf, Option<Reader>>,
    /// Nodes that a guest has had. They stay grabbed while it reboots, or their events would go
    /// through libinput to whichever guest has the focus.
    claimed: BTreeSet<PathBuf>,
    retry_at: Option<Time>,
}

struct Reader {
    device: Device,
    decoder: Decoder,
    token: RegistrationToken,
}

impl Reader {
    /// Hides the node from everyone else, or stops. Returns whether that is done.
    fn set_grab(&mut self, grab: bool) -> bool {
        match (grab, self.device.is_grabbed()) {
            // With a key down, libinput would never see it come up.
            (true, false) => {
                self.device.get_key_state().is_ok_and(|keys| keys.iter().next().is_none())
                    && self.device.grab().is_ok()
            }
            (false, true) => self.device.ungrab().is_ok(),
            _ => true,
        }
    }
}

impl Dormer {
    /// After a reload: reads the triggers' switches, and gives back the nodes of guests that have gone.
    pub fn reset_evdev(&mut self) {
        self.evdev.claimed.clear();
        self.follow_evdev();
        for path in self.evdev.readers.keys().cloned().collect::<Vec<_>>() {
            self.read_switches(&path);
        }
    }

    /// Opens the nodes that are wanted now, and closes the rest.
    pub fn follow_evdev(&mut self) {
        for source in
            self.inputs.values().flat_map(|input| Role::ALL.map(|role| input.source(role)))
        {
            if let Source::Evdev(path) = source {
                self.evdev.claimed.insert(path.clone());
            }
        }
        let mut wanted = self.evdev.claimed.clone();
        wanted.extend(self.config.switches.iter().map(|switch| switch.device.clone()));
        for (_, reader) in self.evdev.readers.extract_if(.., |path, _| !wanted.contains(path)) {
            reader.inspect(|reader| self.event_loop.remove(reader.token));
        }
        let mut is_settled = true;
        for path in wanted {
            if !matches!(self.evdev.readers.get(&path), Some(Some(_))) {
                let reader = self.open_evdev(&path);
                if let (Err(error), false) = (&reader, self.evdev.readers.contains_key(&path)) {
                    tracing::warn!("waiting for {}: {error}", path.display());
                }
                self.evdev.readers.insert(path.clone(), reader.ok());
                self.read_switches(&path);
            }
            let reader = self.evdev.readers.get_mut(&path).and_then(Option::as_mut);
            is_settled &=
                reader.is_some_and(|reader| reader.set_grab(self.evdev.claimed.contains(&path)));
        }
        self.evdev.retry_at = (!is_settled).then(|| clock::now() + RETRY_INTERVAL);
    }

    /// Looks for missing nodes if it is time to, and returns when to do so again.
    pub fn retry_evdev(&mut self) -> Option<Time> {
        if self.evdev.retry_at? <= clock::now() {
            self.follow_evdev();
        }
        self.evdev.retry_at
    }

    fn open_evdev(&self, path: &Path) -> io::Result<Reader> {
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
        let device = Device::from_fd(rustix::fs::open(path, flags, FileMode::empty())?)?;
        let ranges =
            device.get_absinfo()?.map(|(axis, info)| (axis.0, (info.minimum(), info.maximum())));
        let has_touch_button =
            device.supported_keys().is_some_and(|keys| keys.contains(KeyCode::BTN_TOUCH));
        let decoder = Decoder::new(ranges.collect(), has_touch_button);
        let (events, path) = (
            Generic::new(device.as_fd().try_clone_to_owned()?, Interest::READ, Mode::Level),
            path.to_owned(),
        );
        let token =
            self.event_loop.insert_source(events, move |_, _, state| Ok(state.read_evdev(&path)));
        Ok(Reader { device, decoder, token: token.map_err(|error| error.error)? })
    }

    /// The car may be in reverse already.
    fn read_switches(&mut self, path: &Path) {
        let has_switches = self.config.switches.iter().any(|switch| switch.device == path);
        let Some(Some(Reader { device, .. })) =
            self.evdev.readers.get(path).filter(|_| has_switches)
        else {
            return;
        };
        let (keys, switches) = (
            device.get_key_state().unwrap_or_default(),
            device.get_switch_state().unwrap_or_default(),
        );
        self.set_switches(path, |code| {
            Some(match code {
                InputCode::Key(code) => keys.iter().any(|key| key.0 == code),
                InputCode::Switch(code) => switches.iter().any(|switch| switch.0 == code),
            })
        });
    }

    fn read_evdev(&mut self, path: &Path) -> PostAction {
        let Some(Some(reader)) = self.evdev.readers.get_mut(path) else {
            return PostAction::Remove;
        };
        let events = match reader.device.fetch_events().map(Vec::from_iter) {
            Ok(events) => events,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return PostAction::Continue,
            Err(error) => {
                // Switches keep their state: a lost cable is no reason to leave the rear view.
                tracing::warn!("waiting for {}: {error}", path.display());
                let releases = reader.decoder.release_all();
                self.pass_to_guests(path, &releases);
                self.evdev.readers.insert(path.to_owned(), None);
                self.evdev.retry_at = Some(clock::now() + RETRY_INTERVAL);
                return PostAction::Remove;
            }
        };
        let actions: Vec<_> = events.iter().flat_map(|&event| reader.decoder.feed(event)).collect();
        self.pass_to_guests(path, &actions);
        for event in events {
            let (changed, value) = match event.destructure() {
                EventSummary::Key(_, key, value) => (InputCode::Key(key.0), value),
                EventSummary::Switch(_, switch, value) => (InputCode::Switch(switch.0), value),
                _ => continue,
            };
            self.set_switches(path, |code| (code == changed).then_some(value != 0));
        }
        PostAction::Continue
    }

    fn pass_to_guests(&self, path: &Path, actions: &[(Role, Action)]) {
        let source = Source::Evdev(path.to_owned());
        for &(role, action) in actions {
            self.inputs
                .values()
                .filter(|input| *input.source(role) == source)
                .for_each(|input| input.send(action));
        }
    }

    fn set_switches(&mut self, path: &Path, state: impl Fn(InputCode) -> Option<bool>) {
        let scene = self.layout.scene().map(str::to_owned);
        for switch in self.config.switches.iter().filter(|switch| switch.device == path) {
            state(switch.code).inspect(|&on| self.layout.set_input(switch.trigger, on));
        }
        self.needs_arranging |= self.layout.scene() != scene.as_deref();
    }
}

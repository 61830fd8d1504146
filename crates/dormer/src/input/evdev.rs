//! evdev nodes that are read directly: those that xl.cfg gives to a guest, and triggers' switches.
//!
//! libinput would not do. It reports two kinds of switch only, and is not there without a seat.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dormer_base::clock::{self, Time};
use dormer_config::{Config, InputCode, Switch};
use dormer_devices::{Action, Role, Source};
use dormer_ipc::Event;
use evdev::{Device, EventSummary, KeyCode, SwitchCode};
use rustix::fs::{Mode as FileMode, OFlags};
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{Interest, Mode, PostAction, RegistrationToken};

use super::GuestInputs;
use super::decoder::Decoder;
use crate::state::Loop;
use crate::tile::Tiles;

const RETRY_INTERVAL: Duration = Duration::from_millis(250);

pub struct Evdev {
    event_loop: Loop,
    switches: Vec<Switch>,
    /// `None` while the node is missing.
    readers: BTreeMap<PathBuf, Option<Reader>>,
    /// Nodes that a guest has had. They stay grabbed while it reboots, or their events would go
    /// through libinput to whichever guest has the focus.
    claimed: BTreeSet<PathBuf>,
    retry_at: Option<Time>,
    /// Whether a guest's node has had events since it was last asked.
    has_activity: bool,
    /// The triggers' nodes that do not work, each with the reason.
    lost: BTreeMap<String, String>,
    events: Vec<Event>,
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

impl Evdev {
    pub fn new(event_loop: Loop) -> Self {
        let (switches, readers, claimed, retry_at, has_activity, lost, events) = Default::default();
        Self { event_loop, switches, readers, claimed, retry_at, has_activity, lost, events }
    }

    pub fn take_activity(&mut self) -> bool {
        std::mem::take(&mut self.has_activity)
    }

    pub fn lost_switches(&self) -> &BTreeMap<String, String> {
        &self.lost
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    /// Reads the triggers' switches, and gives back the nodes of guests that have gone.
    pub fn apply_config(&mut self, config: &Config, inputs: &GuestInputs, tiles: &mut Tiles) {
        self.switches.clone_from(&config.switches);
        self.claimed.clear();
        self.lost
            .retain(|device, _| config.switches.iter().any(|it| it.device == Path::new(device)));
        self.claim(inputs, tiles);
        self.readers.keys().for_each(|path| self.read_switches(path, tiles));
    }

    /// Grabs the nodes that guests' devices name.
    pub fn claim(&mut self, inputs: &GuestInputs, tiles: &mut Tiles) {
        for source in inputs.iter().flat_map(|input| Role::ALL.map(|role| input.source(role))) {
            if let Source::Evdev(path) = source {
                self.claimed.insert(path.clone());
            }
        }
        self.open_wanted(tiles);
    }

    /// Opens the nodes that are wanted now, and closes the rest.
    fn open_wanted(&mut self, tiles: &mut Tiles) {
        let mut wanted = self.claimed.clone();
        wanted.extend(self.switches.iter().map(|switch| switch.device.clone()));
        let unwanted = self.readers.extract_if(.., |path, _| !wanted.contains(path));
        unwanted.flat_map(|(_, reader)| reader).for_each(|it| self.event_loop.remove(it.token));
        let mut is_settled = true;
        for path in wanted {
            if !matches!(self.readers.get(&path), Some(Some(_))) {
                let reader = self.open(&path);
                if let (Err(error), false) = (&reader, self.readers.contains_key(&path)) {
                    tracing::warn!("waiting for {}: {error}", path.display());
                }
                if let Err(error) = &reader {
                    self.report(&path, Some(error.to_string()));
                }
                self.readers.insert(path.clone(), reader.ok());
                self.read_switches(&path, tiles);
            }
            if let Some(Some(Reader { device, .. })) = self.readers.get(&path) {
                let mut switches = self.switches.iter().filter(|switch| switch.device == path);
                self.report(
                    &path,
                    switches.find_map(|switch| check_code(device, switch.code).err()),
                );
            }
            let reader = self.readers.get_mut(&path).and_then(Option::as_mut);
            is_settled &=
                reader.is_some_and(|reader| reader.set_grab(self.claimed.contains(&path)));
        }
        self.retry_at = (!is_settled).then(|| clock::now() + RETRY_INTERVAL);
    }

    /// Looks for missing nodes if it is time to, and returns when to do so again.
    pub fn retry(&mut self, tiles: &mut Tiles) -> Option<Time> {
        if self.retry_at? <= clock::now() {
            self.open_wanted(tiles);
        }
        self.retry_at
    }

    /// Records whether a trigger's node works, and makes an event if that has changed.
    fn report(&mut self, path: &Path, fault: Option<String>) {
        if self.switches.iter().all(|switch| switch.device != path) {
            return;
        }
        let device = path.display().to_string();
        let was_lost = self.lost.remove(&device).is_some();
        self.lost.extend(fault.clone().map(|reason| (device.clone(), reason)));
        match (fault, was_lost) {
            (Some(reason), false) => self.events.push(Event::TriggerDeviceLost { device, reason }),
            (None, true) => self.events.push(Event::TriggerDeviceRestored { device }),
            _ => {}
        }
    }

    fn open(&self, path: &Path) -> io::Result<Reader> {
        let device = open_device(path)?;
        let ranges =
            device.get_absinfo()?.map(|(axis, info)| (axis.0, (info.minimum(), info.maximum())));
        let has_touch_button =
            device.supported_keys().is_some_and(|keys| keys.contains(KeyCode::BTN_TOUCH));
        let decoder = Decoder::new(ranges.collect(), has_touch_button);
        let events =
            Generic::new(device.as_fd().try_clone_to_owned()?, Interest::READ, Mode::Level);
        let path = path.to_owned();
        let token = self.event_loop.insert_source(events, move |_, _, state| {
            Ok(state.evdev.read(&path, &state.inputs, &mut state.tiles))
        });
        Ok(Reader { device, decoder, token: token.map_err(|error| error.error)? })
    }

    /// Reads the present state of a node's switches, as the car may be in reverse already.
    fn read_switches(&self, path: &Path, tiles: &mut Tiles) {
        let has_switches = self.switches.iter().any(|switch| switch.device == path);
        let Some(Some(Reader { device, .. })) = self.readers.get(path).filter(|_| has_switches)
        else {
            return;
        };
        let keys = device.get_key_state().unwrap_or_default();
        let switches = device.get_switch_state().unwrap_or_default();
        self.set_switches(path, tiles, |code| {
            Some(match code {
                InputCode::Key(code) => keys.iter().any(|key| key.0 == code),
                InputCode::Switch(code) => switches.iter().any(|switch| switch.0 == code),
            })
        });
    }

    fn read(&mut self, path: &Path, inputs: &GuestInputs, tiles: &mut Tiles) -> PostAction {
        let Some(Some(reader)) = self.readers.get_mut(path) else {
            return PostAction::Remove;
        };
        let events = match reader.device.fetch_events().map(Vec::from_iter) {
            Ok(events) => events,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return PostAction::Continue,
            Err(error) => {
                // Switches keep their state: a lost cable is no reason to leave the rear view.
                tracing::warn!("waiting for {}: {error}", path.display());
                let releases = reader.decoder.release_all();
                pass_to_guests(inputs, path, &releases);
                self.readers.insert(path.to_owned(), None);
                self.report(path, Some(error.to_string()));
                self.retry_at = Some(clock::now() + RETRY_INTERVAL);
                return PostAction::Remove;
            }
        };
        // While locked, a guest hears only that what was down before has been released.
        let releases = tiles.layout().is_locked().then(|| reader.decoder.release_all());
        let mut actions: Vec<_> =
            events.iter().flat_map(|&event| reader.decoder.feed(event)).collect();
        self.has_activity |= !actions.is_empty() && self.claimed.contains(path);
        if let Some(releases) = releases {
            reader.decoder.release_all();
            actions = releases;
        }
        pass_to_guests(inputs, path, &actions);
        for event in events {
            let (changed, value) = match event.destructure() {
                EventSummary::Key(_, key, value) => (InputCode::Key(key.0), value),
                EventSummary::Switch(_, switch, value) => (InputCode::Switch(switch.0), value),
                _ => continue,
            };
            self.set_switches(path, tiles, |code| (code == changed).then_some(value != 0));
        }
        PostAction::Continue
    }

    fn set_switches(
        &self,
        path: &Path,
        tiles: &mut Tiles,
        state: impl Fn(InputCode) -> Option<bool>,
    ) {
        for switch in self.switches.iter().filter(|switch| switch.device == path) {
            if let Some(is_on) = state(switch.code) {
                tiles.layout_mut().set_input(switch.trigger, is_on);
            }
        }
    }
}

/// The error says why a node cannot report this key or switch.
pub fn check_switch(path: &Path, code: InputCode) -> Result<(), String> {
    check_code(&open_device(path).map_err(|error| error.to_string())?, code)
}

fn open_device(path: &Path) -> io::Result<Device> {
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
    let node = rustix::fs::open(path, flags, FileMode::empty())?;
    Device::from_fd(node).map_err(|_| io::Error::other("it is not an evdev node"))
}

fn check_code(device: &Device, code: InputCode) -> Result<(), String> {
    match code {
        InputCode::Key(code)
            if !device.supported_keys().is_some_and(|it| it.contains(KeyCode(code))) =>
        {
            Err(format!("it has no {:?}", KeyCode(code)))
        }
        InputCode::Switch(code)
            if !device.supported_switches().is_some_and(|it| it.contains(SwitchCode(code))) =>
        {
            Err(format!("it has no {:?}", SwitchCode(code)))
        }
        _ => Ok(()),
    }
}

fn pass_to_guests(inputs: &GuestInputs, path: &Path, actions: &[(Role, Action)]) {
    let source = Source::Evdev(path.to_owned());
    for &(role, action) in actions {
        let owners = inputs.iter().filter(|input| *input.source(role) == source);
        owners.for_each(|input| input.queue.send(action));
    }
}

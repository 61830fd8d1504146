//! When the monitors sleep, and what wakes them.

use std::collections::BTreeSet;
use std::time::Duration;

use dormer_base::clock::{self, Time};
use dormer_layout::Mode;

use super::Dormer;
use crate::output::Output;

/// The kinds of connector that a laptop's own panel has.
const PANELS: [&str; 3] = ["eDP-", "LVDS-", "DSI-"];

pub struct Idle {
    last_activity: Time,
    was_inhibited: bool,
    pub is_lid_closed: bool,
    /// The outputs that a program has switched off. Input does not wake those.
    pub switched_off: BTreeSet<String>,
    /// The layout's count of triggers and its scene, as they were last seen.
    scene: (u64, Option<String>),
}

impl Idle {
    pub fn new() -> Self {
        let (was_inhibited, is_lid_closed, switched_off, scene) = Default::default();
        Self { last_activity: clock::now(), was_inhibited, is_lid_closed, switched_off, scene }
    }
}

impl Dormer {
    /// Takes note of any input, also of that for a guest.
    pub fn note_activity(&mut self) {
        self.idle.last_activity = clock::now();
        self.wayland.notify_activity();
    }

    /// Switches monitors off and on. Returns when they are next due to go off.
    pub fn update_idle(&mut self) -> Option<Time> {
        let layout = self.tiles.layout();
        let is_inhibited =
            layout.is_scene_held() | self.wayland.is_idle_inhibited(&self.tiles, &self.outputs);
        if (layout.trigger_count(), layout.scene())
            != (self.idle.scene.0, self.idle.scene.1.as_deref())
        {
            self.idle.scene = (layout.trigger_count(), layout.scene().map(str::to_owned));
            self.idle.switched_off.clear();
            self.note_activity();
        }
        if self.evdev.take_activity() {
            self.note_activity();
        }
        if std::mem::replace(&mut self.idle.was_inhibited, is_inhibited) || is_inhibited {
            self.idle.last_activity = clock::now();
        }

        let timeout = Duration::from_secs_f64(self.config.session.blank_after_seconds);
        let deadline =
            (!timeout.is_zero() && !is_inhibited).then(|| self.idle.last_activity + timeout);
        let is_blank = deadline.is_some_and(|deadline| deadline <= clock::now());
        let is_shut =
            |name: &str| self.idle.is_lid_closed && PANELS.iter().any(|it| name.starts_with(it));
        let sleeps = |output: &Output| {
            let is_wanted =
                is_blank || self.idle.switched_off.contains(&output.name) || is_shut(&output.name);
            is_wanted && !output.has_critical_slot()
        };
        // A vehicle's scenes name their outputs, so there the tiles have nowhere else to go.
        let has_other = self.config.layout.mode != Mode::Ivi
            && self.outputs.values().any(|it| !is_shut(&it.name));
        if self.outputs.set_asleep(sleeps, |output| has_other && is_shut(&output.name)) {
            self.tiles.invalidate_layout();
            self.update_layout();
        }
        self.wayland.report_power(&self.outputs);
        deadline.filter(|_| !is_blank)
    }
}

//! Plugs `rig-uinput` devices into dom0.

use crate::{Rig, Shell};

pub struct Uinput<'a> {
    rig: &'a Rig,
    kind: &'a str,
}

impl<'a> Uinput<'a> {
    /// `kind` is as for `rig-uinput`. Its node is linked to `/run/KIND`.
    pub fn plug(rig: &'a Rig, kind: &'a str) -> Self {
        rig.run(&format!("rm -f /run/{kind} /run/{kind}.pipe; mkfifo /run/{kind}.pipe"));
        rig.spawn(kind, &format!("exec rig-uinput {kind} <>/run/{kind}.pipe"));
        rig.until(&format!("test -e /run/{kind} && udevadm settle"));
        Self { rig, kind }
    }

    /// Sends one frame of events, each a type, a code and a value.
    pub fn send(&self, events: &[[i32; 3]]) {
        let numbers: Vec<_> = events.as_flattened().iter().map(i32::to_string).collect();
        self.rig.run(&format!("echo {} >/run/{}.pipe", numbers.join(" "), self.kind));
    }

    pub fn unplug(self) {
        self.rig.stop(self.kind);
        self.rig.run(&format!("rm /run/{}", self.kind));
    }
}

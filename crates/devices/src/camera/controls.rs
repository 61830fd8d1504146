//! The host camera's controls, as far as one guest may have them.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use dormer_capture::{self as capture, Control, Viewer};
use dormer_protocol::cameraif::{self, ControlInfo, ControlValue};

use super::config::Dialect;
use crate::fault::Refusal;

const ECHO_TIME: Duration = Duration::from_secs(1);
const ECHOES_MAX: usize = 64;

pub struct Controls {
    dialect: Dialect,
    /// The types that the toolstack gave the guest.
    offered: Vec<u8>,
    /// Changes that the guest was told of, and may set in reply. Passing that on could undo a
    /// later change, and two such guests would never stop.
    echoes: VecDeque<(ControlValue, Instant)>,
}

impl Controls {
    pub fn new(dialect: Dialect, offered: Vec<u8>) -> Self {
        Self { dialect, offered, echoes: VecDeque::new() }
    }

    pub fn describe(&self, viewer: &Viewer, index: u8) -> Option<ControlInfo> {
        let (kind, info) = self.available(viewer).nth(index.into())?;
        let flags = [
            (info.read_only, cameraif::CTRL_FLG_RO),
            (info.write_only, cameraif::CTRL_FLG_WO),
            (info.volatile, cameraif::CTRL_FLG_VOLATILE),
        ];
        let flags = flags.iter().filter(|(is_set, _)| *is_set).map(|(_, flag)| flag).sum();
        let capture::ControlInfo { min, max, step, default, .. } = info;
        Some(ControlInfo { index, kind, reserved: [0; 2], flags, min, max, step, def_val: default })
    }

    pub fn get(&self, viewer: &Viewer, kind: u8) -> Result<ControlValue, Refusal> {
        Ok(ControlValue::new(kind, viewer.control(self.find(viewer, kind)?)?))
    }

    pub fn set(&mut self, viewer: &Viewer, request: ControlValue) -> Result<(), Refusal> {
        let request = ControlValue::new(request.kind, request.value);
        let control = self.find(viewer, request.kind)?;
        self.echoes.retain(|(_, told_at)| told_at.elapsed() < ECHO_TIME);
        if let Some(index) = self.echoes.iter().position(|(told, _)| *told == request) {
            self.echoes.remove(index);
            return Ok(());
        }
        if viewer.control(control).is_ok_and(|value| value == request.value) {
            return Ok(());
        }
        Ok(viewer.set_control(control, request.value)?)
    }

    /// What others have changed since the last call.
    pub fn take_changes(&mut self, viewer: &Viewer) -> Vec<ControlValue> {
        let tell = |(control, value)| {
            let (kind, info) = self.available(viewer).find(|(_, info)| info.kind == control)?;
            (!info.write_only).then(|| ControlValue::new(kind, value))
        };
        let changes: Vec<_> = viewer.take_control_changes().into_iter().filter_map(tell).collect();
        if self.dialect == Dialect::Troops {
            self.echoes.extend(changes.iter().map(|&change| (change, Instant::now())));
            self.echoes.drain(..self.echoes.len().saturating_sub(ECHOES_MAX));
        }
        changes
    }

    fn find(&self, viewer: &Viewer, kind: u8) -> Result<Control, Refusal> {
        let found = self.available(viewer).find(|&(available, _)| available == kind);
        found.map(|(_, info)| info.kind).ok_or(Refusal::UnknownControl(kind))
    }

    fn available(&self, viewer: &Viewer) -> impl Iterator<Item = (u8, capture::ControlInfo)> {
        let known = viewer.controls();
        self.offered.iter().filter_map(move |&kind| {
            let control = Control::ALL.get(usize::from(kind))?;
            Some((kind, *known.iter().find(|info| info.kind == *control)?))
        })
    }
}

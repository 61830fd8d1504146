//! `ext_idle_notifier_v1`, `zwp_idle_inhibit_manager_v1` and `zwlr_output_power_manager_v1`.

use smithay::reexports::wayland_protocols_wlr::output_power_management::v1::server::{
    zwlr_output_power_manager_v1::{self as manager, ZwlrOutputPowerManagerV1 as Manager},
    zwlr_output_power_v1::{Mode, Request, ZwlrOutputPowerV1 as Power},
};
use smithay::wayland::idle_inhibit::{IdleInhibitHandler, IdleInhibitManagerState};
use smithay::wayland::idle_notify::{IdleNotifierHandler, IdleNotifierState};
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{DisplayHandle, Resource, WEnum};

use super::{Wayland, layer_of};
use crate::output::Outputs;
use crate::state::{Dormer, Loop};
use crate::tile::Tiles;

pub struct IdleProtocols {
    notifier: IdleNotifierState<Dormer>,
    inhibitors: Vec<WlSurface>,
    /// Each with the mode that it was last told.
    powers: Vec<(Power, Option<Mode>)>,
}

impl IdleProtocols {
    pub(super) fn new(display: &DisplayHandle, event_loop: &Loop) -> Self {
        IdleInhibitManagerState::new::<Dormer>(display);
        create_global(display);
        let notifier = IdleNotifierState::new(display, event_loop.clone());
        Self { notifier, inhibitors: Vec::new(), powers: Vec::new() }
    }
}

impl Wayland {
    pub fn notify_activity(&mut self) {
        self.idle.notifier.notify_activity(&self.seat);
    }

    /// Whether a program that the user can see keeps the screen on. It tells idle daemons too.
    pub fn is_idle_inhibited(&mut self, tiles: &Tiles, outputs: &Outputs) -> bool {
        self.idle.inhibitors.retain(Resource::is_alive);
        let is_shown = |root: WlSurface| match tiles.of_surface(&root) {
            Some(tile) => outputs.view_of(tile).is_some(),
            None => layer_of(outputs, &root).is_some() && !tiles.layout().is_locked(),
        };
        let is_inhibited = self.idle.inhibitors.iter().map(|it| self.root_of(it)).any(is_shown);
        self.idle.notifier.set_is_inhibited(is_inhibited);
        is_inhibited
    }

    pub fn report_power(&mut self, outputs: &Outputs) {
        self.idle.powers.retain_mut(|(power, told)| {
            let name = power.data::<Option<String>>().and_then(Option::as_deref);
            let Some((_, output)) = name.and_then(|name| outputs.named(Some(name))) else {
                power.failed();
                return false;
            };
            let mode = if output.is_asleep() { Mode::Off } else { Mode::On };
            if told.replace(mode) != Some(mode) {
                power.mode(mode);
            }
            power.is_alive()
        });
    }
}

impl IdleNotifierHandler for Dormer {
    fn idle_notifier_state(&mut self) -> &mut IdleNotifierState<Self> {
        &mut self.wayland.idle.notifier
    }
}
smithay::delegate_idle_notify!(Dormer);

impl IdleInhibitHandler for Dormer {
    fn inhibit(&mut self, surface: WlSurface) {
        self.wayland.idle.inhibitors.push(surface);
    }

    fn uninhibit(&mut self, surface: WlSurface) {
        let inhibitors = &mut self.wayland.idle.inhibitors;
        inhibitors.iter().position(|it| *it == surface).map(|index| inhibitors.remove(index));
    }
}
smithay::delegate_idle_inhibit!(Dormer);

super::global!(Manager, 1, ());

super::dispatch!(Manager, (), |state, _, request, (), init| {
    if let manager::Request::GetOutputPower { id, output } = request {
        let name = state.outputs.of_resource(&output).map(|(_, output)| output.name.clone());
        state.wayland.idle.powers.push((init.init(id, name), None));
        state.wayland.report_power(&state.outputs);
    }
});

super::dispatch!(Power, Option<String>, |state, _, request, name, _| {
    if let (Request::SetMode { mode }, Some(name)) = (request, name) {
        if mode == WEnum::Value(Mode::Off) {
            state.idle.switched_off.insert(name.clone());
        } else {
            state.idle.switched_off.remove(name);
            state.note_activity();
        }
        // The program may wait for the new mode with a round trip.
        state.update_idle();
    }
});

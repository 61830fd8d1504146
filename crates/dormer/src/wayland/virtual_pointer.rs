//! `zwlr_virtual_pointer_manager_v1`. Its pointers are like any other, so they reach guests too.

use std::sync::Mutex;

use dormer_base::lock;
use smithay::backend::input::AxisSource;
use smithay::reexports::wayland_protocols_wlr::virtual_pointer::v1::server::zwlr_virtual_pointer_manager_v1::{
    self as manager, ZwlrVirtualPointerManagerV1 as Manager,
};
use smithay::reexports::wayland_protocols_wlr::virtual_pointer::v1::server::zwlr_virtual_pointer_v1::{
    Error, Request, ZwlrVirtualPointerV1 as Pointer,
};
use wayland_server::protocol::wl_output::WlOutput;
use wayland_server::protocol::wl_pointer::{self, Axis, ButtonState};
use wayland_server::{Resource, WEnum};

use crate::input::{DeviceId, Scroll};
use crate::render::geometry::to_rectangle;
use crate::state::Dormer;

struct PointerData {
    /// What absolute motion spans. `None` is all outputs.
    output: Option<WlOutput>,
    /// Collected until the next frame.
    scroll: Mutex<Option<Scroll>>,
}

super::global!(Manager, 2, ());

super::dispatch!(Manager, (), |_, _, request, (), init| {
    let (id, output) = match request {
        manager::Request::CreateVirtualPointer { id, .. } => (id, None),
        manager::Request::CreateVirtualPointerWithOutput { id, output, .. } => (id, output),
        _ => return,
    };
    init.init(id, PointerData { output, scroll: Mutex::default() });
});

super::dispatch!(
    Pointer,
    PointerData,
    |state, it, request, data, _| serve(state, it, request, data),
    unplug
);

fn serve(state: &mut Dormer, pointer: &Pointer, request: Request, data: &PointerData) {
    let device = DeviceId::of(pointer.id());
    if !state.config.wayland.virtual_input {
        return state.device_gone(device);
    }
    let mut scroll = lock(&data.scroll);
    let empty = Scroll { source: AxisSource::Wheel, distance: [None; 2], steps: [None; 2] };
    let mut set_axis = |axis, distance, steps: Option<i32>| {
        let index = usize::from(axis == WEnum::Value(Axis::VerticalScroll));
        let scroll = scroll.get_or_insert(empty);
        (scroll.distance[index], scroll.steps[index]) = (Some(distance), steps.map(f64::from));
    };
    match request {
        Request::Motion { dx, dy, .. } => state.move_pointer_by((dx, dy)),
        Request::MotionAbsolute { x, y, x_extent: width @ 1.., y_extent: height @ 1.., .. } => {
            let place = (f64::from(x) / f64::from(width), f64::from(y) / f64::from(height));
            state.point_virtually(data.output.as_ref(), place);
        }
        Request::Button { button, state: pressed, .. } => {
            state.button(device, button, pressed == WEnum::Value(ButtonState::Pressed));
        }
        Request::Axis { axis: WEnum::Unknown(_), .. }
        | Request::AxisStop { axis: WEnum::Unknown(_), .. }
        | Request::AxisDiscrete { axis: WEnum::Unknown(_), .. } => {
            pointer.post_error(Error::InvalidAxis, "there is no such axis")
        }
        Request::AxisSource { axis_source: WEnum::Unknown(_) } => {
            pointer.post_error(Error::InvalidAxisSource, "there is no such source")
        }
        Request::AxisSource { axis_source: WEnum::Value(source) } => {
            scroll.get_or_insert(empty).source = match source {
                wl_pointer::AxisSource::Finger => AxisSource::Finger,
                wl_pointer::AxisSource::Continuous => AxisSource::Continuous,
                wl_pointer::AxisSource::WheelTilt => AxisSource::WheelTilt,
                _ => AxisSource::Wheel,
            }
        }
        Request::AxisStop { axis, .. } => set_axis(axis, 0.0, None),
        Request::Axis { axis, value, .. } => set_axis(axis, value, None),
        Request::AxisDiscrete { axis, value, discrete, .. } => {
            set_axis(axis, value, Some(discrete))
        }
        Request::Frame => {
            if let Some(scroll) = scroll.take() {
                state.scroll(scroll);
            }
        }
        _ => {}
    }
}

fn unplug(state: &mut Dormer, pointer: &Pointer, _: &PointerData) {
    state.device_gone(DeviceId::of(pointer.id()));
}

impl Dormer {
    fn point_virtually(&mut self, output: Option<&WlOutput>, (u, v): (f64, f64)) {
        if let Some((id, output)) = output.and_then(|output| self.outputs.of_resource(output)) {
            // Such a program works from copies of the output's buffer, which are not turned upright.
            return self.move_pointer_on(id, output.rotation.inverse().turn_point((u, v)));
        }
        let areas = self.outputs.values().map(|output| to_rectangle::<()>(output.logical()));
        if let Some(all) = areas.reduce(|a, b| a.merge(b)).map(|all| all.to_f64()) {
            self.move_pointer((all.loc.x + u * all.size.w, all.loc.y + v * all.size.h), None);
        }
    }
}

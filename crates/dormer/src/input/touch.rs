//! Fingers. Each stays with whatever it landed on.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use dormer_devices::{Action, InputQueue, Role};
use smithay::input::touch::{DownEvent, MotionEvent, UpEvent};
use smithay::utils::{Logical, Point, SERIAL_COUNTER};
use wayland_server::protocol::wl_surface::WlSurface;

use super::target::{Receiver, Target};
use super::{DeviceId, timestamp};
use crate::output::{OutputId, OutputPosition};
use crate::state::Dormer;

#[derive(Default)]
pub struct Touch {
    /// By a small number that is unique over all touch screens.
    fingers: BTreeMap<u32, Finger>,
    /// The guests that have had events since the last frame.
    unframed: Vec<Arc<InputQueue>>,
}

pub struct Finger {
    pub device: DeviceId,
    slot: i32,
    pub target: Target,
    /// Where it last was, if it is on a surface.
    location: Point<f64, Logical>,
}

impl Touch {
    fn number_of(&self, device: DeviceId, slot: i32) -> Option<u32> {
        let is_it = |finger: &Finger| (finger.device, finger.slot) == (device, slot);
        self.fingers.iter().find_map(|(&number, finger)| is_it(finger).then_some(number))
    }

    fn send(&mut self, input: &Arc<InputQueue>, action: Action) {
        input.send(action);
        if !self.unframed.iter().any(|known| Arc::ptr_eq(known, input)) {
            self.unframed.push(input.clone());
        }
    }
}

impl Dormer {
    /// `place` runs from 0 to 1 on each axis of the output, as the user sees it.
    pub fn touch_down(&mut self, device: DeviceId, slot: i32, output: OutputId, place: (f64, f64)) {
        self.note_activity();
        self.update_layout();
        self.touch_up(device, slot);
        // A touch on a dark screen only wakes it.
        if self.drag.is_some() || self.outputs.get(output).is_some_and(|it| it.is_asleep()) {
            return;
        }
        let Some(point) = self.pixel_at(output, place) else { return };
        let target = self.hit_test(Role::Touch).target_at(OutputPosition { output, point });
        // Moving the focus would lift the fingers that are down already.
        if self.touch.fingers.is_empty() {
            self.activate(&target);
        }
        let number =
            (0..).find(|number| !self.touch.fingers.contains_key(number)).unwrap_or_default();
        let mut location = Point::default();
        match &target.receiver {
            Receiver::Guest(guest) => {
                self.touch.send(&guest.input, Action::TouchDown(number.into(), guest.place(point)))
            }
            Receiver::Surface(surface) => {
                let (seat, serial) = (self.wayland.touch.clone(), SERIAL_COUNTER.next_serial());
                location = surface.location(point);
                let event =
                    DownEvent { slot: Some(number).into(), location, serial, time: timestamp() };
                // With a grab, smithay sends every finger to one surface. A drag needs it, and one finger.
                seat.unset_grab(self);
                seat.down(self, Some(surface.focus.clone()), &event);
                if !self.touch.fingers.is_empty() {
                    seat.unset_grab(self);
                }
            }
            Receiver::Nobody | Receiver::WorkspaceButton(_) | Receiver::Divider => {}
        }
        self.touch.fingers.insert(number, Finger { device, slot, target, location });
    }

    pub fn touch_move(&mut self, device: DeviceId, slot: i32, place: (f64, f64)) {
        let Some(number) = self.touch.number_of(device, slot) else { return };
        let target = self.touch.fingers[&number].target.clone();
        self.note_activity();
        match (target.receiver, self.pixel_at(target.output, place)) {
            (Receiver::Surface(_), Some(point))
                if self.drag.as_ref().is_some_and(|it| it.is_by_finger) =>
            {
                self.drag_finger(number, OutputPosition { output: target.output, point })
            }
            (Receiver::Divider, Some((x, _))) => {
                self.tiles.layout_mut().move_divider(target.output, x as i32)
            }
            (Receiver::Guest(guest), Some(point)) => {
                self.touch.send(&guest.input, Action::TouchMove(number.into(), guest.place(point)));
            }
            (Receiver::Surface(surface), Some(point)) => {
                let location = surface.location(point);
                self.touch.fingers.entry(number).and_modify(|finger| finger.location = location);
                let event = motion(number, location);
                self.wayland.touch.clone().motion(self, Some(surface.focus), &event);
            }
            _ => {}
        }
    }

    pub fn touch_up(&mut self, device: DeviceId, slot: i32) {
        if let Some(number) = self.touch.number_of(device, slot) {
            self.lift(number);
        }
    }

    /// Ends a set of touch events that happened together.
    pub fn touch_frame(&mut self) {
        mem::take(&mut self.touch.unframed).iter().for_each(|input| input.send(Action::TouchFrame));
        self.wayland.touch.clone().frame(self);
    }

    pub fn touch_cancel(&mut self, device: DeviceId, slot: i32) {
        self.cancel_fingers(|finger| (finger.device, finger.slot) == (device, slot));
    }

    /// Ends touches that the user has not ended. kbdif can only lift them.
    pub fn cancel_fingers(&mut self, which: impl Fn(&Finger) -> bool) {
        let on_surface = |finger: &Finger| matches!(finger.target.receiver, Receiver::Surface(_));
        if self.touch.fingers.values().any(|finger| which(finger) && on_surface(finger)) {
            // Wayland cancels all fingers or none, and smithay passes over those that are at rest.
            let seat = self.wayland.touch.clone();
            let fingers = self.touch.fingers.extract_if(.., |_, it| on_surface(it));
            for (number, finger) in Vec::from_iter(fingers) {
                seat.motion(self, None, &motion(number, finger.location));
            }
            seat.cancel(self);
            self.drag.take_if(|drag| drag.is_by_finger);
        }
        self.lift_fingers(which);
    }

    /// Tells a program that the fingers on a surface that it has destroyed are up.
    pub fn lift_fingers_from(&mut self, surface: &WlSurface) {
        // Lifting a finger that drags something would drop that.
        if self.drag.is_none() {
            self.lift_fingers(|finger| {
                matches!(&finger.target.receiver, Receiver::Surface(it) if it.focus.0 == *surface)
            });
        }
    }

    fn lift_fingers(&mut self, which: impl Fn(&Finger) -> bool) {
        let lifted = self.touch.fingers.iter().filter(|(_, it)| which(it));
        let lifted: Vec<_> = lifted.map(|(&number, _)| number).collect();
        if !lifted.is_empty() {
            lifted.into_iter().for_each(|number| self.lift(number));
            self.touch_frame();
        }
    }

    fn drag_finger(&mut self, number: u32, position: OutputPosition) {
        self.drag.iter_mut().for_each(|drag| drag.position = Some(position));
        let (focus, location) = match self.hit_test(Role::Touch).target_at(position).receiver {
            Receiver::Surface(surface) if self.may_enter(&surface.root) => {
                (Some(surface.focus.clone()), surface.location(position.point))
            }
            _ => Default::default(),
        };
        self.wayland.touch.clone().motion(self, focus, &motion(number, location));
    }

    fn lift(&mut self, number: u32) {
        match self.touch.fingers.remove(&number).map(|finger| finger.target.receiver) {
            Some(Receiver::Guest(guest)) => {
                self.touch.send(&guest.input, Action::TouchUp(number.into()))
            }
            Some(Receiver::Surface(_)) => {
                let serial = SERIAL_COUNTER.next_serial();
                let event = UpEvent { slot: Some(number).into(), serial, time: timestamp() };
                self.wayland.touch.clone().up(self, &event);
            }
            _ => {}
        }
    }

    fn pixel_at(&self, output: OutputId, (u, v): (f64, f64)) -> Option<(f64, f64)> {
        let area = self.outputs.get(output)?.area();
        let axis = |share: f64, pixels: i32| {
            (share * f64::from(pixels)).min(f64::from(pixels).next_down()).max(0.0)
        };
        Some((axis(u, area.width), axis(v, area.height)))
    }
}

fn motion(number: u32, location: Point<f64, Logical>) -> MotionEvent {
    MotionEvent { slot: Some(number).into(), location, time: timestamp() }
}

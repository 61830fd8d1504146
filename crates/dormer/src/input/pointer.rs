//! The pointer: one position over all outputs, moved by every mouse and tablet.

use std::collections::BTreeSet;
use std::sync::Arc;

use dormer_base::clock::Time;
use dormer_config::{Command, Config};
use dormer_devices::{self as devices, Action, Role};
use dormer_layout::Projection;
use smithay::backend::input::{Axis, AxisSource, ButtonState};
use smithay::input::pointer::{AxisFrame, ButtonEvent, MotionEvent};
use smithay::utils::{Logical, Point, SERIAL_COUNTER};
use smithay::wayland::compositor::get_parent;
use wayland_server::protocol::wl_surface::WlSurface;

use super::constraint::Constraint;
use super::cursor::Cursor;
use super::target::{GuestReceiver, HitTest, Receiver, Target};
use super::{DeviceId, timestamp};
use crate::output::{OutputId, OutputPosition, Outputs};
use crate::state::Dormer;
use crate::tile::{TileId, Tiles};

/// How far one step of a wheel scrolls, in libinput's units.
const STEP_DISTANCE: f64 = 15.0;
/// Keeps the pointer inside an output's last pixel.
const EDGE: f64 = 1.0 / 256.0;

#[derive(Default)]
pub struct Pointer {
    /// In logical pixels. `None` until something moves it.
    pub(super) position: Option<(f64, f64)>,
    /// Where a tablet last was, which a constraint may have kept the pointer from.
    tablet_position: Option<(f64, f64)>,
    held: BTreeSet<(u32, DeviceId)>,
    /// Who got the first of the buttons that are down. It gets everything until they are up.
    pub(super) grab: Option<Target>,
    /// The buttons that the grab has been told of.
    sent: BTreeSet<u32>,
    /// Set while a guest with a relative pointer has it to itself.
    lock: Option<Target>,
    pub(super) constraint: Option<Constraint>,
    /// Set from the release of the pointer until the next click. No program may constrain it meanwhile.
    pub(super) was_released: bool,
    /// The corner of the surface under the pointer, as the seat was last told it.
    corner: Option<Point<f64, Logical>>,
    /// Set from a change to a surface until the pointer has been aimed again.
    is_stale: bool,
    pub cursor: Cursor,
}

/// One scroll event. Each pair is horizontal, then vertical.
#[derive(Clone, Copy)]
pub struct Scroll {
    pub source: AxisSource,
    /// Zero from a finger means that it has lifted.
    pub distance: [Option<f64>; 2],
    pub steps: [Option<f64>; 2],
}

impl Pointer {
    pub fn locked_to(&self) -> Option<TileId> {
        self.lock.as_ref().and_then(|lock| lock.tile).or(self.constraint.as_ref().map(|it| it.tile))
    }

    /// Puts the cursor on the output that the pointer is on. Returns when it is due to hide.
    pub fn show_cursor(
        &mut self,
        config: &Config,
        tiles: &Tiles,
        outputs: &mut Outputs,
    ) -> Option<Time> {
        let position = self.position.filter(|_| self.lock.is_none());
        self.cursor.show(position.and_then(|it| outputs.position_at(it)), config, tiles, outputs)
    }
}

impl Dormer {
    /// Moves by a distance in logical pixels, as a mouse does.
    pub fn move_pointer_by(&mut self, (dx, dy): (f64, f64)) {
        let Some(first) = self.outputs.values().next().map(|output| output.logical()) else {
            return;
        };
        let middle = (f64::from(first.x + first.width / 2), f64::from(first.y + first.height / 2));
        let (x, y) = self.pointer.position.unwrap_or(middle);
        self.move_pointer((x + dx, y + dy), Some((dx, dy)));
    }

    /// Moves to a place on an output, from 0 to 1 on each axis as the user sees it.
    pub fn move_pointer_on(&mut self, output: OutputId, (u, v): (f64, f64)) {
        let Some(output) = self.outputs.get(output) else { return };
        let axis = |start: i32, share: f64, pixels: i32| {
            f64::from(start)
                + (share * f64::from(pixels)).min(f64::from(pixels) - EDGE).max(0.0) / output.scale
        };
        let ((x, y), area) = (output.position, output.area());
        self.move_pointer((axis(x, u, area.width), axis(y, v, area.height)), None);
    }

    /// `distance` is what a mouse reported, which goes on where the pointer meets an edge.
    pub fn move_pointer(&mut self, position: (f64, f64), distance: Option<(f64, f64)>) {
        self.note_activity();
        self.update_layout();
        let Some(position) = self.nearest_on_screen(position) else { return };
        // A console's guest can change to an absolute pointer, and a program can end its constraint.
        self.refocus_pointer(|_| false);
        let old = self.pointer.position.unwrap_or(position);
        let tablet = distance.is_none().then_some(position);
        let from = std::mem::replace(&mut self.pointer.tablet_position, tablet).unwrap_or(old);
        let travelled = (position.0 - from.0, position.1 - from.1);
        if self.pointer.lock.is_none() || distance.is_none() {
            self.pointer.position = Some(self.constrain(old, position));
        }
        self.pointer.cursor.wake();
        match self.aim_pointer() {
            Some((Target { receiver: Receiver::Guest(guest), output, .. }, point)) => {
                // A mouse keeps its own speed. A tablet has to cross the picture as it crosses the tile.
                let Projection { source, rotation, target } = guest.projection;
                let scale = self.outputs.get(output).map_or(1.0, |output| output.scale);
                let zoom = scale * f64::from(source.width)
                    / f64::from(rotation.turn_size(target.size()).0);
                let distance = distance.unwrap_or((travelled.0 * zoom, travelled.1 * zoom));
                let (dx, dy) = guest.projection.unproject_direction(distance);
                match self.guest_pointer(&guest) {
                    Some(devices::Pointer::Relative) => guest.input.send(Action::MoveBy(dx, dy)),
                    Some(devices::Pointer::Absolute { .. }) => {
                        guest.input.send(Action::PointAt(guest.place(point)))
                    }
                    None => {}
                }
            }
            Some((Target { receiver: Receiver::Surface(surface), .. }, _)) => {
                self.send_relative_motion(&surface, distance.unwrap_or(travelled))
            }
            Some((Target { receiver: Receiver::Divider, output, .. }, (x, _)))
                if self.pointer.grab.is_some() =>
            {
                self.tiles.layout_mut().move_divider(output, x as i32)
            }
            _ => {}
        }
    }

    pub fn button(&mut self, device: DeviceId, code: u32, pressed: bool) {
        if !pressed {
            self.pointer.held.remove(&(code, device));
            if self.pointer.held.iter().all(|&(held, _)| held != code) {
                self.send_button(code, false);
            }
            return;
        }
        // A click on a dark screen only wakes it.
        let under = self
            .pointer
            .position
            .and_then(|it| self.outputs.get(self.outputs.position_at(it)?.output));
        if under.is_some_and(|output| output.is_asleep()) {
            return self.note_activity();
        }
        self.note_activity();
        if self.pointer.position.is_none() {
            self.move_pointer_by((0.0, 0.0));
        }
        self.update_layout();
        self.pointer.cursor.wake();
        self.pointer.held.insert((code, device));
        if self.pointer.sent.is_empty() && !self.begin_press() {
            return;
        }
        self.send_button(code, true);
    }

    pub fn scroll(&mut self, Scroll { source, distance, steps }: Scroll) {
        self.note_activity();
        self.update_layout();
        match self.aim_pointer() {
            Some((Target { receiver: Receiver::Guest(guest), .. }, _))
                if self.guest_pointer(&guest).is_some() =>
            {
                let steps = steps[1].or(distance[1].map(|distance| distance / STEP_DISTANCE));
                if let Some(steps) = steps {
                    guest.input.send(Action::Scroll(steps));
                }
            }
            _ => {
                let mut frame = AxisFrame::new(timestamp()).source(source);
                for (index, axis) in [Axis::Horizontal, Axis::Vertical].into_iter().enumerate() {
                    let steps = steps[index];
                    frame = match distance[index].or(steps.map(|steps| steps * STEP_DISTANCE)) {
                        Some(0.0) if source == AxisSource::Finger => frame.stop(axis),
                        Some(distance) => frame.value(axis, distance),
                        None => frame,
                    };
                    frame = steps.map_or(frame, |steps| frame.v120(axis, (steps * 120.0) as i32));
                }
                let seat = self.wayland.pointer.clone();
                seat.axis(self, frame);
                seat.frame(self);
            }
        }
    }

    pub fn release_pointer(&mut self) {
        self.pointer.was_released = true;
        self.release_buttons();
        self.update_constraint();
        if self.pointer.lock.take().is_some() {
            self.tiles.invalidate_layout();
        }
    }

    pub(super) fn release_buttons_of(&mut self, device: DeviceId) {
        let held = self.pointer.held.clone().into_iter().filter(|it| it.1 == device);
        held.for_each(|(code, _)| self.button(device, code, false));
    }

    /// Ends a grab or a lock whose tile has lost its input, and finds what is now under the pointer.
    pub(super) fn refocus_pointer(&mut self, has_lost_input: impl Fn(Option<TileId>) -> bool) {
        let has_lost = |target: &Target| {
            let Receiver::Guest(guest) = &target.receiver else {
                return has_lost_input(target.tile);
            };
            let tile = target.tile.and_then(|tile| self.tiles.get(tile));
            let queue = tile.and_then(|it| self.inputs.queue_for(it, &self.tiles, Role::Pointer));
            has_lost_input(target.tile) || queue.is_none_or(|it| !Arc::ptr_eq(&it, &guest.input))
        };
        let needs_no_lock = |target: &Target| matches!(&target.receiver, Receiver::Guest(guest) if guest.input.features().pointer != Some(devices::Pointer::Relative));
        let Pointer { lock, grab, .. } = &self.pointer;
        if lock.iter().chain(grab).any(has_lost) || lock.as_ref().is_some_and(needs_no_lock) {
            self.release_pointer();
        }
        self.pointer.position =
            self.pointer.position.map(|old| self.nearest_on_screen(old).unwrap_or(old));
        self.aim_pointer();
    }

    /// Finds what is under the pointer, once the requests of this turn have been served.
    pub fn aim_pointer_soon(&mut self) {
        if self.pointer.position.is_some() && !std::mem::replace(&mut self.pointer.is_stale, true) {
            self.event_loop.insert_idle(|state| {
                state.pointer.is_stale = false;
                // A new layout aims it anyway.
                if !state.tiles.is_layout_stale() {
                    state.aim_pointer();
                }
            });
        }
    }

    /// Takes the pointer off a surface that has lost its role, and off its subsurfaces. Once the
    /// surface is destroyed as well, no `leave` can name it.
    pub fn take_pointer_off(&mut self, surface: &WlSurface) {
        let seat = self.wayland.pointer.clone();
        if std::iter::successors(seat.current_focus(), get_parent).any(|it| it == *surface) {
            let (location, serial) = (seat.current_location(), SERIAL_COUNTER.next_serial());
            seat.motion(self, None, &MotionEvent { location, serial, time: timestamp() });
            seat.frame(self);
        }
    }

    /// Picks who gets the buttons. Returns false if this press only locks the pointer.
    fn begin_press(&mut self) -> bool {
        let Some((target, point)) = self.aim_pointer() else { return false };
        self.pointer.was_released = false;
        self.activate(&target);
        if let Receiver::Guest(guest) = &target.receiver {
            match self.guest_pointer(guest) {
                None => {
                    self.pointer.lock = Some(target);
                    self.tiles.invalidate_layout();
                    return false;
                }
                // The tile may have come under the pointer without its moving.
                Some(devices::Pointer::Absolute { .. }) => {
                    guest.input.send(Action::PointAt(guest.place(point)))
                }
                Some(devices::Pointer::Relative) => {}
            }
        }
        self.pointer.grab = Some(target);
        true
    }

    /// How the guest takes the pointer now. A relative one has to lock it first, provided that
    /// there are keys to release it again.
    fn guest_pointer(&self, guest: &GuestReceiver) -> Option<devices::Pointer> {
        let waits = self.can_release_pointer() && self.pointer.lock.is_none();
        guest.input.features().pointer.filter(|&it| !(waits && it == devices::Pointer::Relative))
    }

    pub(super) fn can_release_pointer(&self) -> bool {
        self.config.bindings.iter().any(|it| it.command == Command::ReleasePointer)
    }

    fn send_button(&mut self, code: u32, pressed: bool) {
        let has_changed =
            if pressed { self.pointer.sent.insert(code) } else { self.pointer.sent.remove(&code) };
        if !has_changed {
            return;
        }
        if let Some(Target { receiver: Receiver::Guest(guest), .. }) = &self.pointer.grab {
            let input = guest.input.clone();
            self.send_withheld_keys();
            input.send(Action::Key { code, pressed });
        } else {
            let state = if pressed { ButtonState::Pressed } else { ButtonState::Released };
            let serial = SERIAL_COUNTER.next_serial();
            let event = ButtonEvent { serial, time: timestamp(), button: code, state };
            let seat = self.wayland.pointer.clone();
            seat.button(self, &event);
            seat.frame(self);
        }
        if self.pointer.sent.is_empty() {
            self.pointer.grab = None;
            self.aim_pointer();
        }
    }

    fn release_buttons(&mut self) {
        self.pointer.sent.clone().into_iter().for_each(|code| self.send_button(code, false));
    }

    /// Finds who the pointer is for, and where on that one's output it is. Tells the seat too.
    fn aim_pointer(&mut self) -> Option<(Target, (f64, f64))> {
        let position = self.pointer.position?;
        let fixed = self.pointer.grab.as_ref().or(self.pointer.lock.as_ref()).cloned();
        let under =
            || Some(self.hit_test(Role::Pointer).target_at(self.outputs.position_at(position)?));
        let target = fixed.or_else(under)?;
        let point = self.outputs.get(target.output)?.point_at(position);

        let (focus, location) = match &target.receiver {
            Receiver::Surface(surface) if self.may_enter(&surface.root) => {
                (Some(surface.focus.clone()), surface.location(point))
            }
            _ => (None, Default::default()),
        };
        let over_guest = matches!(&target.receiver, Receiver::Guest(guest) if self.guest_pointer(guest).is_some());
        self.pointer.cursor.set_over_guest(target.tile.filter(|_| over_guest));
        self.pointer.cursor.set_over_divider(matches!(target.receiver, Receiver::Divider));
        if let Some(drag) = self.drag.as_mut().filter(|drag| !drag.is_by_finger) {
            drag.position = Some(OutputPosition { output: target.output, point });
        }
        let seat = self.wayland.pointer.clone();
        let corner = focus.as_ref().map(|&(_, corner)| corner);
        if std::mem::replace(&mut self.pointer.corner, corner) != corner
            || seat.current_focus().as_ref() != focus.as_ref().map(|(surface, _)| surface)
            || seat.current_location() != location
        {
            let serial = SERIAL_COUNTER.next_serial();
            seat.motion(self, focus, &MotionEvent { location, serial, time: timestamp() });
            seat.frame(self);
        }
        self.update_constraint();
        Some((target, point))
    }

    pub(super) fn hit_test(&self, role: Role) -> HitTest<'_> {
        HitTest { outputs: &self.outputs, tiles: &self.tiles, inputs: &self.inputs, role }
    }

    fn nearest_on_screen(&self, (x, y): (f64, f64)) -> Option<(f64, f64)> {
        let within =
            |at: f64, start: i32, end: i32| at.min(f64::from(end) - EDGE).max(start.into());
        let candidates =
            self.outputs.values().filter(|it| !it.is_shut).map(|output| output.logical());
        let candidates =
            candidates.map(|it| (within(x, it.x, it.right()), within(y, it.y, it.bottom())));
        candidates.min_by(|a, b| (a.0 - x).hypot(a.1 - y).total_cmp(&(b.0 - x).hypot(b.1 - y)))
    }
}

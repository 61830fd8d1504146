//! Programs that lock the pointer or confine it to their window, as QEMU does for a guest.

use smithay::input::pointer::{PointerHandle, RelativeMotionEvent};
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;
use smithay::utils::{Logical, Point};
use smithay::wayland::pointer_constraints::{
    PointerConstraint, PointerConstraintsHandler, with_pointer_constraint,
};

use dormer_base::clock;
use dormer_devices::Role;

use super::target::{Receiver, SurfaceReceiver};
use crate::state::Dormer;
use crate::tile::TileId;
use crate::wayland::Confined;

#[derive(Clone, PartialEq)]
pub(super) struct Constraint {
    pub tile: TileId,
    surface: WlSurface,
    is_lock: bool,
}

impl Dormer {
    /// Activates the constraint that should hold now, and ends any other.
    ///
    /// One holds only in the focused window, and a confined program's only if there are keys to release it.
    pub(super) fn update_constraint(&mut self) {
        let wanted = self.pointer.position.filter(|_| !self.pointer.was_released);
        let wanted = wanted.and_then(|position| self.constraint_at(position));
        let wanted =
            wanted.filter(|it| self.can_release_pointer() || Confined::of(&it.surface).is_none());
        let old = std::mem::replace(&mut self.pointer.constraint, wanted.clone());
        let ended = old.as_ref().filter(|&old| Some(old) != wanted.as_ref());
        for (constraint, is_wanted) in [(ended, false), (wanted.as_ref(), true)] {
            let Some(Constraint { surface, .. }) = constraint else { continue };
            with_pointer_constraint(surface, &self.wayland.pointer, |constraint| match constraint
                .filter(|it| it.is_active() != is_wanted)
            {
                Some(constraint) if is_wanted => constraint.activate(),
                Some(constraint) => constraint.deactivate(),
                None => {}
            });
        }
        if old != wanted {
            // The frame says how to release the pointer.
            self.tiles.invalidate_layout();
        }
    }

    /// Returns how far the pointer gets on its way. A confined one slides along the edge.
    pub(super) fn constrain(&self, from: (f64, f64), to: (f64, f64)) -> (f64, f64) {
        let Some(constraint) = &self.pointer.constraint else { return to };
        let is_inside = |position| self.constraint_at(position).as_ref() == Some(constraint);
        if constraint.is_lock {
            return from;
        }
        if is_inside(to) {
            return to;
        }
        let x = furthest(from.0, to.0, |x| is_inside((x, from.1)));
        (x, furthest(from.1, to.1, |y| is_inside((x, y))))
    }

    /// Tells the program under the pointer how far the device has moved, wherever the pointer is.
    pub(super) fn send_relative_motion(&mut self, surface: &SurfaceReceiver, distance: (f64, f64)) {
        if distance == (0.0, 0.0) {
            return;
        }
        let delta = surface.projection.unproject_direction(distance).into();
        let utime = clock::now().as_micros() as u64;
        let (seat, event) = (
            self.wayland.pointer.clone(),
            RelativeMotionEvent { delta, delta_unaccel: delta, utime },
        );
        seat.relative_motion(self, Some(surface.focus.clone()), &event);
        seat.frame(self);
    }

    /// The constraint that the focused window has asked for at a position.
    fn constraint_at(&self, position: (f64, f64)) -> Option<Constraint> {
        let position = self.outputs.position_at(position)?;
        let target = self.hit_test(Role::Pointer).target_at(position);
        let tile = target.tile.filter(|&tile| Some(tile) == self.keyboard.tile())?;
        let Receiver::Surface(receiver) = target.receiver else { return None };
        let point = (receiver.location(position.point) - receiver.focus.1).to_i32_floor();
        let (surface, seat) = (receiver.focus.0, &self.wayland.pointer);
        // A button that is held keeps the pointer with the surface that it was pressed on.
        seat.current_focus().filter(|focus| *focus == surface)?;
        let is_lock = with_pointer_constraint(&surface, seat, |constraint| {
            let constraint =
                constraint.filter(|it| it.region().is_none_or(|it| it.contains(point)));
            Some(matches!(*constraint?, PointerConstraint::Locked(_)))
        })?;
        Some(Constraint { tile, surface, is_lock })
    }
}

/// Returns `to` if that is inside, and otherwise the last whole pixel on the way there that is.
fn furthest(from: f64, to: f64, is_inside: impl Fn(f64) -> bool) -> f64 {
    if is_inside(to) {
        return to;
    }
    let (mut best, mut near, mut far) = (from, from.floor(), to.floor());
    while (far - near).abs() > 1.0 {
        let middle = near.midpoint(far).floor();
        if is_inside(middle) {
            (best, near) = (middle, middle);
        } else {
            far = middle;
        }
    }
    best
}

impl PointerConstraintsHandler for Dormer {
    fn new_constraint(&mut self, _: &WlSurface, _: &PointerHandle<Self>) {
        self.update_constraint();
    }

    // The pointer stays where it was locked, so a program cannot move it.
    fn cursor_position_hint(
        &mut self,
        _: &WlSurface,
        _: &PointerHandle<Self>,
        _: Point<f64, Logical>,
    ) {
    }
}
smithay::delegate_pointer_constraints!(Dormer);
smithay::delegate_relative_pointer!(Dormer);

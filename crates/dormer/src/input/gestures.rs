//! A touchpad's swipes, pinches and holds, for the window under the pointer.

use smithay::backend::input::{
    GestureBeginEvent, GestureEndEvent, GesturePinchUpdateEvent as _, GestureSwipeUpdateEvent as _,
    InputBackend, InputEvent,
};
use smithay::input::pointer::{
    GestureHoldBeginEvent, GestureHoldEndEvent, GesturePinchBeginEvent, GesturePinchEndEvent,
    GesturePinchUpdateEvent, GestureSwipeBeginEvent, GestureSwipeEndEvent, GestureSwipeUpdateEvent,
};
use smithay::utils::SERIAL_COUNTER;

use super::timestamp;
use crate::state::Dormer;

impl Dormer {
    pub(super) fn handle_gesture<B: InputBackend>(&mut self, event: InputEvent<B>) {
        let (seat, serial, time) =
            (self.wayland.pointer.clone(), SERIAL_COUNTER.next_serial(), timestamp());
        match event {
            InputEvent::GestureSwipeBegin { event } => seat.gesture_swipe_begin(
                self,
                &GestureSwipeBeginEvent { serial, time, fingers: event.fingers() },
            ),
            InputEvent::GestureSwipeUpdate { event } => seat.gesture_swipe_update(
                self,
                &GestureSwipeUpdateEvent { time, delta: event.delta() },
            ),
            InputEvent::GestureSwipeEnd { event } => seat.gesture_swipe_end(
                self,
                &GestureSwipeEndEvent { serial, time, cancelled: event.cancelled() },
            ),
            InputEvent::GesturePinchBegin { event } => seat.gesture_pinch_begin(
                self,
                &GesturePinchBeginEvent { serial, time, fingers: event.fingers() },
            ),
            InputEvent::GesturePinchUpdate { event } => {
                let (delta, scale, rotation) = (event.delta(), event.scale(), event.rotation());
                seat.gesture_pinch_update(
                    self,
                    &GesturePinchUpdateEvent { time, delta, scale, rotation },
                )
            }
            InputEvent::GesturePinchEnd { event } => seat.gesture_pinch_end(
                self,
                &GesturePinchEndEvent { serial, time, cancelled: event.cancelled() },
            ),
            InputEvent::GestureHoldBegin { event } => seat.gesture_hold_begin(
                self,
                &GestureHoldBeginEvent { serial, time, fingers: event.fingers() },
            ),
            InputEvent::GestureHoldEnd { event } => seat.gesture_hold_end(
                self,
                &GestureHoldEndEvent { serial, time, cancelled: event.cancelled() },
            ),
            _ => return,
        }
        self.note_activity();
    }
}
smithay::delegate_pointer_gestures!(Dormer);

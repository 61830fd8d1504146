//! Events that wait for room on a guest's ring.

use std::collections::VecDeque;

use dormer_protocol::kbdif::Event;

/// The backlog's length, past which it takes only releases: at most one for each key and contact.
const CAPACITY: usize = 256;

#[derive(Debug, Default)]
pub struct Backlog(VecDeque<Event>);

impl Backlog {
    /// Returns whether the event will reach the guest.
    pub fn push(&mut self, event: Event) -> bool {
        if self.merge(event) {
            return true;
        }
        let ends_something = matches!(
            event,
            Event::Key { pressed: false, .. } | Event::TouchUp { .. } | Event::TouchSync { .. }
        );
        let accepted = ends_something || self.0.len() < CAPACITY;
        self.0.extend(accepted.then_some(event));
        accepted
    }

    pub fn pop(&mut self) -> Option<Event> {
        self.0.pop_front()
    }

    /// Folds motion into waiting motion, but never across a press or a release.
    fn merge(&mut self, event: Event) -> bool {
        use Event::{Motion, Position, TouchMotion, TouchSync};
        match (self.0.back_mut(), event) {
            (Some(Motion { dx, dy, wheel }), Motion { dx: right, dy: down, wheel: steps }) => {
                (*dx, *dy) = (dx.saturating_add(right), dy.saturating_add(down));
                *wheel = wheel.saturating_add(steps);
            }
            (Some(Position { x, y, wheel }), Position { x: new_x, y: new_y, wheel: steps }) => {
                (*x, *y, *wheel) = (new_x, new_y, wheel.saturating_add(steps));
            }
            (Some(TouchSync { .. }), TouchSync { .. }) => {}
            (_, TouchMotion { contact, .. }) => {
                let moves =
                    |waiting: &&mut Event| matches!(waiting, TouchMotion { .. } | TouchSync { .. });
                let same = |waiting: &&mut Event| matches!(waiting, TouchMotion { contact: c, .. } if *c == contact);
                let Some(waiting) = self.0.iter_mut().rev().take_while(moves).find(same) else {
                    return false;
                };
                *waiting = event;
            }
            _ => return false,
        }
        true
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.0.len()
    }
}

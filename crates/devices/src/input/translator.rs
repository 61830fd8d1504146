//! Turns what the user does into events that this particular guest can take.

use std::collections::BTreeSet;

use dormer_protocol::kbdif::{self, Event};

use super::backlog::Backlog;
use super::config::{Features, Pointer};
use crate::saved::Held;

const BUTTON_LEFT: u32 = 0x110;

/// A place on the guest's screen, from 0 to 1 on each axis.
pub type Place = (f64, f64);

/// Tells one finger from the others for as long as it is down.
pub type Finger = u64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// A key or a button, by its evdev code.
    Key {
        code: u32,
        pressed: bool,
    },
    PointAt(Place),
    /// In the guest's pixels.
    MoveBy(f64, f64),
    /// In steps of the wheel, downwards.
    Scroll(f64),
    TouchDown(Finger, Place),
    TouchMove(Finger, Place),
    TouchUp(Finger),
    /// Ends a set of touch actions that happened together.
    TouchFrame,
}

#[derive(Debug)]
pub struct Translator {
    pub features: Features,
    pub backlog: Backlog,
    held: BTreeSet<u32>,
    /// The finger on each contact. Without a touch screen, one finger drives the pointer.
    fingers: Vec<Option<Finger>>,
    /// A contact that has changed since the last frame.
    unsynced: Option<u8>,
    pointer: Option<Place>,
    /// Fractions of a pixel and of a step that have yet to add up to one.
    remainders: [f64; 3],
}

impl Translator {
    pub fn new(features: Features) -> Self {
        Self {
            features,
            backlog: Backlog::default(),
            held: BTreeSet::new(),
            fingers: vec![None; features.touch.map_or(1, |touch| touch.contacts)],
            unsynced: None,
            pointer: None,
            remainders: [0.0; 3],
        }
    }

    pub fn apply(&mut self, action: Action) {
        match action {
            Action::Key { code, pressed } => self.key(code, pressed),
            Action::PointAt(place) => self.point_at(place),
            Action::MoveBy(dx, dy) => self.move_pointer([dx, dy, 0.0]),
            Action::Scroll(steps) => self.move_pointer([0.0, 0.0, steps]),
            Action::TouchDown(finger, place) => self.touch_down(finger, place),
            Action::TouchMove(finger, place) => self.touch_move(finger, place),
            Action::TouchUp(finger) => self.touch_up(finger),
            Action::TouchFrame => self.touch_frame(),
        }
    }

    pub fn release_all(&mut self) {
        self.fingers.clone().into_iter().flatten().for_each(|finger| self.touch_up(finger));
        self.touch_frame();
        self.held.clone().into_iter().for_each(|code| self.key(code, false));
    }

    /// Releases what the last process left down.
    pub fn release(&mut self, Held { keys, contacts }: Held) {
        self.held = keys;
        if self.features.touch.is_some() {
            for (finger, contact) in self.fingers.iter_mut().zip(0..=u8::MAX) {
                *finger = contacts.contains(&contact).then_some(contact.into());
            }
            // The last finger's release may have gone out without the end of its frame.
            self.unsynced = Some(0);
        }
        self.release_all();
    }

    fn key(&mut self, code: u32, pressed: bool) {
        // Linux looks a code up in its pointer, then in its keyboard, without checking that either
        // exists or that the code is in range. Getting this wrong crashes the guest.
        let is_key = self.features.keyboard && kbdif::KEYS.iter().any(|keys| keys.contains(&code));
        let is_safe = self.features.pointer.is_some() && (is_key || kbdif::BUTTONS.contains(&code));
        if is_safe
            && pressed != self.held.contains(&code)
            && self.backlog.push(Event::Key { code, pressed })
        {
            match pressed {
                true => self.held.insert(code),
                false => self.held.remove(&code),
            };
        }
    }

    fn point_at(&mut self, place: Place) {
        let (width, height) = self.size();
        match (self.features.pointer, self.pointer.replace(place)) {
            (Some(Pointer::Relative), Some((x, y))) => {
                self.move_pointer([(place.0 - x) * width, (place.1 - y) * height, 0.0]);
            }
            (Some(Pointer::Absolute { .. }), _) => self.move_pointer([0.0; 3]),
            _ => {}
        }
    }

    fn move_pointer(&mut self, amounts: [f64; 3]) {
        let [dx, dy, wheel] = std::array::from_fn(|axis| {
            let total = self.remainders[axis] + amounts[axis];
            self.remainders[axis] = if total.is_finite() { total.fract() } else { 0.0 };
            total as i32
        });
        match self.features.pointer {
            Some(Pointer::Relative) if [dx, dy, wheel] != [0; 3] => {
                self.backlog.push(Event::Motion { dx, dy, wheel });
            }
            Some(Pointer::Absolute { range }) => {
                let ((x, y), (width, height)) = (self.pointer.unwrap_or((0.5, 0.5)), self.size());
                let step =
                    |at: f64, by: i32, side: f64| (at + f64::from(by) / side).clamp(0.0, 1.0);
                let (x, y) =
                    scale(*self.pointer.insert((step(x, dx, width), step(y, dy, height))), range);
                self.backlog.push(Event::Position { x, y, wheel });
            }
            _ => {}
        }
    }

    fn touch_down(&mut self, finger: Finger, place: Place) {
        self.touch_up(finger);
        let Some(contact) = self.contact_of(None) else { return };
        if let Some(touch) = self.features.touch {
            // A contact that is freed and taken in one frame would look like one that jumped.
            self.touch_frame();
            let (x, y) = scale(place, touch.range);
            if !self.push_touch(contact, Event::TouchDown { contact, x, y }) {
                return;
            }
        } else {
            self.point_at(place);
            self.key(BUTTON_LEFT, true);
        }
        self.fingers[usize::from(contact)] = Some(finger);
    }

    fn touch_move(&mut self, finger: Finger, place: Place) {
        match (self.contact_of(Some(finger)), self.features.touch) {
            (Some(contact), Some(touch)) => {
                let (x, y) = scale(place, touch.range);
                self.push_touch(contact, Event::TouchMotion { contact, x, y });
            }
            (Some(_), None) => self.point_at(place),
            (None, _) => {}
        }
    }

    fn touch_up(&mut self, finger: Finger) {
        let Some(contact) = self.contact_of(Some(finger)) else { return };
        self.fingers[usize::from(contact)] = None;
        match self.features.touch {
            Some(_) => _ = self.push_touch(contact, Event::TouchUp { contact }),
            None => self.key(BUTTON_LEFT, false),
        }
    }

    fn touch_frame(&mut self) {
        if let Some(contact) = self.unsynced.take() {
            self.backlog.push(Event::TouchSync { contact });
        }
    }

    fn push_touch(&mut self, contact: u8, event: Event) -> bool {
        let accepted = self.backlog.push(event);
        self.unsynced = accepted.then_some(contact).or(self.unsynced);
        accepted
    }

    fn contact_of(&self, finger: Option<Finger>) -> Option<u8> {
        self.fingers.iter().position(|&known| known == finger)?.try_into().ok()
    }

    fn size(&self) -> (f64, f64) {
        (self.features.size.0.into(), self.features.size.1.into())
    }
}

/// Converts a place to axis values. Each value of the range gets an equal share of the screen.
fn scale(place: Place, range: (i32, i32)) -> (i32, i32) {
    let axis = |at: f64, top: i32| ((at * (f64::from(top) + 1.0)) as i32).clamp(0, top);
    (axis(place.0, range.0), axis(place.1, range.1))
}

#[cfg(test)]
mod tests;

//! Reads a raw evdev stream as actions for a guest.

use std::collections::{BTreeMap, BTreeSet};

use dormer_devices::{Action, Finger, Place, Role};
use evdev::{AbsoluteAxisCode as Abs, EventSummary, InputEvent, KeyCode, RelativeAxisCode as Rel};

/// The first id of an evdev finger. Fingers that the compositor routes have lower ones.
const FIRST_FINGER: Finger = 1 << 32;

#[derive(Default)]
pub struct Decoder {
    /// Each absolute axis's least and greatest value.
    ranges: BTreeMap<u16, (i32, i32)>,
    is_touch_screen: bool,
    held: BTreeSet<u16>,
    pointer: Contact,
    slot: i32,
    contacts: BTreeMap<i32, Contact>,
}

#[derive(Clone, Copy, Default)]
struct Contact {
    place: Place,
    moved: bool,
    is_down: bool,
    was_down: bool,
}

impl Decoder {
    pub fn new(ranges: BTreeMap<u16, (i32, i32)>, has_touch_button: bool) -> Self {
        let is_touch_screen = has_touch_button || ranges.contains_key(&Abs::ABS_MT_POSITION_X.0);
        Self { ranges, is_touch_screen, ..Self::default() }
    }

    pub fn feed(&mut self, event: InputEvent) -> Vec<(Role, Action)> {
        let has_slots = self.ranges.contains_key(&Abs::ABS_MT_SLOT.0);
        let action = match event.destructure() {
            EventSummary::Synchronization(..) => return self.end_frame(),
            EventSummary::Key(_, KeyCode::BTN_TOUCH, value) if !has_slots => {
                self.contact().is_down = value != 0;
                None
            }
            // A value of 2 is the kernel's auto-repeat. Guests make their own.
            EventSummary::Key(_, KeyCode(code), value @ (0 | 1)) => {
                Some(self.key(code, value == 1))
            }
            EventSummary::RelativeAxis(_, axis, value) => match (axis, f64::from(value)) {
                (Rel::REL_X, dx) => Some((Role::Pointer, Action::MoveBy(dx, 0.0))),
                (Rel::REL_Y, dy) => Some((Role::Pointer, Action::MoveBy(0.0, dy))),
                (Rel::REL_WHEEL, up) => Some((Role::Pointer, Action::Scroll(-up))),
                _ => None,
            },
            EventSummary::AbsoluteAxis(_, axis, value) => {
                self.absolute(axis, value, has_slots);
                None
            }
            _ => None,
        };
        action.into_iter().collect()
    }

    /// What ends everything that is down, for when the device goes.
    pub fn release_all(&mut self) -> Vec<(Role, Action)> {
        self.contacts.values_mut().for_each(|contact| contact.is_down = false);
        let mut actions = self.end_frame();
        actions.extend(self.held.clone().into_iter().map(|code| self.key(code, false)));
        actions
    }

    fn key(&mut self, code: u16, pressed: bool) -> (Role, Action) {
        match pressed {
            true => self.held.insert(code),
            false => self.held.remove(&code),
        };
        let is_button = (KeyCode::BTN_LEFT.0..=KeyCode::BTN_TASK.0).contains(&code);
        let role = if is_button { Role::Pointer } else { Role::Keyboard };
        (role, Action::Key { code: code.into(), pressed })
    }

    fn absolute(&mut self, axis: Abs, value: i32, has_slots: bool) {
        let (least, greatest) = self.ranges.get(&axis.0).copied().unwrap_or((0, 1));
        let share = (f64::from(value) - f64::from(least))
            / (f64::from(greatest) - f64::from(least)).max(1.0);
        let contact = match axis {
            Abs::ABS_MT_SLOT => return self.slot = value,
            Abs::ABS_MT_TRACKING_ID if has_slots => return self.contact().is_down = value >= 0,
            Abs::ABS_MT_POSITION_X | Abs::ABS_MT_POSITION_Y if has_slots => self.contact(),
            Abs::ABS_X | Abs::ABS_Y if !self.is_touch_screen => &mut self.pointer,
            Abs::ABS_X | Abs::ABS_Y if !has_slots => self.contact(),
            _ => return,
        };
        contact.moved = true;
        match axis {
            Abs::ABS_X | Abs::ABS_MT_POSITION_X => contact.place.0 = share,
            _ => contact.place.1 = share,
        }
    }

    fn contact(&mut self) -> &mut Contact {
        self.contacts.entry(self.slot).or_default()
    }

    fn end_frame(&mut self) -> Vec<(Role, Action)> {
        let mut actions = Vec::new();
        for (&slot, contact) in &mut self.contacts {
            let finger = FIRST_FINGER + Finger::from(slot.cast_unsigned());
            actions.extend(match (contact.was_down, contact.is_down) {
                (false, true) => Some((Role::Touch, Action::TouchDown(finger, contact.place))),
                (true, true) if contact.moved => {
                    Some((Role::Touch, Action::TouchMove(finger, contact.place)))
                }
                (true, false) => Some((Role::Touch, Action::TouchUp(finger))),
                _ => None,
            });
            (contact.was_down, contact.moved) = (contact.is_down, false);
        }
        if !actions.is_empty() {
            actions.push((Role::Touch, Action::TouchFrame));
        }
        if std::mem::take(&mut self.pointer.moved) {
            actions.push((Role::Pointer, Action::PointAt(self.pointer.place)));
        }
        actions
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SYNC: (u16, u16, i32) = (0, 0, 0);

    fn decode(decoder: &mut Decoder, events: &[(u16, u16, i32)]) -> Vec<Action> {
        let events = events.iter().map(|&(kind, code, value)| InputEvent::new(kind, code, value));
        events.flat_map(|event| decoder.feed(event)).map(|(_, action)| action).collect()
    }

    #[test]
    fn the_wheel_keeps_its_direction_and_repeats_are_dropped() {
        let actions = decode(&mut Decoder::default(), &[(2, 8, 1), (1, 30, 1), (1, 30, 2), SYNC]);
        assert_eq!(actions, [Action::Scroll(-1.0), Action::Key { code: 30, pressed: true }]);
    }

    #[test]
    fn a_tablet_is_scaled_by_its_own_range() {
        let mut decoder = Decoder::new([(0, (100, 300)), (1, (0, 50))].into(), false);
        assert_eq!(
            decode(&mut decoder, &[(3, 0, 150), (3, 1, 50), SYNC]),
            [Action::PointAt((0.25, 1.0))]
        );
    }

    #[test]
    fn slots_are_fingers_and_unplugging_lifts_them() {
        let mut decoder =
            Decoder::new([0x2f, 0x35, 0x36].map(|axis| (axis, (0, 100))).into(), true);
        let events =
            [(3, 0x2f, 3), (3, 0x39, 77), (3, 0x35, 50), (3, 0, 9), SYNC, (3, 0x36, 25), SYNC];
        let (finger, frame) = (FIRST_FINGER + 3, Action::TouchFrame);
        let expected = [
            Action::TouchDown(finger, (0.5, 0.0)),
            frame,
            Action::TouchMove(finger, (0.5, 0.25)),
            frame,
        ];
        assert_eq!(decode(&mut decoder, &events), expected);
        assert_eq!(
            decoder.release_all(),
            [(Role::Touch, Action::TouchUp(finger)), (Role::Touch, frame)]
        );
    }

    #[test]
    fn a_single_touch_screen_has_one_finger() {
        let mut decoder = Decoder::new([0, 1].map(|axis| (axis, (0, 100))).into(), true);
        let actions =
            decode(&mut decoder, &[(3, 0, 100), (1, 0x14a, 1), SYNC, (1, 0x14a, 0), SYNC]);
        assert_eq!(
            (actions[0], actions[2]),
            (Action::TouchDown(FIRST_FINGER, (1.0, 0.0)), Action::TouchUp(FIRST_FINGER))
        );
    }
}

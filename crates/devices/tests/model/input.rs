//! kbdif: at each key that the guest reads, it knows just what the user had done by then.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use dormer_devices::{Action, Finger};
use dormer_guest::input::Input;
use dormer_protocol::kbdif::Event;

use super::*;

const CONTACTS: usize = 2;
/// Ranges are inclusive.
const SETTINGS: &str = "width=639, height=479, feature-multi-touch=1, multi-touch-width=639, \
    multi-touch-height=479, multi-touch-num-contacts=2";
const KEYS: [u32; 4] = [1, 30, 239, 0x2fe];
const BUTTONS: [u32; 2] = [0x110, 0x111];
/// Linux would read past its tables.
const UNKNOWN: [u32; 3] = [0, 240, 0x2ff];
/// A button whose click tells the guest that it has caught up.
const MARKER: u32 = 0x117;
/// More events than the ring holds, and fewer than the backlog, past which presses are dropped.
const UNREAD_STEPS_MAX: usize = 80;

type Point = (i32, i32);

#[derive(Clone, Copy, Debug)]
enum Step {
    Key(u32, bool),
    Point(Point),
    Scroll(i32),
    TouchDown(Finger, Point),
    TouchMove(Finger, Point),
    TouchUp(Finger),
    TouchFrame,
}

fn step() -> impl Strategy<Value = Step> {
    let (point, finger) = (|| (0..640, 0..480), || 0..4_u64);
    let code = select([&KEYS[..], &BUTTONS, &BUTTONS, &UNKNOWN].concat());
    prop_oneof![
        6 => (code, any::<bool>()).prop_map(|(code, pressed)| Step::Key(code, pressed)),
        2 => point().prop_map(Step::Point),
        1 => (-3..4).prop_map(Step::Scroll),
        4 => (finger(), point()).prop_map(|(finger, point)| Step::TouchDown(finger, point)),
        3 => (finger(), point()).prop_map(|(finger, point)| Step::TouchMove(finger, point)),
        2 => finger().prop_map(Step::TouchUp),
        1 => Just(Step::TouchFrame),
    ]
}

/// Fingers are numbered by the user or by the backend, so only their places are compared.
#[derive(Default)]
struct Hands {
    held: BTreeSet<u32>,
    pointer: Point,
    wheel: i32,
    fingers: BTreeMap<Finger, Point>,
}

type Pose = (BTreeSet<u32>, Point, i32, Vec<Point>);

impl Hands {
    fn pose(&self) -> Pose {
        let mut touched: Vec<_> = self.fingers.values().copied().collect();
        touched.sort_unstable();
        (self.held.clone(), self.pointer, self.wheel, touched)
    }

    /// Returns whether that changed anything.
    fn key(&mut self, code: u32, pressed: bool) -> bool {
        if pressed { self.held.insert(code) } else { self.held.remove(&code) }
    }

    /// As the guest, to which each event must make sense.
    fn read(&mut self, event: Event) {
        let mut touch = |contact: u8, point| self.fingers.insert(contact.into(), point);
        match event {
            Event::Key { code, pressed } => assert!(self.key(code, pressed)),
            Event::Position { x, y, wheel } => {
                (self.pointer, self.wheel) = ((x, y), self.wheel + wheel)
            }
            Event::Motion { dx, dy, wheel } => {
                self.pointer = (self.pointer.0 + dx, self.pointer.1 + dy);
                self.wheel += wheel;
            }
            Event::TouchDown { contact, x, y } => {
                assert!(usize::from(contact) < CONTACTS && touch(contact, (x, y)).is_none());
            }
            Event::TouchMotion { contact, x, y } => assert!(touch(contact, (x, y)).is_some()),
            Event::TouchUp { contact } => assert!(self.fingers.remove(&contact.into()).is_some()),
            Event::TouchSync { .. } => {}
        }
    }
}

struct User {
    hands: Hands,
    has_keyboard: bool,
    is_absolute: bool,
    /// The pose after each press and release that the guest has yet to read.
    unread: VecDeque<Pose>,
}

impl User {
    fn act(&mut self, step: Step) -> Action {
        let hands = &mut self.hands;
        let place = |(x, y): Point| ((f64::from(x) + 0.5) / 640.0, (f64::from(y) + 0.5) / 480.0);
        match step {
            Step::Key(code, pressed) => {
                let is_known = self.has_keyboard && KEYS.contains(&code)
                    || BUTTONS.contains(&code)
                    || code == MARKER;
                if is_known && hands.key(code, pressed) {
                    self.unread.push_back(hands.pose());
                }
                Action::Key { code, pressed }
            }
            Step::Point(to) => match std::mem::replace(&mut hands.pointer, to) {
                _ if self.is_absolute => Action::PointAt(place(to)),
                from => Action::MoveBy((to.0 - from.0).into(), (to.1 - from.1).into()),
            },
            Step::Scroll(steps) => {
                hands.wheel += steps;
                Action::Scroll(steps.into())
            }
            Step::TouchDown(finger, point) => {
                if hands.fingers.len() < CONTACTS || hands.fingers.contains_key(&finger) {
                    hands.fingers.insert(finger, point);
                }
                Action::TouchDown(finger, place(point))
            }
            Step::TouchMove(finger, point) => {
                hands.fingers.entry(finger).and_modify(|it| *it = point);
                Action::TouchMove(finger, place(point))
            }
            Step::TouchUp(finger) => {
                hands.fingers.remove(&finger);
                Action::TouchUp(finger)
            }
            Step::TouchFrame => Action::TouchFrame,
        }
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn a_guest_reads_what_was_held_and_released(
        has_keyboard: bool,
        is_absolute: bool,
        bursts in vec(vec(step(), 0..UNREAD_STEPS_MAX), 0..30),
    ) {
        let mut host = Host::new(Arc::default());
        let [absolute, no_keyboard] = [is_absolute, !has_keyboard].map(u8::from);
        let settings = format!(
            "{SETTINGS}, feature-abs-pointer={absolute}, feature-disable-keyboard={no_keyboard}"
        );
        let device = host.toolstack.attach_input(host.guest, &settings).unwrap();
        let mut guest = Input::connect(host.xen(), 0).unwrap();
        let input = host.backend.take_updates().inputs.pop_first().unwrap().1.unwrap();

        let (hands, unread, mut seen): (_, _, Hands) = Default::default();
        let mut user = User { hands, has_keyboard, is_absolute, unread };
        input.queue.send(user.act(Step::Point((0, 0))));
        for burst in bursts {
            let click = [true, false].map(|pressed| Step::Key(MARKER, pressed));
            burst.into_iter().chain(click).for_each(|step| input.queue.send(user.act(step)));
            while !user.unread.is_empty() {
                let event = guest.event().unwrap();
                seen.read(event);
                if matches!(event, Event::Key { .. }) {
                    prop_assert_eq!(Some(seen.pose()), user.unread.pop_front());
                }
            }
        }

        // Linux keeps its keys when the device goes, so the backend has to release them.
        host.toolstack.detach(&device).unwrap();
        while !seen.held.is_empty() || !seen.fingers.is_empty() {
            seen.read(guest.event().unwrap());
        }
    }
}

use proptest::prelude::*;

use super::super::config::Touch;
use super::*;
use crate::saved::Held;

const RANGE: (i32, i32) = (639, 479);
const EVERYTHING: Features = Features {
    keyboard: true,
    pointer: Some(Pointer::Absolute { range: RANGE }),
    touch: Some(Touch { range: RANGE, contacts: 2 }),
    size: (640, 480),
};
const RELATIVE: Features = Features { pointer: Some(Pointer::Relative), ..EVERYTHING };

fn translate(features: Features, actions: &[Action]) -> Vec<Event> {
    let mut translator = Translator::new(features);
    actions.iter().for_each(|&action| translator.apply(action));
    std::iter::from_fn(|| translator.backlog.pop()).collect()
}

fn press(code: u32) -> Action {
    Action::Key { code, pressed: true }
}

#[test]
fn what_the_last_process_left_down_is_released_if_the_guest_can_take_it() {
    let released = |features| {
        let mut translator = Translator::new(features);
        translator.release(Held { keys: [30, 0x110, 0xffff].into(), contacts: [1, 200].into() });
        Vec::from_iter(std::iter::from_fn(|| translator.backlog.pop()))
    };
    let [key, button] = [30, 0x110].map(|code| Event::Key { code, pressed: false });
    let [up, sync] = [Event::TouchUp { contact: 1 }, Event::TouchSync { contact: 1 }];
    assert_eq!(released(EVERYTHING), [up, sync, key, button]);
    assert_eq!(released(Features { keyboard: false, touch: None, ..EVERYTHING }), [button]);
}

#[test]
fn positions_reach_both_edges_and_go_no_further() {
    for (place, (x, y)) in
        [((0.0, 1.0), (0, 479)), ((0.5, 0.25), (320, 120)), ((7.0, -1.0), (639, 0))]
    {
        assert_eq!(
            translate(EVERYTHING, &[Action::PointAt(place)]),
            [Event::Position { x, y, wheel: 0 }]
        );
    }
}

#[test]
fn scrolling_adds_up_to_whole_steps_at_the_current_position() {
    let actions = [Action::PointAt((0.0, 0.0)), Action::Scroll(0.5), Action::Scroll(0.75)];
    assert_eq!(translate(EVERYTHING, &actions), [Event::Position { x: 0, y: 0, wheel: 1 }]);
}

#[test]
fn each_kind_of_pointer_takes_both_kinds_of_motion() {
    let actions =
        [Action::PointAt((0.25, 0.25)), Action::PointAt((0.5, 0.5)), Action::MoveBy(2.5, -1.0)];
    assert_eq!(translate(RELATIVE, &actions), [Event::Motion { dx: 162, dy: 119, wheel: 0 }]);
    assert_eq!(translate(EVERYTHING, &actions), [Event::Position { x: 322, y: 239, wheel: 0 }]);
}

#[test]
fn motion_is_not_merged_across_a_click() {
    let events = translate(
        RELATIVE,
        &[Action::MoveBy(1.0, 0.0), press(BUTTON_LEFT), Action::MoveBy(1.0, 0.0)],
    );
    assert_eq!(events.len(), 3);
}

#[test]
fn a_long_drag_of_two_fingers_takes_a_few_slots() {
    let mut actions = vec![Action::TouchDown(7, (0.0, 0.0)), Action::TouchDown(9, (0.0, 0.0))];
    for step in 1..=1000 {
        let place = (f64::from(step) / 1000.0, 0.0);
        actions.extend([
            Action::TouchMove(7, place),
            Action::TouchMove(9, place),
            Action::TouchFrame,
        ]);
    }
    let moved = [0, 1].map(|contact| Event::TouchMotion { contact, x: 639, y: 0 });
    assert_eq!(
        translate(EVERYTHING, &actions)[3..],
        [moved[0], moved[1], Event::TouchSync { contact: 1 }]
    );
}

#[test]
fn without_a_touch_screen_the_first_finger_is_the_pointer() {
    let actions =
        [Action::TouchDown(1, (0.0, 0.0)), Action::TouchDown(2, (1.0, 1.0)), Action::TouchUp(1)];
    let click = |pressed| Event::Key { code: BUTTON_LEFT, pressed };
    let expected = [Event::Position { x: 0, y: 0, wheel: 0 }, click(true), click(false)];
    assert_eq!(translate(Features { touch: None, ..EVERYTHING }, &actions), expected);
}

#[test]
fn keys_that_would_crash_linux_are_not_sent() {
    let actions = [press(30), press(BUTTON_LEFT), press(0), press(240), press(0x118), press(0x2ff)];
    let codes = |features| -> Vec<_> {
        let code = |event| if let Event::Key { code, .. } = event { code } else { unreachable!() };
        translate(features, &actions).into_iter().map(code).collect()
    };
    assert_eq!(codes(EVERYTHING), [30, BUTTON_LEFT]);
    assert_eq!(codes(Features { keyboard: false, ..EVERYTHING }), [BUTTON_LEFT]);
    assert_eq!(codes(Features { pointer: None, ..EVERYTHING }), [0; 0]);
}

fn action() -> impl Strategy<Value = Action> {
    let place = || (any::<f64>(), -1.0..2.0);
    let code = prop_oneof![28..34u32, 0x110..0x112u32, 0..0x400u32];
    prop_oneof![
        4 => (code, any::<bool>()).prop_map(|(code, pressed)| Action::Key { code, pressed }),
        1 => place().prop_map(Action::PointAt),
        1 => place().prop_map(|(dx, dy)| Action::MoveBy(dx, dy)),
        1 => any::<f64>().prop_map(Action::Scroll),
        2 => (0..4u64, place()).prop_map(|(finger, place)| Action::TouchDown(finger, place)),
        1 => (0..4u64, place()).prop_map(|(finger, place)| Action::TouchMove(finger, place)),
        2 => (0..4u64).prop_map(Action::TouchUp),
        1 => Just(Action::TouchFrame),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn every_press_is_released_however_slowly_the_guest_reads(
        features in prop::sample::select(vec![EVERYTHING, RELATIVE, Features { touch: None, ..EVERYTHING }]),
        steps in prop::collection::vec((action(), prop::bool::weighted(0.05)), 0..2000),
    ) {
        let mut translator = Translator::new(features);
        let mut received = Vec::new();
        for (action, guest_reads) in steps {
            translator.apply(action);
            received.extend(guest_reads.then(|| translator.backlog.pop()).flatten());
            prop_assert!(translator.backlog.len() < 600);
        }
        translator.release_all();
        received.extend(std::iter::from_fn(|| translator.backlog.pop()));

        let (mut keys, mut contacts, mut synced) = (BTreeSet::new(), BTreeSet::new(), true);
        for event in received {
            match event {
                Event::Key { code, pressed: true } => prop_assert!(keys.insert(code)),
                Event::Key { code, pressed: false } => prop_assert!(keys.remove(&code)),
                Event::TouchDown { contact, .. } => prop_assert!(contact < 2 && contacts.insert(contact)),
                Event::TouchMotion { contact, .. } => prop_assert!(contacts.contains(&contact)),
                Event::TouchUp { contact } => prop_assert!(contacts.remove(&contact)),
                Event::Position { x, y, .. } => prop_assert!((0..640).contains(&x) && (0..480).contains(&y)),
                Event::Motion { .. } | Event::TouchSync { .. } => {}
            }
            synced = matches!(event, Event::TouchSync { .. }) || synced && !matches!(event, Event::TouchUp { .. });
        }
        prop_assert!(keys.is_empty() && contacts.is_empty() && synced);
    }
}

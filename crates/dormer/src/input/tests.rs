//! Drives the compositor's input directly, and reads what simulated guests receive.

use std::collections::BTreeSet;
use std::io;
use std::time::Duration;

use dormer_confine::sim::Client;
use dormer_devices::Action;
use dormer_guest::display::{Display, Framebuffer};
use dormer_guest::input::Input;
use dormer_protocol::kbdif::Event;
use dormer_sim::Machine;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use super::DeviceId;
use crate::output::OutputId;
use crate::source::vbva::Vbva;
use crate::state::{Compositor, Dormer, fixture};

const SCREEN: OutputId = OutputId(0);
const SIZE: (u32, u32) = (640, 480);
const HAND: DeviceId = DeviceId(1);
const KEY_ESCAPE: u32 = 1;
const KEY_TAB: u32 = 15;
const KEY_A: u32 = 30;
const KEY_SUPER: u32 = 125;
const BUTTON: u32 = 0x110;
/// No test presses it. It marks the end of what a guest has been sent.
const KEY_MARKER: u32 = 0x2fe;

const EVERYTHING: &str = "feature-abs-pointer=1,width=639,height=479,feature-multi-touch=1,\
    multi-touch-width=639,multi-touch-height=479,multi-touch-num-contacts=4";

struct Bench {
    compositor: Compositor,
    /// One for each guest, in order.
    inputs: Vec<Input>,
    displays: Vec<(Display, Framebuffer)>,
    /// A Wayland program, with the toplevels that it has open.
    program: Option<(Client, Vec<u32>)>,
    _machine: Machine,
}

impl Bench {
    /// Guests `g1`, `g2` and so on, each with its connectors' ids and its `vkb` settings.
    fn new(config: &str, guests: &[(&[&str], &str)]) -> Self {
        let (machine, mut compositor) = fixture::start(config, "--size 1000x1000");
        let (mut inputs, mut displays, mut tiles) = (Vec::new(), Vec::new(), 0);
        for (number, (ids, vkb)) in (1..).zip(guests) {
            let (domain, display, framebuffer) =
                fixture::guest(&machine, &format!("g{number}"), ids, SIZE);
            machine.toolstack().unwrap().attach_input(domain, vkb).unwrap();
            inputs.push(Input::connect(machine.domain(domain).unwrap(), 0).unwrap());
            displays.push((display, framebuffer));
            tiles += ids.len();
        }
        let is_ready = |state: &mut Dormer| {
            state.tiles.iter().filter_map(|(_, tile)| tile.bounds()).count() == tiles
                && state.inputs.iter().count() == guests.len()
        };
        compositor.run_until(Some(Duration::from_secs(20)), is_ready).unwrap();
        Self { compositor, inputs, displays, program: None, _machine: machine }
    }

    fn state(&mut self) -> &mut Dormer {
        &mut self.compositor.state
    }

    /// Serves a Wayland program's requests, which it makes on another thread.
    fn run_program(
        &mut self,
        work: impl FnOnce(&mut Client, &mut Vec<u32>) -> io::Result<()> + Send,
    ) {
        let socket = dormer_ipc::runtime_directory().join(&self.state().wayland.socket_name);
        let program = self.program.take();
        std::thread::scope(|scope| {
            let thread = scope.spawn(|| {
                let (mut client, mut open) =
                    program.unwrap_or_else(|| (Client::connect(&socket).unwrap(), Vec::new()));
                work(&mut client, &mut open).and_then(|()| client.roundtrip()).unwrap();
                (client, open)
            });
            while !thread.is_finished() {
                self.compositor.run_until(Some(Duration::from_millis(1)), |_| false).unwrap();
            }
            self.program = Some(thread.join().unwrap());
        });
    }

    fn open_window(&mut self, is_dialog: bool) {
        self.run_program(|client, open| {
            if open.len() < 3 {
                let (buffer, _) = client.buffer((64, 64))?;
                // A toplevel comes two after its surface.
                let toplevel = client.window(buffer)? + 2;
                let parent = open.last().copied().filter(|_| is_dialog).unwrap_or(0);
                client.send(toplevel, "set_parent", &[parent], &[])?;
                open.push(toplevel);
            }
            Ok(())
        });
    }

    fn close_window(&mut self) {
        self.run_program(|client, open| {
            open.pop().map_or(Ok(()), |it| client.send(it, "destroy", &[], &[]))
        });
    }

    /// What each guest has received since the last call.
    fn received(&mut self) -> Vec<Vec<Event>> {
        let marker = |pressed| Event::Key { code: KEY_MARKER, pressed };
        let ends = self.compositor.state.inputs.iter().zip(&mut self.inputs);
        ends.map(|(backend, frontend)| {
            [true, false]
                .into_iter()
                .for_each(|pressed| backend.queue.send(Action::Key { code: KEY_MARKER, pressed }));
            let events = std::iter::repeat_with(|| frontend.event().unwrap())
                .take_while(|it| *it != marker(false));
            let mut events: Vec<_> = events.filter(|event| *event != marker(true)).collect();
            events.dedup();
            events
        })
        .collect()
    }

    /// The place on the screen of a share of a tile's picture.
    fn within(&mut self, tile: &str, (u, v): (f64, f64)) -> (f64, f64) {
        let rect = self.state().status().status.tile(tile).unwrap().rect;
        let axis = |start: i32, share: f64, side: i32| {
            (f64::from(start) + share * f64::from(side)) / 1000.0
        };
        (axis(rect.x, u, rect.width), axis(rect.y, v, rect.height))
    }

    fn click(&mut self, place: (f64, f64)) {
        self.state().move_pointer_on(SCREEN, place);
        [true, false].into_iter().for_each(|pressed| self.state().button(HAND, BUTTON, pressed));
    }

    fn chord(&mut self, keys: &[u32]) {
        keys.iter().for_each(|&code| self.state().key(HAND, code, true));
        keys.iter().rev().for_each(|&code| self.state().key(HAND, code, false));
    }
}

fn tap(code: u32) -> Vec<Event> {
    [true, false].map(|pressed| Event::Key { code, pressed }).to_vec()
}

fn click_at(x: i32, y: i32) -> Vec<Event> {
    [vec![Event::Position { x, y, wheel: 0 }], tap(BUTTON)].concat()
}

fn slots(slots: &[&str]) -> String {
    format!("mode = 'ivi'\n[[scene]]\nname = 'a'\nslot = [{}]", slots.join(","))
}

#[test]
fn a_closed_lid_darkens_the_panel_and_moves_the_work_to_another_monitor() {
    let config = "[[output]]\nname = 'eDP-1'\nmode = '1000x1000'\n[[output]]\nname = 'DP-1'\nmode = '800x600'";
    let mut bench = Bench::new(config, &[(&["a"], EVERYTHING)]);
    for (is_closed, asleep) in [(true, &["eDP-1"][..]), (false, &[])] {
        bench.state().idle.is_lid_closed = is_closed;
        bench.state().run_due_work();
        assert_eq!(bench.state().status().session.asleep, asleep);
        bench.chord(&[KEY_SUPER, 2]);
        let tile = bench.state().status().status.tiles.remove(0);
        assert_eq!((tile.visible, tile.output.unwrap().as_str()), (true, "DP-1"));
    }
}

#[test]
fn a_touch_on_a_dark_screen_only_wakes_it() {
    let mut bench = Bench::new(
        "mode = 'kiosk'\n[session]\nblank-after-seconds = 0.01",
        &[(&["a"], EVERYTHING)],
    );
    let is_asleep = |state: &mut Dormer| state.outputs.values().all(|output| output.is_asleep());
    bench.compositor.run_until(Some(Duration::from_secs(20)), is_asleep).unwrap();
    bench.state().touch_down(HAND, 0, SCREEN, (0.5, 0.5));
    bench.state().touch_frame();
    bench.state().config.session.blank_after_seconds = 100.0;
    bench.state().run_due_work();
    assert!(!is_asleep(bench.state()));
    assert_eq!(bench.received(), [[]]);
}

#[test]
fn a_click_moves_the_focus_and_keys_follow_it() {
    let mut bench = Bench::new("", &[(&["a"], EVERYTHING), (&["a"], EVERYTHING)]);
    bench.chord(&[KEY_A]);
    assert_eq!(bench.received(), [tap(KEY_A), vec![]]);
    let place = bench.within("g2/a", (0.2501, 0.7501));
    bench.click(place);
    bench.chord(&[KEY_A]);
    assert_eq!(bench.received(), [vec![], [click_at(160, 360), tap(KEY_A)].concat()]);
}

#[test]
fn super_reaches_a_guest_unless_it_was_part_of_a_binding() {
    let mut bench = Bench::new("", &[(&["a"], EVERYTHING)]);
    bench.chord(&[KEY_SUPER, KEY_TAB]);
    assert_eq!(bench.received(), [[]]);
    bench.chord(&[KEY_SUPER]);
    assert_eq!(bench.received(), [tap(KEY_SUPER)]);
    bench.chord(&[KEY_SUPER, KEY_A]);
    assert_eq!(
        bench.received(),
        [[&tap(KEY_SUPER)[..1], &tap(KEY_A), &tap(KEY_SUPER)[1..]].concat()]
    );
}

#[test]
fn a_kiosk_guest_with_its_screen_off_still_gets_clicks() {
    let mut bench = Bench::new("mode = 'kiosk'", &[(&["a"], EVERYTHING)]);
    bench.displays[0].0.disable(0).unwrap();
    let is_blank = |state: &mut Dormer| state.tiles.iter().all(|(_, tile)| tile.bounds().is_none());
    bench.compositor.run_until(Some(Duration::from_secs(20)), is_blank).unwrap();
    bench.click((0.5001, 0.5001));
    assert_eq!(bench.received(), [click_at(320, 240)]);
}

#[test]
fn coordinates_follow_scale_crop_and_rotation_to_every_edge() {
    let config = slots(&[
        "{ match = {}, rect = [100, 100, 100, 200], crop = [40, 80, 400, 200], rotation = 90 }",
    ]);
    let mut bench = Bench::new(&config, &[(&["a"], EVERYTHING)]);
    for (place, (x, y)) in
        [((0.1995, 0.1), (40, 80)), ((0.1, 0.2995), (439, 279)), ((0.1749, 0.1501), (140, 130))]
    {
        bench.click(place);
        assert_eq!(bench.received(), [click_at(x, y)]);
    }
}

#[test]
fn a_drag_stays_with_its_tile_and_stops_at_the_edge() {
    let mut bench = Bench::new("", &[(&["a"], EVERYTHING), (&["a"], EVERYTHING)]);
    let (from, to) =
        (bench.within("g1/a", (0.5001, 0.5001)), bench.within("g2/a", (0.5001, 0.5001)));
    bench.state().move_pointer_on(SCREEN, from);
    bench.state().button(HAND, BUTTON, true);
    bench.received();
    bench.state().move_pointer_on(SCREEN, to);
    bench.state().button(HAND, BUTTON, false);
    assert_eq!(
        bench.received(),
        [vec![Event::Position { x: 639, y: 240, wheel: 0 }, tap(BUTTON)[1]], vec![]]
    );
}

#[test]
fn without_a_unique_id_the_axes_span_the_connectors_and_with_one_they_keep_to_it() {
    let spanning = "feature-abs-pointer=1,width=1279,height=479";
    let named = format!("{EVERYTHING},unique-id=P:b;K:a");
    let mut bench = Bench::new("", &[(&["a", "b"], spanning), (&["a", "b"], &named)]);
    let mut click_and_type = |tile| {
        let place = bench.within(tile, (0.5001, 0.5001));
        bench.click(place);
        bench.chord(&[KEY_A]);
        bench.received().concat()
    };
    assert_eq!(click_and_type("g1/a"), [click_at(320, 240), tap(KEY_A)].concat());
    assert_eq!(click_and_type("g1/b"), [click_at(960, 240), tap(KEY_A)].concat());
    assert_eq!(click_and_type("g2/a"), tap(KEY_A));
    assert_eq!(click_and_type("g2/b"), click_at(320, 240));
}

#[test]
fn a_relative_pointer_is_captured_by_a_click_and_freed_by_its_keys() {
    let mut bench = Bench::new("", &[(&["a"], ""), (&["a"], "")]);
    let place = bench.within("g1/a", (0.5, 0.5));
    bench.state().move_pointer_on(SCREEN, place);
    bench.state().move_pointer_by((1.0, 1.0));
    bench.click(place);
    assert_eq!(bench.received(), [[], []]);
    bench.state().move_pointer_by((5000.0, -3.0));
    assert_eq!(bench.received(), [vec![Event::Motion { dx: 5000, dy: -3, wheel: 0 }], vec![]]);
    bench.chord(&[KEY_SUPER, KEY_ESCAPE]);
    bench.state().move_pointer_by((1.0, 1.0));
    assert_eq!(bench.received(), [[], []]);
}

#[test]
fn each_finger_stays_where_it_landed_and_passes_through_where_it_may() {
    let config = slots(&[
        "{ match = { domain = 'g1' }, rect = [0, 0, 320, 240] }",
        "{ match = { domain = 'g2' }, rect = [500, 0, 320, 240] }",
        "{ match = { domain = 'g3' }, rect = [0, 0, 1000, 750], pass-touch = true, order = 1 }",
    ]);
    let mut bench =
        Bench::new(&config, &[(&["a"], EVERYTHING); 3].map(|(ids, vkb)| (&ids[..], vkb)));
    let state = bench.state();
    state.touch_down(HAND, 0, SCREEN, (0.1001, 0.1001));
    state.touch_down(HAND, 1, SCREEN, (0.5501, 0.0501));
    state.touch_frame();
    state.touch_move(HAND, 0, (0.6, 0.1001));
    state.touch_frame();
    state.device_gone(HAND);
    let (contact, mut received) = (0, bench.received());
    received
        .iter_mut()
        .for_each(|events| events.retain(|event| !matches!(event, Event::TouchSync { .. })));
    let first = vec![
        Event::TouchDown { contact, x: 200, y: 200 },
        Event::TouchMotion { contact, x: 639, y: 200 },
        Event::TouchUp { contact },
    ];
    assert_eq!(
        received,
        [
            first,
            vec![Event::TouchDown { contact, x: 100, y: 100 }, Event::TouchUp { contact }],
            vec![]
        ]
    );
}

#[derive(Clone, Debug)]
enum Op {
    Key(u64, u32, bool),
    Button(u64, u32, bool),
    Point(f64, f64),
    Touch(u64, i32, Option<(f64, f64)>),
    Slide(u64, i32, (f64, f64)),
    Unplug(u64),
    Lock(bool),
    /// Opens a window, or a dialog of the last one.
    Open {
        is_dialog: bool,
    },
    Close,
    /// The tile of this rank asks for the keyboard, with or without the user's wish.
    Activate(usize, bool),
}

fn any_op() -> impl Strategy<Value = Op> {
    // Among these are the keys that move the focus, go full screen and change workspace and layout.
    let keys = prop::sample::select(vec![
        KEY_SUPER, KEY_SUPER, 42, KEY_A, KEY_TAB, KEY_ESCAPE, 33, 57, 2, 3, 105, 106,
    ]);
    let (device, place) = (|| 0..2u64, || (0.0..1.0, 0.0..1.0));
    prop_oneof![
        6 => (device(), keys, any::<bool>()).prop_map(|(device, code, down)| Op::Key(device, code, down)),
        3 => (device(), 0x110..0x112u32, any::<bool>()).prop_map(|(device, code, down)| Op::Button(device, code, down)),
        2 => place().prop_map(|(u, v)| Op::Point(u, v)),
        3 => (device(), 0..3, prop::option::of(place())).prop_map(|(device, slot, place)| Op::Touch(device, slot, place)),
        1 => (device(), 0..3, place()).prop_map(|(device, slot, place)| Op::Slide(device, slot, place)),
        1 => device().prop_map(Op::Unplug),
        1 => prop::bool::weighted(0.4).prop_map(Op::Lock),
        1 => any::<bool>().prop_map(|is_dialog| Op::Open { is_dialog }),
        1 => Just(Op::Close),
        1 => (0..7usize, any::<bool>()).prop_map(|(rank, is_asked_for)| Op::Activate(rank, is_asked_for)),
    ]
}

#[test]
fn every_press_that_a_guest_got_is_followed_by_its_release() {
    let bench = std::cell::RefCell::new(Bench::new(
        "",
        &[(&["a", "b"], EVERYTHING), (&["a"], ""), (&["a"], "feature-abs-pointer=1")],
    ));
    let presses = std::cell::Cell::new(0);
    let config =
        ProptestConfig { cases: 300, failure_persistence: None, ..ProptestConfig::default() };
    let result = TestRunner::new(config).run(&prop::collection::vec(any_op(), 0..60), |ops| {
        let mut bench = bench.borrow_mut();
        let mut down = [(); 3].map(|()| BTreeSet::new());
        // The next case starts with the guests alone and in reach.
        let reset = [Op::Unplug(0), Op::Unplug(1), Op::Lock(false)];
        for op in ops.into_iter().chain(reset).chain(vec![Op::Close; 8]) {
            let before = bench.state().tiles.layout().focused();
            let is_programs = matches!(op, Op::Open { .. } | Op::Activate(..));
            let state = bench.state();
            match op {
                Op::Key(device, code, pressed) => state.key(DeviceId(device), code, pressed),
                Op::Button(device, code, pressed) => state.button(DeviceId(device), code, pressed),
                Op::Point(u, v) => state.move_pointer_on(SCREEN, (u, v)),
                Op::Touch(device, slot, Some(place)) => {
                    state.touch_down(DeviceId(device), slot, SCREEN, place)
                }
                Op::Touch(device, slot, None) => state.touch_up(DeviceId(device), slot),
                Op::Slide(device, slot, place) => state.touch_move(DeviceId(device), slot, place),
                Op::Unplug(device) => state.device_gone(DeviceId(device)),
                Op::Lock(is_locked) => state.set_locked(is_locked),
                Op::Open { is_dialog } => bench.open_window(is_dialog),
                Op::Close => bench.close_window(),
                Op::Activate(rank, is_asked_for) => {
                    let tile = state.tiles.iter().nth(rank).map(|(id, _)| id);
                    tile.into_iter().for_each(|tile| state.activate_window(tile, is_asked_for));
                }
            }
            let state = bench.state();
            state.update_layout();
            let (is_locked, after) =
                (state.tiles.layout().is_locked(), state.tiles.layout().focused());
            state.touch_frame();
            let focused =
                state.tiles.layout().focused().and_then(|id| state.tiles.get(id)?.domain());
            prop_assert!(
                !is_programs || after == before || focused.is_none(),
                "a guest took the keyboard"
            );
            for (domain, (events, down)) in (1..).zip(bench.received().into_iter().zip(&mut down)) {
                for event in events {
                    let is_release = matches!(
                        event,
                        Event::Key { pressed: false, .. }
                            | Event::TouchUp { .. }
                            | Event::TouchSync { .. }
                    );
                    prop_assert!(!is_locked || is_release, "{:?} while locked", event);
                    let (what, pressed) = match event {
                        Event::Key { code, pressed } => (code, pressed),
                        Event::TouchDown { contact, .. } => (0x1000 + u32::from(contact), true),
                        Event::TouchUp { contact } => (0x1000 + u32::from(contact), false),
                        _ => continue,
                    };
                    presses.set(presses.get() + usize::from(pressed));
                    prop_assert!(
                        if pressed { down.insert(what) } else { down.remove(&what) },
                        "{:?} out of turn",
                        event
                    );
                }
                prop_assert!(
                    focused == Some(domain) || down.range(..BUTTON).count() == 0,
                    "keys without the focus"
                );
            }
        }
        prop_assert!(down.iter().all(BTreeSet::is_empty), "still down: {:?}", down);
        Ok(())
    });
    result.unwrap();
    assert!(presses.get() > 100, "only {} presses reached a guest", presses.get());
}

#[test]
fn a_vbva_screen_takes_keys_and_its_share_of_the_pointer_and_shows_its_cursor() {
    let config = slots(&["{ match.unique-id = 'vbva1', rect = [0, 0, 640, 480] }"]);
    let vkb = "feature-abs-pointer=1,width=1279,height=479";
    let mut bench = Bench::new(&config, &[(&["unused"], vkb)]);
    let directory = tempfile::tempdir().unwrap();
    let Dormer { sources, config, .. } = bench.state();
    sources.start(|waker| Vbva::new(directory.path(), None, config, waker)).unwrap();
    let mut guest = dormer_vbva::sim::Guest::start(directory.path(), 1, "g1", 2).unwrap();
    (0..2).for_each(|screen| guest.set_mode(screen, SIZE));
    let pixels = [0, 0, 255, 255].repeat(64);
    guest.set_cursor(Some(&dormer_vbva::Cursor { width: 8, height: 8, hotspot: (7, 7), pixels }));
    // The picture, the cursor and the layout of the screens arrive in any order.
    let is_ready = |state: &mut Dormer| {
        let screen = state.tiles.iter().last().and_then(|(_, it)| it.bounds().and(it.screen()));
        let span = screen.and_then(|it| it.pointer.cursor.as_ref().and(it.pointer.desktop));
        span.is_some_and(|span| (span.x, span.width) == (-640, 1280))
    };
    bench.compositor.run_until(Some(Duration::from_secs(20)), is_ready).unwrap();

    bench.click((0.1005, 0.2005));
    bench.chord(&[KEY_A]);
    assert_eq!(bench.received(), [[click_at(740, 200), tap(KEY_A)].concat()]);
    let corners = |state: &mut Dormer| {
        let screen = state.screenshot().ok()?;
        Some([(93, 193), (100, 200), (101, 201)].map(|at| screen[at].0))
    };
    let expected = Some([[255, 0, 0], [255, 0, 0], [0; 3]]);
    bench
        .compositor
        .run_until(Some(Duration::from_secs(20)), |it| corners(it) == expected)
        .unwrap();
    assert_eq!(corners(bench.state()), expected);
}

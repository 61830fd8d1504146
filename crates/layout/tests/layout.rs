//! Random operations keep the invariants, and hand-picked ones do what a user expects.

use std::collections::{BTreeMap, BTreeSet};

use dormer_layout::*;
use proptest::prelude::*;

const WINDOWS: std::ops::Range<u64> = 12..16;
/// The id of the first domain's console.
const CONSOLES: u64 = 16;

#[derive(Clone, Debug)]
enum Op {
    /// Adds a guest tile of the domain `d<domain>`, or changes it.
    Guest {
        id: u64,
        domain: u8,
        has_picture: bool,
    },
    /// Adds a guest tile whose `unique-id` is the name of that output.
    Namesake(u64, u8),
    /// Adds the console of the domain `d<domain>`.
    Console(u8),
    SwitchConsole(u64),
    /// Makes a window a dialog of another tile, with this size.
    Dialog(u64, u64, (i32, i32)),
    /// With whether the user has asked for the tile.
    Activate(u64, bool),
    Lock(bool),
    MoveDivider(i32),
    Window(u64),
    Remove(u64),
    Focus(u64),
    Act(Action),
    /// The size of each of the outputs `o0`, `o1` and so on, or `None` if it is unplugged.
    Outputs(Vec<Option<(i32, i32)>>),
    Scene(u8),
    Input(usize, bool),
    Configure(Settings),
}

#[derive(Default)]
struct World {
    layout: Layout,
    mode: Mode,
    tiles: BTreeSet<TileId>,
    domains: BTreeMap<TileId, Option<String>>,
    outputs: Vec<Output>,
}

impl World {
    fn new(settings: Settings) -> Self {
        let mut world = Self::default();
        world.run([Op::Configure(settings), Op::Outputs(vec![Some((1600, 900))])]);
        world
    }

    fn run(&mut self, ops: impl IntoIterator<Item = Op>) -> &mut Self {
        for op in ops {
            self.apply(op);
            self.check();
        }
        self
    }

    fn apply(&mut self, op: Op) {
        match op {
            Op::Guest { id, domain, has_picture } => {
                let identity =
                    Identity { domain: Some(format!("d{domain}")), ..Identity::default() };
                self.set_tile(Tile {
                    id: TileId(id),
                    identity,
                    is_window: false,
                    is_console: false,
                    floating: None,
                    has_picture,
                });
            }
            Op::Namesake(id, output) => {
                let identity =
                    Identity { unique_id: Some(format!("o{output}")), ..Identity::default() };
                self.set_tile(Tile {
                    id: TileId(id),
                    identity,
                    is_window: false,
                    is_console: false,
                    floating: None,
                    has_picture: true,
                });
            }
            Op::Window(id) => {
                self.set_tile(Tile {
                    id: TileId(id),
                    identity: Identity::default(),
                    is_window: true,
                    is_console: false,
                    floating: None,
                    has_picture: true,
                });
            }
            Op::Console(domain) => {
                let (id, unique_id) = (TileId(console(domain)), Some("console".into()));
                let identity = Identity {
                    domain: Some(format!("d{domain}")),
                    unique_id,
                    ..Identity::default()
                };
                self.set_tile(Tile {
                    id,
                    identity,
                    is_window: false,
                    is_console: true,
                    floating: None,
                    has_picture: true,
                });
            }
            Op::Dialog(id, parent, size) => {
                let (floating, identity) =
                    (Some(Floating { parent: TileId(parent), size }), Identity::default());
                self.set_tile(Tile {
                    id: TileId(id),
                    identity,
                    is_window: true,
                    is_console: false,
                    has_picture: true,
                    floating,
                });
            }
            Op::Activate(id, is_asked_for) => {
                let (before, tile) = (self.layout.focused(), TileId(id));
                self.layout.activate(tile, is_asked_for);
                let after = self.layout.focused();
                assert!(
                    after == before || is_asked_for && WINDOWS.contains(&id),
                    "{tile:?} took the keyboard"
                );
                let is_answered = self.layout.is_urgent(tile) || after == Some(tile);
                assert!(
                    is_answered || is_asked_for || !self.tiles.contains(&tile) || id >= CONSOLES
                );
            }
            Op::Lock(is_locked) => self.layout.set_locked(is_locked),
            Op::MoveDivider(x) => self.layout.move_divider(OutputId(0), x),
            Op::SwitchConsole(id) => _ = self.layout.switch_console(TileId(id)),
            Op::Remove(id) => {
                self.tiles.remove(&TileId(id));
                self.layout.remove_tile(TileId(id));
            }
            Op::Focus(id) => _ = self.layout.focus(TileId(id)),
            Op::Act(action) => self.layout.act(action),
            Op::Outputs(sizes) => {
                let output = |(id, size): (u64, Option<_>)| {
                    let (name, usable) = (format!("o{id}"), Rect::from_size(size?));
                    Some(Output {
                        id: OutputId(id),
                        name,
                        size: size?,
                        usable,
                        above_keyboard: usable,
                        scale: 1.0 + id as f64 / 2.0,
                    })
                };
                self.outputs = (0..).zip(sizes).filter_map(output).collect();
                self.layout.set_outputs(self.outputs.clone());
            }
            Op::Scene(number) => _ = self.layout.set_scene(&format!("s{number}")),
            Op::Input(trigger, on) => self.layout.set_input(trigger, on),
            Op::Configure(settings) => {
                self.mode = settings.mode;
                self.layout.configure(settings);
            }
        }
    }

    fn set_tile(&mut self, tile: Tile) {
        let (before, is_new) = (self.layout.focused(), self.tiles.insert(tile.id));
        self.domains.insert(tile.id, tile.identity.domain.clone());
        let is_dialog = tile.floating.is_some();
        self.layout.set_tile(tile);
        // A dialog gets the keyboard from its parent, which is never a guest.
        let is_window = |tile: Option<TileId>| tile.is_some_and(|it| WINDOWS.contains(&it.0));
        if is_dialog && is_window(before) {
            return assert!(!is_new || is_window(self.layout.focused()));
        }
        let displaced = before.is_some_and(|tile| !self.shown().contains(&tile.0));
        if is_new
            && before.is_some()
            && (self.mode == Mode::Tiled || self.mode == Mode::Ivi && !displaced)
        {
            // A guest's console and screen hand it to each other.
            let owner = |tile: TileId| self.domains[&tile].clone().ok_or(tile);
            let after = self.layout.focused();
            assert_eq!(after.map(owner), before.map(owner), "a new tile took the keyboard");
        }
    }

    fn names(&self) -> TileNames {
        self.tiles.iter().map(|&tile| (tile, format!("t{}", tile.0))).collect()
    }

    fn check(&self) {
        let placements = self.layout.placements();
        for (index, place) in placements.iter().enumerate() {
            let output = self.outputs.iter().find(|output| output.id == place.output).unwrap();
            let outer = place.frame.unwrap_or(place.area);
            assert_eq!(
                outer.intersection(Rect::from_size(output.size)),
                Some(outer),
                "off its output"
            );
            assert_eq!(place.area.intersection(outer), Some(place.area), "outside its frame");
            assert!(
                place.tile.is_none_or(|tile| self.tiles.contains(&tile)),
                "a dead tile is placed"
            );
            for above in &placements[index + 1..] {
                let overlaps = above.output == place.output
                    && above.frame.unwrap_or(above.area).intersection(outer).is_some();
                assert!(
                    !overlaps
                        || (self.mode == Mode::Ivi || above.is_dialog) && !place.safety_critical,
                    "{above:?} covers {place:?}"
                );
            }
        }
        if self.layout.is_locked() {
            assert!(
                placements.iter().all(|place| place.safety_critical),
                "the lock shows {placements:?}"
            );
            return assert_eq!(self.layout.focused(), None);
        }
        for place in &placements {
            let room = self.layout.room(place.output, place.area);
            let mut critical =
                placements.iter().filter(|it| it.safety_critical && it.output == place.output);
            assert!(
                room.is_none_or(|room| critical.all(|it| it.area.intersection(room).is_none()))
            );
            assert!(
                !place.is_dialog
                    || critical.all(|it| it.area.intersection(place.frame.unwrap()).is_none())
            );
        }
        match self.layout.focused() {
            Some(tile) => {
                assert!(!self.layout.is_urgent(tile));
                assert!(self.shown().contains(&tile.0), "the keyboard is on a hidden tile")
            }
            None => assert!(self.mode == Mode::Tiled || self.shown().is_empty()),
        }
        if self.mode == Mode::Tiled {
            let housed: usize =
                self.layout.workspaces().iter().map(|workspace| workspace.tiles).sum();
            let has_screen = |console: &&TileId| {
                let is_its =
                    |it: &TileId| it.0 < CONSOLES && self.domains[it] == self.domains[console];
                self.tiles.iter().any(is_its)
            };
            let paired = self.tiles.range(TileId(CONSOLES)..).filter(has_screen).count();
            // A window may be a dialog, which needs no place of its own.
            let (most, windows) =
                (self.tiles.len() - paired, self.tiles.iter().filter(|it| WINDOWS.contains(&it.0)));
            assert!((most - windows.count().saturating_sub(1)..=most).contains(&housed));
        }
    }

    fn shown(&self) -> Vec<u64> {
        self.layout.placements().iter().filter_map(|place| Some(place.tile?.0)).collect()
    }

    fn focused(&self) -> u64 {
        self.layout.focused().unwrap().0
    }
}

fn guest(id: u64) -> Op {
    Op::Guest { id, domain: id as u8, has_picture: true }
}

fn console(domain: u8) -> u64 {
    CONSOLES + u64::from(domain)
}

fn domain(number: u8) -> Match {
    Match { domain: Some(format!("d{number}")), ..Match::default() }
}

fn slot(number: u8) -> Slot {
    let (rotation, opacity) = (Rotation::None, 1.0);
    Slot {
        tile: domain(number),
        output: None,
        rect: None,
        crop: None,
        rotation,
        opacity,
        order: 0,
        pass_touch: false,
        overlay: None,
        safety_critical: false,
    }
}

fn any_settings() -> impl Strategy<Value = Settings> {
    let output = || prop::option::of((0..3).prop_map(|id| format!("o{id}")));
    let rect = (0..900, 0..900, 1..900, 1..900).prop_map(|(x, y, width, height)| Rect {
        x,
        y,
        width,
        height,
    });
    let slots = (0..4u8, output(), prop::option::of(rect), -2..3, any::<bool>()).prop_map(
        |(number, output, rect, order, safety_critical)| Slot {
            output,
            rect,
            order,
            safety_critical,
            ..slot(number)
        },
    );
    let scenes =
        prop::collection::vec(prop::collection::vec(slots, 0..5), 0..3).prop_map(|scenes| {
            (0..)
                .zip(scenes)
                .map(|(number, slots)| Scene { name: format!("s{number}"), slots })
                .collect()
        });
    let when = prop::sample::select(vec![When::While, When::Starts, When::Ends]);
    let trigger = (0..3, prop::option::of(0..4u8), when).prop_map(|(scene, tile, when)| Trigger {
        scene: format!("s{scene}"),
        condition: tile.map_or(Condition::Input, |number| Condition::Tile(domain(number))),
        when,
    });
    let rule = (0..4u8, prop::option::of(0..11usize), output())
        .prop_map(|(number, workspace, output)| Rule { tile: domain(number), workspace, output });
    let screen = (0..4u8, output())
        .prop_map(|(number, output)| KioskScreen { output, tile: domain(number) });
    let mode = prop::sample::select(vec![Mode::Kiosk, Mode::Tiled, Mode::Tiled, Mode::Ivi]);
    let lists = (
        prop::collection::vec(trigger, 0..3),
        prop::collection::vec(rule, 0..3),
        prop::collection::vec(screen, 0..2),
    );
    (mode, any_arrangement(), 0..40, scenes, lists).prop_map(
        |(mode, arrangement, gap, scenes, (triggers, rules, screens))| Settings {
            mode,
            screens,
            arrangement,
            gap,
            rules,
            scenes,
            triggers,
        },
    )
}

fn any_arrangement() -> impl Strategy<Value = Arrangement> {
    prop::sample::select(Arrangement::ALL.to_vec())
}

fn any_op() -> impl Strategy<Value = Op> {
    use Direction::*;
    let direction = || prop::sample::select(vec![Left, Right, Up, Down, Next, Previous]);
    let action = prop_oneof![
        direction().prop_map(Action::Focus),
        direction().prop_map(Action::Swap),
        any_arrangement().prop_map(Action::Arrange),
        (0..11usize).prop_map(Action::Workspace),
        (0..11usize).prop_map(Action::MoveToWorkspace),
        prop::sample::select(vec![
            Action::Fullscreen,
            Action::WidenMain,
            Action::NarrowMain,
            Action::NextArrangement,
            Action::NextOutput,
            Action::MoveToNextOutput
        ]),
    ];
    prop_oneof![
        4 => (0..12u64, 0..4u8, any::<bool>()).prop_map(|(id, domain, has_picture)| Op::Guest { id, domain, has_picture }),
        2 => WINDOWS.prop_map(Op::Window),
        3 => (WINDOWS, 10..17u64, (1..2000, 1..2000)).prop_map(|(id, parent, size)| Op::Dialog(id, parent, size)),
        2 => (8..20u64, any::<bool>()).prop_map(|(id, is_asked_for)| Op::Activate(id, is_asked_for)),
        1 => prop::bool::weighted(0.3).prop_map(Op::Lock),
        1 => (-100..2100).prop_map(Op::MoveDivider),
        1 => (0..12u64, 0..4u8).prop_map(|(id, output)| Op::Namesake(id, output)),
        2 => (0..4u8).prop_map(Op::Console),
        1 => (0..20u64).prop_map(Op::SwitchConsole),
        3 => (0..20u64).prop_map(Op::Remove),
        2 => (0..20u64).prop_map(Op::Focus),
        6 => action.prop_map(Op::Act),
        1 => prop::collection::vec(prop::option::of((16..2000, 16..2000)), 0..4).prop_map(Op::Outputs),
        1 => (0..4u8).prop_map(Op::Scene),
        1 => (0..4usize, any::<bool>()).prop_map(|(trigger, on)| Op::Input(trigger, on)),
        1 => any_settings().prop_map(Op::Configure),
    ]
}

proptest! {
    #[test]
    fn invariants_hold(settings in any_settings(), ops in prop::collection::vec(any_op(), 0..80)) {
        World::new(settings).run(ops);
    }

    #[test]
    fn a_snapshot_brings_back_every_place_in_whatever_order_guests_return(
        settings in any_settings(),
        mut ops in prop::collection::vec(any_op(), 0..80),
    ) {
        // Windows go with the process, and marks with them. The lock is kept apart.
        ops.retain(|op| !matches!(op, Op::Window(_) | Op::Dialog(..) | Op::Activate(..) | Op::Lock(_)));
        let mut old = World::new(settings.clone());
        old.run(ops.clone());
        // The next process gets the same config, outputs, switches and guests, and nothing else.
        let mut new = World::new(settings);
        let is_setup = |op: &&Op| matches!(op, Op::Configure(_) | Op::Outputs(_) | Op::Input(..));
        new.run(ops.iter().filter(is_setup).cloned());
        for &TileId(tile) in old.tiles.iter().rev() {
            let is_it = |op: &&Op| match **op {
                Op::Guest { id, .. } | Op::Namesake(id, _) => id == tile,
                Op::Console(domain) => console(domain) == tile,
                _ => false,
            };
            new.run(ops.iter().rfind(is_it).cloned());
        }
        let names = old.names();
        new.layout.restore(&old.layout.snapshot(&names), &names);
        new.check();
        let state = |World { layout, .. }: &World| {
            (layout.placements(), layout.focused(), layout.workspaces(), layout.scene().map(str::to_owned))
        };
        prop_assert_eq!(state(&new), state(&old));
    }
}

/// Running systems have this encoding during an upgrade, so it never changes.
#[test]
fn a_snapshot_keeps_its_first_format() {
    let mut world = vehicle(vec![Trigger {
        scene: "s2".into(),
        condition: Condition::Input,
        when: When::While,
    }]);
    world.run([guest(1), Op::Scene(1)]);
    let (tile, share): (_, &[u8]) = (b"\x01\x02t1", b"\xb0\x09");
    let spaces =
        [&b"\x09"[..], tile, tile, &[0, 0], share, &[&[0; 4], share].concat().repeat(8)].concat();
    let parts: [&[u8]; 6] =
        [tile, tile, tile, b"\x01\x02s1\x01\x01\x00\x00", &spaces, b"\x01\x02o0\x00\x00\x00"];
    let snapshot = world.layout.snapshot(&world.names());
    assert_eq!(postcard::to_stdvec(&snapshot).unwrap(), parts.concat());
    assert_eq!(postcard::from_bytes::<Snapshot>(&parts.concat()).unwrap(), snapshot);
}

#[test]
fn a_switch_fires_after_a_restart_only_if_it_has_moved() {
    let trigger =
        |scene: &str, when| Trigger { scene: scene.into(), condition: Condition::Input, when };
    let start = || vehicle(vec![trigger("s1", When::Starts), trigger("s2", When::Ends)]);
    let gear = |on| [Op::Input(0, on), Op::Input(1, on)];
    let snapshot = start().run(gear(true)).run([Op::Scene(0)]).layout.snapshot(&TileNames::new());
    for (is_on, scene) in [(true, "s0"), (false, "s2")] {
        let mut world = start();
        world.run(gear(is_on)).layout.restore(&snapshot, &TileNames::new());
        assert_eq!(world.layout.scene(), Some(scene));
    }
}

#[test]
fn the_grid_is_even_and_the_arrows_follow_it() {
    let mut world = World::new(Settings::default());
    world.run((1..=4).map(guest));
    let frames: Vec<_> =
        world.layout.placements().iter().map(|place| place.frame.unwrap()).collect();
    let expected = [(0, 0), (800, 0), (0, 450), (800, 450)].map(|(x, y)| Rect {
        x,
        y,
        width: 800,
        height: 450,
    });
    assert_eq!(frames, expected);
    let steps = [
        (Direction::Left, 1),
        (Direction::Down, 3),
        (Direction::Right, 4),
        (Direction::Up, 2),
        (Direction::Next, 3),
    ];
    for (direction, tile) in steps {
        assert_eq!(world.run([Op::Act(Action::Focus(direction))]).focused(), tile);
    }
    world.run([Op::Act(Action::Swap(Direction::Up))]);
    assert_eq!((world.shown(), world.focused()), (vec![3, 2, 1, 4], 3));
}

#[test]
fn main_and_stack_and_one_at_a_time() {
    let mut world = World::new(Settings::default());
    world.run((1..=3).map(guest)).run([Op::Act(Action::NextArrangement)]);
    let sizes: Vec<_> =
        world.layout.placements().iter().map(|place| place.frame.unwrap().size()).collect();
    assert_eq!(sizes, [(960, 900), (640, 450), (640, 450)]);
    world.run([Op::Act(Action::NextArrangement), Op::Act(Action::Focus(Direction::Left))]);
    assert_eq!(world.shown(), [3]);
}

#[test]
fn full_screen_is_never_inherited_by_another_tile() {
    for leave in [Op::Remove(1), Op::Focus(2), Op::Act(Action::Focus(Direction::Next))] {
        let mut world = World::new(Settings::default());
        world.run([guest(1), guest(2), Op::Act(Action::Fullscreen)]);
        assert_eq!(world.layout.placements()[0].area, Rect::from_size((1600, 900)));
        assert!(world.run([leave]).layout.placements().iter().all(|place| place.frame.is_some()));
    }
}

#[test]
fn workspaces_follow_rules_and_monitors() {
    let rules = vec![Rule { tile: domain(3), workspace: Some(5), output: None }];
    let mut world = World::new(Settings { rules, ..Settings::default() });
    let [one, both] = [1, 2].map(|count| Op::Outputs(vec![Some((800, 600)); count]));
    world.run([both.clone(), guest(1), guest(2), guest(3)]);
    let outputs: Vec<_> = world.layout.placements().iter().map(|place| place.output.0).collect();
    assert_eq!((world.shown(), outputs), (vec![1, 2], vec![0, 1]));
    assert_eq!(world.run([one]).shown(), [1]);
    assert_eq!(world.run([both]).shown(), [1, 2]);
    assert_eq!(world.run([Op::Act(Action::Workspace(5))]).shown(), [3, 2]);
}

#[test]
fn a_kiosk_keeps_its_first_guest_and_puts_the_newest_window_on_top() {
    let mut world = World::new(Settings { mode: Mode::Kiosk, ..Settings::default() });
    assert_eq!(
        world.run([Op::Guest { id: 1, domain: 1, has_picture: false }, guest(2), guest(3)]).shown(),
        [2]
    );
    let blanked = Op::Guest { id: 2, domain: 2, has_picture: false };
    assert_eq!(world.run([guest(1), blanked]).shown(), [2]);
    assert_eq!(world.run([Op::Window(4), Op::Window(5)]).shown(), [5]);
    assert_eq!(world.run([Op::Focus(3)]).shown(), [3]);
}

#[test]
fn a_kiosk_output_that_is_kept_for_one_guest_shows_no_other() {
    let screens = vec![KioskScreen { output: None, tile: domain(2) }];
    let mut world = World::new(Settings { mode: Mode::Kiosk, screens, ..Settings::default() });
    assert_eq!(world.run([guest(1), Op::Focus(1)]).layout.placements()[0].tile, None);
    assert_eq!(world.run([guest(2)]).shown(), [2]);
}

#[test]
fn a_connector_named_after_a_kiosk_output_takes_it_unless_the_config_keeps_it() {
    let mut settings = Settings { mode: Mode::Kiosk, ..Settings::default() };
    let mut world = World::new(settings.clone());
    world.run([Op::Outputs(vec![Some((800, 600)); 2]), guest(1), guest(2), Op::Namesake(3, 0)]);
    assert_eq!(world.shown(), [3, 1]);
    settings.screens = vec![KioskScreen { output: None, tile: domain(2) }];
    assert_eq!(world.run([Op::Configure(settings)]).shown(), [2, 1]);
}

#[test]
fn a_connector_named_after_a_tiled_output_fills_it_unless_that_would_hide_a_guest() {
    let mut world = World::new(Settings::default());
    world.run([Op::Outputs(vec![Some((800, 600)); 2]), Op::Namesake(1, 1), guest(2)]);
    world.run([Op::Namesake(3, 0)]);
    let places = world.layout.placements().into_iter();
    let places: Vec<_> =
        places.map(|it| (it.tile.unwrap().0, it.output.0, it.frame.is_some())).collect();
    assert_eq!(places, [(2, 0, true), (3, 0, true), (1, 1, false)]);
}

#[test]
fn a_console_and_a_screen_hand_their_place_and_the_focus_to_each_other() {
    let screen = |has_picture| Op::Guest { id: 1, domain: 1, has_picture };
    let mut world = World::new(Settings::default());
    let text = console(1);
    for (op, shown) in [
        (guest(2), text),
        (screen(false), text),
        (screen(true), 1),
        (Op::SwitchConsole(1), text),
        (screen(true), text),
        (screen(false), text),
        (screen(true), 1),
        (Op::Remove(1), text),
    ] {
        world.run([Op::Console(1), op.clone()]);
        assert_eq!((world.shown(), world.focused()), (vec![shown, 2], shown), "after {op:?}");
    }
}

#[test]
fn a_console_that_the_config_places_by_its_id_stays_beside_its_screen() {
    let tile = Match { unique_id: Some("console".into()), ..domain(1) };
    let scenes = vec![Scene { name: "s0".into(), slots: vec![slot(1), Slot { tile, ..slot(1) }] }];
    let mut world = World::new(Settings { mode: Mode::Ivi, scenes, ..Settings::default() });
    assert_eq!(world.run([Op::Console(1), guest(1)]).shown(), [1, console(1)]);
}

#[test]
fn a_dialog_floats_with_the_keyboard_in_every_mode_and_outlives_its_parent() {
    let scenes =
        vec![Scene { name: "s0".into(), slots: vec![Slot { tile: Match::default(), ..slot(0) }] }];
    for mode in [Mode::Tiled, Mode::Kiosk, Mode::Ivi] {
        let mut world =
            World::new(Settings { mode, scenes: scenes.clone(), ..Settings::default() });
        let alone = world.run([Op::Window(12)]).layout.placements()[0];
        world.run([Op::Dialog(13, 12, (200, 100)), Op::Dialog(14, 13, (50, 50))]);
        assert_eq!((world.shown(), world.focused()), (vec![12, 13, 14], 14));
        let places = world.layout.placements();
        assert_eq!((places[0], places[1].area.size()), (alone, (200, 100)));
        assert_eq!(world.run([Op::Remove(14)]).focused(), 13);
        assert_eq!(world.run([Op::Focus(12)]).focused(), 12);
        assert_eq!(world.run([Op::Remove(12)]).shown(), [13]);
    }
}

fn vehicle(triggers: Vec<Trigger>) -> World {
    let scene = |number: u8| Scene { name: format!("s{number}"), slots: vec![slot(number)] };
    World::new(Settings {
        mode: Mode::Ivi,
        scenes: (0..3).map(scene).collect(),
        triggers,
        ..Settings::default()
    })
}

#[test]
fn a_held_switch_overrides_the_scene_and_gives_it_back() {
    let mut world = vehicle(vec![Trigger {
        scene: "s2".into(),
        condition: Condition::Input,
        when: When::While,
    }]);
    assert_eq!(world.run([Op::Input(0, true), Op::Scene(1)]).layout.scene(), Some("s2"));
    assert_eq!(world.run([Op::Input(0, false)]).layout.scene(), Some("s1"));
}

#[test]
fn a_switch_outranks_a_guests_tile_whatever_their_order() {
    let trigger =
        |scene: &str, condition| Trigger { scene: scene.into(), condition, when: When::While };
    let mut world =
        vehicle(vec![trigger("s1", Condition::Tile(domain(1))), trigger("s2", Condition::Input)]);
    assert_eq!(world.run([guest(1)]).layout.scene(), Some("s1"));
    assert_eq!(world.run([Op::Input(1, true)]).layout.scene(), Some("s2"));
}

#[test]
fn a_critical_slot_prefers_a_guest_and_keeps_the_output_that_it_names() {
    let critical = |tile, output| Slot { tile, output, safety_critical: true, ..slot(0) };
    let slots = vec![critical(domain(9), None), critical(Match::default(), Some("o0".into()))];
    let scenes = vec![Scene { name: "s0".into(), slots }];
    let mut world = World::new(Settings { mode: Mode::Ivi, scenes, ..Settings::default() });
    assert_eq!(world.run([Op::Window(1), guest(2)]).shown(), [2]);
}

#[test]
fn a_tile_that_appears_or_leaves_sets_the_scene() {
    let trigger = |scene: &str, when| Trigger {
        scene: scene.into(),
        condition: Condition::Tile(domain(7)),
        when,
    };
    let mut world = vehicle(vec![trigger("s1", When::Starts), trigger("s2", When::Ends)]);
    assert_eq!(world.layout.scene(), Some("s0"));
    assert_eq!(world.run([guest(7)]).layout.scene(), Some("s1"));
    assert_eq!(world.run([Op::Scene(0), guest(8)]).layout.scene(), Some("s0"));
    assert_eq!(world.run([Op::Remove(7)]).layout.scene(), Some("s2"));
}

#[test]
fn a_slot_tied_to_a_domain_is_not_given_for_a_unique_id_or_to_an_unknown_name() {
    let tied = Match { unique_id: Some("cluster".into()), ..domain(1) };
    let claimant = |domain: Option<&str>| Identity {
        domain: domain.map(Into::into),
        unique_id: Some("cluster".into()),
        ..Identity::default()
    };
    assert_eq!(
        [Some("d1"), Some("d2"), None].map(|name| tied.accepts(&claimant(name))),
        [true, false, false]
    );
}

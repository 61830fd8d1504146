//! Chosen operations do what a user expects.

use dormer_layout::*;

use crate::world::{Op, World, console, domain, guest, slot};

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
    for leave in [Op::Leave(1, Exit::Closed), Op::Focus(2), Op::Act(Action::Focus(Direction::Next))]
    {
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
    assert_eq!(world.run([Op::Window(12), guest(2)]).shown(), [2]);
    assert_eq!(world.focused(), 2);
    assert_eq!((world.run([Op::Remove(2)]).shown(), world.layout.focused()), (vec![12], None));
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

/// The guest of the domain `d<domain>`, with a new tile.
fn rebooted(domain: u8) -> Op {
    Op::Guest { id: 5 + u64::from(domain), domain, has_picture: true }
}

#[test]
fn a_guest_that_comes_back_gets_its_place_its_workspace_and_the_keyboard_unless_the_user_moved_on()
{
    let mut world = World::new(Settings::default());
    world.run([guest(4), Op::Act(Action::Workspace(3))]).run((1..=3).map(guest));
    let frames =
        |world: &World| Vec::from_iter(world.layout.placements().iter().map(|it| it.frame));
    let before = frames(world.run([Op::Focus(2)]));

    world.run([Op::Remove(2)]);
    assert_eq!((frames(&world), world.shown(), world.layout.focused()), (before, vec![1, 3], None));
    assert_eq!((world.run([rebooted(2)]).shown(), world.focused()), (vec![1, 7, 3], 7));

    world.run([Op::Remove(7), Op::Act(Action::Workspace(1)), guest(2)]);
    assert_eq!((world.shown(), world.focused()), (vec![4], 4));
    assert_eq!(world.run([Op::Act(Action::Workspace(3))]).shown(), [1, 2, 3]);
}

#[test]
fn the_user_can_stop_waiting_for_a_guest() {
    let mut world = World::new(Settings::default());
    world.run([guest(1), guest(2), Op::Remove(1)]).layout.stop_waiting();
    assert_eq!((world.layout.placements().len(), world.focused()), (1, 2));
}

#[test]
fn a_window_passes_the_keyboard_on_only_if_the_user_meant_it_to_go() {
    for (first, exit, heir) in [
        (Op::Window(12), Exit::Closed, Some(12)),
        (Op::Window(12), Exit::Finished, Some(12)),
        (Op::Window(12), Exit::Idle, None),
        (Op::Window(12), Exit::Interrupted, None),
        (guest(1), Exit::Closed, Some(1)),
        (guest(1), Exit::Finished, None),
    ] {
        let mut world = World::new(Settings::default());
        world.run([first, Op::Window(13), Op::Activate(13, true), Op::Leave(13, exit)]);
        assert_eq!(world.layout.focused(), heir.map(TileId), "{exit:?}");
        assert!(world.run([Op::Act(Action::Focus(Direction::Next))]).layout.focused().is_some());
    }
}

#[test]
fn each_output_of_a_kiosk_stays_with_its_guest_while_guests_and_monitors_come_and_go() {
    let mut world = World::new(Settings { mode: Mode::Kiosk, ..Settings::default() });
    let outputs = |on: [bool; 2]| Op::Outputs(on.map(|on| on.then_some((800, 600))).into());
    world.run([outputs([true; 2])]).run((1..=3).map(guest));
    for (op, shown) in [
        (Op::Remove(1), vec![2]),
        (rebooted(1), vec![6, 2]),
        (outputs([false, true]), vec![2]),
        (outputs([false; 2]), vec![]),
        (outputs([true, false]), vec![6]),
        (outputs([true; 2]), vec![6, 2]),
        (Op::Focus(3), vec![6, 3]),
        (Op::Focus(6), vec![6, 3]),
    ] {
        assert_eq!(world.run([op.clone()]).shown(), shown, "after {op:?}");
    }
}

#[test]
fn a_slot_waits_for_its_guest_until_the_user_picks_another_that_fits() {
    let slots = vec![Slot { tile: Match::default(), ..slot(0) }];
    let scenes = vec![Scene { name: "s0".into(), slots }];
    let mut world = World::new(Settings { mode: Mode::Ivi, scenes, ..Settings::default() });
    assert_eq!(world.run([guest(1), guest(2), Op::Remove(1)]).shown(), []);
    assert_eq!((world.run([rebooted(1)]).shown(), world.focused()), (vec![6], 6));
    assert_eq!(world.run([Op::Remove(6), Op::Focus(2)]).shown(), [2]);
}

#[test]
fn the_keyboard_returns_to_its_tile_after_a_scene_that_had_no_slot_for_it() {
    let scene = |name: &str, slots| Scene { name: name.into(), slots };
    let scenes = vec![scene("s0", vec![slot(1), slot(2)]), scene("s1", vec![slot(1)])];
    let mut world = World::new(Settings { mode: Mode::Ivi, scenes, ..Settings::default() });
    assert_eq!(world.run([guest(1), guest(2), Op::Focus(2), Op::Scene(1)]).focused(), 1);
    assert_eq!(world.run([Op::Scene(0)]).focused(), 2);
}

#[test]
fn a_trigger_on_a_tile_waits_while_it_would_take_a_critical_tile_off_the_screen() {
    let critical = |number| Slot { safety_critical: true, ..slot(number) };
    let scene = |name: &str, slots| Scene { name: name.into(), slots };
    let scenes = vec![
        scene("s0", vec![critical(1)]),
        scene("s1", vec![critical(2)]),
        scene("s2", vec![slot(3), critical(1)]),
    ];
    for when in [When::While, When::Starts] {
        let triggers =
            vec![Trigger { scene: "s2".into(), condition: Condition::Tile(domain(3)), when }];
        let scenes = scenes.clone();
        let mut world =
            World::new(Settings { mode: Mode::Ivi, scenes, triggers, ..Settings::default() });
        world.run([guest(1), guest(2), Op::Scene(1), guest(3)]);
        assert_eq!(world.layout.scene(), Some("s1"));
        assert_eq!(world.run([Op::Scene(0)]).layout.scene(), Some("s2"));
    }
}

#[test]
fn a_snapshot_marks_a_keyboard_that_the_user_has_not_given_to_a_guest_with_a_slash() {
    for (ops, chosen) in [
        (vec![guest(1)], &b"\x01\x03/t1"[..]),
        (vec![guest(1), Op::Window(12), Op::Remove(12)], b"\x01\x07/window"),
    ] {
        let mut world = World::new(Settings { mode: Mode::Kiosk, ..Settings::default() });
        world.run(ops);
        let bytes = postcard::to_stdvec(&world.layout.snapshot(&world.names())).unwrap();
        let tiles_and_seen = b"\x01\x02t1\x01\x02t1";
        assert!(bytes.starts_with(&[tiles_and_seen, chosen].concat()), "{bytes:?}");
    }
}

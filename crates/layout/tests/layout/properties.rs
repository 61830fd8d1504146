//! Random operations keep the invariants.

use dormer_layout::*;
use proptest::prelude::*;

use crate::world::{Op, WINDOWS, World, domain, slot};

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
        4 => (0..10u64, any::<bool>()).prop_map(|(id, has_picture)| Op::Guest { id, domain: id as u8 % 4, has_picture }),
        2 => WINDOWS.prop_map(Op::Window),
        3 => (WINDOWS, 8..17u64, (1..2000, 1..2000)).prop_map(|(id, parent, size)| Op::Dialog(id, parent, size)),
        2 => (8..20u64, any::<bool>()).prop_map(|(id, is_asked_for)| Op::Activate(id, is_asked_for)),
        1 => prop::bool::weighted(0.3).prop_map(Op::Lock),
        1 => (-100..2100).prop_map(Op::MoveDivider),
        1 => (10..12u64, 0..4u8).prop_map(|(id, output)| Op::Namesake(id, output)),
        2 => (0..4u8).prop_map(Op::Console),
        1 => (0..20u64).prop_map(Op::SwitchConsole),
        3 => (0..20u64).prop_map(Op::Remove),
        1 => (0..20u64, prop::sample::select(vec![Exit::Closed, Exit::Finished, Exit::Idle])).prop_map(|(id, exit)| Op::Leave(id, exit)),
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
        let names = old.names();
        for tile in old.tiles.iter().rev() {
            new.set_tile(old.described[tile].clone());
        }
        for tile in names.keys().filter(|tile| !old.tiles.contains(tile)) {
            new.expect_tile(old.described[tile].clone());
        }
        new.layout.restore(&old.layout.snapshot(&names), &names);
        new.check();
        let state = |World { layout, .. }: &World| {
            (layout.placements(), layout.focused(), layout.workspaces(), layout.scene().map(str::to_owned))
        };
        prop_assert_eq!(state(&new), state(&old));
    }
}

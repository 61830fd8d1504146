//! What the protocols say of subsurfaces, panels, popups, input and errors, beyond what WLCS checks.

use smithay::reexports::wayland_protocols::xdg::shell::client::{
    xdg_positioner::{ConstraintAdjustment, Gravity},
    xdg_surface,
    xdg_wm_base::XdgWmBase,
};
use smithay::reexports::wayland_protocols_wlr::layer_shell::v1::client::{
    zwlr_layer_shell_v1::{Layer, ZwlrLayerShellV1},
    zwlr_layer_surface_v1::Anchor,
};
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_seat::WlSeat;
use wayland_client::protocol::wl_shm::Format;
use wayland_client::protocol::wl_subcompositor::WlSubcompositor;
use wayland_client::protocol::wl_subsurface::WlSubsurface;
use wayland_client::protocol::wl_surface::WlSurface;

use crate::fixture::*;
use crate::own_client::{BUTTON_LEFT, Mouse, Program};

const KIOSK: &str = "mode = 'kiosk'\n";

fn child_of(program: &Program, parent: &WlSurface) -> (WlSurface, WlSubsurface) {
    let (surface, subcompositor) = (program.surface(), program.global::<WlSubcompositor>());
    let role = subcompositor.get_subsurface(&surface, parent, &program.handle, ());
    (surface, role)
}

/// Shows a panel that asks for a size and an exclusive zone, and draws just that size.
fn panel(program: &mut Program, anchor: Anchor, zone: i32, size: (i32, i32), colour: [u8; 3]) {
    let (surface, shell) = (program.surface(), program.global::<ZwlrLayerShellV1>());
    let role = shell.get_layer_surface(&surface, None, Layer::Top, "a".into(), &program.handle, ());
    role.set_anchor(anchor);
    role.set_exclusive_zone(zone);
    role.set_size(size.0 as u32, size.1 as u32);
    program.paint(&surface, colour, size);
}

/// Limits a surface's input to its first columns.
fn take_input_in(program: &mut Program, surface: &WlSurface, width: i32) {
    let region = program.global::<WlCompositor>().create_region(&program.handle, ());
    region.add(0, 0, width, 1000);
    surface.set_input_region(Some(&region));
    surface.commit();
    program.events("");
}

#[test]
fn a_subsurface_changes_with_its_own_commit_and_takes_its_place_with_its_parents() {
    let session = Session::start(KIOSK, "--size 64x64");
    let mut program = Program::connect(&session);
    let (parent, _toplevel) = program.show("a", BLUE, (64, 64));
    let expect = |program: &mut Program, colours: [[u8; 3]; 2]| {
        program.events("");
        let picture = session.screenshot(Some("a"), None);
        assert_eq!([picture[(5, 5)].0, picture[(35, 35)].0], colours);
    };
    let (child, role) = child_of(&program, &parent);
    role.set_desync();
    program.commit_buffer(&child, RED, (10, 10));
    expect(&mut program, [BLUE, BLUE]);
    parent.commit();
    expect(&mut program, [RED, BLUE]);

    role.set_position(30, 30);
    program.commit_buffer(&child, GREEN, (10, 10));
    expect(&mut program, [GREEN, BLUE]);
    parent.commit();
    expect(&mut program, [BLUE, GREEN]);

    for (place, before, after) in [
        (WlSubsurface::place_below as fn(&_, &_), GREEN, BLUE),
        (WlSubsurface::place_above, BLUE, GREEN),
    ] {
        place(&role, &parent);
        child.commit();
        expect(&mut program, [BLUE, before]);
        parent.commit();
        expect(&mut program, [BLUE, after]);
    }

    role.set_sync();
    let pool = program.pool(&[0xff; 400]);
    let white = pool.create_buffer(0, 10, 10, 40, Format::Xrgb8888, &program.handle, ());
    child.attach(Some(&white), 0, 0);
    parent.commit();
    expect(&mut program, [BLUE, GREEN]);
    child.commit();
    expect(&mut program, [BLUE, GREEN]);
    role.set_desync();
    expect(&mut program, [BLUE, WHITE]);

    session.expect_pixels(&[((35, 35), WHITE)]);
    role.destroy();
    program.events("");
    session.expect_pixels(&[((35, 35), BLUE)]);
}

#[test]
fn panels_get_the_same_places_in_any_order_of_arrival() {
    let panels = [
        (Anchor::Top | Anchor::Left | Anchor::Right, 20, (200, 20), RED),
        // A dock of a fixed size is centred in what the bar leaves.
        (Anchor::Left | Anchor::Top | Anchor::Bottom, 10, (10, 40), GREEN),
        // A corner can claim nothing.
        (Anchor::Top | Anchor::Right, 50, (30, 30), BLUE),
        (Anchor::Top | Anchor::Left, 0, (10, 10), WHITE),
    ];
    for order in [[0, 1, 2, 3], [3, 2, 1, 0], [1, 3, 0, 2]] {
        let session = Session::start("tiled.bar = false", "--size 200x120");
        let mut program = Program::connect(&session);
        for (anchor, zone, size, colour) in order.map(|index| panels[index]) {
            panel(&mut program, anchor, zone, size, colour);
        }
        let corners = [
            ((0, 0), (199, 19), RED),
            ((0, 50), (9, 89), GREEN),
            ((170, 20), (199, 49), BLUE),
            ((10, 20), (19, 29), WHITE),
        ];
        session.expect_pixels(&corners.map(|(a, b, colour)| [(a, colour), (b, colour)]).concat());
    }
}

#[test]
fn a_kiosks_window_makes_way_for_whatever_claims_its_foot() {
    let session = Session::start(KIOSK, "--size 100x100");
    let mut program = Program::connect(&session);
    let _window = program.show("a", BLUE, (100, 100));
    panel(&mut program, Anchor::Bottom, 30, (100, 30), RED);
    assert_eq!(session.tile("a").rect.height, 70);
}

#[test]
fn a_click_outside_an_input_region_goes_below_unless_the_window_is_critical_or_a_guests() {
    for (front, socket, reaches_back) in [
        ("match.app-id = 'front'", "wayland", true),
        ("match.app-id = 'front', safety-critical = true, timeout-ms = 0", "wayland", false),
        ("match.domain = 'vm'", "windows/vm.sock", false),
    ] {
        let config = format!(
            "mode = 'ivi'\n{VIRTUAL_INPUT}domain-sockets = ['vm']\n\
             [[scene]]\nname = 'a'\nslot = [{{ match.app-id = 'back' }}, {{ {front} }}]"
        );
        let session = Session::start(&config, "--size 64x64");
        let mut programs = [("back", "wayland"), ("front", socket)].map(|(name, socket)| {
            let mut program = Program::connect_to(&session, socket);
            program.global::<WlSeat>().get_pointer(&program.handle, ());
            (program.show(name, BLUE, (64, 64)).0, program)
        });
        let (surface, front) = &mut programs[1];
        take_input_in(front, surface, 10);
        let mut mouse = Mouse::plug(&session);
        // The first is the middle of the region's last column.
        for (x, expected) in [(9, [false, true]), (10, [reaches_back, false])] {
            mouse.point_at((x, 30));
            mouse.click(BUTTON_LEFT);
            let clicks = programs.each_mut().map(|(_, it)| it.events("wl_pointer.Button"));
            assert_eq!(clicks.map(|it| !it.is_empty()), expected);
        }
    }
}

#[test]
fn the_pointer_enters_what_appears_under_it_and_is_on_the_very_pixel() {
    let session = Session::start(&format!("{KIOSK}{VIRTUAL_INPUT}"), "--size 215x64");
    let (mut program, mut mouse) = (Program::connect(&session), Mouse::plug(&session));
    program.global::<WlSeat>().get_pointer(&program.handle, ());
    let (window, _toplevel) = program.show("a", BLUE, (215, 64));
    mouse.move_by((-1000, -1000));
    for x in 1..215 {
        mouse.move_by((1, 0));
        let motion = program.events("wl_pointer.Motion").pop().unwrap();
        assert!(motion.contains(&format!("surface_x: {x}.0,")), "{motion}");
    }
    let (child, role) = child_of(&program, &window);
    role.set_position(205, 0);
    program.commit_buffer(&child, RED, (10, 10));
    window.commit();
    let entries = program.events("wl_pointer.Enter");
    assert!(matches!(&entries[..], [it] if it.contains("surface_x: 9.0,")), "{entries:?}");
}

#[test]
fn a_reactive_popup_is_placed_again_when_its_window_moves() {
    let session = Session::start("tiled.bar = false", "--size 400x300");
    let mut program = Program::connect(&session);
    let (window, handle) = (program.surface(), program.handle.clone());
    let parent = program.shell_surface(&window);
    parent.get_toplevel(&handle, ());
    program.paint(&window, BLUE, (100, 100));
    let positioner = program.positioner();
    positioner.set_size(200, 20);
    positioner.set_gravity(Gravity::BottomRight);
    positioner.set_constraint_adjustment(ConstraintAdjustment::SlideX);
    positioner.set_reactive();
    let menu = program.surface();
    let role = program.shell_surface(&menu);
    role.get_popup(Some(&parent), &positioner, &handle, ());
    menu.commit();
    let acknowledge = |program: &mut Program| {
        let mut events = program.raw_events().into_iter().flat_map(|it| it.downcast());
        let last = events.next_back().map(|event: Box<xdg_surface::Event>| *event);
        let Some(xdg_surface::Event::Configure { serial }) = last else { panic!("no configure") };
        role.ack_configure(serial);
        program.commit_buffer(&menu, RED, (200, 20));
        program.events("");
    };
    acknowledge(&mut program);

    panel(&mut Program::connect(&session), Anchor::Top, 0, (1, 1), WHITE);
    assert_eq!(program.events("xdg_popup.Configure"), [""; 0]);
    let mut dock = Program::connect(&session);
    panel(&mut dock, Anchor::Left, 250, (1, 1), WHITE);
    acknowledge(&mut program);
    let row = session.tile("window").rect.y + 5;
    session.expect_pixels(&[((200, row), RED), ((399, row), RED)]);
}

#[test]
fn an_invalid_request_gets_the_error_that_its_protocol_names() {
    type Mistake = fn(&mut Program);
    let mistakes: [(&str, u32, Mistake); 7] = [
        ("xdg_wm_base", 0, |it| _ = [&it.surface(); 2].map(|surface| it.shell_surface(surface))),
        ("xdg_wm_base", 5, |it| {
            let empty = it.global::<XdgWmBase>().create_positioner(&it.handle, ());
            it.shell_surface(&it.surface()).get_popup(None, &empty, &it.handle, ());
        }),
        ("xdg_surface", 2, |it| {
            _ = [&it.shell_surface(&it.surface()); 2].map(|role| role.get_toplevel(&it.handle, ()))
        }),
        ("xdg_surface", 5, |it| {
            let role = it.shell_surface(&it.surface());
            role.get_toplevel(&it.handle, ());
            role.set_window_geometry(0, 0, 0, 1);
        }),
        ("xdg_toplevel", 2, |it| it.window().1.set_min_size(-1, 0)),
        ("xdg_positioner", 0, |it| it.positioner().set_anchor_rect(0, 0, -1, 1)),
        ("wl_subsurface", 0, |it| {
            let (child, role) = child_of(it, &it.surface());
            role.place_above(&child);
        }),
    ];
    let session = Session::start("", "--size 64x64");
    for (interface, code, make) in mistakes {
        let mut program = Program::connect(&session);
        make(&mut program);
        let error = program.complaint();
        assert_eq!((error.object_interface.as_str(), error.code), (interface, code));
    }
}

//! What the Wayland protocols promise a program, and what a faulty one cannot do to the screen.

use smithay::reexports::wayland_protocols::wp::presentation_time::client::wp_presentation::WpPresentation;
use smithay::reexports::wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;
use smithay::reexports::wayland_protocols::xdg::shell::client::xdg_toplevel::XdgToplevel;
use wayland_client::protocol::wl_shm::Format;
use wayland_client::protocol::wl_subcompositor::WlSubcompositor;

use crate::fixture::*;
use crate::own_client::{IviApplication, Program};

const NESTING_MAX: usize = 64;

#[test]
fn a_numbered_surface_fills_its_turned_and_faded_slot_and_its_number_is_its_own() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'a'\n\
        [[scene.slot]]\nmatch = { ivi-id = 7 }\nrect = [20, 0, 40, 80]\nrotation = 90\nopacity = 0.6\n\
        [[scene.slot]]\nmatch = { domain = 'back' }\norder = -1";
    for renderer in RENDERERS {
        let session = Session::start(config, &format!("--size 100x100 --renderer {renderer}"));
        let mut back = session.guest("back", (100, 100));
        back.show_quarters([WHITE; 4]);
        let mut program = Program::connect(&session);
        let (ivi, handle) = (program.global::<IviApplication>(), program.handle.clone());
        let surface = program.surface();
        ivi.surface_create(7, &surface, &handle, ()).destroy();
        ivi.surface_create(7, &surface, &handle, ());
        let size = eventually("a size", || program.events("ivi_surface.").pop().ok_or(()));
        assert_eq!(size, "ivi_surface.Configure { width: 80, height: 40 }");

        let colour = |index: usize| UPRIGHT[index / 1600 * 2 + index % 80 / 40];
        let pixels: Vec<u8> = (0..80 * 40).map(colour).flat_map(|[r, g, b]| [b, g, r, 0]).collect();
        let pool = program.pool(&pixels);
        let buffer = pool.create_buffer(0, 80, 40, 320, Format::Xrgb8888, &handle, ());
        surface.attach(Some(&buffer), 0, 0);
        surface.damage_buffer(0, 0, 80, 40);
        program.global::<WpPresentation>().feedback(&surface, &handle, ());
        surface.commit();
        let presented = eventually("the frame", || {
            program.events("wp_presentation_feedback.Presented").pop().ok_or(())
        });
        assert!(presented.contains("refresh: 16666666,"), "{presented}");
        let faded = TURNED[1].map(|colour| colour.map(|channel| channel.max(102)));
        session.expect_pixels(&quarters([20, 0, 40, 80], faded));

        ivi.surface_create(7, &program.surface(), &handle, ());
        assert_eq!(program.complaint().code, 1);
    }
}

#[test]
fn resizing_a_pool_to_nothing_costs_only_its_program() {
    let session = Session::start("", "--size 64x64");
    let program = Program::connect(&session);
    program.pool(&[0; 4]).resize(0);
    assert_eq!(program.complaint().object_interface, "wl_shm_pool");
    session.status();
}

#[test]
fn subsurfaces_nest_to_a_limit_from_whichever_end() {
    let session = Session::start("", "--size 64x64");
    for last_link in [0, NESTING_MAX / 2, NESTING_MAX] {
        let mut program = Program::connect(&session);
        let (subcompositor, handle) = (program.global::<WlSubcompositor>(), program.handle.clone());
        let chain: Vec<_> = (0..NESTING_MAX + 2).map(|_| program.surface()).collect();
        let link =
            |at: usize| _ = subcompositor.get_subsurface(&chain[at + 1], &chain[at], &handle, ());
        (0..=NESTING_MAX).filter(|&at| at != last_link).for_each(link);
        program.events("");
        link(last_link);
        assert_eq!(program.complaint().object_interface, "wl_surface");
    }
    session.status();
}

#[test]
fn popups_nest_to_a_limit() {
    let session = Session::start("", "--size 64x64");
    let mut program = Program::connect(&session);
    let positioner = program.positioner();
    let mut parent = program.shell_surface(&program.surface());
    for _ in 0..=NESTING_MAX {
        program.events("");
        let child = program.shell_surface(&program.surface());
        child.get_popup(Some(&parent), &positioner, &program.handle, ());
        parent = child;
    }
    assert_eq!(program.complaint().object_interface, "xdg_popup");
    session.status();
}

#[test]
fn popups_that_are_each_others_parent_cost_their_program_its_connection() {
    let session = Session::start("", "--size 64x64");
    let program = Program::connect(&session);
    let positioner = program.positioner();
    let [a, b] = [(); 2].map(|()| program.shell_surface(&program.surface()));
    a.get_popup(Some(&b), &positioner, &program.handle, ());
    b.get_popup(Some(&a), &positioner, &program.handle, ());
    assert_eq!(program.complaint().object_interface, "xdg_popup");
    session.status();
}

#[test]
fn a_window_that_starts_on_the_full_screen_has_its_size_from_the_first_configure() {
    let session = Session::start("mode = 'kiosk'", "--size 64x48");
    let mut program = Program::connect(&session);
    let (surface, toplevel) = program.window();
    toplevel.set_fullscreen(None);
    assert_eq!(program.events("xdg_"), [""; 0]);
    surface.commit();
    let events = eventually("a configure", || {
        Some(program.events("xdg_toplevel")).filter(|events| !events.is_empty()).ok_or(())
    });
    assert!(
        events.contains(&"xdg_toplevel.WmCapabilities { capabilities: [3, 0, 0, 0] }".into()),
        "{events:?}"
    );
    let first = events.iter().find(|event| event.starts_with("xdg_toplevel.Configure "));
    assert!(first.unwrap().contains("width: 64, height: 48"), "{events:?}");

    for wish in
        [XdgToplevel::unset_fullscreen, XdgToplevel::set_maximized, XdgToplevel::unset_maximized]
    {
        wish(&toplevel);
        assert_eq!(program.events("xdg_surface.Configure").len(), 1);
    }
}

#[test]
fn an_app_id_cannot_command_or_reorder_a_terminal() {
    let session = Session::start("", "--size 64x64");
    let mut program = Program::connect(&session);
    let (surface, toplevel) = program.window();
    toplevel.set_app_id("a\x1b\u{202e}b\u{2028}\u{2066}é".into());
    surface.commit();
    program.events("");
    assert_eq!(session.status().tiles[0].name, "abé");
}

#[test]
fn a_window_that_cannot_be_drawn_does_not_stop_its_neighbours() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'a'\n\
                  [[scene.slot]]\nmatch = { domain = 'cluster' }\nrect = [0, 0, 100, 100]\n\
                  [[scene.slot]]\nmatch = { app-id = 'sliver' }\nrect = [100, 0, 1, 1]";
    let session = Session::start(config, "--size 200x100 --renderer software");
    let mut cluster = session.guest("cluster", (100, 100));
    let mut program = Program::connect(&session);
    let (surface, toplevel) = program.window();
    toplevel.set_app_id("sliver".into());
    surface.commit();
    // This far from the origin, such a scale is past pixman's fixed-point numbers.
    let (handle, width) = (&program.handle, 4096);
    let pool = program.pool(&vec![0xff; 4 * width as usize]);
    surface.attach(
        Some(&pool.create_buffer(0, width, 1, 4 * width, Format::Xrgb8888, handle, ())),
        0,
        0,
    );
    program.global::<WpViewporter>().get_viewport(&surface, handle, ()).set_destination(1, 1);
    surface.commit();
    program.events("");
    session.tile("sliver");

    let frames = session.status().outputs[0].frames;
    cluster.show_quarters([BLUE; 4]);
    session.wait_for("another frame", |status| status.outputs[0].frames > frames);
    session.expect_pixels(&quarters([0, 0, 100, 100], [BLUE; 4]));
}

//! Working on the desktop: the focus, dialogs, the full screen, closing and resizing.

use std::fs;
use std::os::unix::process::ExitStatusExt;

use dormer_protocol::kbdif::Event;
use image::imageops::crop_imm;
use rustix::process::{Pid, Signal, WaitOptions, kill_process, waitpid};
use smithay::reexports::wayland_protocols::xdg::activation::v1::client::xdg_activation_v1::XdgActivationV1;
use wayland_client::protocol::wl_seat::WlSeat;

use crate::fixture::*;
use crate::own_client::{BUTTON_LEFT, Mouse, Program};

fn with_terminal(config: &str, script: &str) -> Session {
    let bindings = "[bindings]\n'Super+Return' = 'launch foot sh script'\n";
    let session = Session::start(&format!("{config}{VIRTUAL_INPUT}{bindings}"), "--size 1000x600");
    fs::write(session.home.path("script"), script).unwrap();
    session
}

#[track_caller]
fn expect_focus(session: &Session, name: &str) {
    session
        .wait_for(name, |it| it.tile(name).is_some_and(|tile| tile.focused && tile.path.is_some()));
}

#[test]
fn a_launched_terminal_gets_the_keys_even_over_a_full_screen_guest_and_gives_them_back() {
    let session = with_terminal("", "read line; echo $line >typed; foot -a child cat; read line");
    let (guest, _other) = (session.guest("guest", (64, 64)), session.guest("other", (64, 64)));
    let mut input = session.input(&guest, "");
    session.run("wtype -M logo f -k Return -m logo").unwrap();
    expect_focus(&session, "foot");
    session.run("wtype secret -k Return").unwrap();
    session.expect_file("typed", "secret\n");
    expect_focus(&session, "child");

    for next in ["foot", "guest/main"] {
        session.run("wtype -M logo q -m logo").unwrap();
        expect_focus(&session, next);
    }
    session.run("wtype a").unwrap();
    assert_eq!(input.event().unwrap(), Event::Key { code: 30, pressed: true });
}

#[test]
fn what_a_launcher_starts_gets_the_keyboard_whoever_started_the_launcher() {
    let session = Session::start(VIRTUAL_INPUT, "--size 800x500");
    let _guest = session.guest("guest", (64, 64));
    fs::create_dir(session.home.path("applications")).unwrap();
    let entry = "[Desktop Entry]\nType=Application\nName=Picked\nExec=foot -a picked cat";
    fs::write(session.home.path("applications/picked.desktop"), entry).unwrap();
    let mut launcher = session.command("fuzzel --background=ff0000ff");
    let folders = ["XDG_DATA_HOME", "XDG_DATA_DIRS"].map(|name| (name, session.home.path("")));
    let _launcher = Process(launcher.envs(folders).spawn().unwrap());
    session.expect_pixels(&[((400, 300), RED)]);
    session.run("wtype -k Return").unwrap();
    expect_focus(&session, "picked");
}

#[test]
fn a_window_that_nobody_asked_for_is_only_marked_and_a_token_from_a_click_is_honoured() {
    const ALARM: [u8; 3] = [0xff, 0x8a, 0x80];
    let config = "[[rule]]\nmatch.app-id = 'far'\nworkspace = 2\n";
    let session = Session::start(&format!("{config}{VIRTUAL_INPUT}"), "--size 800x400");
    let _guest = session.guest("guest", (64, 64));
    let mut program = Program::connect(&session);
    let (far, _near) = (program.show("far", RED, (64, 64)), program.show("near", BLUE, (64, 64)));
    let activate = |program: &mut Program| {
        let activation = program.global::<XdgActivationV1>();
        activation.get_activation_token(&program.handle, ()).commit();
        let done = program.events("xdg_activation_token_v1.Done").remove(0);
        activation.activate(done.split('"').nth(1).unwrap().into(), &far.0);
        program.events("");
    };
    activate(&mut program);
    assert_eq!(session.session().urgent, ["far", "near"]);
    expect_focus(&session, "guest/main");
    // The second workspace's button, and the dot in the title of `near`.
    session.expect_pixels(&[((39, 15), ALARM), ((418, 51), ALARM)]);

    let mut mouse = Mouse::plug(&session);
    mouse.point_at((598, 227));
    mouse.click(BUTTON_LEFT);
    activate(&mut program);
    expect_focus(&session, "far");
    assert_eq!(session.session().urgent, [""; 0]);
}

#[test]
fn a_gtk_message_floats_over_its_full_screen_parent_with_the_keyboard() {
    let session = Session::start(VIRTUAL_INPUT, "--size 1000x600");
    let _gtk = session.spawn("gtk3-demo --run=dialog");
    let parent = session.wait_for("a window", |it| !it.tiles.is_empty()).tiles.remove(0).name;
    // The page with the button is itself a dialog of the first window.
    let page = format!("{parent}#2");
    expect_focus(&session, &page);
    session.run("wtype -M logo f -m logo -M alt m -m alt").unwrap();
    let dialog = format!("{parent}#3");
    expect_focus(&session, &dialog);
    let [x, y, width, height] = rect_of(&session.tile(&dialog));
    assert!(width < 600 && (2 * x + width - 1000).abs() < 3 && (2 * y + height - 600).abs() < 3);
    assert!(session.tile(&parent).visible);
    session.expect_pixels(&[((x - 1, y + height / 2), [0xb4, 0xbc, 0xcf])]);
    session.run("wtype -k Escape").unwrap();
    expect_focus(&session, &page);
}

#[test]
fn a_box_of_a_fixed_size_floats_over_the_window_that_the_user_opened_it_from() {
    let session = Session::start(VIRTUAL_INPUT, "--size 800x400");
    let mut program = Program::connect(&session);
    let _main = program.show("main", RED, (780, 326));
    session.run("wtype a").unwrap();
    let (surface, toplevel) = program.window();
    toplevel.set_min_size(100, 50);
    toplevel.set_max_size(100, 50);
    program.paint(&surface, BLUE, (100, 50));
    expect_focus(&session, "window");
    session.expect_pixels(&[((400, 227), BLUE), ((20, 227), RED), ((780, 227), RED)]);
}

#[test]
fn mpv_gets_the_full_screen_and_leaves_it_within_its_tile_unless_the_config_allows_more() {
    const SCRIPT: &str = "mp.observe_property('fullscreen', 'string', function(_, value) \
        local file = io.open('fullscreen', 'w'); file:write(value); file:close() end)";
    for (config, width) in [("", 384), ("[tiled]\nfullscreen = 'output'\n", 800)] {
        let session = Session::start(&format!("{config}{VIRTUAL_INPUT}"), "--size 800x400");
        fs::write(session.home.path("watch.lua"), SCRIPT).unwrap();
        let _mpv = session.spawn("mpv --vo=wlshm --no-keepaspect-window --script=watch.lua av://lavfi:color=blue:s=64x32");
        expect_focus(&session, "mpv");
        let _guest = session.guest("guest", (64, 64));
        let expect = |state, width: i32| {
            session.expect_file("fullscreen", state);
            session.wait_for("its size", |it| it.tile("mpv").unwrap().rect.width == width);
            // mpv loses a change of the full screen that comes before its video thread has the last one.
            let frames = session.tile("mpv").frames;
            session.wait_for("its next frames", |it| it.tile("mpv").unwrap().frames > frames + 4);
        };
        expect("no", 384);
        for (keys, state, width) in [
            ("f", "yes", width),
            ("f", "no", 384),
            ("-M logo f -m logo", "yes", 800),
            ("f", "no", 384),
        ] {
            session.run(&format!("wtype {keys}")).unwrap();
            expect(state, width);
        }
    }
}

#[test]
fn the_main_tile_is_resized_by_keys_and_by_dragging_the_gap_and_keeps_that_over_a_restart() {
    let mut session = Session::start(
        &format!("[tiled]\nlayout = 'main-and-stack'\n{VIRTUAL_INPUT}"),
        "--size 1000x900",
    );
    let _guests = ["main", "side"].map(|name| session.guest(name, (64, 32)));
    let expect_edge = |session: &Session, edge: i32| {
        let status = session.wait_for("the new width", |status| {
            status.tile("main/main").is_some_and(|it| (it.rect.x + it.rect.width - edge).abs() < 12)
        });
        session.expect_pixels(&quarters(rect_of(status.tile("main/main").unwrap()), UPRIGHT));
    };
    expect_edge(&session, 595);
    session.run("wtype -M logo -M ctrl -k Right -k Right -k Left -m ctrl -m logo").unwrap();
    expect_edge(&session, 645);

    let mut mouse = Mouse::plug(&session);
    mouse.point_at((646, 400));
    mouse.press(BUTTON_LEFT, true);
    mouse.point_at((300, 500));
    mouse.press(BUTTON_LEFT, false);
    mouse.point_at((800, 20));
    expect_edge(&session, 300);
    session.restart("--size 1000x900");
    expect_edge(&session, 300);
}

#[test]
fn quit_asks_first_and_takes_the_sessions_programs_with_it() {
    let config = "[session]\nstart = ['sleep 1000 & echo $! >pid; mv pid child']\n";
    let mut session = Session::start(&format!("{config}{VIRTUAL_INPUT}"), "--size 800x400");
    let child = eventually("the program", || fs::read_to_string(session.home.path("child")));
    let is_running =
        || fs::read(format!("/proc/{}/cmdline", child.trim())).is_ok_and(|it| !it.is_empty());
    let quit = "wtype -M logo -M shift e -m shift -m logo";
    session.run(quit).unwrap();
    assert_eq!(session.session().notice.unwrap(), "Quit Dormer?");
    session.run("wtype -k Escape -k Return").unwrap();
    assert!(session.session().notice.is_none() && is_running());

    session.run(quit).unwrap();
    let _ = session.run("wtype -k Return");
    assert!(session.process.0.wait().unwrap().success());
    eventually("the program to end", || (!is_running()).then_some(()).ok_or(()));
}

/// Stops a terminal, asks it to close, and waits until Dormer offers to end it.
fn close_hung_window(session: &Session) -> Process {
    let foot = session.spawn("foot cat");
    expect_focus(session, "foot");
    kill_process(Pid::from_child(&foot.0), Signal::STOP).unwrap();
    waitpid(Some(Pid::from_child(&foot.0)), WaitOptions::UNTRACED).unwrap();
    session.run("wtype -M logo qqq -m logo").unwrap();
    eventually("the question", || {
        session.session().notice.filter(|it| it == "foot is not responding").ok_or(())
    });
    foot
}

#[test]
fn a_hung_window_can_be_ended() {
    let session = Session::start(VIRTUAL_INPUT, "--size 800x400");
    let mut foot = close_hung_window(&session);
    session.run("wtype -k Return").unwrap();
    assert_eq!(foot.0.wait().unwrap().signal(), Some(Signal::KILL.as_raw()));
    session.wait_for("its tile to go", |status| status.tiles.is_empty());
    assert_eq!(session.session().notice, None);
}

#[test]
fn the_question_about_a_hung_window_goes_when_the_window_closes_after_all() {
    let session = Session::start(VIRTUAL_INPUT, "--size 800x400");
    let foot = close_hung_window(&session);
    kill_process(Pid::from_child(&foot.0), Signal::CONT).unwrap();
    session.wait_for("its tile to go", |status| status.tiles.is_empty());
    assert_eq!(session.session().notice, None);
}

#[test]
fn a_program_that_stalls_under_a_moving_pointer_loses_neither_its_window_nor_an_event() {
    // Several times what a socket holds.
    const MOTIONS: usize = 3000;
    for socket in ["wayland", "windows/vm.sock"] {
        let config = format!("{VIRTUAL_INPUT}domain-sockets = ['vm']\n");
        let session = Session::start(&config, "--size 400x200");
        let mut program = Program::connect_to(&session, socket);
        program.global::<WlSeat>().get_pointer(&program.handle, ());
        let _window = program.show("busy", RED, (400, 200));
        let mut mouse = Mouse::plug(&session);
        mouse.point_at((200, 100));
        program.events("");

        (0..MOTIONS).for_each(|step| mouse.move_by(([1, -1][step % 2], 0)));
        let mut motions = 0;
        eventually(socket, || {
            motions += program.read_events().iter().filter(|it| it.contains(".Motion")).count();
            (motions == MOTIONS).then_some(()).ok_or(motions)
        });
        assert_eq!(session.status().tiles.len(), 1);
    }
}

#[test]
fn bindings_work_in_layouts_that_lack_their_keys() {
    for layout in ["us", "ru", "fr", "gr"] {
        let session = Session::start(
            &format!("[keyboard]\nlayout = '{layout}'\n{VIRTUAL_INPUT}"),
            "--size 400x200",
        );
        let _guest = session.guest("guest", (64, 32));
        let (f, two) = match layout {
            "ru" => ("Cyrillic_a", "2"),
            "gr" => ("Greek_phi", "2"),
            "fr" => ("f", "eacute"),
            _ => ("f", "2"),
        };
        session.run(&format!("wtype -M logo -k {f} -m logo")).unwrap();
        session.expect_pixels(&quarters([0, 0, 400, 200], UPRIGHT));
        session.run(&format!("wtype -M logo -k {two} -m logo")).unwrap();
        assert!(!session.tile("guest/main").visible, "{layout}");
    }
}

#[test]
fn a_title_is_drawn_with_the_systems_fonts_where_the_built_in_one_has_no_glyphs() {
    let session = Session::start("", "--size 400x200");
    let mut program = Program::connect(&session);
    let (_surface, toplevel) = program.show("a", RED, (64, 64));
    let mut title_of = |text: &str| {
        toplevel.set_title(text.into());
        program.events("");
        let frames = session.status().outputs[0].frames;
        eventually("a frame", || {
            toplevel.set_title(format!("{text}{}", " ".repeat(fastrand::usize(..9))));
            program.events("");
            (session.status().outputs[0].frames > frames + 1).then_some(()).ok_or(())
        });
        crop_imm(&session.screenshot(None, None), 0, 38, 400, 26).to_image()
    };
    // Missing glyphs are all the same box.
    eventually("the glyphs", || {
        (title_of("会議予定") != title_of("予定会議")).then_some(()).ok_or(())
    });
}

#[test]
fn the_bar_has_the_local_time_and_an_empty_desktop_says_what_to_do() {
    let [east, west] = ["<+03>-3", "<-03>3"].map(|zone| {
        Session::start_with("", "--size 800x400", &[("TZ", zone)]).screenshot(None, None)
    });
    let clock = |screen| crop_imm(screen, 740, 0, 60, 30).to_image();
    assert_ne!(clock(&east), clock(&west));
    assert!(crate::text::text_lines(&crop_imm(&east, 200, 100, 400, 200).to_image()) >= 4);
}

#[test]
fn a_dialog_that_resizes_itself_and_is_still_too_large_is_told_again_to_shrink() {
    let session = Session::start("mode = 'kiosk'\n", "--size 640x480");
    let mut program = Program::connect(&session);
    let (_, parent) = program.show("parent", BLACK, (640, 480));
    let (surface, dialog) = program.window();
    dialog.set_parent(Some(&parent));
    program.paint(&surface, BLACK, (900, 700));
    let mut configures_after = |width| {
        program.commit_buffer(&surface, BLACK, (width, 700));
        program.events("xdg_toplevel.Configure {")
    };

    let configures = configures_after(800);
    assert!(matches!(&configures[..], [it] if it.contains("width: 636,")), "{configures:?}");
    // One that cannot shrink any further is left in peace.
    assert_eq!(configures_after(800), [""; 0]);
}

//! Panels, on-screen keyboards, output tools, cursors, and drag and drop.

use std::fs;
use std::process::Stdio;

use smithay::reexports::wayland_protocols::wp::cursor_shape::v1::client::{
    wp_cursor_shape_device_v1::Shape, wp_cursor_shape_manager_v1::WpCursorShapeManagerV1,
};
use wayland_client::protocol::wl_seat::WlSeat;

use crate::fixture::*;
use crate::own_client::{BUTTON_LEFT, Mouse, Program};

/// Runs a program beside a session bus of its own, which it needs.
fn spawn_with_bus(session: &Session, line: &str) -> [Process; 2] {
    let bus = session.home.path("bus");
    let daemon =
        session.spawn(&format!("dbus-daemon --session --address=unix:path={}", bus.display()));
    eventually("the bus", || std::os::unix::net::UnixStream::connect(&bus));
    let mut command = session.command(line);
    command.envs([("GSETTINGS_BACKEND", "keyfile"), ("NO_AT_BRIDGE", "1")]);
    [Process(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect(line)), daemon]
}

#[test]
fn wlr_randr_lists_and_arranges_the_outputs_until_a_reload() {
    let config =
        "[[output]]\nname = 'A'\nmode = '400x200'\n[[output]]\nname = 'B'\nmode = '320x240'";
    let session = Session::start(&format!("mode = 'kiosk'\n{config}"), "");
    let _guest = session.guest("guest", (100, 200));
    let list = session.run("wlr-randr").unwrap();
    assert!(list.contains("320x240 px") && list.contains("Position: 400,0"), "{list}");

    session.run("wlr-randr --output A --transform 270 --scale 2 --output B --off").unwrap();
    session.expect_pixels(&quarters([0, 0, 200, 400], UPRIGHT));
    let outputs = session.status().outputs;
    assert_eq!((outputs.len(), outputs[0].rotation, outputs[0].scale), (1, 90, 2.0));
    for refused in ["--off", "--transform flipped", "--scale 100"] {
        session.run(&format!("wlr-randr --output A {refused}")).unwrap_err();
    }
    session.run("wlr-randr --output B --on --custom-mode 640x480 --pos 100,0").unwrap();
    assert_eq!(session.screenshot(None, Some("B")).dimensions(), (640, 480));

    session.run("dormer reload").unwrap();
    assert_eq!(session.screenshot(None, Some("B")).dimensions(), (320, 240));
    assert_eq!(session.status().outputs[0].rotation, 0);
}

#[test]
fn waybars_taskbar_lists_a_guest_and_a_window_and_a_click_picks_either() {
    let session =
        Session::start(&format!("[tiled]\nbar = false\n{VIRTUAL_INPUT}"), "--size 800x400");
    let bar = r#"{"height": 30, "modules-left": ["wlr/taskbar"], "wlr/taskbar": {"format": " ", "on-click": "activate"}}"#;
    let style = "* { all: unset } button { min-width: 100px; background: #f00 } button.active { background: #0f0 }";
    fs::write(session.home.path("bar.json"), bar).unwrap();
    fs::write(session.home.path("bar.css"), style).unwrap();
    let _guest = session.guest("guest", (64, 64));
    let _waybar = spawn_with_bus(&session, "waybar -c bar.json -s bar.css");
    session.expect_pixels(&[((50, 15), GREEN)]);
    let foot = session.spawn("foot cat");
    session.expect_pixels(&[((50, 15), GREEN), ((150, 15), RED)]);

    let mut mouse = Mouse::plug(&session);
    for (x, tile, colours) in [(150, "foot", [RED, GREEN]), (50, "guest/main", [GREEN, RED])] {
        mouse.point_at((x, 15));
        mouse.click(BUTTON_LEFT);
        session.expect_pixels(&[((20, 5), colours[0]), ((120, 5), colours[1])]);
        assert!(session.tile(tile).focused);
    }
    drop(foot);
    eventually("its button to go", || {
        has_pixels(&session.screenshot(None, None), &[((150, 15), RED)], 0).err().ok_or(())
    });
}

#[test]
fn wvkbd_is_made_room_for_whatever_it_calls_itself() {
    let ivi = "mode = 'ivi'\n[[scene]]\nname = 'a'\nslot = [{ match = {} }]\n";
    for mode in ["mode = 'kiosk'\n", ivi] {
        let session = Session::start(&format!("{mode}{VIRTUAL_INPUT}"), "--size 400x600");
        let _foot = session.spawn("foot cat");
        let expect_height = |height| {
            session
                .wait_for("foot", |it| it.tile("foot").is_some_and(|it| it.rect.height == height))
        };
        expect_height(600);
        let keyboard = session.spawn("wvkbd-mobintl -H 200 -L 200");
        expect_height(400);
        drop(keyboard);
        expect_height(600);
    }
}

#[test]
fn squeekboard_appears_for_a_text_field_types_into_it_and_is_made_room_for() {
    let ivi = "mode = 'ivi'\n[[scene]]\nname = 'a'\nslot = [{ match = {} }]\n";
    for mode in ["", "mode = 'kiosk'\n", ivi] {
        let session = Session::start(&format!("{mode}{VIRTUAL_INPUT}"), "--size 720x900");
        let settings = session.home.path(".config/glib-2.0/settings");
        fs::create_dir_all(&settings).unwrap();
        fs::write(
            settings.join("keyfile"),
            "[org/gnome/desktop/a11y/applications]\nscreen-keyboard-enabled=true\n",
        )
        .unwrap();
        let _keyboard = spawn_with_bus(&session, "squeekboard");
        fs::write(session.home.path("script"), "stty raw; touch ready; head -c 1 >typed; cat")
            .unwrap();
        let foot = session.spawn("foot sh script");
        let is_above =
            |tile: &dormer_ipc::Tile| tile.path.is_some() && tile.rect.y + tile.rect.height < 800;
        session
            .wait_for("room for the keyboard", |status| status.tile("foot").is_some_and(is_above));
        session.expect_file("ready", "");

        let mut mouse = Mouse::plug(&session);
        mouse.point_at((360, 880));
        mouse.click(BUTTON_LEFT);
        session.expect_file("typed", " ");
        let key = session.screenshot(None, None)[(300, 885)];
        drop(foot);
        eventually("the keyboard to go", || {
            (session.screenshot(None, None)[(300, 885)] != key).then_some(()).ok_or(())
        });
    }
}

#[test]
fn the_cursor_comes_from_the_configs_theme_in_the_shape_that_a_program_names() {
    let config = format!(
        "mode = 'kiosk'\n[cursor]\ntheme = 'own'\nsize = 8\nhide = 'never'\n{VIRTUAL_INPUT}"
    );
    let session = Session::start(&config, "--size 200x100");
    let folder = session.home.path(".icons/own/cursors");
    fs::create_dir_all(&folder).unwrap();
    for (name, pixel) in [("left_ptr", 0xffff_0000_u32), ("text", 0xff00_ff00)] {
        // One image of 8x8, with its hot spot at 4, 4.
        const IMAGE: u32 = 0xfffd_0002;
        let header = [0x7275_6358, 16, 0x1_0000, 1, IMAGE, 8, 28, 36, IMAGE, 8, 1, 8, 8, 4, 4, 0];
        let words = header.into_iter().chain([pixel; 64]);
        fs::write(folder.join(name), Vec::from_iter(words.flat_map(u32::to_le_bytes))).unwrap();
    }
    let (mut program, mut mouse) = (Program::connect(&session), Mouse::plug(&session));
    let pointer = program.global::<WlSeat>().get_pointer(&program.handle, ());
    let _window = program.show("a", BLUE, (200, 100));
    mouse.point_at((50, 50));
    session.expect_pixels(&[((46, 46), RED), ((53, 53), RED), ((54, 54), BLUE)]);

    let enter = program.events("wl_pointer.Enter").pop().unwrap();
    let serial = enter.split([' ', ',']).find_map(|word| word.parse().ok()).unwrap();
    let shapes =
        program.global::<WpCursorShapeManagerV1>().get_pointer(&pointer, &program.handle, ());
    shapes.set_shape(serial, Shape::Text);
    program.events("");
    session.expect_pixels(&[((50, 50), GREEN)]);
}

#[test]
fn text_is_dragged_with_its_icon_from_gtk_into_foot() {
    const SELECTION: [u8; 3] = [0x35, 0x84, 0xe4];
    let session =
        Session::start(&format!("[cursor]\nhide = 'always'\n{VIRTUAL_INPUT}"), "--size 1400x600");
    let _gtk = session.spawn("gtk3-demo-application");
    session.wait_for("a window", |status| status.tiles.first().is_some_and(|it| it.path.is_some()));
    fs::write(session.home.path("script"), "stty raw; head -c 7 >dropped").unwrap();
    let _foot = session.spawn("foot -o colors.background=008000 sh script");
    session.tile("foot");
    let mut mouse = Mouse::plug(&session);
    mouse.point_at((300, 400));
    mouse.click(BUTTON_LEFT);
    session.run("wtype dragged -M shift -k Home -m shift").unwrap();
    let (x, y) = eventually("the selection", || {
        let screen = session.screenshot(None, None);
        let found = screen
            .enumerate_pixels()
            .find(|&(x, _, pixel)| (30..50).contains(&x) && pixel.0 == SELECTION);
        found
            .filter(|_| session.status().tiles[0].rect.width < 700)
            .map(|(x, y, _)| (x, y + 8))
            .ok_or(())
    });

    mouse.point_at((x, y));
    mouse.press(BUTTON_LEFT, true);
    mouse.point_at((x + 100, y + 100));
    eventually("the icon", || {
        mouse.point_at((1000 + fastrand::u32(..4), 300));
        let screen = session.screenshot(None, None);
        let mut around = (960..1080).flat_map(|x| (270..340).map(move |y| (x, y)));
        around.find(|&at| screen[at].0 != [0, 0x80, 0]).ok_or(())
    });
    mouse.press(BUTTON_LEFT, false);
    session.expect_file("dropped", "dragged");
}

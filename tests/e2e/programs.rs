//! Real Wayland programs.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;

use dormer_ipc::TileKind;
use dormer_protocol::kbdif::Event;
use image::RgbImage;
use image::imageops::crop_imm;

use crate::fixture::*;

const OPEN: &str = "[wayland]\nscreen-capture = true\nvirtual-input = true\n";
const TEAL: [u8; 3] = [0x10, 0x80, 0x80];

/// foot, with a teal background, running a script.
fn foot(session: &Session, script: &str) -> Process {
    fs::write(session.home.path("script"), script).unwrap();
    session.spawn("foot -o colors.background=108080 sh script")
}

fn key(code: u32, pressed: bool) -> Event {
    Event::Key { code, pressed }
}

#[test]
fn foot_is_a_tile_beside_a_guest_and_wtype_types_into_whichever_has_the_focus() {
    for renderer in RENDERERS {
        let session = Session::start(OPEN, &format!("--size 800x400 --renderer {renderer}"));
        let guest = session.guest("guest", (64, 64));
        let mut input = session.input(&guest, "");
        let _foot = foot(&session, "read line; echo \"$line\" >typed; read line");
        let tile = session.tile("foot");
        assert_eq!((tile.kind, tile.focused), (TileKind::Window, false));
        session.expect_pixels(&quarters(rect_of(&tile), [TEAL; 4]));

        session.run("wtype aB -M logo -k Right -m logo").unwrap();
        let (a, b, shift) = (30, 48, 42);
        let expected = [
            key(a, true),
            key(a, false),
            key(shift, true),
            key(b, true),
            key(shift, false),
            key(b, false),
        ];
        assert_eq!(expected.map(|_| input.event().unwrap()), expected);

        session.run("wtype Hi,é! -k Return").unwrap();
        session.expect_file("typed", "Hi,é!\n");
        session.run("wtype -M logo q -m logo").unwrap();
        session
            .wait_for("foot to close", |status| status.tiles.len() == 1 && status.tiles[0].focused);
        // The guest has seen nothing of the bindings, nor of what foot was typed.
        session.run("wtype a").unwrap();
        assert_eq!(input.event().unwrap(), key(a, true));
    }
}

#[test]
fn keys_launch_a_program_and_list_themselves() {
    let session =
        Session::start(&format!("{OPEN}[bindings]\n'Super+T' = 'launch foot'"), "--size 800x700");
    // Without the bar, whose clock moves on.
    let desktop = || crop_imm(&session.screenshot(None, None), 0, 30, 800, 670).to_image();
    let bare = desktop();
    session.run("wtype -M logo -k F1 -m logo").unwrap();
    eventually("the list", || (desktop()[(400, 100)] != bare[(400, 100)]).then_some(()).ok_or(()));
    session.run("wtype -k Escape").unwrap();
    eventually("the list to go", || (desktop() == bare).then_some(()).ok_or(()));
    session.run("wtype -M logo t -m logo").unwrap();
    assert!(session.tile("foot").focused);
}

#[test]
fn a_window_on_a_scaled_output_is_drawn_at_full_resolution() {
    let session =
        Session::start("mode = 'kiosk'\n[[output]]\nname = 'A'\nmode = '400x200'\nscale = 2", "");
    let _foot = foot(&session, "read line");
    assert_eq!(rect_of(&session.tile("foot")), [0, 0, 400, 200]);
    assert_eq!(session.screenshot(Some("foot"), None).dimensions(), (200, 100));
    session.expect_pixels(&[((399, 199), TEAL)]);
}

#[test]
fn weston_simple_egl_animates() {
    let session = Session::start("", "--size 400x400");
    let _program = session.spawn("weston-simple-egl");
    let status = session
        .wait_for("frames", |status| status.tiles.first().is_some_and(|tile| tile.frames > 5));
    // The triangle cannot be seen while it is edge on.
    let first = eventually("the triangle's red corner", || {
        let picture = session.screenshot(Some(&status.tiles[0].name), None);
        picture.pixels().any(|pixel| pixel[0] > 200 && pixel[1] < 50).then_some(picture).ok_or(())
    });
    eventually("it to turn", || {
        (session.screenshot(Some(&status.tiles[0].name), None) != first).then_some(()).ok_or(())
    });
}

#[test]
fn a_gtk_menu_opens_takes_keys_and_closes_when_the_focus_leaves() {
    let session = Session::start(OPEN, "--size 1200x600");
    let mut gtk = session.command("gtk3-demo-application");
    let _gtk = Process(
        gtk.env("GTK_THEME", "Adwaita")
            .env("NO_AT_BRIDGE", "1")
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let name = session.wait_for("a window", |status| !status.tiles.is_empty()).tiles.remove(0).name;
    let _guest = session.guest("guest", (64, 64));
    eventually("it to fill its half", || {
        Some(session.tile(&name).rect).filter(|it| (500..600).contains(&it.width)).ok_or(())
    });

    // The text area is plain until a menu and its shadow hang over it. It is white, and fades to
    // #fcfcfc when the window loses the focus.
    let covered = || {
        let picture: RgbImage = session.screenshot(Some(&name), None);
        picture
            .enumerate_pixels()
            .filter(|(x, y, pixel)| {
                (5..300).contains(x)
                    && (110..300).contains(y)
                    && !pixel.0.iter().all(|&it| it >= 0xfc)
            })
            .count()
    };
    let expect_menu = |open: bool| {
        eventually("the menu", || {
            Some(covered()).filter(|&n| (n > 300) != open).map_or(Ok(()), Err)
        })
    };
    expect_menu(false);
    for close in ["wtype -k Escape", "dormer focus guest/main"] {
        session.run("wtype -k F10").unwrap();
        expect_menu(true);
        session.run(close).unwrap();
        expect_menu(false);
    }
}

#[test]
fn the_clipboard_carries_text_between_programs() {
    let session = Session::start(OPEN, "--size 400x200");
    let _foot = foot(&session, "stty raw; touch ready; head -c 6 >pasted");
    session.tile("foot");
    session.expect_file("ready", "");
    let _copy = session.spawn("wl-copy --foreground dormer");
    eventually("the text", || session.run("wl-paste --no-newline"));
    session.run("wtype -M ctrl -M shift v -m shift -m ctrl").unwrap();
    session.expect_file("pasted", "dormer");
}

#[test]
fn swaybg_is_behind_the_tiles_and_grim_sees_both_upright() {
    for renderer in RENDERERS {
        let config = format!(
            "mode = 'kiosk'\n{OPEN}[[output]]\nname = 'A'\nmode = '200x100'\nrotation = 90"
        );
        let session = Session::start(&config, &format!("--renderer {renderer}"));
        let (_wallpaper, _guest) =
            (session.spawn("swaybg -c #108080"), session.guest("guest", (100, 100)));
        let expected = [quarters([0, 50, 100, 100], UPRIGHT), vec![((50, 10), TEAL)]].concat();
        session.expect_pixels(&expected);
        session.run("grim grim.png").unwrap();
        has_pixels(&image::open(session.home.path("grim.png")).unwrap().into_rgb8(), &expected, 0)
            .unwrap();
    }
}

#[test]
fn seeing_and_driving_guests_is_off_until_the_config_allows_it() {
    let session = Session::start("", "--size 64x64");
    for (config, allowed) in [("", false), (OPEN, true), ("mode = 'tiled'", false)] {
        session.reload(config).unwrap();
        assert_eq!(
            [session.run("grim a.png").is_ok(), session.run("wtype a").is_ok()],
            [allowed; 2]
        );
    }
}

#[test]
fn wayvnc_shows_a_guest_and_drives_it() {
    let session = Session::start(&format!("mode = 'kiosk'\n{OPEN}"), "--size 128x64");
    let guest = session.guest("guest", (128, 64));
    let mut input = session.input(&guest, "feature-abs-pointer=1,width=127,height=63");
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let _server = session.spawn(&format!("wayvnc 127.0.0.1 {port}"));
    let mut vnc = eventually("wayvnc", || TcpStream::connect(("127.0.0.1", port)));
    vnc.set_read_timeout(Some(crate::PATIENCE)).unwrap();
    let mut exchange = |message: &[u8], answer: usize| {
        let mut bytes = vec![0; answer];
        vnc.write_all(message).and_then(|()| vnc.read_exact(&mut bytes)).unwrap();
        bytes
    };

    // RFB 3.8 with no authentication.
    exchange(b"", 12);
    exchange(b"RFB 003.008\n", 2);
    exchange(&[1], 4);
    let server = exchange(&[1], 24);
    assert_eq!(server[..4], [0, 128, 0, 64]);
    exchange(b"", server[23].into());
    // Little-endian XRGB, raw, and then a request for the whole screen.
    exchange(&[0, 0, 0, 0, 32, 24, 0, 1, 0, 255, 0, 255, 0, 255, 16, 8, 0, 0, 0, 0], 0);
    exchange(&[2, 0, 0, 1, 0, 0, 0, 0], 0);
    assert_eq!(
        exchange(&[3, 0, 0, 0, 0, 0, 0, 128, 0, 64], 16)[2..12],
        [0, 1, 0, 0, 0, 0, 0, 128, 0, 64]
    );
    let pixels = exchange(b"", 128 * 64 * 4);
    let picture = RgbImage::from_fn(128, 64, |x, y| {
        [2, 1, 0].map(|i| pixels[(y * 128 + x) as usize * 4 + i]).into()
    });
    has_pixels(&picture, &quarters([0, 0, 128, 64], UPRIGHT), 0).unwrap();

    exchange(&[5, 1, 0, 100, 0, 20, 4, 1, 0, 0, 0, 0, 0, b'a'], 0);
    let mut events = Vec::new();
    while events.last() != Some(&key(30, true)) {
        events.push(input.event().unwrap());
    }
    events.dedup();
    assert_eq!(
        events,
        [Event::Position { x: 100, y: 20, wheel: 0 }, key(0x110, true), key(30, true)]
    );
}

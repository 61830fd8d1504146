//! A real QEMU with no Xen, which runs only its firmware.

use std::fs::{self, File};

use dormer_ipc::TileKind;
use image::imageops::crop_imm;

use crate::fixture::*;
use crate::own_client::{BUTTON_LEFT, Mouse};
use crate::text::text_lines;

/// The firmware waits a minute for Escape, and then for a choice from its boot menu.
const QEMU: &str = "qemu-system-x86_64 -accel tcg -m 32 -nodefaults -trace input_event_* \
    -boot menu=on,splash-time=65535";

fn start(session: &Session, line: &str) -> Process {
    let log = File::create(session.home.path("qemu.log")).unwrap();
    Process(session.command(line).env("NO_AT_BRIDGE", "1").stderr(log).spawn().unwrap())
}

fn trace(session: &Session) -> String {
    fs::read_to_string(session.home.path("qemu.log")).unwrap()
}

#[track_caller]
fn expect_trace(session: &Session, words: &str) {
    eventually(words, || Some(trace(session)).filter(|it| !it.contains(words)).map_or(Ok(()), Err));
}

/// Waits until the output has this many lines of text where the tile is.
#[track_caller]
fn expect_lines(session: &Session, tile: &str, is_right: impl Fn(usize) -> bool) {
    eventually("the firmware's text", || {
        let ([x, y, width, height], screen) =
            (rect_of(&session.tile(tile)), session.screenshot(None, None));
        let picture = crop_imm(&screen, x as u32, y as u32, width as u32, height as u32);
        let lines = text_lines(&picture.to_image());
        if is_right(lines) { Ok(()) } else { Err(lines) }
    });
}

#[test]
fn its_firmware_is_a_console_that_answers_keys_before_and_after_the_guests_screen() {
    let session = Session::start(VIRTUAL_INPUT, "--size 1000x700");
    let _qemu =
        start(&session, &format!("{QEMU} -vga std -display none -vnc unix:consoles/pc.sock"));
    expect_lines(&session, "pc/console", |lines| lines == 2);
    session.run("wtype -k Escape").unwrap();
    expect_lines(&session, "pc/console", |lines| lines == 4);
    let place = rect_of(&session.tile("pc/console"));

    let mut guest = session.guest("pc", (720, 400));
    session.expect_pixels(&quarters(place, UPRIGHT));
    session.run("wtype -k Right").unwrap();
    expect_trace(&session, "key qcode right, down 1");

    guest.display.disable(0).unwrap();
    expect_lines(&session, "pc/console", |lines| lines == 4);
    assert_eq!(rect_of(&session.tile("pc/console")), place);
    session.run("wtype 1").unwrap();
    expect_lines(&session, "pc/console", |lines| lines > 4);
}

/// Returns once the window has the left half of the output, with its tile's name.
fn launch_type_and_resize(display: &str) -> (Session, Process, Guest, String) {
    let config = format!("{VIRTUAL_INPUT}[[rule]]\nmatch.domain = 'vm'\ncolour = '#ff00ff'");
    let session = Session::start(&config, "--size 1600x700");
    let line = format!("dormer launch --domain vm -- {QEMU} -device virtio-vga -display {display}");
    let qemu = start(&session, &line);
    let name = session.wait_for("a window", |status| !status.tiles.is_empty()).tiles.remove(0).name;
    assert!(name.starts_with("vm/qemu"), "{name}");
    expect_lines(&session, &name, |lines| lines == 2);
    assert_eq!(session.tile(&name).kind, TileKind::Window);
    session.expect_pixels(&[((8, 350), [255, 0, 255])]);
    session.run("wtype -k Escape").unwrap();
    expect_lines(&session, &name, |lines| lines == 4);

    let neighbour = session.guest("next", (64, 64));
    eventually("the window to fit half of the output", || {
        let (rect, picture) = (session.tile(&name).rect, session.screenshot(Some(&name), None));
        let fits = picture.dimensions() == (rect.width as u32, rect.height as u32);
        if fits && (700..800).contains(&rect.width) {
            Ok(())
        } else {
            Err((rect, picture.dimensions()))
        }
    });
    (session, qemu, neighbour, name)
}

#[test]
fn its_launched_sdl_window_takes_keys_a_resize_and_a_pointer_grab() {
    let (session, _qemu, _neighbour, name) = launch_type_and_resize("sdl");
    // Without a grab, the second click would be on the neighbour.
    let mut mouse = Mouse::plug(&session);
    eventually("the grab", || {
        mouse.point_at((400, 350));
        mouse.click(BUTTON_LEFT);
        mouse.move_by((7, 0));
        Some(trace(&session)).filter(|it| !it.contains("input_event_rel")).map_or(Ok(()), Err)
    });
    mouse.move_by((800, 0));
    mouse.click(BUTTON_LEFT);
    expect_trace(&session, "button left, down 1");
    assert!(session.tile(&name).focused);

    session.run("wtype -M logo -k Escape -m logo").unwrap();
    mouse.point_at((1200, 350));
    mouse.click(BUTTON_LEFT);
    assert!(session.tile("next/main").focused);
    assert!(!session.log().contains("WARN"), "{}", session.log());
}

#[test]
fn its_launched_gtk_window_takes_keys_a_resize_and_a_click() {
    let display = "gtk,show-menubar=off,zoom-to-fit=on ";
    let (session, _qemu, _neighbour, _) = launch_type_and_resize(display);
    let mut mouse = Mouse::plug(&session);
    eventually("a click", || {
        mouse.point_at((400, 350));
        mouse.click(BUTTON_LEFT);
        Some(trace(&session)).filter(|it| !it.contains("button left, down 1")).map_or(Ok(()), Err)
    });
}

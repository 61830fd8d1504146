//! A real QEMU with no Xen, which runs only its firmware.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use dormer_ipc::TileKind;
use image::imageops::crop_imm;

use crate::fixture::*;
use crate::launch::sample;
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

#[test]
fn no_keys_open_its_monitor_and_the_guest_gets_all_others() {
    let session = Session::start(VIRTUAL_INPUT, "--size 1000x700");
    let line = format!("{QEMU} -vga std -monitor vc -display none -vnc unix:consoles/pc.sock");
    let _qemu = start(&session, &line);
    expect_lines(&session, "pc/console", |lines| lines == 2);
    // After a switch, QEMU would pass none of the later keys to the guest.
    for keys in [
        "-P Control_L -P Alt_L -k 2 -p Alt_L -p Control_L",
        "-P Alt_L -P Shift_L -P Control_R -k 2 -p Control_R -p Shift_L -p Alt_L",
        "-P Control_L -P Control_R -P Alt_L -p Control_L -k 2 -k 0 -p Alt_L -p Control_R",
        "-P Control_L -P Alt_R -k 3 -p Alt_R -p Control_L",
        "-P Alt_L -k 4 -p Alt_L",
    ] {
        session.run(&format!("wtype {keys}")).unwrap();
    }
    for key in ["0", "3", "4"] {
        expect_trace(&session, &format!("key qcode {key}, down 1"));
    }
    assert!(!trace(&session).contains("key qcode 2,"));
}

#[test]
fn a_screenshot_of_its_hidden_console_is_current() {
    let session = Session::start("mode = 'ivi'\n[[scene]]\nname = 'a'", "--size 64x64");
    let _qemu =
        start(&session, &format!("{QEMU} -vga std -display none -vnc unix:consoles/pc.sock"));
    eventually("the firmware's text", || {
        let lines = text_lines(&session.screenshot(Some("pc/console"), None));
        if lines == 2 { Ok(()) } else { Err(lines) }
    });
    // QEMU also answers when nothing has changed.
    session.run("dormer screenshot a.png --tile pc/console").unwrap();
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

/// Stands in for `xl create`, which starts QEMU as root, in its own environment and with `-runas`.
const XL: &str = r#"xl() {
    user=$(sed -n 's/^device_model_user = "\(.*\)"$/\1/p' "$2")
    exec $QEMU -device virtio-vga -display sdl -monitor stdio -runas "$user"
}"#;
/// Gives the manual's commands an `/etc` of their own, and the test's Dormer as the service.
const MACHINE: &str = "mount -t tmpfs tmpfs /run; mkdir /run/dormer /run/etc /run/work
    mount -t overlay overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/work /etc
    mount -t tmpfs tmpfs /var/log; mount --bind . /run/dormer; PATH=$PATH:/usr/sbin
    getent group render || groupadd --system render";

#[test]
fn by_the_manuals_steps_it_runs_as_another_user_who_reaches_no_other_socket() {
    let config = sample("toml", "domain-sockets = [\"android\"]");
    let session = Session::start(&config, "--size 1920x1080");
    // As the service's unit has it.
    fs::set_permissions(session.home.path(""), fs::Permissions::from_mode(0o700)).unwrap();
    fs::write(session.home.path("android.cfg"), sample("python", "device_model_user")).unwrap();
    let script =
        [MACHINE, XL, &sample("sh", "qemu-android"), &sample("sh", "xl create android.cfg")];
    let log = File::create(session.home.path("qemu.log")).unwrap();
    let mut command = session.command("unshare --mount bash -ec");
    command.arg(script.join("\n")).env("QEMU", QEMU).stdin(Stdio::piped());
    let mut qemu = Process(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
    let name = eventually("a window", || {
        session.status().tiles.pop().map(|tile| tile.name).ok_or_else(|| trace(&session))
    });
    assert!(name.starts_with("android/qemu"), "{name}");
    expect_lines(&session, &name, |lines| lines == 2);

    for socket in ["dormer.sock", "wayland", "consoles/other.sock"] {
        let (monitor, path) = (qemu.0.stdin.as_mut().unwrap(), format!("/run/dormer/{socket}"));
        writeln!(monitor, "chardev-add socket,id=other,path={path}").unwrap();
        expect_trace(&session, &format!("'{path}': Permission denied"));
    }
}

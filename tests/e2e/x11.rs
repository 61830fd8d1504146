//! X11 programs.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use rustix::io::ioctl_fionread;

use crate::fixture::*;
use crate::own_client::{BUTTON_LEFT, Mouse};

fn display(session: &Session) -> String {
    session.log().split_whitespace().find(|word| word.starts_with("DISPLAY=")).unwrap().to_owned()
}

fn xwayland(session: &Session) -> Result<String, String> {
    session.run(&format!("pgrep -P {} -x Xwayland", session.process.0.id()))
}

#[test]
fn xeyes_is_a_kiosks_program() {
    let session = Session::start("", "--mode kiosk --size 400x200 -- xeyes -center red");
    session.tile("XEyes");
    session.expect_pixels(&[((100, 30), RED), ((300, 30), RED)]);
}

#[test]
fn xwayland_starts_on_demand_and_again_after_its_death() {
    let session = Session::start("", "--size 400x200");
    xwayland(&session).unwrap_err();
    for _ in 0..2 {
        let _xterm = session.spawn(&format!("env {} xterm -bg blue -e cat", display(&session)));
        session.expect_pixels(&[((200, 150), BLUE)]);
        session.run(&format!("kill -KILL {}", xwayland(&session).unwrap().trim())).unwrap();
        session.wait_for("its tile to go", |status| status.tiles.is_empty());
        eventually("its end", || xwayland(&session).err().ok_or(()));
    }
    let without = Session::start("[session]\nxwayland = false", "--size 64x64");
    assert!(!without.log().contains(" DISPLAY="));
}

#[test]
fn a_launched_xterm_gets_keys_a_menu_and_the_selections_both_ways() {
    let bindings = "[bindings]\n'Super+X' = 'launch xterm -xrm \"*vt100.background: blue\" -xrm \"*SimpleMenu*background: red\" -e sh script'";
    let session = Session::start(&format!("{VIRTUAL_INPUT}{bindings}"), "--size 800x1000");
    fs::write(session.home.path("script"), "read line; echo $line >typed; cat").unwrap();
    let mut guest = session.guest("guest", (64, 64));
    guest.show_quarters([GREEN; 4]);
    session.run("wtype -M logo x -m logo").unwrap();
    session.wait_for("the keyboard", |it| it.tile("XTerm").is_some_and(|tile| tile.focused));
    session.expect_pixels(&[((400, 900), BLUE)]);
    session.run("wtype Hello -k Return").unwrap();
    session.expect_file("typed", "Hello\n");

    let xclip = format!("env {} xclip -selection clipboard", display(&session));
    let _copy = session.spawn("wl-copy --foreground Wayland");
    eventually("Wayland's text", || {
        session.run(&format!("{xclip} -o")).ok().filter(|it| it == "Wayland").ok_or(())
    });
    let _copy = session.spawn(&format!("{xclip} -quiet typed"));
    eventually("X11's text", || {
        session.run("wl-paste --no-newline").ok().filter(|it| it == "Hello\n").ok_or(())
    });

    let mut mouse = Mouse::plug(&session);
    // wtype reads its input only once Dormer has the key, and holds the key until that ends.
    let mut ctrl = session.command("wtype -M ctrl -");
    let mut ctrl = Process(ctrl.stdin(Stdio::piped()).spawn().unwrap());
    let mut input = ctrl.0.stdin.take().unwrap();
    input.write_all(&[0]).unwrap();
    eventually("Ctrl", || (ioctl_fionread(&input) == Ok(0)).then_some(()).ok_or(()));
    mouse.point_at((400, 700));
    mouse.press(BUTTON_LEFT, true);
    eventually("the menu", || {
        let screen = session.screenshot(None, None);
        (100..700).find(|&x| screen[(x, 800)].0 == RED).ok_or(())
    });
    mouse.point_at((790, 990));
    mouse.press(BUTTON_LEFT, false);
    session.expect_pixels(&[((400, 800), BLUE)]);
}

#[test]
fn the_program_that_is_ended_is_the_hung_one_among_those_that_waited_for_xwayland() {
    let session = Session::start(VIRTUAL_INPUT, "--size 800x400");
    let signal = |name, pid: u32| session.run(&format!("kill -{name} {pid}")).unwrap();
    let start = |program: &str| {
        let process = session.spawn(&format!("env {} {program}", display(&session)));
        eventually("it to connect", || {
            let files = fs::read_dir(format!("/proc/{}/fd", process.0.id())).unwrap();
            let mut targets = files.flat_map(|fd| fs::read_link(fd?.path()));
            let has_socket = targets.any(|it| it.to_string_lossy().starts_with("socket:"));
            let status = fs::read_to_string(format!("/proc/{}/status", process.0.id())).unwrap();
            (has_socket && status.contains("State:\tS")).then_some(()).ok_or(status)
        });
        process
    };
    signal("STOP", session.process.0.id());
    let (mut eyes, mut logo) = (start("xeyes"), start("xlogo"));
    signal("CONT", session.process.0.id());
    session.tile("XEyes");
    session.tile("XLogo");

    signal("STOP", logo.0.id());
    session.run("dormer focus XLogo").unwrap();
    session.wait_for("its last frame", |it| it.tile("XLogo").is_some_and(|it| it.rate_hz == 0));
    session.run("wtype -M logo q -m logo").unwrap();
    eventually("the question", || session.session().notice.ok_or(()));
    session.run("wtype -k Return").unwrap();
    eventually("its end", || logo.0.try_wait().unwrap().ok_or(()));
    assert_eq!(eyes.0.try_wait().unwrap(), None);
}

//! Linux's `vboxvideo` driver in an HVM guest. One test has it all, as the boot takes a minute.

use dormer_ipc::Rect;
use dormer_xen_tests::pictures::{crop, identical, modetest_bars, resembles};
use dormer_xen_tests::{Dormer, Hvm, Observed, Rig, Shell, eventually};
use image::{Rgb, RgbImage};

use crate::{SHOW_BARS, SMALL, expect_bars, small_guest};

const FIRST: &str = "hvm/vbva0";
const SECOND: &str = "hvm/vbva1";
const CONSOLE_RED: Rgb<u8> = Rgb([170, 0, 0]);
const CONSOLE_GREEN: Rgb<u8> = Rgb([0, 170, 0]);
const MAGENTA: Rgb<u8> = Rgb([255, 0, 255]);

#[test]
fn a_stock_hvm_guest_is_served_from_its_probe_to_its_end() {
    Rig::test(|rig| {
        let dormer = Dormer::start_configured(rig, "", "");
        let neighbour = small_guest(rig, "pv");
        neighbour.modetest(SHOW_BARS);
        expect_bars(rig, &dormer, "pv/main", SMALL);

        let guest = Hvm::create(rig, "hvm", 2);
        guest.load_driver();
        the_driver_probes_and_its_console_shows(rig, &dormer, &guest);
        modetest_shows_on_both_screens(rig, &dormer, &guest);
        expect_bars(rig, &dormer, "pv/main", SMALL);

        let before = guest.preferred_modes();
        drop(neighbour);
        rig.run("echo 'tiled.gap = 40' >/tmp/dormer.toml; dormer reload");
        eventually("the guest to hear of its tiles' new size", || {
            Some(guest.preferred_modes()).filter(|modes| *modes == before).map_or(Ok(()), Err)
        });

        let dormer = the_guest_outlasts_the_compositor(rig, dormer, &guest);
        its_cursor_is_drawn_at_the_pointer(rig, &guest);
        keys_arrive(rig, &guest);
        it_reboots_and_leaves_nothing_when_destroyed(rig, &dormer, guest);
    });
}

fn middle(image: &RgbImage) -> Rgb<u8> {
    image[(image.width() / 2, image.height() / 2)]
}

/// Clears the console to one of the eight ANSI colours.
fn paint_console(guest: &Hvm, colour: u8) {
    guest.run(&format!(r"printf '\e[?25l\e[4{colour}m\e[2J' >/dev/tty1"));
}

#[track_caller]
fn expect_console(rig: &Rig, dormer: &Dormer, colour: Rgb<u8>) {
    eventually("the console", || {
        let picture = crop(&rig.screen(), dormer.tile(FIRST).rect);
        // Near the corner, as the console may be smaller than the screen.
        let found = picture.get_pixel_checked(16, 16).copied();
        if found == Some(colour) { Ok(()) } else { Err(found) }
    });
}

fn the_driver_probes_and_its_console_shows(rig: &Rig, dormer: &Dormer, guest: &Hvm) {
    // Linux 6.1 warns about its own use of damage clips, whatever the device does.
    let complaints = "dmesg -l err,warn | grep -iE 'vbox|drm' | grep -v fb_damage_clips || true";
    assert_eq!(guest.run(complaints), "");
    paint_console(guest, 1);
    expect_console(rig, dormer, CONSOLE_RED);
    let server = "$(pgrep -f 'vbva [s]erve')";
    assert_eq!(rig.run(&format!("grep Seccomp: /proc/{server}/status")), "Seccomp:\t2");
}

fn modetest_shows_on_both_screens(rig: &Rig, dormer: &Dormer, guest: &Hvm) {
    guest.modetest("-s $1:640x480 -s $2:800x600");
    // modetest puts both screens side by side in one framebuffer.
    let both = modetest_bars(640 + 800, 600);
    for (tile, x, width, height) in [(FIRST, 0, 640, 480), (SECOND, 640, 800, 600)] {
        let bars = crop(&both, Rect { x, y: 0, width, height });
        eventually(tile, || resembles(&crop(&rig.screen(), dormer.tile(tile).rect), &bars, 2));
        eventually(tile, || identical(&dormer.screenshot(&format!("--tile {tile}")), &bars));
    }
    guest.stop("modetest");
}

/// Returns a new compositor, which shows the first screen alone and unscaled.
fn the_guest_outlasts_the_compositor<'a>(rig: &'a Rig, dormer: Dormer, guest: &Hvm) -> Dormer<'a> {
    for (signal, colour) in [("STOP", 4), ("KILL", 2)] {
        rig.run(&format!("kill -{signal} $(</tmp/dormer.pid)"));
        // This sets a mode, which a guest cannot do without its server.
        guest.run("modetest -M vboxvideo -r </dev/null");
        paint_console(guest, colour);
    }
    dormer.stop();
    let dormer = Dormer::start(rig, "--mode kiosk");
    rig.until(&format!("dormer focus {FIRST}"));
    expect_console(rig, &dormer, CONSOLE_GREEN);

    eventually("the screen's own size to be preferred", || {
        let modes = guest.preferred_modes();
        if modes[0] == "1280x800" { Ok(()) } else { Err(modes) }
    });
    guest.modetest("-s $1:1280x800");
    eventually("the bars", || identical(&rig.screen(), &modetest_bars(1280, 800)));
    guest.stop("modetest");
    dormer
}

fn its_cursor_is_drawn_at_the_pointer(rig: &Rig, guest: &Hvm) {
    guest.show_cursor();
    eventually("the cursor", || {
        rig.point_at((0.25, 0.25));
        rig.point_at((0.5, 0.5));
        Some(middle(&rig.screen())).filter(|&found| found != MAGENTA).map_or(Ok(()), Err)
    });
    guest.stop("cursor");
}

fn keys_arrive(rig: &Rig, guest: &Hvm) {
    guest.run("modprobe -a xen-kbdfront evdev");
    let name = guest.until("grep -l 'Xen Virtual Keyboard' /sys/class/input/event*/device/name");
    let node = name.split('/').nth(4).unwrap();
    guest.spawn("evtest", &format!("stdbuf -oL evtest /dev/input/{node}"));
    eventually("a key", || {
        rig.press(&["a"]);
        guest.try_run("grep '(KEY_A), value 1' /tmp/evtest.log")
    });
}

fn it_reboots_and_leaves_nothing_when_destroyed(rig: &Rig, dormer: &Dormer, guest: Hvm) {
    let guest = guest.reboot();
    dormer.wait_for("the new domain's tiles", |status| status.tile(SECOND).is_some());
    rig.run(&format!("xl destroy {}", guest.id));
    // The shared guests each have an `xl create` too, without -F.
    rig.until("! pgrep -a -r RSD -f 'dormer [v]bva|xl [c]reate .*-F'");
    rig.until("! xl list | grep -E 'hvm|null'");
    assert_eq!(rig.run("find /run -path '*/vbva/*'"), "");
    dormer.wait_for("the tiles to go", |status| status.tiles.is_empty());
    assert_eq!(rig.run("grep WARN /tmp/vbva.log || true"), "");
}

#[test]
fn a_vkb_line_that_xen_has_ignored_is_reported() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let devices = "\"vdispl=['backend=0,connectors=main:640x480']\" \"vkb=['backend=0,backend-type=linux']\"";
        rig.run(&format!("start-guest plain hvm {devices}; xl create -q -p /tmp/plain.cfg"));
        let has_input = rig.try_run("xenstore-exists backend/vinput/$(xl domid plain)").is_ok();
        let report = rig.try_run("dormer doctor").unwrap_or_else(|report| report);
        assert_eq!(report.contains("ignores its vkb line"), !has_input, "{report}");

        // Stands in for the guest's driver, as an HVM guest takes minutes to boot.
        rig.run("xenstore-write /local/domain/$(xl domid plain)/device/vdispl/0/state 3");
        rig.until("grep 'plain: closing vdispl 0' /tmp/dormer.log");
        assert_eq!(dormer.log().contains("ignores its vkb line"), !has_input);
    });
}

//! Vblanks, monitors, virtual terminals and the nested window.

use dormer_ipc::Status;
use dormer_xen_tests::pictures::{identical, modetest_bars};
use dormer_xen_tests::{Dormer, Guest, Kms, Observed, Rig, Shell, eventually};

use crate::{
    KEEP_FLIPPING, SHOW_BARS, SMALL, expect_bars, expect_flips, expect_reconnection, guest_with,
    small_guest,
};

const SET_MASTER: &str = "0x641e";
const DROP_MASTER: &str = "0x641f";

/// The guest's own measure of its flip rate, over its next `batches` times 60 flips.
pub fn flip_rate(guest: &Guest, batches: usize) -> f64 {
    let rates = |log: String| -> Vec<f64> {
        log.lines()
            .filter_map(|line| line.strip_prefix("freq: ")?.strip_suffix("Hz")?.parse().ok())
            .collect()
    };
    // One command that sleeps in the guest, as asking from outside would take the CPU from it.
    let log = guest.run(&format!(
        "skip=$(grep -c '' /tmp/modetest.log || true); tail -n +$((skip + 2)) -f /tmp/modetest.log | grep -m{batches} freq || true"
    ));
    let rates = rates(log);
    assert_eq!(rates.len(), batches);
    batches as f64 / rates.iter().map(|rate| 1.0 / rate).sum::<f64>()
}

#[test]
fn guests_flip_at_the_vblank_and_no_faster_even_when_hidden() {
    Rig::test(|rig| {
        rig.with_vkms("", |Kms { path: card, .. }| {
            let dormer =
                Dormer::start(rig, &format!("--mode kiosk --device {card} --size 640x480"));
            let refresh = dormer.status().outputs[0].refresh_hz;
            let check = |what: &str, guest| {
                let rate = flip_rate(guest, 5);
                println!("measured: {what} flips at {rate:.1} Hz on a {refresh:.2} Hz output");
                // A late start to the 300 flips lets them seem a little faster than they were.
                assert!(rate < refresh * 1.03, "{what} flips at {rate} Hz");
            };
            let first = small_guest(rig, "pvh");
            first.modetest(KEEP_FLIPPING);
            expect_flips(&dormer, "pvh/main");
            check("one guest", &first);

            let second = small_guest(rig, "pv");
            second.modetest(KEEP_FLIPPING);
            assert!(!dormer.tile("pv/main").visible);
            check("a hidden guest", &second);

            dormer.stop();
            let dormer =
                Dormer::start(rig, &format!("--mode tiled --device {card} --size 640x480"));
            for guest in [&first, &second] {
                guest.stop("modetest");
                let tile = expect_reconnection(&dormer, guest);
                guest.modetest(KEEP_FLIPPING);
                expect_flips(&dormer, &tile);
            }
            check("the first of two guests", &first);
            check("the second of two guests", &second);
        });
    });
}

#[test]
fn a_device_without_a_vblank_does_not_let_a_guest_race() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "--mode kiosk --size 640x480");
        let guest = guest_with(rig, "pvh", "connectors=main:64x64");
        guest.modetest("-s $1:64x64 -v");
        expect_flips(&dormer, "pvh/main");
        assert!(flip_rate(&guest, 3) < dormer.status().outputs[0].refresh_hz * 1.03);
    });
}

#[test]
fn monitors_terminals_and_the_right_to_commit_come_and_go_without_losing_a_guest() {
    Rig::test(|rig| {
        let dormer = Dormer::start_configured(
            rig,
            "bindings.'Ctrl+Alt+F3' = 'terminal 3'",
            "--mode kiosk --size 640x480",
        );
        let flipping = small_guest(rig, "pv");
        flipping.modetest(KEEP_FLIPPING);
        expect_flips(&dormer, "pv/main");
        let force = |state: &str| {
            rig.run(&format!(
                "echo {state} >/sys/class/drm/card0-Virtual-1/status\n\
                 udevadm trigger --action=change /sys/class/drm/card0"
            ))
        };

        // On Linux 6.12 the card comes back without its EDID's modes.
        rig.mark_spent();
        force("off");
        dormer.wait_for("the monitor to go", |status| status.outputs.is_empty());
        flip_rate(&flipping, 1);
        force("detect");
        expect_flips(&dormer, "pv/main");

        // Every commit fails without DRM master, which is taken through a copy of Dormer's descriptor.
        let master = |ioctl: &str| {
            rig.run(&format!(
                "pid=$(</tmp/dormer.pid); fd=$(find /proc/$pid/fd -lname /dev/dri/card0 -printf '%f\\n' | sed -n 1p)\n\
                 perl -e \"syscall(16, syscall(438, syscall(434, $pid, 0), $fd, 0), {ioctl}, 0) == 0 or die\""
            ))
        };
        master(DROP_MASTER);
        rig.until("grep 'another session has' /tmp/dormer.log");
        flip_rate(&flipping, 1);
        let frames = dormer.status().outputs[0].frames;
        master(SET_MASTER);
        dormer.wait_for("frames again", |status| status.outputs[0].frames > frames);

        rig.press(&["ctrl", "alt", "f3"]);
        dormer.wait_for("another terminal", |status| !status.outputs[0].active);
        flip_rate(&flipping, 1);
        rig.run("busybox chvt 1");
        expect_flips(&dormer, "pv/main");

        flipping.stop("modetest");
        flipping.modetest(SHOW_BARS);
        expect_bars(rig, &dormer, "pv/main", SMALL);
        let other = small_guest(rig, "pvh");
        other.modetest(SHOW_BARS);
        rig.run("modprobe vkms");
        let on_both =
            |status: &Status| status.tiles.iter().filter(|tile| tile.visible).count() == 2;
        let second = dormer.wait_for("a second monitor", on_both).outputs.remove(1).name;
        assert_eq!(dormer.tile("pvh/main").output.as_ref(), Some(&second));
        eventually("the second monitor's picture", || {
            identical(&dormer.screenshot(&format!("--output {second}")), &modetest_bars(640, 480))
        });
        expect_bars(rig, &dormer, "pv/main", SMALL);
        let log = dormer.log();
        assert!(!log.contains("disconnected") && !log.contains("WARN"), "{log}");
        drop((flipping, other));
        dormer.stop();
        rig.until("modprobe -r vkms");
    });
}

#[test]
fn gl_feeds_a_monitor_on_another_card() {
    Rig::test(|rig| {
        rig.with_vkms("", |_| {
            let dormer = Dormer::start(rig, "--mode kiosk --size 640x480 --renderer gl");
            let guest = guest_with(rig, "pvh", "'connectors=left:640x480;right:640x480'");
            guest.modetest("-s $1:640x480 -s $2:640x480");
            let bars = modetest_bars(1280, 480);
            for (x, tile) in [(0, "pvh/left"), (640, "pvh/right")] {
                let half = image::imageops::crop_imm(&bars, x, 0, 640, 480).to_image();
                eventually(tile, || {
                    let output = dormer.tile(tile).output.unwrap_or_default();
                    identical(&dormer.screenshot(&format!("--output {output}")), &half)
                });
            }
        });
    });
}

#[test]
fn the_nested_window_shows_a_guest_inside_headless_weston() {
    Rig::test(|rig| {
        let weston = "weston --backend=headless-backend.so --use-pixman --idle-time=0 --debug";
        rig.spawn("weston", &format!("{weston} --width=1024 --height=768 --socket=weston"));
        rig.until("test -S /run/weston");
        let mut guest = None;
        for renderer in ["software", "gl"] {
            let dormer = Dormer::start_with(
                rig,
                "WAYLAND_DISPLAY=weston",
                &format!("--mode kiosk --size 640x480 --renderer {renderer}"),
            );
            let guest = guest.get_or_insert_with(|| small_guest(rig, "pvh"));
            expect_reconnection(&dormer, guest);
            guest.modetest(SHOW_BARS);
            assert_eq!(dormer.status().outputs[0].name, "NESTED-1");
            eventually("the bars in Weston", || {
                rig.run("cd /tmp; WAYLAND_DISPLAY=weston weston-screenshooter; mv wayland-screenshot*.png weston.png");
                // Weston puts the window where it likes. The yellow bar starts 92 pixels in.
                let desktop = rig.read_png("/tmp/weston.png");
                let yellow = desktop
                    .enumerate_pixels()
                    .find(|(x, _, pixel)| *x >= 92 && pixel.0 == [192, 192, 0]);
                let (x, y, _) = yellow.ok_or("there is no yellow")?;
                identical(
                    &image::imageops::crop_imm(&desktop, x - 92, y, 640, 480).to_image(),
                    &modetest_bars(640, 480),
                )
            });
            guest.stop("modetest");
            if renderer == "software" {
                dormer.stop();
            }
        }
    });
}

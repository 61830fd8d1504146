//! The right pixels reach the screen.

use std::io::Write;
use std::process::{Command, Stdio};

use dormer_ipc::Rect;
use dormer_xen_tests::pictures::{crop, identical, modetest_bars, resembles, test_card_bars};
use dormer_xen_tests::{Dormer, Guest, Observed, Rig, Shell, eventually};

use crate::{SHOW_BARS, expect_bars, expect_flips, expect_reconnection, guest_with, small_guest};

#[test]
fn three_connectors_of_a_pv_and_a_pvh_guest_show_at_once() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let one = Guest::with_display(rig, "one", "pv", "left:1024x768;right:800x600");
        let two = Guest::with_display(rig, "two", "pvh", "wide:1366x768");
        one.load_display_driver();
        two.load_display_driver();
        one.modetest("-s $1:1024x768 -s $2:800x600");
        two.modetest("-s $1:1366x768");

        // modetest puts both connectors side by side in one framebuffer.
        let both = modetest_bars(1024 + 800, 768);
        for (tile, expected) in [
            ("one/left", crop(&both, Rect { x: 0, y: 0, width: 1024, height: 768 })),
            ("one/right", crop(&both, Rect { x: 1024, y: 0, width: 800, height: 600 })),
            ("two/wide", modetest_bars(1366, 768)),
        ] {
            eventually(tile, || {
                resembles(&crop(&rig.screen(), dormer.tile(tile).rect), &expected, 2)
            });
            identical(&dormer.screenshot(&format!("--tile {tile}")), &expected).unwrap();
        }
        rig.run("xl pause two");
        identical(&rig.screendump(0), &rig.screen()).unwrap();
    });
}

#[test]
fn a_kiosk_shows_a_guest_of_the_screens_size_pixel_for_pixel() {
    Rig::test(|rig| {
        let _dormer = Dormer::start(rig, "--mode kiosk");
        let guest = guest_with(rig, "pv", "connectors=main:1280x800");
        guest.modetest("-s $1:1280x800");
        eventually("the bars", || identical(&rig.screen(), &modetest_bars(1280, 800)));
    });
}

#[test]
fn every_format_of_linux_has_the_right_colours_in_both_renderers() {
    Rig::test(|rig| {
        let mut dormer = Dormer::start(rig, "--mode kiosk --size 640x480 --renderer software");
        let guest = small_guest(rig, "pvh");
        for renderer in ["software", "gl"] {
            if dormer.status().renderer != renderer {
                dormer.stop();
                dormer = Dormer::start(
                    rig,
                    &format!("--mode kiosk --size 640x480 --renderer {renderer}"),
                );
                expect_reconnection(&dormer, &guest);
            }
            // The tolerance is one step of the format's coarsest channel.
            let formats = [
                ("XR24", 0),
                ("AR24", 0),
                ("RG24", 0),
                ("RG16", 8),
                ("XR15", 8),
                ("AR15", 8),
                ("XR12", 16),
                ("AR12", 16),
                ("YUYV", 3),
            ];
            for (format, tolerance) in formats {
                guest.modetest(&format!("{SHOW_BARS}@{format}"));
                let what = format!("{format} with the {renderer} renderer");
                eventually(&what, || resembles(&rig.screen(), &modetest_bars(640, 480), tolerance));
                guest.stop("modetest");
                eventually("the bars to go", || {
                    resembles(&rig.screen(), &modetest_bars(640, 480), 16).err().ok_or(())
                });
            }
        }
    });
}

#[test]
fn weston_in_a_guest_is_seen_to_move() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let guest = small_guest(rig, "pvh");
        guest.animate_weston();
        expect_flips(&dormer, "pvh/main");
        let picture = || crop(&rig.screen(), dormer.tile("pvh/main").rect);
        let first = eventually("the pattern", || {
            let first = picture();
            let colours = first.pixels().collect::<std::collections::HashSet<_>>().len();
            if colours > 1000 { Ok(first) } else { Err(colours) }
        });
        eventually("the pattern to move", || {
            identical(&picture(), &first).err().ok_or("it stands still")
        });
        guest.stop("weston");

        guest.modetest(SHOW_BARS);
        expect_bars(rig, &dormer, "pvh/main", crate::SMALL);
    });
}

#[test]
fn dormer_guest_sends_what_linux_never_does() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "--mode kiosk --size 640x480");
        let guest = small_guest(rig, "pv");
        guest.unbind_display_driver();
        guest.load_user_space_drivers();
        let bars = test_card_bars(640, 480);
        let top = || crop(&rig.screen(), Rect { x: 0, y: 0, width: 640, height: 420 });

        for options in [
            "--format XB24 --protocol 1",
            "--format AB24 --protocol 2 --data-offset 4099",
            "--zero-geometry --data-offset 64",
            "--no-flips",
        ] {
            guest.spawn("card", &format!("dormer-guest display {options}"));
            eventually(options, || identical(&top(), &bars));
            for _ in 0..3 {
                let before = rig.screen();
                eventually("the marker to move", || {
                    identical(&rig.screen(), &before).err().ok_or(options)
                });
            }
            guest.stop("card");
            eventually("the card to go", || identical(&top(), &bars).err().ok_or(options));
        }

        guest.run("dormer-guest display --seconds 1 --destroy-on-show --edid /tmp/edid");
        let mut decode = Command::new("edid-decode");
        let decode = decode.arg("--check").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut decode = decode.spawn().unwrap();
        decode.stdin.take().unwrap().write_all(&guest.read_file("/tmp/edid")).unwrap();
        let decoded = decode.wait_with_output().unwrap();
        let report = String::from_utf8(decoded.stdout).unwrap();
        assert!(decoded.status.success() && report.contains("640x480"), "{report}");
        let status = dormer.status();
        assert_eq!((status.guests[0].buffers, &status.guests[0].last_error), (0, &None));

        let refused =
            guest.try_run("dormer-guest display --protocol 1 --edid /tmp/edid").unwrap_err();
        assert!(refused.contains("refused GET_EDID: Operation not supported"), "{refused}");

        guest.run("dormer-guest display --seconds 1 2>/tmp/errors | true; test ! -s /tmp/errors");
        guest.run("echo vdispl-0 >/sys/bus/xen/drivers/vdispl/bind");
        guest.until("modetest -M xendrm-du -c");
        guest.modetest(SHOW_BARS);
        eventually("the kernel's picture", || identical(&rig.screen(), &modetest_bars(640, 480)));
    });
}

//! What real monitors and display controllers do: shared CRTCs, bad links, turned panels.

use dormer_ipc::{Path, Rect};
use dormer_xen_tests::pictures::{crop, identical, modetest_bars, modetest_grey};
use dormer_xen_tests::{Dormer, Kms, Machine, Observed, Rig, Shell, Uinput, eventually};
use image::imageops;

use crate::input::{expect_events, finger_down, watch_input};

use crate::{KEEP_FLIPPING, assert_no_complaint, expect_both_pictures, guest_with, small_guest};

const KIOSK: &str = "--mode kiosk --size 640x480";

/// `state` is `on` or `off`.
fn plug(rig: &Rig, connector: u32, state: &str) {
    rig.run(&format!(
        "echo {state} >/sys/class/drm/card0-Virtual-{connector}/status\n\
         udevadm trigger --action=change /sys/class/drm/card0"
    ));
}

/// Plugs in both monitors, and lets each connector use the CRTCs in the mask.
fn two_monitors(rig: &Rig, possible_crtcs: u32) -> Kms<'_> {
    [1, 2].into_iter().for_each(|connector| plug(rig, connector, "on"));
    let kms = Kms::new(rig, 0);
    kms.set("possible-crtcs", possible_crtcs);
    kms
}

#[test]
fn two_heads_keep_their_crtcs_through_twenty_vt_switches_and_a_hot_plug() {
    Rig::test_on(Machine::TwoHeads, |rig| {
        two_monitors(rig, 0b11);
        let dormer = Dormer::start(rig, KIOSK);
        let guest = guest_with(rig, "pv", "'connectors=Virtual-1:640x480;Virtual-2:640x480'");
        guest.modetest("-s $1:640x480 -s $2:640x480");
        // QEMU's heads are the CRTCs, so a monitor that changed its CRTC would change its head.
        let expect_head = |head: u32| {
            let half = Rect { x: 640 * head as i32, y: 0, width: 640, height: 480 };
            let expected = crop(&modetest_bars(1280, 480), half);
            eventually(&format!("head {head}"), || identical(&rig.screendump(head), &expected));
        };
        (0..2).for_each(expect_head);
        for _ in 0..20 {
            for (terminal, is_ours) in [(3, false), (1, true)] {
                rig.run(&format!("busybox chvt {terminal}"));
                dormer
                    .wait_for("the switch", |it| it.outputs.iter().all(|it| it.active == is_ours));
            }
            (0..2).for_each(expect_head);
        }
        assert!(!dormer.log().contains("is gone"));

        plug(rig, 1, "off");
        dormer.wait_for("one monitor", |status| status.outputs.len() == 1);
        expect_head(1);
        plug(rig, 1, "on");
        dormer.wait_for("two monitors", |status| status.outputs.len() == 2);
        (0..2).for_each(expect_head);

        rig.run("busybox chvt 3");
        dormer.wait_for("the switch", |status| !status.outputs[0].active);
        let log = dormer.stop();
        rig.run("busybox chvt 1");
        assert_eq!(log.matches("is gone").count(), 1, "{log}");
        assert_no_complaint(&log);
    });
}

#[test]
fn two_heads_with_one_crtc_give_it_to_the_monitor_that_is_enabled() {
    Rig::test_on(Machine::TwoHeads, |rig| {
        let kms = two_monitors(rig, 0b01);
        let config = "output = [{ name = 'Virtual-1', enabled = false }]";
        let dormer = Dormer::start_configured(rig, config, KIOSK);
        assert_eq!(
            dormer.wait_for("a frame", |it| it.outputs[0].frames > 0).outputs[0].name,
            "Virtual-2"
        );
        assert_eq!(kms.planes()[0].crtc, "crtc-0");
        assert_no_complaint(&dormer.stop());
    });
}

#[test]
fn two_heads_give_a_tablet_to_the_output_that_udev_names() {
    Rig::test_on(Machine::TwoHeads, |rig| {
        two_monitors(rig, 0b11);
        let reload = "udevadm control --reload; udevadm trigger -s input; udevadm settle";
        let rule = r#"ATTRS{name}=="QEMU Virtio Tablet", ENV{WL_OUTPUT}="Virtual-2""#;
        rig.run(&format!("echo '{rule}' >/etc/udev/rules.d/tablet.rules; {reload}"));
        // A screendump leaves the cursor plane out.
        let config = "graphics.scanout = false\ncursor.hide = 'never'\n\
            output = [{ name = 'Virtual-1', inputs = ['QEMU Virtio Tablet'] }]";
        let _dormer = Dormer::start_configured(rig, config, KIOSK);
        let mut places = [0.1, 0.11].into_iter().cycle();
        eventually("the cursor on the second head alone", || {
            rig.point_at((places.next().unwrap(), 0.1));
            let has_cursor = [0, 1].map(|head| {
                let area =
                    crop(&rig.screendump(head), Rect { x: 32, y: 24, width: 96, height: 72 });
                area.pixels().any(|pixel| *pixel != area[(0, 0)])
            });
            if has_cursor == [false, true] { Ok(()) } else { Err(has_cursor) }
        });
        rig.run(&format!("rm /etc/udev/rules.d/tablet.rules; {reload}"));
    });
}

#[test]
fn two_touch_screens_of_one_model_are_told_apart_by_their_paths() {
    Rig::test_on(Machine::TwoHeads, |rig| {
        two_monitors(rig, 0b11);
        let screens = ["touch1", "touch2"].map(|name| Uinput::plug(rig, name));
        let config = "input = [{ path = '/run/touch1', output = 'Virtual-2' },\n\
            { path = '/run/touch2', output = 'Virtual-1' }]";
        let dormer = Dormer::start_configured(rig, config, KIOSK);
        let guest = guest_with(rig, "pv", "'connectors=Virtual-1:640x480;Virtual-2:640x480'");
        guest.attach_input(
            "multi-touch-width=1279 multi-touch-height=479 multi-touch-num-contacts=2",
        );
        guest.modetest("-s $1:640x480 -s $2:640x480");
        watch_input(&dormer, &guest, 3);
        for (screen, x) in screens.into_iter().zip([960, 320]) {
            screen.send(&finger_down(0, (0.5004, 0.5)));
            expect_events(&guest, &[&format!("ABS_MT_POSITION_X={x}")]);
            screen.unplug();
        }
    });
}

#[test]
fn two_heads_are_drawn_into_by_gl_on_another_device_once_that_has_passed_the_pixel_check() {
    Rig::test_on(Machine::TwoHeads, |rig| {
        plug(rig, 2, "off");
        rig.with_vkms("map_foreign=1", |vkms| {
            let options = format!("{KIOSK} --device /dev/dri/card0 --render-device {}", vkms.path);
            let dormer = Dormer::start(rig, &options);
            assert_eq!(dormer.graphics().monitors[0].buffers, "dumb");
            let guest = small_guest(rig, "pv");
            guest.modetest(KEEP_FLIPPING);
            for picture in [modetest_bars(640, 480), modetest_grey(640, 480)] {
                eventually("the picture", || identical(&rig.screendump(0), &picture));
            }
            assert_eq!(dormer.graphics().monitors[0].copied_bytes, 0);
            assert_no_complaint(&dormer.stop());
        });
    });
}

#[test]
fn a_panel_that_is_mounted_turned_is_drawn_upright_through_a_shadow_buffer_and_retrained() {
    Rig::test(|rig| {
        const LEFT_SIDE_UP: u32 = 2;
        let kms = Kms::new(rig, 0);
        kms.set("panel-orientation", LEFT_SIDE_UP);
        kms.set("prefer-shadow", 1);
        let dormer = Dormer::start_configured(rig, "", KIOSK);
        let guest = guest_with(rig, "pv", "connectors=main:480x640");
        guest.modetest("-s $1:480x640");
        // The picture's top is at the panel's left.
        let turned = imageops::rotate270(&modetest_bars(480, 640));
        eventually("the turned bars", || identical(&rig.screen(), &turned));
        assert_eq!(dormer.graphics().monitors[0].buffers, "shadow");

        kms.set("link-status", 1);
        rig.until("grep 'retrained the link to Virtual-1' /tmp/dormer.log");
        let link = rig.run("modetest -M bochs-drm -c | grep -A3 link-status");
        assert!(link.ends_with("value: 0"), "{link}");
        eventually("the turned bars", || identical(&rig.screen(), &turned));

        rig.run("echo 'output = [{ name = \"Virtual-1\", rotation = 0 }]' >/tmp/dormer.toml; dormer reload");
        guest.stop("modetest");
        guest.modetest("-s $1:480x640 -v");
        expect_both_pictures(rig, &dormer, "pv/main", (480, 640));
        assert_no_complaint(&dormer.log());
        kms.set("panel-orientation", 0);
        kms.set("prefer-shadow", 0);
    });
}

#[test]
fn a_headset_is_left_alone_unless_the_config_names_it() {
    Rig::test(|rig| {
        rig.with_vkms("", |vkms| {
            vkms.set("non-desktop", 1);
            let dormer = Dormer::start_configured(rig, "", &format!("--device {}", vkms.path));
            assert_eq!((dormer.status().outputs, vkms.planes()), (Vec::new(), Vec::new()));
            rig.run("set -- /sys/class/drm/card1-Virtual-*; echo \"output = [{ name = '${1#*card1-}' }]\" >/tmp/dormer.toml");
            rig.run("dormer reload");
            eventually("its primary plane", || vkms.planes().pop().ok_or(()));
        });
    });
}

#[test]
fn a_commit_that_fails_is_retried_with_simpler_buffers() {
    Rig::test(|rig| {
        rig.with_vkms("", |vkms| {
            let dormer =
                Dormer::start(rig, &format!("{KIOSK} --renderer gl --device {}", vkms.path));
            let guest = small_guest(rig, "pv");
            guest.modetest(KEEP_FLIPPING);
            assert_eq!(dormer.tile("pv/main").path, Some(Path::Mapped));
            assert_eq!(dormer.graphics().monitors[0].buffers, "gbm");

            vkms.set("refuse-primary", 1);
            rig.until("grep 'falls back to a shadow buffer' /tmp/dormer.log");
            vkms.expect("both pictures", &[modetest_bars(640, 480), modetest_grey(640, 480)]);
            let reason = dormer.graphics().monitors.remove(0).reason.unwrap();
            assert_eq!(reason, "it refuses XR24 buffers with implicit modifiers");
            assert_no_complaint(&dormer.log());
        });
    });
}

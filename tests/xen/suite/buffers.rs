//! The paths that a guest's buffers take.

use dormer_ipc::Path;
use dormer_xen_tests::pictures::{crop, identical, modetest_bars, resembles};
use dormer_xen_tests::{Dormer, Guest, Kms, Observed, Rig, Shell, eventually};

use crate::{
    KEEP_FLIPPING, SHOW_BARS, SMALL, be_alloc_guest, expect_bars, expect_both_pictures,
    expect_flips, expect_reconnection,
};

/// The config with which the shared PVH guest's be-alloc buffers are dma-bufs.
pub const TRUST_PVH: &str = "guests.trusted = ['pvh']";
const GNTALLOC_LIMIT: &str = "/sys/module/xen_gntalloc/parameters/limit";

#[test]
fn a_be_alloc_buffer_is_drawn_by_gl_without_an_upload() {
    Rig::test(|rig| {
        rig.with_vkms("", |Kms { path: card, .. }| {
            let options = format!("--renderer gl --device {card} --size 800x600");
            let dormer = Dormer::start_configured(rig, TRUST_PVH, &options);
            let guest = be_alloc_guest(rig, "1366x768");
            guest.modetest("-s $1:1366x768");
            let tile = dormer.tile("pvh/main");
            assert_eq!((tile.path, tile.reason), (Some(Path::Dmabuf), None));
            assert!(tile.rect.width <= 800);
            eventually("the bars", || {
                resembles(&crop(&dormer.screenshot(""), tile.rect), &modetest_bars(1366, 768), 2)
            });
            guest.stop("modetest");

            guest.modetest("-s $1:1366x768 -v");
            expect_flips(&dormer, "pvh/main");
            // The next process gets the same dma-bufs.
            rig.run("dormer restart");
            expect_flips(&dormer, "pvh/main");
            assert_eq!(dormer.tile("pvh/main").uploaded_bytes, 0);
            guest.stop("modetest");
            dormer.wait_for("the picture to go", |status| status.tiles[0].path.is_none());
            // The first buffer served the second run too.
            assert_eq!(dormer.status().guests[0].bytes, 2 * 1025 * 4096);
        });
    });
}

#[test]
fn a_full_screen_be_alloc_guest_is_scanned_out_with_nothing_drawn() {
    Rig::test(|rig| {
        rig.with_vkms("", |Kms { path: card, .. }| {
            rig.run("mountpoint -q /sys/kernel/debug || mount -t debugfs none /sys/kernel/debug");
            let mut guest = None;
            for renderer in ["software", "gl"] {
                let options =
                    format!("--mode kiosk --size 640x480 --renderer {renderer} --device {card}");
                let dormer = Dormer::start_configured(rig, TRUST_PVH, &options);
                let guest = guest.get_or_insert_with(|| be_alloc_guest(rig, "640x480"));
                let tile = expect_reconnection(&dormer, guest);
                guest.modetest(KEEP_FLIPPING);
                expect_flips(&dormer, &tile);
                let before = dormer.status().outputs.remove(0);
                expect_flips(&dormer, &tile);
                let after = dormer.status().outputs.remove(0);
                assert_eq!(dormer.tile(&tile).path, Some(Path::Scanout), "{renderer}");
                assert_eq!(
                    after.frames - before.frames,
                    after.scanout_frames - before.scanout_frames
                );
                guest.stop("modetest");

                // Dormer's own buffers never have this format.
                guest.modetest(&format!("{SHOW_BARS}@RG16"));
                rig.until("grep format=RG16 /sys/kernel/debug/dri/1/state");
                eventually("the bars", || {
                    resembles(&dormer.screenshot(""), &modetest_bars(640, 480), 8)
                });
                guest.stop("modetest");
                dormer.wait_for("the picture to go", |status| status.tiles[0].path.is_none());
                rig.until("grep format=XR24 /sys/kernel/debug/dri/1/state");
                assert!(!dormer.log().contains("WARN"));
                if renderer == "software" {
                    dormer.stop();
                }
            }
        });
    });
}

#[test]
fn the_config_can_make_be_alloc_use_gntalloc() {
    Rig::test(|rig| {
        let config = format!("{TRUST_PVH}\nguests.be-alloc = 'gntalloc'");
        let dormer = Dormer::start_configured(rig, &config, "");
        let guest = be_alloc_guest(rig, "640x480");
        guest.modetest(SHOW_BARS);
        expect_bars(rig, &dormer, "pvh/main", SMALL);
        assert!(dormer.tile("pvh/main").reason.unwrap().contains("be-alloc uses gntalloc"));
    });
}

#[test]
fn an_untrusted_guest_gets_no_dma_buf_and_half_of_gntalloc_at_most() {
    Rig::test(|rig| {
        let limit = rig.run(&format!("cat {GNTALLOC_LIMIT}"));
        let dormer = Dormer::start(rig, "");
        let guest = be_alloc_guest(rig, "640x480");
        // One buffer has 300 pages.
        rig.run(&format!("echo 599 >{GNTALLOC_LIMIT}"));
        guest.modetest(SHOW_BARS);
        let refused =
            dormer.wait_for("a refusal", |it| it.guests[0].last_error.is_some()).guests.remove(0);
        guest.stop("modetest");
        rig.run(&format!("echo 32768 >{GNTALLOC_LIMIT}"));
        assert_eq!(refused.bytes, 0);
        assert!(refused.last_error.unwrap().contains("limit to 600 or more"));

        guest.modetest(KEEP_FLIPPING);
        expect_flips(&dormer, "pvh/main");
        rig.run("dormer restart");
        expect_both_pictures(rig, &dormer, "pvh/main", SMALL);
        assert!(dormer.tile("pvh/main").reason.unwrap().contains("guests.trusted"));
        rig.run(&format!("echo {limit} >{GNTALLOC_LIMIT}"));
    });
}

#[test]
fn a_driver_domain_serves_a_guest_and_exports_its_grants() {
    Rig::test(|rig| {
        let driver = Guest::create(rig, "driver", "pvh", &["driver_domain=1"]);
        driver.run("modprobe -a xenfs xen-evtchn xen-gntdev");
        let dormer = Dormer::start(&driver, "--mode kiosk --size 640x480");
        let idle = dormer.resources();
        let display = "backend=driver be-alloc=0 connectors=main:640x480";
        let config = format!("vdispl=['{}']", display.replace(' ', ","));
        let guest = Guest::create(rig, "served", "pvh", &[&config]);
        guest.load_display_driver();
        guest.modetest(SHOW_BARS);

        let tile = dormer.tile(&format!("dom{}/main", guest.id));
        assert_eq!(tile.path, Some(Path::Mapped));
        let reason = "the guest's pages are exported as a dma-buf, but the software renderer reads mapped pages";
        assert_eq!(tile.reason.unwrap(), reason);
        let exporters = driver.run("cat /proc/$(</tmp/dormer.pid)/fdinfo/* | grep exp_name");
        assert!(exporters.contains("gntdev"), "{exporters}");
        eventually("the bars", || identical(&dormer.screenshot(""), &modetest_bars(640, 480)));
        guest.stop("modetest");

        // The line that the docs give for letting a driver domain read a guest's name.
        rig.run(
            "g=$(xl domid served); xenstore-chmod /local/domain/$g/name n0 r$g r$(xl domid driver)",
        );
        dormer.wait_for("the name", |status| status.tile("served/main").is_some());
        crate::lifecycle::xl(rig, "vdispl-detach served 0");
        guest.wait_for_devices_to_go();
        crate::lifecycle::xl(rig, &format!("vdispl-attach served {display}"));
        guest.until("modetest -M xendrm-du -c");
        guest.modetest(KEEP_FLIPPING);
        expect_flips(&dormer, "served/main");

        crate::lifecycle::xl(rig, "destroy served");
        let left = rig.run(&format!("xenstore-ls -f /local/domain/{}", driver.id));
        assert!(!left.contains("backend/vdispl/"), "{left}");
        crate::lifecycle::expect_resources(&dormer, &idle);
    });
}

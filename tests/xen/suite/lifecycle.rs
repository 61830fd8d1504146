//! Guests, devices and Dormer itself coming and going.

use dormer_xen_tests::{Dormer, Guest, Observed, Rig, Shell, eventually};

use crate::{
    KEEP_FLIPPING, SHOW_BARS, SMALL, be_alloc_guest, expect_bars, expect_both_pictures,
    expect_flips, expect_reconnection, small_guest,
};

/// Runs an xl command, which must not complain. xl complains whenever its 10 s wait for a backend
/// runs out, so this also shows that there was no such wait.
#[track_caller]
pub fn xl(rig: &Rig, arguments: &str) {
    let output = rig.run(&format!("xl -vvv {arguments}"));
    let complaints = ["error", "timed out", "timeout", "unable"];
    let is_complaint =
        |line: &&str| complaints.iter().any(|word| line.to_lowercase().contains(word));
    assert_eq!(output.lines().filter(is_complaint).collect::<Vec<_>>(), [""; 0], "xl {arguments}");
}

#[track_caller]
pub fn expect_resources(dormer: &Dormer, expected: &str) {
    eventually(expected, || {
        Some(dormer.resources()).filter(|held| held != expected).map_or(Ok(()), Err)
    });
}

#[test]
fn shutdown_and_destroy_leave_nothing_behind() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let idle = dormer.resources();
        let polite = Guest::with_display(rig, "polite", "pv", "main:640x480");
        let busy = Guest::with_display(rig, "busy", "pvh", "main:640x480");
        for guest in [&polite, &busy] {
            guest.load_display_driver();
            guest.modetest(KEEP_FLIPPING);
            expect_flips(&dormer, &format!("{}/main", guest.name));
        }
        assert_ne!(dormer.resources(), idle);

        xl(rig, "destroy busy");
        expect_flips(&dormer, "polite/main");
        // Linux prints this if the backend makes it wait while it powers off.
        polite.run("dmesg -n 8");
        xl(rig, "shutdown --wait polite");
        assert_eq!(rig.run("grep -c 'timeout closing' /job/guest-polite.log || true"), "0");

        expect_resources(&dormer, &idle);
        // A zombie's name is `(null)`.
        rig.until("! xl list | grep -E 'busy|polite|null'");
        assert!(dormer.status().guests.is_empty());
    });
}

#[test]
fn displays_are_attached_and_detached_while_the_guest_runs() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let idle = dormer.resources();
        let guest = Guest::shared(rig, "pvh");
        guest.run("modprobe drm_xen_front");
        for _ in 0..2 {
            xl(rig, "vdispl-attach pvh backend=0 be-alloc=0 connectors=main:640x480");
            guest.until("modetest -M xendrm-du -c");
            guest.modetest(KEEP_FLIPPING);
            expect_flips(&dormer, "pvh/main");
            xl(rig, "vdispl-attach pvh backend=0 be-alloc=0 connectors=extra:800x600");
            dormer.wait_for("a second device", |status| status.tile("pvh/extra").is_some());
            xl(rig, "vdispl-detach pvh 1");
            expect_flips(&dormer, "pvh/main");
            // Linux can oops when a program closes a device that has been detached.
            guest.stop("modetest");
            xl(rig, "vdispl-detach pvh 0");
            guest.wait_for_devices_to_go();
            expect_resources(&dormer, &idle);
        }
    });
}

#[test]
fn a_reloaded_driver_reconnects_and_a_rewritten_id_is_not_believed() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let guest = small_guest(rig, "pv");
        guest.unbind_display_driver();
        guest.run(
            "xenstore-rm device/vdispl/0/0\n\
             xenstore-write device/vdispl/0/0/resolution 640x480 device/vdispl/0/0/unique-id cluster\n\
             echo vdispl-0 >/sys/bus/xen/drivers/vdispl/bind",
        );
        guest.until("modetest -M xendrm-du -c");
        guest.modetest(SHOW_BARS);
        expect_bars(rig, &dormer, "pv/vdispl0.0", SMALL);
        assert!(dormer.log().contains("the guest rewrote 0/resolution, 0/unique-id"));
    });
}

#[test]
fn guests_go_on_through_a_restart_or_a_kill_and_reconnect_if_they_cannot() {
    Rig::test(|rig| {
        let mut dormer = Dormer::start(rig, "");
        let guests = [small_guest(rig, "pv"), be_alloc_guest(rig, "640x480")];
        for guest in &guests {
            guest.modetest(KEEP_FLIPPING);
            expect_flips(&dormer, &format!("{}/main", guest.name));
        }
        rig.run("dormer restart");
        ["pv/main", "pvh/main"]
            .iter()
            .for_each(|tile| expect_both_pictures(rig, &dormer, tile, SMALL));

        // With no systemd, be-alloc pages go with the process. SIGTERM closes every device.
        for (signal, resumed) in [("KILL", 1), ("TERM", 0)] {
            rig.run(&format!("kill -{signal} $(</tmp/dormer.pid)"));
            dormer.stop();
            dormer = Dormer::start(rig, "");
            for guest in &guests[resumed..] {
                // Linux takes the old DRM device away from its clients, and makes a new one.
                guest.stop("modetest");
                expect_reconnection(&dormer, guest);
                guest.modetest(KEEP_FLIPPING);
            }
            ["pv/main", "pvh/main"]
                .iter()
                .for_each(|tile| expect_both_pictures(rig, &dormer, tile, SMALL));
            assert_eq!(dormer.log().matches("vdispl 0 resumed").count(), resumed);
        }
    });
}

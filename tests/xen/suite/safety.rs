//! A guest that reboots under the user's fingers, a cluster that hangs, and a gear switch that goes.

use dormer_xen_tests::pictures::{crop, modetest_bars, modetest_grey, resembles};
use dormer_xen_tests::{Dormer, Guest, Observed, Rig, Shell, Uinput, eventually};

use crate::input::{events, expect_events, watch_input};
use crate::{KEEP_FLIPPING, SHOW_BARS, SMALL, expect_bars, expect_both_pictures, small_guest};

#[test]
fn a_guest_that_reboots_in_the_middle_of_typing_leaves_no_key_to_its_neighbour() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let devices = [
            "vdispl=['backend=0,connectors=main:640x480']",
            "vkb=['backend=0,backend-type=linux']",
        ];
        let get_ready = |guest: &Guest| {
            guest.load_display_driver();
            guest.modetest(SHOW_BARS);
            watch_input(&dormer, guest, 2);
        };
        let vault = Guest::create(rig, "vault", "pv", &devices);
        get_ready(&vault);
        let neighbour = small_guest(rig, "pvh");
        neighbour.attach_input("");
        get_ready(&neighbour);
        let place = dormer.tile("vault/main").rect;
        rig.press(&["a"]);
        expect_events(&vault, &["KEY_A=1", "KEY_A=0"]);

        vault.start_reboot();
        let is_new = |guest: &dormer_ipc::Guest| guest.domain != vault.id;
        eventually("a new domain, while the user types on", || {
            rig.press(&["b"]);
            dormer.status().guest("vault").filter(|it| is_new(it)).map(drop).ok_or(())
        });
        let vault = vault.after_reboot();
        get_ready(&vault);
        expect_bars(rig, &dormer, "vault/main", SMALL);
        assert_eq!(dormer.tile("vault/main").rect, place);
        rig.press(&["c"]);
        expect_events(&vault, &["KEY_C=1", "KEY_C=0"]);

        rig.run("dormer focus pvh/main");
        rig.press(&["d"]);
        expect_events(&neighbour, &["KEY_D=0"]);
        assert_eq!(events(&neighbour), ["KEY_D=1", "KEY_D=0"]);
    });
}

#[test]
fn a_paused_cluster_is_marked_and_recovers() {
    Rig::test(|rig| {
        let config = "[[scene]]\nname = 'drive'\n\
slot = [{ match.domain = 'pv', rect = [0, 0, 640, 480], safety-critical = true }]";
        let dormer = Dormer::start_configured(rig, config, "");
        let cluster = small_guest(rig, "pv");
        cluster.modetest(KEEP_FLIPPING);
        expect_both_pictures(rig, &dormer, "pv/main", SMALL);
        rig.spawn("events", "exec dormer events");

        rig.run("xl pause pv");
        let below_band = dormer_ipc::Rect { x: 0, y: 40, width: 640, height: 440 };
        let dimmed = [modetest_bars(640, 480), modetest_grey(640, 480)].map(|mut picture| {
            picture.iter_mut().for_each(|channel| *channel /= 2);
            crop(&picture, below_band)
        });
        eventually("the mark", || {
            let screen = rig.screen();
            let is_dim = |picture| resembles(&crop(&screen, below_band), picture, 2).is_ok();
            (screen[(2, 2)].0 == [0xff, 0x8a, 0x80] && dimmed.iter().any(is_dim))
                .then_some(())
                .ok_or(())
        });
        assert!(dormer.tile("pv/main").stalled);

        rig.run("xl unpause pv");
        expect_both_pictures(rig, &dormer, "pv/main", SMALL);
        rig.until("grep tile_resumed /tmp/events.log");
    });
}

#[test]
fn a_gear_switch_that_goes_and_returns_is_reported() {
    Rig::test(|rig| {
        let gear = Uinput::plug(rig, "gear");
        let config = |code| {
            format!(
                "scene = [{{ name = 'a' }}]\ntrigger = [{{ scene = 'a', device = '/run/gear', code = '{code}' }}]"
            )
        };
        let dormer = Dormer::start_configured(rig, &config("SW_DOCK"), "");
        let expect = |cause: Option<&str>| {
            eventually("the switch's state", || {
                let lost = dormer.full_status().lost_trigger_devices.remove("/run/gear");
                let is_right = lost.as_ref().map(|it| it.contains(cause.unwrap_or_default()))
                    == cause.map(|_| true);
                if is_right { Ok(()) } else { Err(lost) }
            })
        };
        expect(None);
        gear.unplug();
        expect(Some("No such"));
        let _gear = Uinput::plug(rig, "gear");
        expect(None);

        rig.run(&format!(
            "cat >/tmp/dormer.toml <<'END'\n{}\nEND\ndormer reload",
            config("SW_LID")
        ));
        expect(Some("it has no SW_LID"));
    });
}

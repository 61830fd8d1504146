//! libinput's settings, and a monitor that sleeps.

use dormer_xen_tests::{Dormer, Observed, Rig, Shell, Uinput, eventually};

use crate::input::{expect_events, watch_input};
use crate::{
    KEEP_FLIPPING, SHOW_BARS, SMALL, assert_no_complaint, expect_both_pictures, expect_flips,
    small_guest,
};

fn reload(rig: &Rig, config: &str) {
    rig.run(&format!("cat >/tmp/dormer.toml <<'END'\n{config}\nEND\ndormer reload"));
}

#[test]
fn a_touchpad_and_a_mouse_each_get_their_own_settings_and_lose_them_at_a_reload() {
    Rig::test(|rig| {
        let config = "mode = 'kiosk'\n[[input]]\ntype = 'touchpad'\nleft-handed = true\n\
            [[input]]\npath = '/run/mouse'\nnatural-scroll = true";
        let (touchpad, mouse) = (Uinput::plug(rig, "touchpad"), Uinput::plug(rig, "mouse"));
        let dormer = Dormer::start_configured(rig, config, "");
        let guest = small_guest(rig, "pv");
        guest.attach_input("");
        guest.modetest(SHOW_BARS);
        watch_input(&dormer, &guest, 2);
        dormer.tile("pv/main");
        let click_and_scroll = || {
            [1, 0].into_iter().for_each(|value| touchpad.send(&[[1, 0x110, value]]));
            mouse.send(&[[2, 8, 1]]);
        };
        click_and_scroll();
        expect_events(&guest, &["BTN_RIGHT=1", "REL_WHEEL=-1"]);
        reload(rig, "mode = 'kiosk'");
        click_and_scroll();
        expect_events(&guest, &["BTN_LEFT=1", "REL_WHEEL=1"]);
    });
}

#[test]
fn an_idle_monitor_is_switched_off_while_its_guest_goes_on_and_a_key_wakes_it() {
    Rig::test(|rig| {
        let config = |seconds| format!("mode = 'kiosk'\nsession.blank-after-seconds = {seconds}");
        let dormer = Dormer::start_configured(rig, &config(5), "");
        let guest = small_guest(rig, "pv");
        guest.modetest(KEEP_FLIPPING);
        let power = "/sys/class/drm/card0-*/dpms";
        rig.until(&format!("grep -x Off {power}"));
        guest.until("grep -c freq /tmp/modetest.log");
        eventually("a key to wake it", || {
            rig.press(&["a"]);
            rig.try_run(&format!("nap; grep -x On {power}"))
        });
        rig.until(&format!("grep -x Off {power}"));

        reload(rig, &config(0));
        expect_flips(&dormer, "pv/main");
        expect_both_pictures(rig, &dormer, "pv/main", SMALL);
        assert_no_complaint(&dormer.stop());
    });
}

//! The main job, in one short boot.

use dormer_xen_tests::{Dormer, Guest, Rig};

use crate::input::{expect_events, watch_input};
use crate::{KEEP_FLIPPING, SMALL, assert_no_complaint, expect_both_pictures};

#[test]
fn a_stock_guest_flips_on_the_screen_and_gets_keys_and_dormer_stops_cleanly() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let devices = [
            "vdispl=['backend=0,connectors=main:640x480']",
            "vkb=['backend=0,backend-type=linux']",
        ];
        let guest = Guest::create(rig, "first", "pv", &devices);
        guest.load_display_driver();
        guest.modetest(KEEP_FLIPPING);
        expect_both_pictures(rig, &dormer, "first/main", SMALL);

        watch_input(&dormer, &guest, 2);
        rig.press(&["a"]);
        expect_events(&guest, &["KEY_A=1", "KEY_A=0"]);
        assert_no_complaint(&dormer.stop());
    });
}

//! A stock guest beside one that misbehaves.

use std::time::Instant;

use dormer_xen_tests::{Dormer, Observed, Rig, Shell};

use crate::{KEEP_FLIPPING, SHOW_BARS, SMALL, expect_bars, expect_flips, small_guest};

/// Each kind, with enough rounds to meet each of its cases. The last leaves a huge resolution behind.
const MISCHIEF: [(&str, u32); 8] = [
    ("flood", 10),
    ("rewrite", 50),
    ("deaf", 150),
    ("flap", 100),
    ("bad-grants", 30),
    ("vanish", 8),
    ("forge", 6),
    ("hog", 2),
];

#[test]
fn a_guest_draws_on_beside_every_kind_of_mischief_and_nothing_grows() {
    Rig::test(|rig| {
        let (start, dormer) = (Instant::now(), Dormer::start(rig, "--size 640x480"));
        let (good, rogue) = (small_guest(rig, "pvh"), small_guest(rig, "pv"));
        rogue.unbind_display_driver();
        rogue.load_user_space_drivers();
        good.modetest(KEEP_FLIPPING);
        expect_flips(&dormer, "pvh/main");
        let private_kib = || -> u32 {
            rig.run("awk '/RssAnon/ { print $2 }' /proc/$(</tmp/dormer.pid)/status")
                .parse()
                .unwrap()
        };
        let before = private_kib();

        for (kind, rounds) in MISCHIEF {
            let frames = dormer.tile("pvh/main").frames;
            let report = rogue.run(&format!("dormer-guest misbehave {kind} --rounds {rounds}"));
            assert_eq!(report, format!("{rounds} rounds"));
            assert!(dormer.tile("pvh/main").frames > frames, "{kind}");
        }

        assert!(private_kib() < before + (8 << 10));
        let log = dormer.log();
        // A burst of twenty lines and then one a second, beside those of Dormer and the other guest.
        assert!(log.lines().count() as u64 <= 40 + start.elapsed().as_secs(), "{log}");
        assert!(!log.contains("panicked") && !log.contains('\x1b'), "{log}");
        good.stop("modetest");
        good.modetest(SHOW_BARS);
        expect_bars(rig, &dormer, "pvh/main", SMALL);
    });
}

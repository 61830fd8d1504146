//! A stock guest beside one that misbehaves.

use std::time::Instant;

use dormer_xen_tests::{Dormer, Observed, Rig, Shell};

use crate::{expect_flips, guest_with};

/// Small pictures, as drawing is slow under emulation.
const CONFIG: &str = "mode = 'ivi'
[[scene]]
name = 'both'
slot = [
    { match = { domain = 'pvh' }, rect = [0, 0, 64, 64] },
    { match = { domain = 'pv' }, rect = [64, 0, 64, 64] },
]";

/// Each kind, with its rounds. The last leaves a huge resolution behind.
const MISCHIEF: [(&str, u32); 8] = [
    ("flood", 10),
    ("rewrite", 25),
    ("deaf", 80),
    ("flap", 50),
    ("bad-grants", 30),
    ("vanish", 6),
    ("forge", 4),
    ("hog", 1),
];

#[test]
fn a_guest_draws_on_beside_every_kind_of_mischief_and_nothing_grows() {
    Rig::test(|rig| {
        let (start, dormer) =
            (Instant::now(), Dormer::start_configured(rig, CONFIG, "--size 640x480"));
        let [good, rogue] =
            ["pvh", "pv"].map(|kind| guest_with(rig, kind, "connectors=main:64x64"));
        rogue.unbind_display_driver();
        rogue.load_user_space_drivers();
        good.modetest("-s $1:64x64 -v");
        expect_flips(&dormer, "pvh/main");
        let private_kib = || -> u32 {
            rig.run("awk '/RssAnon/ { print $2 }' /proc/$(</tmp/dormer.pid)/status")
                .parse()
                .unwrap()
        };
        let before = private_kib();

        let mut frames = dormer.tile("pvh/main").frames;
        for (kind, rounds) in MISCHIEF {
            let report = rogue.run(&format!("dormer-guest misbehave {kind} --rounds {rounds}"));
            assert_eq!(report, format!("{rounds} rounds"));
            let earlier = std::mem::replace(&mut frames, dormer.tile("pvh/main").frames);
            assert!(frames > earlier, "{kind}");
        }

        assert!(private_kib() < before + (8 << 10));
        let log = dormer.log();
        // A burst of twenty lines and then one a second, beside those of Dormer and the other guest.
        assert!(log.lines().count() as u64 <= 40 + start.elapsed().as_secs(), "{log}");
        assert!(!log.contains("panicked") && !log.contains('\x1b'), "{log}");
    });
}

//! Fuzz targets, which `scripts/fuzz` runs under libFuzzer.
//!
//! A target turns bytes into what a peer might do, and panics if a parser breaks a promise.

mod cameraif;
mod control;
mod directory;
mod displif;
mod hgsmi;
mod input;
mod link;
mod shadow;
mod vbva_ring;
mod vnc;
mod wayland;
mod xenstore;

use arbitrary::{Result, Unstructured};

#[derive(Clone, Copy)]
pub struct Target(fn(&mut Unstructured) -> Result<()>);

const TARGETS: [(&str, Target); 8] = [
    ("displif", Target(displif::run)),
    ("cameraif", Target(cameraif::run)),
    ("hgsmi", Target(hgsmi::run)),
    ("vbva-ring", Target(vbva_ring::run)),
    ("xenstore", Target(xenstore::run)),
    ("control", Target(control::run)),
    ("vnc", Target(vnc::run)),
    ("wayland", Target(wayland::run)),
];

impl Target {
    /// # Panics
    /// If there is no such target.
    pub fn named(name: &str) -> Self {
        let found = TARGETS.iter().find(|(known, _)| *known == name);
        found.unwrap_or_else(|| panic!("there is no target {name:?}; run scripts/fuzz")).1
    }

    pub fn run(self, bytes: &[u8]) {
        // An error means that the bytes describe nothing more.
        let _ = self.0(&mut Unstructured::new(bytes));
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn the_script_runs_every_target() {
        let list = format!("known=({})", TARGETS.map(|(name, _)| name).join(" "));
        assert!(include_str!("../../../scripts/fuzz").contains(&list), "it needs {list}");
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 1000,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn every_target_holds_on_seeded_inputs(
            bytes in vec(prop_oneof![0..8_u8, any::<u8>()], 0..400),
        ) {
            TARGETS.iter().for_each(|(_, target)| target.run(&bytes));
        }
    }
}

//! Dormer against real Xen and stock Debian guests. Tests share a boot where they can. `scripts/test`
//! groups these modules into rigs.

mod alone;
mod buffers;
mod cameras;
mod consoles;
mod decoders;
mod dom0less;
mod hvm;
mod input;
mod lifecycle;
#[path = "../../samples.rs"]
mod manual;
mod mischief;
mod monitors;
mod outputs;
mod pictures;
mod planes;
mod restarts;
mod safety;
mod service;
mod session;
mod smoke;
#[path = "../../text.rs"]
mod text;
mod virgl;

use dormer_xen_tests::pictures::{crop, modetest_bars, modetest_grey, resembles};
use dormer_xen_tests::{Guest, Observed, Rig, Shell, eventually};

/// The manual's one sample that has these words.
#[track_caller]
fn sample(language: &str, words: &str) -> String {
    let mut found = manual::samples(language);
    found.retain(|sample| sample.contains(words));
    found.dedup();
    assert_eq!(found.len(), 1, "the samples with `{words}`: {found:#?}");
    found.remove(0)
}

/// Waits until QEMU's screen has modetest's bars where the tile is.
#[track_caller]
fn expect_bars(rig: &Rig, dormer: &impl Observed, tile: &str, (width, height): (u32, u32)) {
    let bars = modetest_bars(width, height);
    eventually(&format!("{tile}'s bars"), || {
        resembles(&crop(&rig.screen(), dormer.tile(tile).rect), &bars, 2)
    });
}

/// Waits until QEMU's screen has had both pictures of `modetest -v` where the tile is.
#[track_caller]
fn expect_both_pictures(rig: &Rig, dormer: &impl Observed, tile: &str, size: (u32, u32)) {
    expect_bars(rig, dormer, tile, size);
    eventually(&format!("{tile}'s grey"), || {
        resembles(&crop(&rig.screen(), dormer.tile(tile).rect), &modetest_grey(size.0, size.1), 2)
    });
}

#[track_caller]
fn assert_no_complaint(log: &str) {
    assert!(!log.contains("WARN") && !log.contains("ERROR"), "{log}");
}

/// Waits until the tile has had some more frames on an output.
#[track_caller]
fn expect_flips(dormer: &impl Observed, tile: &str) {
    let enough = dormer.tile(tile).frames + 10;
    dormer.wait_for("flips", |status| status.tile(tile).is_some_and(|tile| tile.frames >= enough));
}

/// The shared guest `pv` or `pvh`, with a display and its driver.
fn guest_with<'a>(rig: &'a Rig, kind: &str, display: &str) -> Guest<'a> {
    let guest = Guest::shared(rig, kind);
    guest.attach_display(display);
    guest.load_display_driver();
    guest
}

/// The same, with the tile `KIND/main` of 640x480.
fn small_guest<'a>(rig: &'a Rig, kind: &str) -> Guest<'a> {
    guest_with(rig, kind, "connectors=main:640x480")
}

/// The shared PVH guest, with be-alloc and the tile `pvh/main`.
fn be_alloc_guest<'a>(rig: &'a Rig, size: &str) -> Guest<'a> {
    guest_with(rig, "pvh", &format!("be-alloc=1 connectors=main:{size}"))
}

/// Waits until a guest has a working DRM device from a new Dormer, and returns its tile's name.
fn expect_reconnection(dormer: &impl Observed, guest: &Guest) -> String {
    let tile = format!("{}/main", guest.name);
    dormer.wait_for("a new connection", |status| status.tile(&tile).is_some());
    guest.until("modetest -M xendrm-du -c");
    tile
}

const SMALL: (u32, u32) = (640, 480);
const SHOW_BARS: &str = "-s $1:640x480";
/// Flips between the bars and plain grey, and prints the rate of each 60 flips.
const KEEP_FLIPPING: &str = "-s $1:640x480 -v";

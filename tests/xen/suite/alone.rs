//! Tests on a machine of their own. Their names sort first, so the shared one has yet to boot.

use dormer_xen_tests::{Dormer, Guest, Machine, Observed, Rig, Shell};

use crate::outputs::flip_rate;
use crate::{KEEP_FLIPPING, expect_flips};

/// The emulator's own speed differs between hosts, and on a slow one the guest alone takes
/// half a frame to flip. This machine's clock counts instructions, so the figure is the same anywhere.
#[test]
fn a_guest_flips_no_faster_than_the_vblank_at_500_million_instructions_a_second() {
    let rig = Rig::boot(&Machine::Counted, &[]);
    rig.run("modprobe vkms; udevadm settle");
    let dormer = Dormer::start(&rig, "--mode kiosk --device /dev/dri/card1 --size 640x480");
    let guest = Guest::with_display(&rig, "counted", "pv", "main:640x480");
    guest.load_display_driver();
    guest.modetest(KEEP_FLIPPING);
    expect_flips(&dormer, "counted/main");
    let (rate, refresh) = (flip_rate(&guest, 5), dormer.status().outputs[0].refresh_hz);
    println!("measured: at 500 MIPS, a guest flips at {rate:.1} Hz on a {refresh:.2} Hz output");
    assert!(rate < refresh * 1.03);
}

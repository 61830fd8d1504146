//! Checks generated EDIDs with an independent parser, `edid-decode`.

use std::io::Write;
use std::process::{Command, Stdio};

use dormer_protocol::edid;
use proptest::prelude::*;

/// What `edid-decode` says of an EDID that passes its checks, with single spaces between words.
fn decode(width: u32, height: u32, serial: u32) -> String {
    let edid = edid::generate(width, height, serial).expect("the size fits in an EDID");
    let mut decoder = Command::new("edid-decode")
        .args(["--check", "--preferred-timings"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .expect("these tests need edid-decode, from the Debian package of that name");
    decoder.stdin.take().unwrap().write_all(&edid).unwrap();
    let output = decoder.wait_with_output().unwrap();

    let report = String::from_utf8_lossy(&output.stdout);
    let passed = output.status.success() && report.contains("EDID conformity: PASS");
    assert!(passed, "{width}x{height}:\n{report}");
    report.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn assert_prefers_60_hz(width: u32, height: u32) {
    let report = decode(width, height, 1);
    let (_, preferred) = report.split_once("Preferred Video Timing").expect(&report);
    assert!(preferred.contains(&format!("DTD 1: {width}x{height} 60.000000 Hz")), "{report}");
}

#[test]
fn common_sizes_are_preferred_at_exactly_60_hz() {
    for (width, height) in [(640, 480), (1280, 720), (1920, 1080), (2560, 1440), (3840, 2160)] {
        assert_prefers_60_hz(width, height);
    }
}

#[test]
fn odd_sizes_are_not_rounded() {
    for (width, height) in [(1366, 768), (1023, 767), (1080, 1920), (1920, 720), (2160, 3840)] {
        assert_prefers_60_hz(width, height);
    }
}

#[test]
fn tiny_and_thin_sizes_are_valid() {
    for (width, height) in [(1, 1), (64, 64), (320, 240), (4095, 1), (1, 4095)] {
        assert_prefers_60_hz(width, height);
    }
}

#[test]
fn the_monitor_is_an_srgb_dormer_at_96_dpi_with_its_serial() {
    let report = decode(1920, 1080, 123_456);
    for fact in ["Name: 'Dormer'", "Serial Number: 123456", "sRGB", "506 mm x 285 mm"] {
        assert!(report.contains(fact), "no {fact:?} in {report}");
    }
}

#[test]
fn sizes_that_a_timing_cannot_hold_are_refused() {
    for (width, height) in
        [(0, 1), (1, 0), (4096, 1), (1, 4096), (4095, 4095), (u32::MAX, u32::MAX)]
    {
        assert_eq!(edid::generate(width, height, 1), None, "{width}x{height}");
    }
}

proptest! {
    #[test]
    fn any_size_up_to_4k_is_preferred_at_60_hz(width in 1..=3840_u32, height in 1..=2160_u32) {
        assert_prefers_60_hz(width, height);
    }

    #[test]
    fn any_numbers_give_one_block_or_nothing(
        width in prop_oneof![0..5000_u32, any::<u32>()],
        height in prop_oneof![0..5000_u32, any::<u32>()],
        serial: u32,
    ) {
        prop_assert!(edid::generate(width, height, serial).is_none_or(|edid| edid.len() == 128));
    }
}

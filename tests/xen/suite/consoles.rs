//! Consoles that Debian's Xen QEMU serves, set up with the manual's lines of xl.cfg.

use dormer_ipc::Rect;
use dormer_xen_tests::pictures::crop;
use dormer_xen_tests::{Dormer, Guest, Observed, Rig, Shell, eventually};

use crate::text::text_lines;
use crate::{SHOW_BARS, SMALL, assert_no_complaint, expect_bars, sample};

pub const SERVICE_FOLDER: &str = "/run/dormer/consoles";
const FOLDER: &str = "/run/consoles";
/// What SeaBIOS has printed when it boots from a disk.
const FIRMWARE_LINES: usize = 4;
/// A boot sector that has the firmware read each key and print it. The boot menu would wait for a
/// key for only a moment.
const ECHO: &str = r"\xb4\x00\xcd\x16\xb4\x0e\xcd\x10\xeb\xf6";

/// Waits until the monitor has some lines of text where the tile is, and returns that place.
#[track_caller]
fn expect_text(rig: &Rig, dormer: &impl Observed, name: &str, is_right: fn(usize) -> bool) -> Rect {
    eventually(&format!("the text of {name}"), || {
        let tile = dormer.tile(name);
        let lines = tile.visible.then(|| text_lines(&crop(&rig.screen(), tile.rect)));
        if lines.is_some_and(is_right) { Ok(tile.rect) } else { Err(lines) }
    })
}

/// Starts the HVM guest `pc`, and waits for its firmware's text.
pub fn boot_firmware(rig: &Rig, dormer: &impl Observed, folder: &str) {
    let lines = sample("python", "stdvga").replace(SERVICE_FOLDER, folder);
    let disk = "disk = ['format=raw,vdev=hda,backendtype=qdisk,target=/tmp/echo']";
    rig.run(&format!(r"printf '{ECHO}%500s\x55\xaa' >/tmp/echo; truncate -s 1M /tmp/echo"));
    rig.run(&format!("cat >/tmp/pc.cfg <<'END'\nmemory = 128\nboot = 'c'\n{disk}\n{lines}END"));
    rig.run("xl create -q /tmp/pc.cfg");
    expect_text(rig, dormer, "pc/console", |lines| lines == FIRMWARE_LINES);
    let report = rig.try_run("dormer doctor").unwrap_or_else(|report| report);
    assert!(report.contains(&format!("its console is at {folder}/pc.sock")), "{report}");
}

#[test]
fn seabios_is_a_tile_that_answers_keys_and_returns_after_a_reboot_and_a_restart() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        boot_firmware(rig, &dormer, FOLDER);
        rig.run("dormer restart");
        expect_text(rig, &dormer, "pc/console", |lines| lines == FIRMWARE_LINES);

        // The firmware sets the light when it is next asked for a key.
        ["caps_lock", "h"].into_iter().for_each(|key| rig.press(&[key]));
        expect_text(rig, &dormer, "pc/console", |lines| lines == FIRMWARE_LINES + 1);
        rig.until("grep -x 1 /sys/class/leds/*::capslock/brightness");

        rig.press(&["ctrl", "alt", "delete"]);
        expect_text(rig, &dormer, "pc/console", |lines| lines == FIRMWARE_LINES);
        rig.until("! grep -x 1 /sys/class/leds/*::capslock/brightness");

        rig.run("xl destroy pc");
        dormer.wait_for("the tile to go", |status| status.tiles.is_empty());
        assert_no_complaint(&dormer.stop());
    });
}

#[test]
fn one_place_shows_a_pv_guests_boot_then_modetest_then_its_text_and_typing_reaches_each() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let console = sample("python", "vfb").replace(SERVICE_FOLDER, FOLDER);
        let config = [
            console.lines().find(|line| line.starts_with("vfb")).unwrap(),
            Guest::BOOT_MESSAGES,
            "vdispl=['backend=0,connectors=main:640x480']",
            "vkb=['backend=0,backend-type=linux']",
        ];
        let guest = Guest::create(rig, "work", "pv", &config);
        let place = expect_text(rig, &dormer, "work/console", |lines| lines > 20);
        guest.spawn("typed", "exec </dev/tty1; stty raw; touch /run/ready; exec cat");
        guest.until("test -e /run/ready");
        let type_key = |key: &str, all: &str| {
            rig.press(&[key]);
            guest.until(&format!("test \"$(tr -s a-z </tmp/typed.log)\" = {all}"));
        };
        type_key("a", "a");

        guest.load_display_driver();
        guest.modetest(SHOW_BARS);
        expect_bars(rig, &dormer, "work/main", SMALL);
        assert_eq!(dormer.tile("work/main").rect, place);
        assert!(!dormer.tile("work/console").visible);
        type_key("b", "ab");

        guest.stop("modetest");
        assert_eq!(expect_text(rig, &dormer, "work/console", |lines| lines > 20), place);
        type_key("c", "abc");
        assert_no_complaint(&dormer.stop());
    });
}

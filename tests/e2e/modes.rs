//! The example configs, and what slots can do.

use std::fs;

use dormer_pixels::{Format, Layout};

use crate::fixture::*;

fn start_example(name: &str, options: &str) -> Session {
    let config = fs::read_to_string(example(name)).unwrap();
    Session::start(&config.replace("/dev/video0", "test"), options)
}

#[test]
fn the_tiled_example_frames_each_guest_in_its_colour() {
    let session = start_example("tiled.toml", "--size 1280x720");
    let _guests = ["cluster", "terminal", "media"].map(|name| session.guest(name, (320, 200)));
    let [cluster, terminal, media] =
        ["cluster/main", "terminal/main", "media/main"].map(|name| session.tile(name));
    assert!(cluster.focused && cluster.rect.width > terminal.rect.width && !media.visible);
    let (orange, blue, title_bar) = ([0xf2, 0x9e, 0x4c], [0x62, 0xa8, 0xf7], 42);
    session.expect_pixels(
        &[quarters(rect_of(&cluster), UPRIGHT), quarters(rect_of(&terminal), UPRIGHT)].concat(),
    );
    session.expect_pixels(&[((400, title_bar), orange), ((8, 400), orange)]);

    session.run("dormer focus terminal/main").unwrap();
    session.expect_pixels(&[((1050, title_bar), blue)]);
    assert!(
        has_pixels(&session.screenshot(None, None), &[((400, title_bar), orange)], 40).is_err()
    );
    session.run("dormer focus media/main").unwrap();
    session.expect_pixels(&quarters(rect_of(&session.tile("media/main")), UPRIGHT));
    assert!(!session.tile("cluster/main").visible);
}

#[test]
fn the_kiosk_example_holds_its_screen_for_one_guest() {
    let session = start_example("kiosk.toml", "");
    let holding = [((5, 5), [0x14, 0x32, 0x4a]), ((714, 1274), [0x14, 0x32, 0x4a])];
    let _intruder = session.guest("intruder", (72, 128));
    session.expect_pixels(&holding);
    assert!(session.run("dormer focus intruder/main").unwrap_err().contains("no place"));

    let mut map = session.guest("map", (720, 1280));
    let seam = [
        ((359, 639), RED),
        ((360, 639), GREEN),
        ((359, 640), BLUE),
        ((360, 640), WHITE),
        ((0, 0), RED),
    ];
    session.expect_pixels(&seam);
    map.display.disable(0).unwrap();
    session.expect_pixels(&holding);
}

#[test]
fn the_ivi_example_places_crops_blends_and_switches() {
    let session = start_example("ivi.toml", "");
    let [mut cluster, _map, media] =
        ["cluster", "map", "media"].map(|name| session.guest(name, (1920, 1080)));
    // A cluster that stops drawing is dimmed.
    eventually("the cluster", || {
        cluster.flip();
        has_pixels(&session.screenshot(None, None), &quarters([0, 0, 1280, 720], UPRIGHT), 2)
    });
    // The map's crop starts 160 pixels short of its middle, and the player lies over it at nine tenths.
    session.expect_pixels(&[
        ((1455, 60), RED),
        ((1461, 60), GREEN),
        ((1290, 600), BLUE),
        ((1800, 600), [26, 255, 26]),
    ]);

    session.run("dormer scene music").unwrap();
    session.expect_pixels(&quarters([640, 0, 1280, 720], UPRIGHT));
    session.machine.toolstack().unwrap().detach(&media.device).unwrap();
    session.wait_for("the first scene", |status| status.scene.as_deref() == Some("drive"));

    session.run("dormer scene reverse").unwrap();
    let mirrored = camera_bars([1600, 0, -1280, 720]);
    session.expect_pixels(&[&mirrored[..], &[((100, 300), BLACK)]].concat());
}

#[test]
fn one_tile_shows_in_slots_of_every_rotation_on_outputs_of_every_rotation() {
    let output = |turns| {
        format!("[[output]]\nname = 'o{turns}'\nmode = '400x400'\nrotation = {}\n", turns * 90)
    };
    let slot = |(output, turns): (i32, i32)| {
        let (x, degrees) = (turns * 100, turns * 90);
        format!(
            "[[scene.slot]]\nmatch = {{}}\noutput = 'o{output}'\nrect = [{x}, 0, 100, 100]\nrotation = {degrees}\n"
        )
    };
    let slots: String = (0..16).map(|index| slot((index / 4, index % 4))).collect();
    let config = format!(
        "mode = 'ivi'\n{}[[scene]]\nname = 'all'\n{slots}",
        (0..4).map(output).collect::<String>()
    );
    for renderer in RENDERERS {
        let session = Session::start(&config, &format!("--renderer {renderer}"));
        let mut guest = session.guest("guest", (160, 80));
        let expect = |change: &dyn Fn([u8; 3]) -> [u8; 3]| {
            for (output, turns) in (0..16).map(|index| (index / 4, index % 4)) {
                let rect = if turns % 2 == 0 {
                    [turns * 100, 25, 100, 50]
                } else {
                    [turns * 100 + 25, 0, 50, 100]
                };
                let expected = quarters(rect, TURNED[turns as usize].map(change));
                let what = format!("{turns} turns on o{output} with {renderer}");
                eventually(&what, || {
                    has_pixels(&session.screenshot(None, Some(&format!("o{output}"))), &expected, 2)
                });
            }
        };
        expect(&|colour| colour);
        // Without a flip only the changed rows are drawn, so this checks where their damage lands.
        guest.flip();
        for colour in [[255, 255, 0], BLACK] {
            dormer_guest::test_card::fill(&guest.framebuffer, 0..32, |x| {
                if x < 80 { colour } else { GREEN }
            });
            expect(&|old| if old == RED { colour } else { old });
        }
    }
}

#[test]
fn a_guest_with_alpha_blends_and_nothing_covers_a_critical_slot() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'a'\n\
        [[scene.slot]]\nmatch = { domain = 'absent' }\nrect = [0, 90, 100, 10]\nsafety-critical = true\norder = -9\n\
        [[scene.slot]]\nmatch = { domain = 'critical' }\nrect = [0, 0, 20, 20]\ntimeout-ms = 0\nsafety-critical = true\norder = -9\n\
        [[scene.slot]]\nmatch = { domain = 'glass' }\norder = 9\n\
        [[scene.slot]]\nmatch = { domain = 'back' }\n";
    for renderer in RENDERERS {
        let session = Session::start(config, &format!("--size 100x100 --renderer {renderer}"));
        let _below = ["back", "critical"].map(|name| session.guest(name, (100, 100)));
        // Blue at two thirds, premultiplied.
        let formats: [(_, &[u8]); 3] = [
            (Format::Argb8888, &[170, 0, 0, 170]),
            (Format::Abgr8888, &[0, 0, 170, 170]),
            (Format::Argb4444, &[0x0a, 0xa0]),
        ];
        for (format, pixel) in formats {
            let mut glass = session.guest_with("glass", "main", Layout::packed(format, 50, 50));
            glass.framebuffer.write(0, &pixel.repeat(50 * 50));
            glass.flip();
            session.expect_pixels(&[
                ((30, 30), [85, 0, 170]),
                ((70, 30), [0, 85, 170]),
                ((5, 5), RED),
                ((70, 95), BLACK),
            ]);
            session.machine.toolstack().unwrap().detach(&glass.device).unwrap();
            session.expect_pixels(&[((30, 30), RED)]);
        }
    }
}

#[test]
fn a_guest_that_is_drawn_in_slices_stays_behind_a_translucent_one() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'a'\n\
        [[scene.slot]]\nmatch = { domain = 'glass' }\nrect = [860, 440, 200, 200]\norder = 9\n\
        [[scene.slot]]\nmatch = { domain = 'back' }\n";
    for renderer in RENDERERS {
        let session = Session::start(config, &format!("--size 1920x1080 --renderer {renderer}"));
        let mut glass = session.guest_with("glass", "main", Layout::packed(Format::Argb8888, 8, 8));
        // Blue at two thirds, premultiplied.
        glass.framebuffer.write(0, &[170, 0, 0, 170].repeat(8 * 8));
        glass.flip();
        let mut back = session.guest("back", (1920, 1080));
        for (colour, behind_glass) in [(GREEN, [0, 85, 170]), (RED, [85, 0, 170])] {
            back.show_quarters([colour; 4]);
            let around = [(0, 0), (859, 540), (1060, 540), (960, 439), (960, 640), (1919, 1079)];
            session.expect_pixels(&around.map(|point| (point, colour)));
            session.expect_pixels(&[((860, 440), behind_glass), ((1059, 639), behind_glass)]);
        }
    }
}

#[test]
fn a_kiosk_runs_its_program_and_exits_with_its_status() {
    let mut kiosk = Home::new();
    fs::write(kiosk.path("program"), "test -S $XDG_RUNTIME_DIR/$WAYLAND_DISPLAY && exit 7")
        .unwrap();
    let status = kiosk
        .command("dormer run --mode kiosk --backend headless -- sh program")
        .output()
        .unwrap()
        .status;
    assert_eq!(status.code(), Some(7));
    kiosk = Home::new();
    let missing =
        kiosk.command("dormer run --mode kiosk --backend headless -- no-such-program").output();
    assert!(verdict(missing.unwrap()).unwrap_err().contains("cannot start no-such-program"));
}

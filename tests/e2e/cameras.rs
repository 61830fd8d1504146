//! Cameras as tiles.

use dormer_ipc::{Event, FullStatus, Request, Signal, Status, TileKind};

use crate::fixture::*;

/// A busy test machine must not look like a lost signal.
const PATIENT: &str = "timeout-ms = 30000";

fn signal(status: &Status, camera: &str) -> Signal {
    status.camera(camera).unwrap().signal
}

#[test]
fn a_camera_of_the_command_line_is_a_moving_tile() {
    for mode in ["kiosk", "tiled"] {
        let session = Session::start("", &format!("--mode {mode} --size 640x400 --camera test"));
        let tile = session.tile("test");
        assert_eq!(tile.kind, TileKind::Camera);
        session.expect_pixels(&camera_bars(rect_of(&tile)));
        let first = session.screenshot(None, None);
        eventually("it to move", || {
            (session.screenshot(None, None) != first).then_some(()).ok_or(())
        });
        session.wait_for("a time", |status| status.tiles[0].shown_since_ns.is_some());
        assert!(session.run("dormer status").unwrap().contains("YUYV 1280x720 at 30.00 Hz"));
    }
}

#[test]
fn every_capture_format_has_the_right_colours_in_both_renderers() {
    // The width leaves no whole number of words in a row of NV12.
    let cameras =
        [("YUYV", 160), ("UYVY", 160), ("NV12", 160), ("YU12", 160), ("RGB3", 160), ("NV12", 162)];
    let mut config = "mode = 'ivi'\n".to_owned();
    for (index, (format, width)) in cameras.iter().enumerate() {
        config += &format!(
            "[[camera]]\nname = '{index}'\ndevice = 'test'\nformat = '{format}'\nmode = '{width}x100@5'\n{PATIENT}\n"
        );
    }
    config += "[[scene]]\nname = 'a'\n";
    for index in 0..cameras.len() {
        config += &format!(
            "[[scene.slot]]\nmatch.camera = '{index}'\nrect = [0, {}, 160, 100]\n",
            index * 100
        );
    }
    for renderer in RENDERERS {
        let session = Session::start(&config, &format!("--size 160x600 --renderer {renderer}"));
        (0..6).for_each(|index| session.expect_pixels(&camera_bars([0, index * 100, 160, 100])));
        if renderer == "gl" {
            let bytes = |name| session.tile(name).uploaded_bytes;
            assert_eq!(bytes("2") % (160 * 100 * 3 / 2), 0, "NV12 is uploaded as it is");
        }
    }
}

#[test]
fn a_camera_is_cropped_then_turned_then_mirrored_and_its_slot_turns_that() {
    // The crop is the yellow and cyan bars over something that is neither.
    let (yellow, cyan) = (CAMERA_BARS[1], CAMERA_BARS[2]);
    for renderer in RENDERERS {
        let session = Session::start("", &format!("--size 100x100 --renderer {renderer}"));
        let cases = (0..16).map(|case| (case & 1 == 1, case >> 1 & 3, case >> 3));
        for (mirror, turns, slot_turns) in cases {
            let config = format!(
                "mode = 'ivi'\n[[output]]\nname = 'HEADLESS-1'\nrotation = {0}\n\
                 [[camera]]\ndevice = 'test'\nmode = '160x200@5'\n{PATIENT}\n\
                 crop = [20, 0, 40, 40]\nmirror = {mirror}\nrotation = {1}\n\
                 [[scene]]\nname = 'a'\nslot = [{{ match.camera = 'test', rotation = {0} }}]",
                slot_turns * 90,
                turns * 90,
            );
            session.reload(&config).unwrap();
            let turn = |at, turns| (0..turns).fold(at, |(x, y): (i32, i32), _| (100 - y, x));
            let place = |at| {
                let (x, y) = turn(at, turns);
                turn((if mirror { 100 - x } else { x }, y), slot_turns)
            };
            let expected = [(place((25, 25)), yellow), (place((75, 25)), cyan)];
            let what = format!("{renderer}, mirror {mirror}, {turns} and {slot_turns} turns");
            eventually(&what, || has_pixels(&session.screenshot(None, None), &expected, 3));
        }
    }
}

#[test]
fn capture_runs_only_while_someone_looks_unless_it_is_warm() {
    let config = format!(
        "mode = 'ivi'\n[[camera]]\nname = 'cold'\ndevice = 'test'\nmode = '64x64'\n\
         [[camera]]\nname = 'warm'\ndevice = 'test'\nmode = '64x64'\nwarm = true\n{PATIENT}\n\
         [[scene]]\nname = 'none'\n[[scene]]\nname = 'cold'\nslot = [{{ match.camera = 'cold' }}]"
    );
    let session = Session::start(&config, "--size 64x64");
    assert!(!session.tile("warm").visible);
    let status = session.status();
    assert_eq!((signal(&status, "cold"), status.camera("cold").unwrap().frames), (Signal::Idle, 0));

    session.run("dormer scene cold").unwrap();
    session.tile("cold");
    session.run("dormer scene none").unwrap();
    let status = session.wait_for("it to stop", |status| signal(status, "cold") == Signal::Idle);
    assert_eq!((status.tile("cold").unwrap().path, signal(&status, "warm")), (None, Signal::Live));
}

#[test]
fn a_late_frame_is_replaced_by_no_signal_until_the_next_one() {
    let config = "[[camera]]\ndevice = 'test'\nmode = '320x180@2'\ntimeout-ms = 100";
    let session = Session::start(config, "--mode kiosk --size 320x180");
    let mut events = session.client().events::<Event>().unwrap().map(Result::unwrap);
    let lost = events.find(|event| matches!(event, Event::SignalLost { .. })).unwrap();
    let (camera, reason) = ("test".to_owned(), "no frame came for 100 ms".to_owned());
    assert_eq!(lost, Event::SignalLost { camera: camera.clone(), reason });
    session.expect_pixels(&[((20, 9), BLACK), ((60, 90), [0xff, 0x8a, 0x80])]);
    assert!(events.any(|event| event == Event::SignalRestored { camera: camera.clone() }));
}

#[test]
fn a_missing_camera_says_so_in_front_of_the_guest_that_it_would_cover() {
    let config = "mode = 'ivi'\n[[camera]]\nname = 'rear'\ndevice = '/dev/no-such-camera'\n\
        [[scene]]\nname = 'a'\nslot = [{ match.domain = 'guest' }, { match.camera = 'rear', rect = [0, 0, 300, 200] }]";
    let session = Session::start(config, "--size 400x200");
    let _guest = session.guest("guest", (400, 200));
    session.expect_pixels(&[
        ((20, 20), BLACK),
        ((50, 100), [0xff, 0x8a, 0x80]),
        ((350, 20), GREEN),
    ]);
    let status = session.run("dormer status").unwrap();
    assert!(
        status.contains("rear has no signal: ") && status.contains("no-such-camera"),
        "{status}"
    );
}

#[test]
fn a_camera_leaves_the_keyboard_to_the_first_guest() {
    let slots =
        "[[scene]]\nname = 'a'\nslot = [{ match.camera = 'test' }, { match.domain = 'one' }]";
    for mode in ["tiled", "ivi"] {
        let session = Session::start(slots, &format!("--mode {mode} --size 320x200 --camera test"));
        let _guests = ["one", "two"].map(|name| session.guest(name, (64, 64)));
        assert!(session.tile("one/main").focused, "{mode}");
        session.run("dormer focus test").unwrap();
        assert!(session.tile("test").focused, "{mode}");
    }
}

#[test]
fn a_cameras_aspect_shapes_its_tile_and_status_gives_the_age_of_its_picture() {
    let config =
        format!("[[camera]]\ndevice = 'test'\nmode = '160x160@10'\naspect = '2:1'\n{PATIENT}");
    for renderer in RENDERERS {
        let session =
            Session::start(&config, &format!("--mode kiosk --size 400x400 --renderer {renderer}"));
        session.expect_pixels(&camera_bars([0, 100, 400, 200]));
        assert_eq!(session.screenshot(Some("test"), None).dimensions(), (320, 160));
        // A screenshot has a frame as soon as it is drawn, and its age is known only at the vblank.
        let status = eventually("the picture's age", || {
            let status: FullStatus = session.client().request(&Request::Status).unwrap();
            Some(status).filter(|it| !it.picture_ages.is_empty()).ok_or(())
        });
        let (age, tile) = (&status.picture_ages[0], &status.status.tiles[0]);
        assert!(age.camera == "test" && age.age_us > 0);
        assert!(age.captured_ns + (age.age_us + 1) * 1000 >= tile.shown_since_ns.unwrap());
        assert!(session.run("dormer status").unwrap().contains("AGE"));
    }
}

#[test]
fn an_overlay_follows_its_slot_with_its_alpha_and_is_hidden_under_no_signal() {
    let home = Home::new();
    // Its left quarter is red, the next half-transparent blue, and the rest clear.
    let colours = [[255, 0, 0, 255], [0, 0, 255, 128], [0, 255, 0, 0], [0, 255, 0, 0]];
    let picture = image::RgbaImage::from_fn(64, 36, |x, _| colours[x as usize / 16].into());
    picture.save(home.path("guides.png")).unwrap();
    let config = |device: &str, slot: &str, file: &str| {
        format!(
            "mode = 'ivi'\n[[camera]]\nname = 'rear'\ndevice = '{device}'\nmode = '320x180@10'\n{PATIENT}\n\
             [[scene]]\nname = 'a'\n[[scene.slot]]\nmatch.camera = 'rear'\n{slot}\noverlay = {:?}",
            home.path(file)
        )
    };
    let expected = |place: fn(i32) -> (i32, i32)| {
        let [r, g, b] = CAMERA_BARS[2].map(|channel| channel / 2);
        [(place(20), [255, 0, 0]), (place(100), [r, g, b + 128]), (place(220), CAMERA_BARS[5])]
    };
    for renderer in RENDERERS {
        let upright =
            config("test", "rect = [40, 20, 320, 180]\nsafety-critical = true", "guides.png");
        let session = Session::start(&upright, &format!("--size 400x400 --renderer {renderer}"));
        let expect = |pixels: &[_]| {
            eventually(renderer, || has_pixels(&session.screenshot(None, None), pixels, 4))
        };
        expect(&expected(|along| (40 + along, 28)));
        session
            .reload(&config("test", "rect = [0, 50, 180, 320]\nrotation = 90", "guides.png"))
            .unwrap();
        expect(&expected(|along| (172, 50 + along)));
        assert!(
            session
                .reload(&config("test", "", "missing.png"))
                .unwrap_err()
                .contains("overlay must be a PNG")
        );

        session.reload(&config("/nonexistent", "", "guides.png")).unwrap();
        session.wait_for("the loss", |status| signal(status, "rear") == Signal::Lost);
        expect(&[((20, 200), BLACK), ((20, 100), BLACK)]);
    }
}

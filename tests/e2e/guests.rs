//! Guests' pictures and their flips.

use std::process::Stdio;
use std::time::{Duration, Instant};

use dormer_guest::display::{Display, Geometry};
use dormer_guest::test_card::{self, BARS};
use dormer_ipc::{Client, Path};
use dormer_pixels::{Format, Layout};
use dormer_sim::DisplayConfig;

use crate::fixture::*;

#[test]
fn the_config_names_a_guest_and_its_tile_follows_a_reload() {
    let session = Session::start("[domains]\ncluster = 1", "");
    let _guest = session.guest("own", (64, 48));
    session.wait_for("the config's name", |status| status.tile("cluster/main").is_some());
    session.reload("mode = 'tiled'").unwrap();
    session.wait_for("XenStore's name", |status| status.tile("own/main").is_some());
}

#[test]
fn the_debug_log_follows_a_flip_from_the_ring_to_its_event() {
    let session = Session::start_with("", "", &[("DORMER_LOG", "dormer::flip=debug")]);
    let mut guest = session.guest("guest", (64, 48));
    guest.show_quarters(TURNED[1]);
    let expected = [
        "taken from the ring",
        "received by the compositor",
        "drawn for HEADLESS-1",
        "submitted to HEADLESS-1",
        "presented",
        "event sent to the guest",
    ];
    eventually("each step of the second flip", || {
        let (log, span) = (session.log(), "flip{domain=1 device=0 connector=0 number=2}: ");
        let steps: Vec<_> = log.lines().filter_map(|line| Some(line.split_once(span)?.1)).collect();
        if steps == expected { Ok(()) } else { Err(log) }
    });
}

#[test]
fn every_format_has_the_right_colours_in_both_renderers() {
    for renderer in RENDERERS {
        let session =
            Session::start("", &format!("--mode kiosk --size 165x80 --renderer {renderer}"));
        let mut guest = session.guest("guest", (165, 80));
        for format in Format::DISPLAY {
            // An odd width and offset leave no row aligned.
            let layout = Layout { offset: 3, ..Layout::packed(format, 165, 80) };
            let card = guest.display.create_framebuffer(layout, Geometry::Stated).unwrap();
            test_card::draw(&card);
            guest.display.flip(0, &card).unwrap();
            let bars =
                |y| (0..).zip(BARS).map(move |(bar, colour)| ((10 + bar * 165 / 8, y), colour));
            let expected: Vec<_> = bars(0).chain(bars(69)).collect();
            let result = has_pixels(&session.screenshot(None, None), &expected, 4);
            assert_eq!(result, Ok(()), "{format} with {renderer}");
            guest.display.destroy_framebuffer(card).unwrap();
        }
        assert_eq!(session.machine.usage(guest.domain).revoked_while_mapped, 0);
    }
}

#[test]
fn a_scaled_picture_keeps_its_proportions_and_its_edges() {
    for renderer in RENDERERS {
        let session =
            Session::start("", &format!("--mode kiosk --size 400x400 --renderer {renderer}"));
        let _guest = session.guest("guest", (100, 50));
        let tile = session.tile("guest/main");
        assert_eq!(rect_of(&tile), [0, 100, 400, 200]);
        assert_eq!(tile.path, Some(Path::Mapped));
        assert_eq!(
            tile.reason.unwrap(),
            "the guest's pages cannot be exported: the simulator makes no dma-bufs"
        );
        let corners = [((0, 100), RED), ((399, 100), GREEN), ((0, 299), BLUE), ((399, 299), WHITE)];
        session.expect_pixels(&[&corners[..], &[((0, 99), BLACK), ((399, 300), BLACK)]].concat());
    }
}

#[test]
fn drawing_without_a_flip_shows_and_uploads_only_what_changed() {
    for renderer in RENDERERS {
        let session =
            Session::start("", &format!("--mode kiosk --size 160x320 --renderer {renderer}"));
        let guest = session.guest("guest", (320, 640));
        let draw = |colour| {
            test_card::fill(&guest.framebuffer, 100..110, |_| colour);
            session.expect_pixels(&[((40, 52), colour), ((40, 40), RED)]);
            session.tile("guest/main").uploaded_bytes
        };
        let (before, after) = (draw(BLUE), draw(WHITE));
        assert_eq!(after > before, renderer == "gl");
        assert!(after - before < 320 * 640 * 4 / 4);
    }
}

#[test]
fn a_still_screen_draws_nothing() {
    let session = Session::start("mode = 'kiosk'", "--size 64x64");
    let _still = session.guest("still", (64, 64));
    // The hidden guest's flips are the clock: each 30 of them span several polls of the still one.
    let mut hidden = session.guest("hidden", (64, 64));
    let mut frames_after_a_while = || {
        (0..30).for_each(|_| hidden.flip());
        session.status().outputs[0].frames
    };
    assert_eq!(frames_after_a_while(), frames_after_a_while());
}

#[test]
fn no_guest_flips_faster_than_the_vblank_whether_shown_hidden_or_off() {
    let session = Session::start("mode = 'kiosk'", "--size 64x64");
    let mut guests = ["shown", "hidden", "off"].map(|name| session.guest(name, (64, 64)));
    guests[2].display.disable(0).unwrap();
    for guest in &mut guests {
        let start = Instant::now();
        (0..11).for_each(|_| guest.flip());
        assert!(start.elapsed() >= Duration::from_secs(10) / 61);
    }
    let visible: Vec<_> = session.status().tiles.iter().map(|tile| tile.visible).collect();
    assert_eq!(visible, [true, false, false]);
}

#[test]
fn a_guest_that_goes_takes_its_tile_and_the_others_go_on() {
    let session = Session::start("", "--size 640x360");
    let descriptors =
        || std::fs::read_dir(format!("/proc/{}/fd", session.process.0.id())).unwrap().count();
    let mut staying = session.guest("staying", (64, 64));
    let before = eventually("control clients to leave", || {
        Some(descriptors()).filter(|&n| n == descriptors()).ok_or(())
    });
    let mut going = session.guest("going", (64, 64));
    going.display.start_flip(0, &going.framebuffer).unwrap();
    session.machine.toolstack().unwrap().destroy(&going.device).unwrap();
    session.wait_for("one tile and one guest", |status| {
        (status.tiles.len(), status.guests.len()) == (1, 1)
    });
    staying.flip();
    eventually("its descriptors to close", || {
        (descriptors() <= before).then_some(()).ok_or(descriptors())
    });
}

#[test]
fn the_demo_prints_each_guests_rate_and_writes_a_picture() {
    let home = Home::new();
    let mut demo = home.command("dormer demo --backend headless --guests 5 --seconds 0.5 --size 640x360 --guest-size 320x180");
    let report = verdict(demo.output().unwrap()).unwrap();
    let rates = report
        .lines()
        .filter_map(|line| line.strip_suffix(" Hz")?.split_whitespace().nth(1)?.parse().ok());
    assert_eq!(rates.filter(|&rate: &f64| rate > 0.0).count(), 5, "{report}");
    assert!(
        report.contains("cluster-2/main") && report.ends_with("wrote dormer-demo.png\n"),
        "{report}"
    );
    let picture = image::open(home.path("dormer-demo.png")).unwrap().into_rgb8();
    assert!(picture.pixels().collect::<std::collections::HashSet<_>>().len() > 2000);
}

#[test]
fn the_demo_has_a_camera_tile_and_a_guest_that_shows_its_feed() {
    let home = Home::new();
    let mut demo = home
        .command("dormer demo --backend headless --guests 1 --seconds 600 --guest-size 640x360");
    let _demo = Process(demo.stderr(Stdio::null()).spawn().unwrap());
    let shot = |tile: &str| {
        let mut client = Client::connect(&home.path("dormer.sock")).map_err(|it| it.to_string())?;
        let png = client.screenshot(Some(tile), None).map_err(|it| it.to_string())?;
        Ok::<_, String>(image::load_from_memory(&png).unwrap().into_rgb8())
    };
    eventually("the tile", || has_pixels(&shot("rear")?, &camera_bars([0, 0, 1280, 720]), 3));
    eventually("the inset", || {
        has_pixels(&shot("cluster/main")?, &camera_bars([412, 15, 213, 120]), 3)
    });
}

#[test]
fn a_flip_uploads_only_what_differs_from_the_last() {
    for renderer in RENDERERS {
        let session =
            Session::start("", &format!("--mode kiosk --size 640x480 --renderer {renderer}"));
        let mut guest = session.guest("guest", (640, 480));
        let layout = guest.framebuffer.layout;
        let buffers =
            [(); 2].map(|()| guest.display.create_framebuffer(layout, Geometry::Stated).unwrap());
        let mut flips = (0..).map(|step: u32| {
            let (buffer, left) = (&buffers[step as usize % 2], step % 8 * 70);
            test_card::fill(buffer, 100..150, |x| {
                if (left..left + 50).contains(&x) { RED } else { BLACK }
            });
            let before = session.tile("guest/main").uploaded_bytes;
            guest.display.flip(0, buffer).unwrap();
            let expected: Vec<_> = (0..8)
                .map(|at| ((at * 70 + 25, 125), if at * 70 == left as i32 { RED } else { BLACK }))
                .collect();
            assert_eq!(has_pixels(&session.screenshot(None, None), &expected, 0), Ok(()));
            session.tile("guest/main").uploaded_bytes - before
        });
        flips.by_ref().take(10).for_each(drop);
        // A pause between flips, as on a busy machine, makes the next upload a whole one.
        eventually("a small upload", || {
            flips.next().filter(|&bytes| bytes < 640 * 480 * 4 / 10).ok_or(())
        });
    }
}

#[test]
fn a_picture_far_larger_than_its_place_is_shown_from_a_miniature_in_both_renderers() {
    let slot = |place| format!("[[scene.slot]]\nmatch = {{ domain = 'big' }}\n{place}\n");
    let config = format!(
        "mode = 'ivi'\n[[scene]]\nname = 'turned'\n{}[[scene]]\nname = 'cropped'\n{}",
        slot("rect = [0, 0, 100, 200]\nrotation = 90"),
        slot("rect = [0, 0, 100, 100]\ncrop = [1500, 0, 1500, 1500]"),
    );
    for renderer in RENDERERS {
        let session = Session::start(&config, &format!("--size 200x200 --renderer {renderer}"));
        let mut guest = session.guest("big", (3000, 1500));
        session.expect_pixels(&quarters([0, 0, 100, 200], TURNED[1]));
        guest.show_quarters(TURNED[1]);
        session.expect_pixels(&quarters([0, 0, 100, 200], TURNED[2]));
        session.run("dormer scene cropped").unwrap();
        session.expect_pixels(&quarters([0, 0, 100, 100], [RED, RED, GREEN, GREEN]));
        test_card::fill(&guest.framebuffer, 0..750, |_| BLUE);
        session.expect_pixels(&quarters([0, 0, 100, 100], [BLUE, BLUE, GREEN, GREEN]));
    }
}

#[test]
fn gl_takes_only_the_shown_corner_of_a_huge_yuv_buffer() {
    let session = Session::start("", "--mode kiosk --size 64x64 --renderer gl");
    let mut guest = session.guest("corner", (64, 64));
    let huge = Layout::packed(Format::Yuyv, 4096, 4096);
    let huge = guest.display.create_framebuffer(huge, Geometry::Stated).unwrap();
    test_card::fill(&huge, 0..64, |_| RED);
    guest.display.flip(0, &huge).unwrap();
    session.expect_pixels(&[((32, 32), RED)]);
    assert!(session.tile("corner/main").uploaded_bytes < 1 << 20);
}

#[test]
fn a_restart_that_resumes_no_device_does_not_clear_the_be_alloc_pages_that_a_guest_maps() {
    let mut session = Session::start_as_service("", "--size 64x64");
    let mut toolstack = session.machine.toolstack().unwrap();
    let domain = toolstack.create_domain("hog").unwrap();
    let connectors = vec![("main".into(), (64, 64))];
    let config = DisplayConfig { backend: 0, be_alloc: true, connectors };
    toolstack.attach_display(domain, &config).unwrap();
    let (layout, mut kept) = (Layout::packed(Format::Xrgb8888, 1024, 2048), Vec::new());
    for _ in 0..2 {
        let mut display =
            Display::connect(session.machine.domain(domain).unwrap(), 0, None).unwrap();
        kept.extend(std::iter::from_fn(|| {
            display.create_framebuffer(layout, Geometry::Stated).ok()
        }));
        assert_eq!(session.machine.usage(0).granted_pages, 8 * 2048);
        kept[0].write(0, &[1]);
        display.close().unwrap();
        session.restart("--size 64x64");
        // Another domain may have this id by now, so the old picture has to go.
        eventually("zeroed pages", || {
            let mut first = [1u8];
            kept[0].buffer.bytes().copy_to(&mut first);
            (first == [0]).then_some(()).ok_or(first)
        });
    }
}

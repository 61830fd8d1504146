//! Zero copy on vkms: exported grants, overlay and cursor planes, and fences.

use dormer_ipc::Path;
use dormer_xen_tests::pictures::{
    crop, identical, modetest_bars, modetest_grey, resembles, vivid_bars,
};
use dormer_xen_tests::{Dormer, Guest, Kms, Observed, Plane, Rig, Shell, crc, eventually};
use image::{Rgb, RgbImage, imageops};

use crate::buffers::TRUST_PVH;
use crate::{assert_no_complaint, be_alloc_guest, expect_flips};

/// Scaling is slow in an emulated llvmpipe, so the one tile is small.
const SMALL_SLOT: &str = r#"
mode = "ivi"
scene = [{ name = "small", slot = [{ match = {}, rect = [0, 0, 160, 120] }] }]"#;

const TWO_GUESTS: &str = r#"
mode = "ivi"
cursor.hide = "never"
guests.trusted = ["pvh", "cluster"]
[[scene]]
name = "both"
slot = [
    { match = { domain = "pvh" }, rect = [0, 120, 320, 240] },
    { match = { domain = "cluster" }, rect = [320, 120, 320, 240], safety-critical = true, timeout-ms = 0 },
]"#;

/// vivid's bars have no noise, and would count as frozen.
const CAMERA_AND_WINDOW: &str = r#"
mode = "ivi"
camera = [{ name = "rear", device = "/dev/video0", format = "XR24", mode = "320x180@10", timeout-ms = 5000, detect-freeze = false }]
[[scene]]
name = "both"
slot = [
    { match = { camera = "rear" }, rect = [0, 0, 320, 180], safety-critical = true },
    { match = { app-id = "window" }, rect = [400, 0, 128, 128] },
]"#;

#[track_caller]
fn expect_path(dormer: &Dormer, tile: &str, path: Path) {
    dormer.wait_for(&format!("{tile} to be {path:?}"), |status| {
        status.tile(tile).is_some_and(|tile| tile.path == Some(path))
    });
}

fn composited_frames(dormer: &Dormer) -> u64 {
    let output = dormer.status().outputs.remove(0);
    output.frames - output.scanout_frames
}

#[test]
fn a_guests_own_pages_are_scaled_by_gl_with_no_upload_and_every_grant_comes_back() {
    Rig::test(|rig| {
        let driver = Guest::create(rig, "driver", "pvh", &["driver_domain=1", "memory=1024"]);
        driver.run("modprobe -a xenfs xen-evtchn xen-gntdev; modprobe vkms map_foreign=1");
        driver.spawn("seatd", "SEATD_VTBOUND=0 exec seatd");
        driver.until("test -S /run/seatd.sock");
        let vkms = Kms::new(&driver, 0);
        let options = format!("--size 640x480 --renderer gl --device {}", vkms.path);
        let dormer = Dormer::start_configured(&driver, SMALL_SLOT, &options);
        let display = "vdispl=['backend=driver,be-alloc=0,connectors=main:320x240']";
        let guest = Guest::create(rig, "served", "pvh", &[display]);
        guest.load_display_driver();
        guest.modetest("-s $1:320x240 -v");

        let tile = format!("dom{}/main", guest.id);
        expect_flips(&dormer, &tile);
        // A scaled picture has no exact expectation, so the CRC vouches for the screenshot.
        let bars = eventually("the bars", || {
            let screenshot = dormer.screenshot("");
            let slot = crop(&screenshot, dormer.tile(&tile).rect);
            resembles(&slot, &modetest_bars(320, 240), 2).map(|()| screenshot)
        });
        let mut grey = RgbImage::new(640, 480);
        imageops::replace(&mut grey, &modetest_grey(160, 120), 0, 0);
        vkms.expect("both pictures", &[bars, grey]);
        let shown = dormer.tile(&tile);
        assert_eq!((shown.path, shown.uploaded_bytes), (Some(Path::Dmabuf), 0), "{shown:?}");

        let doctor = driver.try_run("dormer doctor --renderer gl").unwrap_or_else(|report| report);
        assert!(
            doctor.contains("be-alloc=0 get `dmabuf`, which passed the pixel check"),
            "{doctor}"
        );

        rig.run("xl destroy served");
        // Xen keeps a dead domain for as long as one of its grants is mapped.
        rig.until(&format!("! xl list {}", guest.id));
        vkms.expect("an empty screen", &[RgbImage::new(640, 480)]);
        assert_no_complaint(&dormer.stop());
    });
}

#[test]
fn two_guests_flip_and_the_pointer_moves_on_planes_while_nothing_is_composited() {
    Rig::test(|rig| {
        rig.with_vkms("enable_overlay=1", |vkms| {
            let options = format!("--size 640x480 --renderer gl --device {}", vkms.path);
            let dormer = Dormer::start_configured(rig, TWO_GUESTS, &options);
            let display = "vdispl=['backend=0,be-alloc=1,connectors=main:320x240']";
            let cluster = Guest::create(rig, "cluster", "pvh", &[display]);
            cluster.load_display_driver();
            let guests = [be_alloc_guest(rig, "320x240"), cluster];
            let side_by_side = |pictures: [fn(u32, u32) -> RgbImage; 2]| {
                let mut screen = RgbImage::new(640, 480);
                for (picture, x) in pictures.into_iter().zip([0, 320]) {
                    imageops::replace(&mut screen, &picture(320, 240), x, 120);
                }
                screen
            };
            let [bars, grey]: [fn(u32, u32) -> RgbImage; 2] = [modetest_bars, modetest_grey];
            let screens =
                [[bars, bars], [grey, bars], [bars, grey], [grey, grey]].map(side_by_side);
            guests.iter().for_each(|guest| guest.modetest("-s $1:320x240 -v"));
            let tiles = ["pvh/main", "cluster/main"];
            tiles.iter().for_each(|tile| expect_path(&dormer, tile, Path::Scanout));
            tiles.iter().for_each(|tile| expect_flips(&dormer, tile));

            // Each composited frame would flip the primary plane to its other buffer.
            // On Linux 6.12, vkms's primary plane can take one of the guests instead.
            let full_screen =
                |planes: &[Plane]| planes.iter().find(|it| it.place == "640x480+0+0").cloned();
            let (composited, primary) = (composited_frames(&dormer), full_screen(&vkms.planes()));
            // Guests that flip in step show only two of the four, but those have all four pictures.
            let mut seen = [false; 4];
            eventually("both pictures of both guests", || {
                let crcs = vkms.crcs();
                for (seen, screen) in seen.iter_mut().zip(&screens) {
                    *seen |= crcs.contains(&crc(screen));
                }
                if seen[0] && seen[3] || seen[1] && seen[2] { Ok(()) } else { Err(seen) }
            });
            let mut cursors = Vec::new();
            for x in [0.1, 0.2, 0.3] {
                rig.point_at((x, 0.5));
                let planes = eventually("the cursor plane to move", || {
                    let planes = vkms.planes();
                    let cursor = planes.iter().find(|plane| plane.format == "AR24").cloned();
                    let moved = cursor.filter(|cursor| !cursors.contains(&cursor.place));
                    moved
                        .map(|cursor| cursors.push(cursor.place))
                        .ok_or(planes.clone())
                        .map(|()| planes)
                });
                let guests = planes.iter().filter(|it| it.place.starts_with("320x240+")).count();
                assert_eq!((guests, &full_screen(&planes)), (2, &primary));
                let crcs = vkms.crcs();
                assert!(
                    screens.iter().all(|it| !crcs.contains(&crc(it))),
                    "the cursor does not show"
                );
            }
            assert_eq!(composited_frames(&dormer), composited);

            for guest in &guests {
                guest.stop("modetest");
                guest.modetest("-s $1:320x240");
            }
            // Half of the cursor would be over the safety-critical slot.
            rig.point_at((316.0 / 640.0, 0.5));
            eventually("the slot to stay uncovered", || {
                let (screenshot, slot) = (dormer.screenshot(""), dormer.tile("cluster/main").rect);
                identical(&crop(&screenshot, slot), &bars(320, 240))?;
                let is_shown = vkms.crcs().contains(&crc(&screenshot));
                let has_cursor = screenshot != screens[0];
                (is_shown && has_cursor)
                    .then_some(())
                    .ok_or("vkms shows another picture".to_owned())
            });
            rig.point_at((0.75, 0.5));
            vkms.expect("the slot to hide the cursor", &screens[..1]);

            // The test commits have passed already, so it is a real commit that fails.
            guests[0].stop("modetest");
            guests[0].modetest("-s $1:320x240 -v");
            expect_path(&dormer, "pvh/main", Path::Scanout);
            vkms.set("refuse-overlay", 1_000_000);
            tiles.iter().for_each(|tile| expect_path(&dormer, tile, Path::Dmabuf));
            vkms.expect("the guests to be composited", &screens[..2]);
            assert_no_complaint(&dormer.log());
        });
    });
}

#[test]
fn the_config_can_turn_scanout_off() {
    Rig::test(|rig| {
        rig.with_vkms("", |vkms| {
            let options = format!("--mode kiosk --size 640x480 --device {}", vkms.path);
            let dormer = Dormer::start_configured(rig, TRUST_PVH, &options);
            let guest = be_alloc_guest(rig, "640x480");
            guest.modetest("-s $1:640x480@RG16");
            expect_path(&dormer, "pvh/main", Path::Scanout);
            assert_eq!(vkms.planes()[0].format, "RG16");

            rig.run("echo 'graphics.scanout = false' >>/tmp/dormer.toml; dormer reload");
            expect_path(&dormer, "pvh/main", Path::Mapped);
            eventually("Dormer's own buffer", || {
                Some(vkms.planes()).filter(|planes| planes[0].format != "XR24").map_or(Ok(()), Err)
            });
            let route = dormer.graphics().routes.pop().unwrap();
            assert_eq!(route.reason.unwrap(), "graphics.scanout is off in the config");
        });
    });
}

#[test]
fn a_program_whose_fence_never_signals_costs_the_camera_beside_it_no_frame() {
    Rig::test(|rig| {
        rig.with_vivid(|| {
            rig.with_vkms("enable_overlay=1", |vkms| {
                rig.run("modprobe -a vgem rig-fence; mkfifo /tmp/window.in");
                for (scanout, window_path) in [(true, Path::Scanout), (false, Path::Dmabuf)] {
                    let config = format!("graphics.scanout = {scanout}\n{CAMERA_AND_WINDOW}");
                    let options = format!("--size 640x480 --socket wayland --device {}", vkms.path);
                    let dormer = Dormer::start_configured(rig, &config, &options);
                    stall_a_window_beside_the_camera(rig, vkms, &dormer, window_path);
                    assert_eq!(dormer.tile("rear").path == Some(Path::Scanout), scanout);
                    rig.stop("window");
                    assert_no_complaint(&dormer.stop());
                }
                rig.run("rm /tmp/window.in; modprobe -r vgem");
            });
        });
    });
}

fn stall_a_window_beside_the_camera(rig: &Rig, vkms: &Kms, dormer: &Dormer, path: Path) {
    rig.spawn("window", "WAYLAND_DISPLAY=wayland exec rig-window /dev/dri/card2 <>/tmp/window.in");
    let expect_screen = |what, window: [u8; 3], camera: &RgbImage| {
        let mut screen = RgbImage::new(640, 480);
        imageops::replace(&mut screen, camera, 0, 0);
        imageops::replace(&mut screen, &RgbImage::from_pixel(128, 128, Rgb(window)), 400, 0);
        vkms.expect(what, &[screen]);
    };
    let (green, red, bars) = ([0, 255, 0], [255, 0, 0], vivid_bars(320, 180));
    expect_screen("a green window", green, &bars);
    expect_path(dormer, "window", path);

    rig.run("echo >/tmp/window.in");
    rig.until("grep stalled /tmp/window.log");
    // The emulator itself can stall for a frame, so one unbroken run is what counts.
    eventually("30 frames with none lost", || {
        let counts = |status: dormer_ipc::Status| {
            (status.camera("rear").unwrap().frames, status.tile("rear").unwrap().frames)
        };
        let before = counts(dormer.status());
        let after = counts(dormer.wait_for("frames", |it| it.cameras[0].frames >= before.0 + 30));
        let (captured, shown) = (after.0 - before.0, after.1 - before.1);
        if shown >= captured { Ok(()) } else { Err((captured, shown)) }
    });
    // Pattern 6 is plain white.
    rig.run("v4l2-ctl -c test_pattern=6");
    expect_screen("the camera to change", green, &RgbImage::from_pixel(320, 180, Rgb([255; 3])));
    rig.run("v4l2-ctl -c test_pattern=0; echo >/tmp/window.in");
    expect_screen("the window to change", red, &bars);
}

#[test]
fn software_gl_reads_a_camera_in_place_only_if_the_device_can_map_it_and_the_pixels_match() {
    for (parameters, path) in [("map_foreign=1", Path::Dmabuf), ("", Path::Mapped)] {
        Rig::test(|rig| {
            rig.with_vivid(|| {
                rig.with_vkms(parameters, |vkms| {
                    let camera =
                        "camera = [{ name = 'rear', device = '/dev/video0', timeout-ms = 9000 }]";
                    let config = format!("{SMALL_SLOT}\n{camera}");
                    let options = format!("--size 640x480 --renderer gl --device {}", vkms.path);
                    let dormer = Dormer::start_configured(rig, &config, &options);
                    // Pattern 21 is noise, as the check needs a picture that changes.
                    rig.run("v4l2-ctl -c test_pattern=21");
                    let route = eventually("the check", || {
                        dormer
                            .graphics()
                            .routes
                            .into_iter()
                            .find(|it| it.name == "camera")
                            .ok_or(())
                    });
                    let is_refused = route.reason.as_ref().map(|it| it.contains("cannot map it"));
                    assert_eq!(is_refused, (path == Path::Mapped).then_some(true), "{route:?}");
                    expect_path(&dormer, "rear", path);
                    rig.run("v4l2-ctl -c test_pattern=0");
                    let screenshot = eventually("the bars", || {
                        let screenshot = dormer.screenshot("");
                        let camera = crop(&screenshot, dormer.tile("rear").rect);
                        resembles(&camera, &vivid_bars(640, 360), 8).map(|()| screenshot)
                    });
                    vkms.expect("the bars", &[screenshot]);
                    assert_no_complaint(&dormer.stop());
                });
            });
        });
    }
}

//! Dormer on a GPU driver: virtio-gpu with Mesa's virgl.

use dormer_ipc::{Path, Rect};
use dormer_xen_tests::pictures::{
    crop, identical, modetest_bars, modetest_grey, resembles, vivid_bars,
};
use dormer_xen_tests::{Dormer, Kms, Machine, Observed, Rig, Shell, eventually};

use crate::buffers::TRUST_PVH;
use crate::{
    KEEP_FLIPPING, SHOW_BARS, SMALL, assert_no_complaint, be_alloc_guest, expect_bars,
    expect_both_pictures, guest_with, small_guest,
};

const PROGRAMS: [&str; 2] = ["simple-egl", "simple-dmabuf-egl"];
/// On a busy machine, the default timeout would log a loss of signal.
const PATIENT_CAMERA: &str = "camera = [{ device = '/dev/video0', timeout-ms = 60000 }]";

#[test]
fn guests_a_camera_and_two_gl_programs_are_shown_right_and_their_paths_are_true() {
    Rig::test_on(Machine::Virgl, |rig| {
        rig.with_vivid(|| {
            // The guests boot first, as that is slow beside GL programs.
            let config = format!("{TRUST_PVH}\n{PATIENT_CAMERA}");
            let dormer = Dormer::start_configured(rig, &config, "--socket wayland");
            let guests = [small_guest(rig, "pv"), be_alloc_guest(rig, "640x480")];
            guests.iter().for_each(|guest| guest.modetest(KEEP_FLIPPING));
            for program in PROGRAMS {
                rig.spawn(program, &format!("WAYLAND_DISPLAY=wayland exec weston-{program}"));
            }
            for program in PROGRAMS {
                let name = format!("org.freedesktop.weston.{program}");
                assert_eq!(dormer.tile(&name).path, Some(Path::Dmabuf));
                let mut last = None;
                eventually(&format!("{program} to move"), || {
                    let picture = crop(&rig.screen(), dormer.tile(&name).rect);
                    let is_coloured = picture.pixels().any(|it| it[0].abs_diff(it[2]) > 100);
                    let before = last.replace(picture.clone()).filter(|_| is_coloured);
                    before.filter(|before| *before != picture).ok_or("it is still or dark")
                });
            }
            eventually("the camera", || {
                resembles(
                    &crop(&rig.screen(), dormer.tile("video0").rect),
                    &vivid_bars(640, 360),
                    8,
                )
            });
            for (tile, reason) in [
                ("pv/main", "cannot be exported"),
                ("pvh/main", "GL reads the pixel [0, 0, 0]"),
                ("video0", "GL refuses to import it"),
            ] {
                if tile != "video0" {
                    expect_both_pictures(rig, &dormer, tile, SMALL);
                }
                let tile = dormer.tile(tile);
                assert_eq!((tile.path, tile.uploaded_bytes > 0), (Some(Path::Mapped), true));
                assert!(
                    tile.rect.width < 640 && tile.reason.as_ref().unwrap().contains(reason),
                    "{tile:?}"
                );
            }

            let failure = "GL reads the pixel [0, 0, 0]";
            assert!(
                rig.run("dormer status")
                    .contains(&format!("be-alloc route is not used: {failure}"))
            );
            let doctor = rig.try_run("dormer doctor").unwrap_or_else(|report| report);
            assert!(doctor.contains(&format!("failed the pixel check: {failure}")), "{doctor}");
            drop(guests);
            let log = dormer.stop();
            assert_eq!(log.matches("the camera's buffer").count(), 1, "{log}");
            assert_no_complaint(&log);
        });
    });
}

#[test]
fn a_full_screen_guest_is_shown_pixel_for_pixel_with_be_alloc_on_and_off() {
    Rig::test_on(Machine::Virgl, |rig| {
        let dormer = Dormer::start_configured(rig, TRUST_PVH, "--mode kiosk");
        let kms = Kms::new(rig, 0);
        for (be_alloc, path) in [(1, Path::Scanout), (0, Path::Mapped)] {
            let guest =
                guest_with(rig, "pvh", &format!("be-alloc={be_alloc} connectors=main:800x600"));
            guest.modetest("-s $1:800x600 -v");
            dormer.wait_for("its path", |it| {
                it.tile("pvh/main").is_some_and(|it| it.path == Some(path))
            });
            let composited = || {
                let output = dormer.status().outputs.remove(0);
                output.frames - output.scanout_frames
            };
            let before = composited();
            for picture in [modetest_bars, modetest_grey, modetest_bars].map(|it| it(800, 600)) {
                eventually("the picture", || identical(&rig.screen(), &picture));
            }
            assert_eq!(composited() == before, path == Path::Scanout);
            assert_eq!(dormer.tile("pvh/main").path, Some(path));

            // From Linux 6.8 a virtual card hides its cursor plane, and the cursor is composited.
            let has_cursor_plane = rig.run("uname -r").starts_with("6.1.");
            let mut places = [0.25, 0.5].into_iter().cycle();
            eventually("the cursor", || {
                rig.point_at((places.next().unwrap(), 0.1));
                let is_shown = match has_cursor_plane {
                    true => kms.planes().iter().any(|plane| plane.format == "AR24"),
                    false => {
                        let top = crop(&rig.screen(), Rect { x: 0, y: 0, width: 800, height: 120 });
                        top.pixels().any(|pixel| pixel.0.iter().all(|&channel| channel > 220))
                    }
                };
                is_shown.then_some(()).ok_or(kms.planes())
            });
        }
        assert_no_complaint(&dormer.stop());
    });
}

#[test]
fn the_gpu_is_found_for_a_display_controller_that_has_none_and_only_damage_is_copied() {
    Rig::test_on(Machine::Virgl, |rig| {
        rig.with_vkms("", |vkms| {
            let config = "graphics.scanout = false\ncursor.hide = 'never'";
            let options = format!("--mode kiosk --size 640x480 --device {}", vkms.path);
            let dormer = Dormer::start_configured(rig, config, &options);
            let graphics = dormer.graphics();
            assert_eq!(graphics.device.as_deref(), Some("/dev/dri/renderD128"));
            assert!(graphics.driver.unwrap().starts_with("virgl"));
            assert_eq!(graphics.monitors[0].buffers, "shadow");
            let doctor = rig.try_run("dormer doctor").unwrap_or_else(|report| report);
            assert!(doctor.contains("what changes is copied to /dev/dri/card1: GL"), "{doctor}");
            let guest = small_guest(rig, "pv");
            guest.modetest(KEEP_FLIPPING);
            vkms.expect("both pictures", &[modetest_bars(640, 480), modetest_grey(640, 480)]);

            guest.stop("modetest");
            guest.modetest(SHOW_BARS);
            vkms.expect("the bars", &[modetest_bars(640, 480)]);
            let mut moves = (1..).map(|step| (0.1 + f64::from(step % 8) / 10.0, 0.5));
            eventually("a small copy for a move of the pointer", || {
                let copied = || dormer.graphics().monitors[0].copied_bytes;
                let before = copied();
                rig.point_at(moves.next().unwrap());
                let bytes = eventually("a frame", || {
                    Some(copied() - before).filter(|&it| it > 0).ok_or(())
                });
                if bytes < 640 * 480 * 4 / 10 { Ok(()) } else { Err(bytes) }
            });
            vkms.expect("the cursor, with no trail", &[dormer.screenshot("")]);
            assert_no_complaint(&dormer.stop());
        });
    });
}

#[test]
fn a_pointer_on_one_card_does_not_redraw_the_other() {
    Rig::test_on(Machine::Virgl, |rig| {
        rig.with_vkms("", |_| {
            let dormer = Dormer::start(rig, "--mode kiosk");
            let guest = small_guest(rig, "pv");
            guest.modetest(SHOW_BARS);
            expect_bars(rig, &dormer, "pv/main", SMALL);
            let frames = || dormer.status().outputs.iter().map(|it| it.frames).collect::<Vec<_>>();
            let before = frames();
            for step in 1..6 {
                let last = frames()[0];
                rig.point_at((f64::from(step) / 10.0, 0.5));
                dormer.wait_for("the cursor to move", |status| status.outputs[0].frames > last);
            }
            assert_eq!(frames()[1], before[1]);
        });
    });
}

//! Cameras behind a video decoder or a bridge, played by vivid's S-Video and HDMI inputs.

use dormer_ipc::{Rect, Signal};
use dormer_xen_tests::pictures::{crop, resembles, vivid_bars};
use dormer_xen_tests::{Dormer, Guest, Observed, Rig, Shell, eventually};
use image::{Pixel, RgbImage};

use crate::cameras::{TOLERANCE, decode, expect_no_signal, expect_vivid, fetch};

const KIOSK: &str = "--mode kiosk --size 640x480";
/// The timeout is too long to be what notices a loss.
const CAMERA: &str = "[[camera]]\nname = 'rear'\ndevice = '/dev/video0'\ntimeout-ms = 60000\n";
const GUEST_FRAME: usize = 160 * 120 * 3;

fn with_decoder(body: impl Fn(&Rig)) {
    Rig::test(|rig| {
        rig.with_module("vivid n_devs=1 node_types=1", || {
            rig.run("v4l2-ctl -c osd_text_mode=2");
            body(rig);
        });
    });
}

#[track_caller]
fn expect_capture(dormer: &Dormer, (width, height): (u32, u32), hertz: f64) {
    dormer.wait_for(&format!("{width}x{height} at {hertz} Hz"), |status| {
        let camera = &status.cameras[0];
        let mode = camera.capture.as_ref().map(|it| (it.width, it.height, it.rate_hz.round()));
        camera.signal == Signal::Live && mode == Some((width, height, hertz))
    });
}

#[track_caller]
fn expect_cause(dormer: &Dormer, cause: &str) {
    dormer.wait_for(cause, |it| it.cameras[0].reason.as_ref().is_some_and(|it| it.contains(cause)));
}

#[track_caller]
fn expect_4_by_3(dormer: &Dormer) {
    dormer.wait_for("4:3", |it| (it.tiles[0].rect.width, it.tiles[0].rect.height) == (640, 480));
}

fn recorded_frames(guest: &Guest) -> usize {
    guest.run("stat -c%s /tmp/rear.rgb").parse::<usize>().unwrap() / GUEST_FRAME
}

/// Leaves out the top rows, as vivid puts noise in PAL's first line to imitate widescreen signalling.
fn has_bars(picture: &RgbImage) -> Result<(), String> {
    const TOP: i32 = 4;
    let (width, height) = (picture.width() as i32, picture.height() as i32 - TOP);
    let below = crop(picture, Rect { x: 0, y: TOP, width, height });
    resembles(&below, &vivid_bars(below.width(), below.height()), TOLERANCE)
}

/// Checks a frame that the guest gets from now on. All eight bars are in it, so nothing was cut off.
#[track_caller]
fn expect_bars_in(guest: &Guest) {
    let end = (recorded_frames(guest) + 2) * GUEST_FRAME;
    let recording = fetch(guest, "/tmp/rear.rgb", end);
    let frame = decode(&recording[end - GUEST_FRAME..], "-f rawvideo -pix_fmt rgb24 -s 160x120");
    assert_eq!(has_bars(&frame), Ok(()));
}

#[test]
fn a_decoder_follows_its_cable_and_its_standard_at_4_by_3_and_so_does_a_guest() {
    with_decoder(|rig| {
        rig.run("v4l2-ctl -i2; v4l2-ctl -s pal; v4l2-ctl -c standard_signal_mode=4,standard=0");
        let dormer = Dormer::start_configured(rig, CAMERA, KIOSK);
        expect_capture(&dormer, (720, 480), 60.0);
        expect_4_by_3(&dormer);
        expect_vivid(rig, &dormer, "rear");
        let age =
            eventually("the picture's age", || dormer.full_status().picture_ages.pop().ok_or(()));
        assert!(age.age_us > 0);

        let guest = Guest::shared(rig, "pvh");
        guest.attach_camera("rear --size 160x120 --format RGB3 --rate 2");
        guest.spawn("record", "exec dormer-guest camera --format RGB3 --raw /tmp/rear.rgb");
        guest.until("test -s /tmp/rear.rgb");
        expect_bars_in(&guest);

        rig.run("v4l2-ctl -c standard_signal_mode=1");
        expect_cause(&dormer, "\"S-Video 0\" of /dev/video0 has no signal");
        expect_no_signal(rig, (640, 480));
        let before = recorded_frames(&guest);
        rig.run("v4l2-ctl -c standard_signal_mode=2");
        expect_cause(&dormer, "cannot lock");
        assert_eq!(recorded_frames(&guest), before);

        rig.run("v4l2-ctl -c standard_signal_mode=4,standard=4");
        expect_capture(&dormer, (720, 576), 50.0);
        expect_4_by_3(&dormer);
        eventually("PAL's bars", || has_bars(&rig.screen()));
        expect_bars_in(&guest);
        guest.stop("record");
        guest.run("rm /tmp/rear.rgb");
        rig.run("dormer camera detach pvh");

        rig.run("v4l2-ctl -c standard=0");
        expect_capture(&dormer, (720, 480), 60.0);
    });
}

#[test]
fn a_bridge_follows_its_timings_and_one_that_repeats_a_frame_has_no_signal() {
    with_decoder(|rig| {
        let select = |timings: u32| {
            rig.run(&format!("v4l2-ctl -c dv_timings_signal_mode=4,dv_timings={timings}"))
        };
        rig.run("v4l2-ctl -i3");
        select(0);
        let dormer = Dormer::start_configured(rig, CAMERA, KIOSK);
        expect_capture(&dormer, (640, 480), 60.0);
        for (mode, cause) in
            [(1, "has no signal"), (2, "cannot lock"), (3, "timings that it cannot take")]
        {
            rig.run(&format!("v4l2-ctl -c dv_timings_signal_mode={mode}"));
            expect_cause(&dormer, cause);
        }
        // 1080 lines are interlaced, and come field by field.
        for (timings, size, hertz) in [
            (0, (640, 480), 60.0),
            (5, (1280, 720), 24.0),
            (13, (1920, 1080), 50.0),
            (4, (720, 576), 50.0),
        ] {
            select(timings);
            expect_capture(&dormer, size, hertz);
            expect_vivid(rig, &dormer, "rear");
        }
        expect_4_by_3(&dormer);
        dormer.stop();

        let config = CAMERA.replace("60000", "3000")
            + "[[scene]]\nname = 'a'\nslot = [{ match.camera = 'rear', safety-critical = true }]";
        let dormer = Dormer::start_configured(rig, &config, "--mode ivi --size 640x480");
        for _ in 0..2 {
            expect_cause(&dormer, "frames are all the same");
            rig.run("v4l2-ctl -c osd_text_mode=0");
            expect_capture(&dormer, (720, 576), 50.0);
            rig.run("v4l2-ctl -c osd_text_mode=2");
        }
    });
}

fn is_combed(picture: &RgbImage) -> bool {
    (0..picture.width())
        .any(|x| picture[(x, 200)].to_luma()[0].abs_diff(picture[(x, 201)].to_luma()[0]) > 8)
}

#[test]
fn moving_bars_are_not_combed_in_either_renderer_and_the_config_names_the_input_and_standard() {
    with_decoder(|rig| {
        rig.run("v4l2-ctl -c horizontal_movement=6");
        for renderer in ["software", "gl"] {
            let config = format!("{CAMERA}input = 's-video 0'\nstandard = 'ntsc'\naspect = '1:1'");
            let options = format!("{KIOSK} --renderer {renderer}");
            let dormer = Dormer::start_configured(rig, &config, &options);
            expect_capture(&dormer, (720, 480), 60.0);
            let mut seen = Vec::new();
            eventually("three pictures", || {
                let screen = rig.screen();
                let is_square =
                    screen[(70, 200)].0 == [0; 3] && (80..560).any(|x| screen[(x, 200)].0[0] > 150);
                if is_square && !seen.contains(&screen) {
                    seen.push(screen);
                }
                (seen.len() >= 3).then_some(()).ok_or(seen.len())
            });
            // A screendump can meet one frame as it gives way to the next.
            assert!(seen.iter().filter(|it| is_combed(it)).count() <= 1, "{renderer}");
            dormer.stop();
        }
        rig.run("v4l2-ctl --stream-mmap --stream-skip 2 --stream-count 1 --stream-to /tmp/woven");
        let woven = decode(
            &fetch(rig, "/tmp/woven", 720 * 480 * 2),
            "-f rawvideo -pix_fmt yuyv422 -s 720x480",
        );
        assert!(is_combed(&woven), "vivid's own frames are combed");

        let dormer = Dormer::start_configured(rig, &format!("{CAMERA}input = 7"), KIOSK);
        expect_cause(&dormer, "has no input 7; it has 0 \"Webcam 0\", 1 \"TV 0\"");
    });
}

#[test]
fn formats_that_need_rearranging_are_shown() {
    Rig::test(|rig| {
        rig.with_vivid(|| {
            let config = |node: u32, format: &str| {
                CAMERA.replace("video0", &format!("video{node}"))
                    + &format!("mode = '320x180@5'\nformat = '{format}'")
            };
            let dormer = Dormer::start_configured(rig, &config(0, "GREY"), KIOSK);
            eventually("grey bars that darken to the right", || {
                let screen = rig.screen();
                let bars: Vec<_> = (0..8).map(|bar| screen[(40 + 80 * bar, 240)].0).collect();
                let are_grey = bars.iter().all(|&[r, g, b]| r.abs_diff(g).max(g.abs_diff(b)) < 3);
                let are_right = are_grey
                    && bars.is_sorted_by(|a, b| a[1] > b[1])
                    && bars[0][1].abs_diff(191) < 5;
                if are_right { Ok(()) } else { Err(bars) }
            });
            for (node, formats) in
                [(0, "YVYU VYUY NV21 NV16 NV42 YV12 422P BX24"), (1, "NM21 NM61 YM16")]
            {
                for format in formats.split(' ') {
                    rig.run(&format!(
                        "cat >/tmp/dormer.toml <<END\n{}\nEND\ndormer reload",
                        config(node, format)
                    ));
                    dormer.wait_for(format, |it| {
                        let camera = it.camera("rear").unwrap();
                        camera.signal == Signal::Live
                            && camera.capture.as_ref().is_some_and(|it| it.format == format)
                    });
                    expect_vivid(rig, &dormer, "rear");
                }
            }
        });
    });
}

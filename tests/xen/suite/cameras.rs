//! The kernel's test camera, on the screen and in stock guests.

use std::fs;
use std::process::Command;

use dormer_ipc::{Rect, Signal, Status};
use dormer_xen_tests::pictures::{crop, resembles, vivid_bars};
use dormer_xen_tests::{Dormer, Guest, Observed, Rig, Shell, Uinput, eventually};
use image::RgbImage;

use crate::{SHOW_BARS, SMALL, expect_bars, expect_flips, sample, small_guest};

/// Emulation is too uneven for three frame times.
const FRONT: &str = "[[camera]]\nname = 'front'\ndevice = '/dev/video0'\nmode = '640x360@5'\n\
    timeout-ms = 5000\n";
/// Each conversion rounds, and so does vivid.
pub const TOLERANCE: u8 = 5;
const NO_SIGNAL: [u8; 3] = [0xff, 0x8a, 0x80];

#[track_caller]
pub fn expect_vivid(rig: &Rig, dormer: &Dormer, tile: &str) {
    eventually(&format!("{tile}'s bars"), || {
        resembles(&crop(&rig.screen(), dormer.tile(tile).rect), &vivid_bars(640, 360), TOLERANCE)
    });
}

/// Looks for the notice in the middle of a black screen of this size.
#[track_caller]
pub fn expect_no_signal(rig: &Rig, (width, height): (u32, u32)) {
    eventually("the notice", || {
        let screen = rig.screen();
        let seen = [10, width / 2 - 100].map(|x| screen[(x, height / 2)].0);
        (seen == [[0; 3], NO_SIGNAL]).then_some(()).ok_or(seen)
    });
}

/// The first frame of a recording, as ffmpeg reads it with these options.
pub fn decode(recording: &[u8], options: &str) -> RgbImage {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, recording).unwrap();
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(options.split_whitespace()).arg("-i").arg(file.path());
    let png = ffmpeg.args("-frames 1 -f image2pipe -c png -".split(' ')).output().unwrap();
    assert!(png.status.success(), "{}", String::from_utf8_lossy(&png.stderr));
    image::load_from_memory(&png.stdout).unwrap().into_rgb8()
}

/// A guest's console is slow, and colour bars compress well.
pub fn fetch(shell: &dyn Shell, file: &str, bytes: usize) -> Vec<u8> {
    shell.until(&format!("test $(stat -c%s {file}) -ge {bytes}"));
    shell.run(&format!("head -c{bytes} {file} | gzip >/tmp/fetched"));
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, shell.read_file("/tmp/fetched")).unwrap();
    Command::new("zcat").stdin(file.reopen().unwrap()).output().unwrap().stdout
}

fn signal_is(signal: Signal) -> impl Fn(&Status) -> bool {
    move |status| status.cameras[0].signal == signal
}

#[test]
fn one_camera_is_on_the_screen_and_in_two_guests_which_share_its_controls() {
    Rig::test(|rig| {
        rig.with_vivid(|| {
            let dormer = Dormer::start_configured(rig, FRONT, "");
            let (pv, pvh) = (small_guest(rig, "pv"), Guest::shared(rig, "pvh"));
            pv.modetest(SHOW_BARS);
            pv.attach_camera("front --size 320x180 --rate 2");
            pvh.attach_camera("video0:media0 --size 480x270 --format RGB3,UYVY --rate 1 --be-alloc");
            pv.spawn("record", "dormer-guest camera --format NV12 - >/tmp/a.y4m");
            pvh.spawn("record", "exec dormer-guest camera --format RGB3 --raw /tmp/b.rgb");

            let recordings = [
                (fetch(&pv, "/tmp/a.y4m", 320 * 180 * 2), "", (320, 180)),
                (fetch(&pvh, "/tmp/b.rgb", 480 * 270 * 3), "-f rawvideo -pix_fmt rgb24 -s 480x270", (480, 270)),
            ];
            for (recording, options, (width, height)) in recordings {
                let frame = decode(&recording, options);
                assert_eq!(frame.dimensions(), (width, height));
                assert_eq!(resembles(&frame, &vivid_bars(width, height), TOLERANCE), Ok(()));
            }
            expect_vivid(rig, &dormer, "front");
            expect_bars(rig, &dormer, "pv/main", SMALL);
            let status = dormer.status();
            assert_eq!((status.cameras.len(), status.cameras[0].watchers), (1, 3));

            assert!(pvh.stop("record").contains(" frames, "));
            let list = pvh.run("dormer-guest camera --set brightness=150 --list");
            assert!(list.contains("UYVY 480x270 1/1\n") && list.contains("brightness=150 (0 to 255"), "{list}");
            assert_eq!(pvh.run("dormer-guest camera --list | true"), "");
            assert_eq!(rig.run("v4l2-ctl -C brightness"), "brightness: 150");
            pv.until("grep 'brightness is now 150' /tmp/record.log");
            rig.run("v4l2-ctl -c hue=-9");
            pv.until("grep 'hue is now -9' /tmp/record.log");
            rig.run("v4l2-ctl -c hue=0,brightness=128");

            pvh.run("modprobe v4l2loopback video_nr=9");
            rig.run("dormer camera attach pvh front --size 640x480 --format UYVY --rate 5,2");
            pvh.spawn("loop", "exec dormer-guest camera --device 1 --rate 2 /dev/video9");
            let middle = image::imageops::crop_imm(&vivid_bars(640, 360), 80, 0, 480, 360).to_image();
            eventually("the bars from the V4L2 device", || {
                pvh.until("v4l2-ctl -d9 --stream-mmap --stream-count 1 --stream-to /tmp/c; test -s /tmp/c");
                let frame = fetch(&pvh, "/tmp/c", 640 * 480 * 2);
                resembles(&decode(&frame, "-f rawvideo -pix_fmt uyvy422 -s 640x480"), &middle, TOLERANCE)
            });

            rig.run("dormer camera detach pv 0; dormer camera detach pvh");
            for (guest, job) in [(&pv, "record"), (&pvh, "loop")] {
                guest.run(&format!("while kill -0 $(</tmp/{job}.pid); do nap; done"));
            }
            assert!(pvh.stop("loop").contains("at 2/1 Hz"));
            pvh.run("rm /tmp/b.rgb");
            pv.run("rm /tmp/a.y4m");
            dormer.wait_for("the tile alone", |status| status.cameras[0].watchers == 1);
        });
    });
}

#[test]
fn single_and_multi_planar_formats_show_with_their_own_matrix_and_range() {
    Rig::test(|rig| {
        rig.with_vivid(|| {
            let cases = [
                ("software", [(0, "UYVY", 2, 1), (1, "NM12", 1, 2)]),
                ("gl", [(0, "NV12", 2, 2), (1, "YUYV", 6, 1)]),
                ("software", [(0, "RGB3", 0, 0), (1, "YM12", 2, 2)]),
            ];
            for (renderer, cameras) in cases {
                let mut config = "mode = 'ivi'\n".to_owned();
                let mut slots = String::new();
                for (node, format, encoding, range) in cameras {
                    rig.run(&format!("v4l2-ctl -d{node} -c y_cbcr_encoding={encoding},quantization={range}"));
                    config += &format!(
                        "[[camera]]\ndevice = 'video{node}'\nformat = '{format}'\nmode = '320x180@2'\ntimeout-ms = 9000\n"
                    );
                    slots += &format!("{{ match.camera = 'video{node}', rect = [{}, 0, 320, 180] }},", node * 320);
                }
                config += &format!("[[scene]]\nname = 'a'\nslot = [{slots}]");
                let options = format!("--size 640x480 --renderer {renderer}");
                let dormer = Dormer::start_configured(rig, &config, &options);
                ["video0", "video1"].into_iter().for_each(|tile| expect_vivid(rig, &dormer, tile));
                dormer.stop();
            }
        });
    });
}

#[test]
fn the_manuals_setup_command_links_a_media_pipeline() {
    Rig::test(|rig| {
        rig.with_module("vimc", || {
            let dormer = Dormer::start(rig, "--camera /dev/video2");
            let camera = dormer.wait_for("no signal", signal_is(Signal::Lost)).cameras.remove(0);
            assert!(camera.reason.unwrap().contains("`media-ctl -p` shows them"));
            dormer.stop();

            let config = sample("toml", "media-ctl") + "timeout-ms = 9000";
            let dormer = Dormer::start_configured(rig, &config, "--mode kiosk --size 640x480");
            // vimc writes text over the top of its bars.
            let bottom = Rect { x: 0, y: 400, width: 640, height: 64 };
            eventually("the bars", || {
                resembles(&crop(&rig.screen(), bottom), &vivid_bars(320, 32), TOLERANCE)
            });
            assert_eq!(dormer.status().cameras[0].signal, Signal::Live);
        });
    });
}

#[test]
fn a_camera_that_fails_says_no_signal_and_comes_back() {
    Rig::test(|rig| {
        rig.with_vivid(|| {
            let dormer = Dormer::start_configured(rig, FRONT, "--mode kiosk --size 640x480");
            rig.spawn("events", "exec dormer events");
            expect_vivid(rig, &dormer, "front");
            let count = |event: &str| -> u32 {
                rig.run(&format!("grep -c {event} /tmp/events.log || true")).parse().unwrap()
            };
            let expect_no_signal = || {
                dormer.wait_for("the loss", signal_is(Signal::Lost));
                expect_no_signal(rig, (640, 480));
            };

            rig.run("v4l2-ctl -c percentage_of_dropped_buffers=100");
            expect_no_signal();
            rig.run("v4l2-ctl -c percentage_of_dropped_buffers=0");
            expect_vivid(rig, &dormer, "front");

            // vivid reconnects when its last descriptor closes.
            rig.spawn("holder", "exec 3</dev/video0; v4l2-ctl -c disconnect=1; exec sleep infinity");
            expect_no_signal();
            rig.stop("holder");
            expect_vivid(rig, &dormer, "front");

            let errors = [
                "inject_v4l2_buf_flag_error=1,inject_vidioc_qbuf_error=1",
                "inject_vidioc_reqbufs_error=1,inject_vidioc_streamon_error=1,inject_fatal_streaming_error=1",
            ];
            for controls in errors {
                let restored = count("signal_restored");
                rig.run(&format!("v4l2-ctl -c {controls}"));
                eventually(controls, || (count("signal_restored") > restored).then_some(()).ok_or(()));
                expect_vivid(rig, &dormer, "front");
            }
            assert!(count("signal_lost") >= 4);

            rig.run("echo vivid.0 >/sys/bus/platform/drivers/vivid/unbind");
            expect_no_signal();
            rig.run("echo vivid.0 >/sys/bus/platform/drivers/vivid/bind; v4l2-ctl -c osd_text_mode=2");
            expect_vivid(rig, &dormer, "front");
        });
    });
}

#[test]
fn the_reverse_gear_shows_the_camera_over_a_paused_guest_and_a_flooding_one() {
    Rig::test(|rig| {
        rig.with_vivid(|| {
            // vivid's bars have no noise, and would count as frozen.
            let config = format!(
                "mode = 'ivi'\n{FRONT}warm = true\ndetect-freeze = false\n\
                 [[scene]]\nname = 'drive'\nslot = [{{ match.domain = 'pv' }}, {{ match.domain = 'pvh', rect = [0, 0, 320, 240] }}]\n\
                 [[scene]]\nname = 'reverse'\nslot = [{{ match.camera = 'front', safety-critical = true }},\
                 {{ match.domain = 'pv', order = 9 }}, {{ match.domain = 'pvh', order = 9 }}]\n\
                 [[trigger]]\nscene = 'reverse'\ndevice = '/run/gear'\ncode = 'SW_DOCK'"
            );
            let dormer = Dormer::start_configured(rig, &config, "--size 640x480");
            let (paused, flooder) = (small_guest(rig, "pvh"), small_guest(rig, "pv"));
            paused.modetest(crate::KEEP_FLIPPING);
            flooder.unbind_display_driver();
            flooder.load_user_space_drivers();
            flooder.spawn("flood", "exec dormer-guest display --flood");
            dormer.wait_for("a flood", |it| it.guest("pv").is_some_and(|it| it.overwritten_events > 100));
            expect_flips(&dormer, "pvh/main");
            rig.run("xl pause pvh");

            let gear = Uinput::plug(rig, "gear");
            for _ in 0..2 {
                gear.send(&[[5, 5, 1]]);
                dormer.wait_for("reverse", |status| status.tile("front").unwrap().visible);
                expect_vivid(rig, &dormer, "front");
                expect_flips(&dormer, "front");
                gear.send(&[[5, 5, 0]]);
                dormer.wait_for("drive", |status| !status.tile("front").unwrap().visible);
            }
            rig.run("xl unpause pvh");
            expect_flips(&dormer, "pvh/main");
        });
    });
}

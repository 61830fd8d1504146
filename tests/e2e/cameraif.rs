//! Cameras shared with guests.

use std::collections::BTreeSet;
use std::sync::Arc;

use dormer_guest::Error;
use dormer_guest::camera::{Camera, Event};
use dormer_ipc::Signal;
use dormer_pixels::{Format, Layout, View};
use dormer_protocol::cameraif::{self, ControlValue, FrameAvail, Rate, Request, Shape};
use dormer_protocol::packet::Errno;
use dormer_sim::Domain;
use dormer_xen::{Access, DomainId, Hypervisor};
use image::RgbImage;

use crate::PATIENCE;
use crate::fixture::*;

const REAR: &str = "[[camera]]\nname = 'rear'\ndevice = 'test'\nmode = '320x180@30'\n\
    timeout-ms = 30000\ntile = false\n";
const SHOWN_REAR: &str = "mode = 'ivi'\n[[camera]]\nname = 'rear'\ndevice = 'test'\nmode = '320x180@30'\n\
    timeout-ms = 2000\n";
const CRITICAL: &str =
    "[[scene]]\nname = 'a'\nslot = [{ match.camera = 'rear', safety-critical = true }]";
const BRIGHTNESS: u8 = 0;
const CONTRAST: u8 = 1;
const HUE: u8 = 3;

fn start(config: &str) -> Session {
    Session::start(config, "--size 64x64")
}

/// A new guest, given a camera by `dormer camera attach NAME ARGUMENTS`.
fn attach(session: &Session, name: &str, arguments: &str) -> (DomainId, Arc<Domain>) {
    let domain = session.machine.toolstack().unwrap().create_domain(name).unwrap();
    session.run(&format!("dormer camera attach {name} {arguments}")).unwrap();
    (domain, session.machine.domain(domain).unwrap())
}

fn connect(session: &Session, name: &str, arguments: &str) -> Camera {
    Camera::connect(attach(session, name, arguments).1, 0, Some(cameraif::VERSION)).unwrap()
}

fn shape(format: &str, width: u32, height: u32) -> Shape {
    Shape { pixel_format: cameraif::parse_fourcc(format).unwrap(), width, height }
}

fn next_event(camera: &mut Camera) -> Event {
    camera.event(PATIENCE).unwrap().expect("an event")
}

fn next_frame(camera: &mut Camera) -> (FrameAvail, Vec<u8>) {
    let (Event::Frame(frame), mut pixels) = (next_event(camera), Vec::new()) else { panic!() };
    camera.read_frame(frame, &mut pixels).unwrap();
    (frame, pixels)
}

fn next_picture(camera: &mut Camera) -> RgbImage {
    let Shape { pixel_format, width, height } = camera.config().unwrap().shape;
    let layout = Layout::packed(Format::from_v4l2(pixel_format).unwrap(), width, height);
    let (frame, mut pixels) = next_frame(camera);
    assert_eq!([frame.used_sz as usize, pixels.len()], [layout.size(); 2]);
    let mut image = RgbImage::new(width, height);
    let target = View::new((&mut *image).into(), Layout::packed(Format::Bgr888, width, height));
    let source = View::new(pixels.as_mut_slice().into(), layout).unwrap();
    dormer_pixels::encode(&source, layout.area(), &target.unwrap());
    image
}

#[track_caller]
fn assert_bars(image: &RgbImage) {
    let all = [0, 0, image.width() as i32, image.height() as i32];
    assert_eq!(has_pixels(image, &camera_bars(all), 4), Ok(()));
}

#[track_caller]
fn assert_refused(camera: &mut Camera, request: Request, errno: Errno) {
    assert_eq!(camera.link.call(request.encode()).unwrap().status, errno.status(), "{request:?}");
}

#[test]
fn each_guest_gets_its_own_format_size_and_planes_from_one_capture() {
    let session = start(REAR);
    let all = Format::CAMERA.map(|(_, name)| name).join(",");
    let arguments = format!("rear --format {all} --size 320x180,160x90,480x270");
    let mut steady = connect(&session, "steady", &arguments);
    steady.start(2, 0).unwrap();
    let mut granted = connect(&session, "granted", &format!("{arguments} --be-alloc"));
    assert_eq!(granted.modes().unwrap().len(), 33);

    for ((format, name), (width, height)) in
        Format::CAMERA.into_iter().zip([(320, 180), (160, 90), (480, 270)].into_iter().cycle())
    {
        granted.request(Request::ConfigSet(shape(name, width, height))).unwrap();
        let planes = Layout::packed(format, width, height).planes().count();
        assert_eq!(usize::from(granted.layout().unwrap().num_planes), planes);
        granted.start(3, 1001).unwrap();
        assert_bars(&next_picture(&mut granted));
        granted.stop().unwrap();
        assert_bars(&next_picture(&mut steady));
    }
    let status = session.status();
    assert_eq!((status.cameras.len(), status.cameras[0].watchers, status.tiles.len()), (1, 1, 0));
    assert_eq!(status.cameras[0].capture.as_ref().unwrap().width, 320);
    // Granted pages stay in the budget, and serve later shapes that they suit.
    let dormer_ipc::Guest { buffers, bytes, .. } = *status.guest("granted").unwrap();
    assert!(buffers == 0 && (1..3 * 3 * 480 * 270 * 4).contains(&bytes), "{bytes}");
}

#[test]
fn other_proportions_get_the_middle_of_the_picture() {
    let session = start(REAR);
    let mut camera = connect(&session, "guest", "rear --format rgb3 --size 160x180");
    let config = camera.config().unwrap();
    assert_eq!((config.displ_asp_ratio_numer, config.displ_asp_ratio_denom), (8, 9));
    assert_eq!((config.ycbcr_enc, config.quantization), (0, cameraif::QUANTIZATION_FULL_RANGE));
    camera.start(2, 0).unwrap();
    let bars = &camera_bars([-80, 0, 320, 180])[2..6];
    assert_eq!(has_pixels(&next_picture(&mut camera), bars, 4), Ok(()));
}

#[test]
fn a_guest_gets_its_own_rate_and_a_slow_one_loses_only_its_own_frames() {
    let session = start(REAR);
    let [mut quick, mut third, mut slow] = ["quick", "third", "slow"]
        .map(|name| connect(&session, name, "rear --size 160x90 --rate 60,10 --max-buffers 16"));
    assert_eq!(quick.config().unwrap().rate, Rate { numer: 30, denom: 1 }, "the camera's own");
    third.request(Request::FrameRateSet(Rate { numer: 12, denom: 1 })).unwrap();
    assert_eq!(third.config().unwrap().rate, Rate { numer: 10, denom: 1 });
    for (camera, buffers) in [(&mut slow, 1), (&mut quick, 16), (&mut third, 16)] {
        camera.start(buffers, 0).unwrap();
    }
    let Event::Frame(held) = next_event(&mut slow) else { panic!() };

    let start = next_frame(&mut quick).0.seq_num;
    (0..30).for_each(|_| _ = next_frame(&mut quick));
    let end = next_frame(&mut quick).0.seq_num;
    assert!(next_frame(&mut third).0.seq_num < next_frame(&mut third).0.seq_num);
    slow.read_frame(held, &mut Vec::new()).unwrap();
    assert!(next_frame(&mut slow).0.seq_num >= held.seq_num + (end - start) - 1);
}

#[test]
fn requests_in_the_wrong_state_or_with_bad_numbers_are_refused() {
    use Errno::*;
    use Request::*;
    let session = start(&format!("guests.max-buffers = 2\n{REAR}"));
    let camera = &mut connect(&session, "guest", "rear --format NV12 --size 64x64 --controls hue");
    let good = shape("NV12", 64, 64);
    let memory = [(); 2].map(|()| camera.share(64 * 96 + 4096, Access::ReadWrite).unwrap());
    let read_only = camera.share(64 * 96, Access::Read).unwrap();
    let create = |index, [luma, chroma]: [u32; 2], gref_directory| {
        let plane_offset = [luma, chroma, 7, u32::MAX];
        BufCreate(cameraif::BufCreate { index, plane_offset, gref_directory, ..Default::default() })
    };
    let (planes, first) = ([2048, 0], memory[0].directory.first());
    let rate = FrameRateSet(Rate { numer: 15, denom: 1 });

    let steps = [
        (Unknown(0x0f), Some(NotSupported)),
        (ConfigSet(shape("YUYV", 64, 64)), Some(Invalid)),
        (ConfigValidate(shape("NV12", 64, u32::MAX)), Some(Invalid)),
        (FrameRateSet(Rate { numer: 30, denom: 0 }), Some(Invalid)),
        (StreamStart, Some(Busy)),
        (StreamStop, Some(Busy)),
        (create(0, planes, first), Some(Busy)),
        (BufRequest(3), None),
        (ConfigSet(good), Some(Busy)),
        (create(3, planes, first), Some(NoEntry)),
        (create(0, [0, 4095], first), Some(Invalid)),
        (create(0, [0, u32::MAX], first), Some(Invalid)),
        (create(0, planes, 0), Some(Invalid)),
        (create(0, planes, read_only.directory.first()), Some(Invalid)),
        (create(0, [0, 16384], first), Some(Invalid)),
        (create(0, planes, first), None),
        (create(0, planes, first), Some(Exists)),
        (create(1, planes, memory[1].directory.first()), None),
        (create(2, planes, first), Some(NoMemory)),
        (BufRequest(1), Some(Busy)),
        (BufQueue(2), Some(NoEntry)),
        (BufDequeue(200), Some(NoEntry)),
        (BufDestroy(2), Some(NoEntry)),
        (BufDequeue(0), Some(Busy)),
        (BufQueue(0), None),
        (BufQueue(0), Some(Busy)),
        (BufDequeue(0), None),
        (rate, None),
        (StreamStart, None),
        (StreamStart, Some(Busy)),
        (rate, Some(Busy)),
        (BufRequest(0), Some(Busy)),
        (ConfigSet(good), Some(Busy)),
        (ConfigValidate(good), None),
        (StreamStop, None),
        (BufRequest(0), None),
        (BufQueue(0), Some(NoEntry)),
        (ConfigSet(good), None),
        (CtrlEnum(1), Some(Invalid)),
        (CtrlGet(BRIGHTNESS), Some(NoEntry)),
        (CtrlSet(ControlValue::new(9, 0)), Some(NoEntry)),
        (CtrlSet(ControlValue::new(HUE, i64::MAX)), Some(Invalid)),
    ];
    for (request, refusal) in steps {
        match refusal {
            Some(errno) => assert_refused(camera, request, errno),
            None => _ = camera.request(request).unwrap(),
        }
    }
    assert_eq!(camera.request(BufRequest(255)).unwrap().payload::<u8>(), 4);
}

#[test]
fn a_control_that_one_guest_sets_is_told_to_the_others_alone() {
    let session = start(REAR);
    let [mut setter, mut other] = ["setter", "other"].map(|name| connect(&session, name, "rear"));
    let mut deaf = connect(&session, "deaf", "rear --controls hue");
    let info = setter.controls().unwrap()[0];
    assert_eq!((info.kind, info.flags, info.min, info.max, info.def_val), (0, 0, 0, 255, 128));

    setter.set_control(BRIGHTNESS, 200).unwrap();
    assert_eq!(next_event(&mut other), Event::Control(ControlValue::new(BRIGHTNESS, 200)));
    assert_eq!(other.control(BRIGHTNESS).unwrap(), 200);
    other.set_control(BRIGHTNESS, 200).unwrap();
    other.set_control(HUE, 5).unwrap();
    for camera in [&mut setter, &mut deaf] {
        assert_eq!(next_event(camera), Event::Control(ControlValue::new(HUE, 5)));
    }
}

#[test]
fn the_controls_of_a_camera_in_a_critical_slot_are_read_only_until_the_config_allows_them() {
    let session = start(&format!("{SHOWN_REAR}{CRITICAL}"));
    let mut camera = connect(&session, "guest", "rear");
    assert_eq!(camera.controls().unwrap()[0].flags, cameraif::CTRL_FLG_RO);
    let set = Request::CtrlSet(ControlValue::new(BRIGHTNESS, 0));
    assert_refused(&mut camera, set, Errno::Invalid);
    assert_eq!(camera.control(BRIGHTNESS).unwrap(), 128);

    session.reload(&format!("{SHOWN_REAR}guest-controls = true\n{CRITICAL}")).unwrap();
    eventually("the camera to open again", || camera.request(set));
}

#[test]
fn a_camera_that_becomes_critical_loses_what_a_guest_has_set() {
    let ordinary = format!("{SHOWN_REAR}{}", CRITICAL.replace("true", "false"));
    let session = Session::start(&ordinary, "--size 320x180");
    let mut camera = connect(&session, "guest", "rear");
    camera.set_control(BRIGHTNESS, 0).unwrap();
    session.expect_pixels(&[((20, 9), [127; 3])]);

    session.reload(&format!("{SHOWN_REAR}{CRITICAL}")).unwrap();
    session.expect_pixels(&camera_bars([0, 0, 320, 180]));
    assert_eq!(next_event(&mut camera), Event::Control(ControlValue::new(BRIGHTNESS, 128)));
}

#[test]
fn a_guests_camera_gives_way_to_a_configured_one_that_turns_out_to_be_the_same_device() {
    let home = Home::new();
    let [node, link] = ["video", "by-path"].map(|name| home.path(name));
    let session = start(&format!("[[camera]]\nname = 'rear'\ndevice = {link:?}\ntile = false"));
    let mut camera = connect(&session, "guest", node.to_str().unwrap());
    camera.start(2, 0).unwrap();
    assert_eq!(session.status().cameras.len(), 2);

    std::fs::write(&node, "").unwrap();
    std::os::unix::fs::symlink(&node, &link).unwrap();
    session.wait_for(
        "the guest to watch the configured camera",
        |status| matches!(&status.cameras[..], [only] if only.name == "rear" && only.watchers == 1),
    );
}

#[test]
fn a_camera_in_a_critical_slot_says_no_signal_while_its_frames_repeat() {
    let config = |extra| format!("{SHOWN_REAR}guest-controls = true\n{extra}\n{CRITICAL}");
    let session = Session::start(&config(""), "--size 320x180");
    session.expect_pixels(&camera_bars([0, 0, 320, 180]));
    // Without contrast, each frame of the test source is the same grey.
    let mut camera = connect(&session, "guest", "rear");
    camera.set_control(CONTRAST, 0).unwrap();
    session.wait_for("the loss", |status| {
        status.cameras[0].reason.as_ref().is_some_and(|it| it.contains("frames are all the same"))
    });
    session.expect_pixels(&[((20, 9), BLACK), ((60, 90), [0xff, 0x8a, 0x80])]);

    session.reload(&config("detect-freeze = false")).unwrap();
    session.expect_pixels(&[((20, 9), [128; 3]), ((60, 90), [128; 3])]);
}

#[test]
fn the_nodes_and_habits_of_xen_troops_work() {
    let session = start(REAR);
    let (domain, xen) = attach(&session, "troops", "rear --format YU12 --size 160x90");
    let mut store = session.machine.toolstack().unwrap().store;
    for (key, value) in [("controls", "hue;brightness"), ("formats/YU12/160x90/frame-rates", "")] {
        store.write(&format!("/local/domain/{domain}/device/vcamera/0/{key}"), value).unwrap();
    }
    let mut camera = Camera::connect(xen, 0, None).unwrap();
    assert_eq!(camera.controls().unwrap().len(), 2);
    let layout = camera.layout().unwrap();
    assert_eq!((layout.num_planes, layout.plane_size[0]), (1, 160 * 90 * 3 / 2));
    camera.start(2, 4000).unwrap();
    assert_bars(&next_picture(&mut camera));
    camera.stop().unwrap();
    camera.request(Request::ConfigSet(shape("YU12", 160, 90))).unwrap();

    // It answers a change by setting that value, which by then can be out of date.
    let mut other = connect(&session, "other", "rear");
    other.set_control(BRIGHTNESS, 10).unwrap();
    assert_eq!(next_event(&mut camera), Event::Control(ControlValue::new(BRIGHTNESS, 10)));
    other.set_control(BRIGHTNESS, 20).unwrap();
    camera.set_control(BRIGHTNESS, 10).unwrap();
    assert_eq!(other.control(BRIGHTNESS).unwrap(), 20);
}

#[test]
fn a_missing_camera_connects_and_a_name_that_the_guest_wrote_gets_none() {
    let session = start(REAR);
    let mut missing = connect(&session, "missing", "no-such-video:media0");
    assert_eq!(missing.controls().unwrap(), []);
    missing.start(2, 0).unwrap();

    let (domain, xen) = attach(&session, "forger", "no-such-video");
    let node = format!("/local/domain/{domain}/device/vcamera/0/unique-id");
    session.machine.toolstack().unwrap().store.remove(&node).unwrap();
    xen.store().unwrap().write(&node, "rear").unwrap();
    let mut forger = Camera::connect(xen, 0, Some(cameraif::VERSION)).unwrap();
    assert_eq!(forger.controls().unwrap(), []);
    forger.start(2, 0).unwrap();

    let status = session.status();
    let cameras: BTreeSet<_> = status.cameras.iter().map(|it| (&*it.device, it.watchers)).collect();
    assert_eq!(cameras, [("test", 0), ("/dev/no-such-video", 1)].into());
    assert_eq!(status.camera("no-such-video:media0").unwrap().signal, Signal::Lost);
    assert!(session.log().contains("forger: vcamera 0: the guest rewrote unique-id"));
    let unknown = Camera::connect(attach(&session, "future", "rear").1, 0, Some("2"));
    assert!(matches!(unknown, Err(Error::Closed)));
}

#[test]
fn a_camera_leaves_nothing_behind_when_it_is_detached_or_its_guest_goes() {
    let session = start(REAR);
    let mut store = session.machine.toolstack().unwrap().store;
    let _cameras = ["detached", "destroyed"].map(|name| {
        let mut camera = connect(&session, name, "rear --size 160x90");
        camera.start(2, 0).unwrap();
        camera
    });
    let wrong = session.run("dormer camera detach detached 3").unwrap_err();
    assert!(wrong.contains("no vcamera `detached 3`; choose from 0"), "{wrong}");
    let wrong = session.run("dormer camera attach nobody rear").unwrap_err();
    assert!(wrong.contains("no domain `nobody`; choose from Domain-0, detached"), "{wrong}");
    let wrong = session.run("dormer camera attach 1 rear --size 65x65").unwrap_err();
    assert!(wrong.contains("NV12 needs even sides"), "{wrong}");

    session.run("dormer camera detach detached").unwrap();
    assert_eq!(store.read("/local/domain/1/device/vcamera/0").unwrap(), None);
    store.remove("/local/domain/2").unwrap();
    session.wait_for("both to go", |it| it.guests.is_empty() && it.cameras[0].watchers == 0);
    assert_eq!(store.list("/local/domain/0/backend/vcamera").unwrap(), [""; 0]);
    eventually("the pages", || {
        Some(session.machine.usage(0).mapped_pages).filter(|&n| n == 0).ok_or(())
    });
}

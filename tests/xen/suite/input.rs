//! Keys, clicks and fingers reach `evtest` in the right stock guest.

use dormer_xen_tests::pictures::{crop, modetest_bars, resembles};
use dormer_xen_tests::{Dormer, Guest, Observed, Rig, Shell, Uinput, eventually};

use crate::{SHOW_BARS, guest_with, small_guest};

const ABSOLUTE: &str = "feature-abs-pointer=1 width=639 height=479";
const TOUCH: &str = "multi-touch-width=639 multi-touch-height=479 multi-touch-num-contacts=4";

/// Has `evtest` watch each of the guest's input devices, once Dormer has connected them.
pub fn watch_input(dormer: &impl Observed, guest: &Guest, devices: usize) {
    guest.run("modprobe -a xen-kbdfront evdev");
    let is_input =
        |device: &dormer_ipc::Device| device.kind == "vinput" && device.state == "Connected";
    dormer.wait_for("kbdif", |status| {
        status.guest(&guest.name).is_some_and(|it| it.devices.iter().any(is_input))
    });
    let nodes = "$(grep -l Xen /sys/class/input/event*/device/name | cut -d/ -f5)";
    guest.until(&format!("set -- {nodes}; test $# = {devices}"));
    guest.spawn("evtest", &format!("for node in {nodes}; do stdbuf -oL evtest /dev/input/$node >/tmp/$node.log & done; wait"));
    guest.until(&format!("test $(cat /tmp/event*.log | grep -c Testing) = {devices}"));
}

/// What the guest's kernel has reported so far, device by device, as in `KEY_A=1`.
pub fn events(guest: &Guest) -> Vec<String> {
    let list = guest.run(r"sed -n 's/^Event:.*code [0-9]* (\(.*\)), value /\1=/p' /tmp/event*.log");
    list.lines().map(str::to_owned).collect()
}

/// Waits until these events have come, in this order.
#[track_caller]
pub fn expect_events(guest: &Guest, expected: &[&str]) -> Vec<String> {
    eventually(&format!("{expected:?} in {}", guest.name), || {
        let seen = events(guest);
        let mut rest = seen.iter();
        if expected.iter().all(|wanted| rest.any(|event| event == wanted)) {
            Ok(seen)
        } else {
            Err(seen)
        }
    })
}

#[track_caller]
fn assert_near(events: &[String], axis: &str, expected: i32) {
    let found: i32 = events
        .iter()
        .rev()
        .find_map(|it| it.strip_prefix(axis)?.strip_prefix('=')?.parse().ok())
        .unwrap();
    assert!((found - expected).abs() <= 1, "{axis} is {found}, not {expected}");
}

/// The place on the screen of the middle of one of a 640x480 guest's pixels.
fn place_of(dormer: &Dormer, tile: &str, (x, y): (i32, i32)) -> (f64, f64) {
    let (rect, output) = (dormer.tile(tile).rect, dormer.status().outputs.remove(0));
    let axis = |start: i32, side: i32, share: f64, all: i32| {
        (f64::from(start) + share * f64::from(side)) / f64::from(all)
    };
    let (u, v) = ((f64::from(x) + 0.5) / 640.0, (f64::from(y) + 0.5) / 480.0);
    (axis(rect.x, rect.width, u, output.width), axis(rect.y, rect.height, v, output.height))
}

pub fn finger_down(slot: i32, (x, y): (f64, f64)) -> [[i32; 3]; 5] {
    [
        [3, 0x2f, slot],
        [3, 0x39, 100 + slot],
        [3, 0x35, (x * 1e4) as i32],
        [3, 0x36, (y * 1e4) as i32],
        [1, 0x14a, 1],
    ]
}

fn plug_touch_screen<'a>(rig: &'a Rig, dormer: &Dormer) -> Uinput<'a> {
    let screen = Uinput::plug(rig, "touch");
    eventually("libinput", || {
        Some(dormer.log()).filter(|log| !log.contains("\"touch\"")).map_or(Ok(()), Err)
    });
    screen
}

#[test]
fn keys_clicks_and_fingers_reach_the_right_guest_only() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let guests = [("pv", "unique-id=main"), ("pvh", "")].map(|(kind, id)| {
            let guest = small_guest(rig, kind);
            guest.attach_input(&format!("{id} {ABSOLUTE} {TOUCH}"));
            guest.modetest(SHOW_BARS);
            watch_input(&dormer, &guest, 3);
            guest
        });
        let [pv, pvh] = &guests;

        rig.press(&["a"]);
        expect_events(pv, &["KEY_A=1", "KEY_A=0"]);
        assert_ne!(dormer.tile("pvh/main").rect.width, 640, "the tile is scaled");
        rig.set_key("b", true);
        expect_events(pv, &["KEY_B=1"]);
        rig.point_at(place_of(&dormer, "pvh/main", (500, 123)));
        rig.click("left");
        let seen = expect_events(pvh, &["BTN_LEFT=1", "BTN_LEFT=0"]);
        assert_near(&seen, "ABS_X", 500);
        assert_near(&seen, "ABS_Y", 123);
        expect_events(pv, &["KEY_B=0"]);
        rig.set_key("b", false);
        rig.click("wheel-down");
        rig.press(&["c"]);
        expect_events(pvh, &["REL_WHEEL=-1"]);
        expect_events(pvh, &["KEY_C=1", "KEY_C=0"]);

        let screen = plug_touch_screen(rig, &dormer);
        let fingers = [(pv, (20, 400)), (pvh, (600, 30))];
        for (slot, (guest, pixel)) in (0..).zip(fingers) {
            screen.send(&finger_down(
                slot,
                place_of(&dormer, &format!("{}/main", guest.name), pixel),
            ));
        }
        for (guest, (x, y)) in fingers {
            let seen = expect_events(guest, &["BTN_TOUCH=1"]);
            assert_near(&seen, "ABS_MT_POSITION_X", x);
            assert_near(&seen, "ABS_MT_POSITION_Y", y);
            assert!(!seen.contains(&"BTN_TOUCH=0".to_owned()));
        }
        screen.unplug();
        let keys = |guest| -> Vec<_> {
            let seen = expect_events(guest, &["BTN_TOUCH=0"]);
            let of =
                |kind: &'static str| seen.iter().filter(move |it| it.starts_with(kind)).cloned();
            of("KEY_").chain(of("BTN_LEFT")).collect()
        };
        assert_eq!(keys(pv), ["KEY_A=1", "KEY_A=0", "KEY_B=1", "KEY_B=0"]);
        assert_eq!(keys(pvh), ["KEY_C=1", "KEY_C=0", "BTN_LEFT=1", "BTN_LEFT=0"]);

        rig.set_key("e", true);
        expect_events(pv, &["KEY_E=1"]);
        rig.run("busybox chvt 3");
        expect_events(pv, &["KEY_E=0"]);
        rig.set_key("e", false);
        rig.run("busybox chvt 1");

        // Linux keeps its input devices when it has to reconnect.
        rig.run("kill -KILL $(</tmp/dormer.pid)");
        dormer.stop();
        rig.run("rm -r /run/dormer.sock.state");
        let dormer = Dormer::start(rig, "");
        crate::expect_reconnection(&dormer, pvh);
        rig.run("dormer focus pvh/main");
        rig.press(&["d"]);
        expect_events(pvh, &["KEY_D=1", "KEY_D=0"]);
    });
}

#[test]
fn keys_arrive_after_a_suspend_to_ram() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let devices = [
            "vdispl=['backend=0,connectors=main:640x480']",
            "vkb=['backend=0,backend-type=linux']",
        ];
        let guest = Guest::create(rig, "sleeper", "pvh", &devices);
        rig.until(
            "grep 'sleeper: vdispl 0 has no driver yet; in the guest, modprobe' /tmp/dormer.log",
        );
        guest.load_display_driver();
        watch_input(&dormer, &guest, 2);
        dormer.wait_for("its tile", |status| status.tile("sleeper/main").is_some());
        rig.press(&["a"]);
        expect_events(&guest, &["KEY_A=0"]);

        // The kernel suspends its devices, and resumes them by itself.
        guest.run("echo devices >/sys/power/pm_test; echo mem >/sys/power/state");
        rig.press(&["b"]);
        expect_events(&guest, &["KEY_B=0"]);

        guest.run("modprobe rig-resume");
        rig.until("test $(grep -c 'sleeper: vinput 0 connected' /tmp/dormer.log) -gt 1");
        // The compositor takes the new connection before it answers this.
        dormer.status();
        rig.press(&["c"]);
        expect_events(&guest, &["KEY_C=1", "KEY_C=0"]);
    });
}

#[test]
fn the_xl_lines_of_a_displ_be_deployment_work_unchanged() {
    Rig::test(|rig| {
        let config = "mode = 'ivi'\n[[output]]\nname = 'Virtual-1'\nrotation = 180\n\
            [[scene]]\nname = 'drive'\nslot = [{ match = { ivi-id = 2000 }, rect = [0, 0, 960, 540] }]\n\
            [[scene]]\nname = 'reverse'\nslot = [{ match = { ivi-id = 2001 } }]\n\
            [[trigger]]\nscene = 'reverse'\ndevice = '/run/gear'\ncode = 'SW_DOCK'";
        let dormer = Dormer::start_configured(rig, config, "");
        let display =
            "vdispl = [ 'backend=0, be-alloc=0, connectors=2000:1920x1080;2001:1024x576' ]";
        let input = "vkb = [ 'backend=0, backend-type=linux, multi-touch-width=1920, multi-touch-height=1080, \
            multi-touch-num-contacts=10, unique-id=T:2000, feature-disable-pointer=1, feature-disable-keyboard=1' ]";
        let guest = Guest::create(rig, "car", "pvh", &[display, input]);
        guest.load_display_driver();
        guest.modetest("-s $1:1920x1080");
        watch_input(&dormer, &guest, 1);
        let rect = dormer.tile("car/2000").rect;
        eventually("the bars", || {
            resembles(
                &crop(&image::imageops::rotate180(&rig.screen()), rect),
                &modetest_bars(1920, 1080),
                2,
            )
        });

        // Any key event would crash this guest.
        rig.press(&["a"]);
        rig.point_at((0.9, 0.9));
        rig.click("left");
        let screen = plug_touch_screen(rig, &dormer);
        screen.send(&finger_down(0, (1.0 - 240.0 / 1280.0, 1.0 - 400.0 / 800.0)));
        let seen = expect_events(&guest, &["BTN_TOUCH=1"]);
        assert_near(&seen, "ABS_MT_POSITION_X", 480);
        assert_near(&seen, "ABS_MT_POSITION_Y", 800);
        screen.send(&[[3, 0x35, 6249]]);
        expect_events(&guest, &["ABS_MT_POSITION_X=960"]);

        let gear = Uinput::plug(rig, "gear");
        for (on, scene) in [(1, "reverse"), (0, "drive")] {
            gear.send(&[[5, 5, on]]);
            dormer.wait_for(scene, |status| status.scene.as_deref() == Some(scene));
        }
        expect_events(&guest, &["BTN_TOUCH=0"]);
        crate::lifecycle::xl(rig, "shutdown --wait car");
    });
}

#[test]
fn a_mouse_is_captured_or_given_outright_and_survives_a_replug() {
    Rig::test(|rig| {
        let dormer = Dormer::start(rig, "");
        let grabber = small_guest(rig, "pv");
        grabber.attach_input("");
        grabber.modetest(SHOW_BARS);
        watch_input(&dormer, &grabber, 2);
        let mouse = Uinput::plug(rig, "mouse");
        rig.point_at(place_of(&dormer, "pv/main", (320, 240)));
        rig.click("left");
        eventually("captured motion", || {
            mouse.send(&[[2, 0, 30]]);
            Some(events(&grabber))
                .filter(|seen| !seen.iter().any(|it| it.starts_with("REL_X")))
                .map_or(Ok(()), Err)
        });
        rig.press(&["meta_l", "esc"]);
        rig.press(&["b"]);
        expect_events(&grabber, &["KEY_B=0"]);

        let owner = guest_with(rig, "pvh", "connectors=main:640x480");
        owner.attach_input("'unique-id=p:/run/mouse;K:/run/mouse'");
        watch_input(&dormer, &owner, 2);
        mouse.send(&[[2, 0, 7], [2, 8, 1], [1, 30, 1]]);
        expect_events(&owner, &["KEY_A=1"]);
        mouse.unplug();
        expect_events(&owner, &["REL_X=7", "REL_WHEEL=1"]);
        assert!(!events(&grabber).contains(&"KEY_A=1".to_owned()));
        expect_events(&owner, &["KEY_A=0"]);

        let mouse = Uinput::plug(rig, "mouse");
        eventually("the new mouse", || {
            mouse.send(&[[2, 1, 9]]);
            Some(events(&owner))
                .filter(|seen| !seen.contains(&"REL_Y=9".to_owned()))
                .map_or(Ok(()), Err)
        });
    });
}

//! The session's programs, its lock and its sleep.

use std::fs;

use dormer_protocol::kbdif::Event;
use rustix::process::{Pid, Signal, kill_process};
use smithay::reexports::wayland_protocols::ext::session_lock::v1::client::ext_session_lock_manager_v1::ExtSessionLockManagerV1;
use smithay::reexports::wayland_protocols_wlr::output_power_management::v1::client::{
    zwlr_output_power_manager_v1::ZwlrOutputPowerManagerV1, zwlr_output_power_v1::Mode,
};
use wayland_client::protocol::wl_output::WlOutput;

use crate::fixture::*;
use crate::own_client::{BUTTON_LEFT, Mouse, Program};

const KEY_B: Event = Event::Key { code: 48, pressed: true };

#[track_caller]
fn expect_sleep(session: &Session, is_asleep: bool) {
    eventually("the monitor", || {
        Some(session.session().asleep).filter(|it| it.is_empty() == is_asleep).map_or(Ok(()), Err)
    });
}

#[test]
fn the_configs_programs_get_the_sessions_variables_and_so_does_d_bus() {
    let (bus, print) =
        (Home::new(), "echo $XDG_SESSION_TYPE $XDG_CURRENT_DESKTOP $WAYLAND_DISPLAY $XCURSOR_SIZE");
    fs::create_dir_all(bus.path("dbus-1/services")).unwrap();
    let service = format!(
        "[D-BUS Service]\nName=org.example.A\nExec=/bin/sh -c '{print} >{}'",
        bus.path("told").display()
    );
    fs::write(bus.path("dbus-1/services/org.example.A.service"), service).unwrap();
    let address = format!("unix:path={}", bus.path("bus").display());
    let _daemon = Process(
        bus.command(&format!("dbus-daemon --session --address={address}"))
            .env("XDG_DATA_HOME", bus.path(""))
            .spawn()
            .unwrap(),
    );
    eventually("the bus", || std::os::unix::net::UnixStream::connect(bus.path("bus")));

    let config = format!("[cursor]\nsize = 32\n[session]\nstart = ['{print} >variables']");
    let variables = [("DBUS_SESSION_BUS_ADDRESS", &*address), ("XDG_CURRENT_DESKTOP", "Dormer")];
    let session = Session::start_with(&config, "--size 64x64", &variables);
    let expected = "wayland Dormer wayland 32\n";
    session.expect_file("variables", expected);
    eventually("a program that D-Bus starts", || {
        // It never takes its name, so each call has to be for a new start.
        let _ = session.run(&format!(
            "dbus-send --bus={address} --print-reply --reply-timeout=100 --dest=org.example.A / org.example.A.Call"
        ));
        Some(fs::read_to_string(bus.path("told")).ok())
            .filter(|it| it.as_deref() != Some(expected))
            .map_or(Ok(()), Err)
    });
}

#[test]
fn a_restart_starts_again_the_programs_that_it_has_cut_off_and_no_others() {
    let config =
        "[session]\nstart = ['foot cat', 'echo once >>runs; exec tail --pid=$PPID -f /dev/null']";
    let session = Session::start(config, "--size 400x200");
    session.tile("foot");
    session.expect_file("runs", "once\n");
    session.run("dormer restart").unwrap();
    session.tile("foot");
    session.expect_file("runs", "once\n");
    assert_eq!(session.session().notice, None);
}

#[test]
fn a_launch_that_fails_says_so_on_the_screen() {
    let bindings =
        "[bindings]\n'Super+A' = 'launch no-such-program'\n'Super+B' = 'launch foot --nonsense'";
    let session =
        Session::start(&format!("mode = 'kiosk'\n{VIRTUAL_INPUT}{bindings}"), "--size 800x400");
    for (key, reason) in [("a", "is not installed"), ("b", "ended with status")] {
        session.run(&format!("wtype -M logo {key} -m logo")).unwrap();
        session.expect_pixels(&[((400, 235), [0x1b, 0x1e, 0x27])]);
        assert_eq!(session.session().notice.unwrap(), "A program did not start");
        assert!(session.log().contains(reason));
        session.run("wtype -k Escape").unwrap();
        session.expect_pixels(&[((400, 235), BLACK)]);
    }
}

#[test]
fn a_program_that_needs_a_protocol_which_is_off_is_named_by_the_log_and_the_doctor() {
    let session = Session::start("", "--size 64x64");
    session.run("grim a.png").unwrap_err();
    assert!(
        session
            .log()
            .contains("grim needs a protocol that is off; to allow it, set wayland.screen-capture")
    );
    let report =
        String::from_utf8(session.command("dormer doctor").output().unwrap().stdout).unwrap();
    assert!(
        report.contains("wayland.virtual-input is off") && report.contains("squeekboard"),
        "{report}"
    );
}

#[test]
fn swaylock_hides_guests_and_their_input_through_its_own_death_and_dormers_but_critical_slots_stay()
{
    let config = "mode = 'ivi'\n[session]\nlocker = 'echo $$ >locker; exec swaylock -u -c 0000ff'\n\
        [bindings]\n'Super+L' = 'lock'\n'Super+E' = 'quit'\n[[scene]]\nname = 'a'\nslot = [\
        { match.domain = 'mail', rect = [0, 0, 600, 400] },\
        { match.domain = 'cluster', rect = [600, 0, 200, 400], safety-critical = true, timeout-ms = 0 }]\n";
    let mut session = Session::start(&format!("{config}{VIRTUAL_INPUT}"), "--size 800x400");
    let (mail, cluster) = (session.guest("mail", (300, 200)), session.guest("cluster", (100, 200)));
    let mut inputs =
        [&mail, &cluster].map(|it| session.input(it, "feature-abs-pointer=1,width=99,height=99"));
    let expect = |session: &Session, colour| {
        let corners = [(5, 5), (595, 5), (5, 395), (595, 395)].map(|corner| (corner, colour));
        session.expect_pixels(&[&corners[..], &quarters([600, 0, 200, 400], UPRIGHT)].concat());
    };
    let try_everything = |session: &Session| {
        let mut mouse = Mouse::plug(session);
        for at in [(100, 100), (700, 100)] {
            mouse.point_at(at);
            mouse.click(BUTTON_LEFT);
        }
        session.run("dormer focus mail/main").unwrap_err();
        session.run("dormer screenshot a.png --tile mail/main").unwrap_err();
        session.run("wtype a -M logo ee -m logo").unwrap();
    };
    let signal_locker = |session: &Session, signal| {
        let pid = fs::read_to_string(session.home.path("locker")).unwrap().trim().parse().unwrap();
        kill_process(Pid::from_raw(pid).unwrap(), signal).unwrap();
    };
    session.run("wtype -M logo l -m logo").unwrap();
    expect(&session, BLUE);
    try_everything(&session);

    let intruder = Program::connect(&session);
    intruder.global::<ExtSessionLockManagerV1>().lock(&intruder.handle, ()).unlock_and_destroy();
    assert_eq!(intruder.complaint().code, 1);
    assert!(session.session().locked);

    signal_locker(&session, Signal::KILL);
    expect(&session, BLACK);
    assert!(session.state_files().contains(&"locked.1".into()));
    session.restart("--size 800x400");
    let first = session.screenshot(None, None);
    has_pixels(&first, &[((5, 5), BLACK), ((595, 395), BLACK)], 0).unwrap();
    // The first key starts the locker again.
    try_everything(&session);
    expect(&session, BLUE);

    // swaylock takes this in place of a password.
    signal_locker(&session, Signal::USR1);
    session.expect_pixels(&quarters([0, 0, 600, 400], UPRIGHT));
    assert!(!session.state_files().contains(&"locked.1".into()));
    for (input, name) in inputs.iter_mut().zip(["mail", "cluster"]) {
        session.run(&format!("dormer focus {name}/main")).unwrap();
        session.run("wtype b").unwrap();
        assert_eq!(input.event().unwrap(), KEY_B, "{name}");
    }
}

#[test]
fn swayidle_hears_of_idleness_and_of_input_to_a_guest() {
    let session = Session::start(VIRTUAL_INPUT, "--size 200x200");
    let guest = session.guest("guest", (64, 64));
    let mut input = session.input(&guest, "");
    let _daemon = session.spawn("swayidle timeout 1 :>idle resume :>back");
    session.expect_file("idle", "");
    assert!(!session.home.path("back").exists());
    session.run("wtype b").unwrap();
    session.expect_file("back", "");
    assert_eq!(input.event().unwrap(), KEY_B);
}

#[test]
fn a_kiosk_sleeps_until_input_while_its_guest_goes_on_and_a_film_keeps_it_awake() {
    let config = |seconds| {
        format!("mode = 'kiosk'\n[session]\nblank-after-seconds = {seconds}\n{VIRTUAL_INPUT}")
    };
    let session = Session::start(&config(0.5), "--size 64x64");
    let mut guest = session.guest("guest", (64, 64));
    expect_sleep(&session, true);
    session.expect_pixels(&quarters([0, 0, 64, 64], [BLACK; 4]));
    guest.show_quarters(TURNED[1]);
    eventually("a key to wake it", || {
        session.run("wtype a").unwrap();
        has_pixels(&session.screenshot(None, None), &quarters([0, 0, 64, 64], TURNED[1]), 0)
    });

    let mpv = session.spawn("mpv --vo=wlshm av://lavfi:testsrc=s=64x64:r=30");
    session.wait_for("the film", |it| it.tile("mpv").is_some_and(|tile| tile.frames > 10));
    session.wait_for("twice the time to pass", |status| {
        assert_eq!(session.session().asleep, [""; 0]);
        status.tile("mpv").unwrap().frames > 45
    });
    drop(mpv);
    expect_sleep(&session, true);
}

#[test]
fn a_trigger_wakes_a_monitor_that_a_program_has_switched_off_and_a_critical_slot_never_sleeps() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'a'\n[[scene]]\nname = 'rear'\n\
        slot = [{ match.domain = 'rear', safety-critical = true, timeout-ms = 0 }]\n\
        [[trigger]]\nscene = 'rear'\nmatch.domain = 'rear'";
    let session = Session::start(config, "--size 64x64");
    let mut program = Program::connect(&session);
    let manager = program.global::<ZwlrOutputPowerManagerV1>();
    let power = manager.get_output_power(&program.global::<WlOutput>(), &program.handle, ());
    power.set_mode(Mode::Off);
    assert!(program.events("zwlr_output_power_v1").pop().unwrap().contains("Off"));
    assert_eq!(session.session().asleep, ["HEADLESS-1"]);

    let _rear = session.guest("rear", (64, 64));
    session.expect_pixels(&quarters([0, 0, 64, 64], UPRIGHT));
    power.set_mode(Mode::Off);
    assert!(program.events("zwlr_output_power_v1").pop().unwrap().contains("On"));
    session.expect_pixels(&quarters([0, 0, 64, 64], UPRIGHT));
}

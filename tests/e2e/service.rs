//! What a service manager, a package and a displ_be deployment rely on.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::process::Stdio;

use dormer_ipc::Signal;
use dormer_pixels::{Format, Layout};
use rustix::process::{self, Pid, kill_process};

use crate::PATIENCE;
use crate::fixture::*;

#[test]
fn systemd_hears_of_readiness_and_then_from_the_idle_frame_loop() {
    let home = Home::new();
    let manager = UnixDatagram::bind(home.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    // The watchdog is for the process that it names.
    let mut command = home.command("sh -c");
    command.arg("WATCHDOG_PID=$$ exec \"$0\" run --backend headless --size 64x64");
    command.arg(env!("CARGO_BIN_EXE_dormer")).stderr(Stdio::null());
    command.env("NOTIFY_SOCKET", home.path("notify")).env("WATCHDOG_USEC", "200000");
    let _dormer = Process(command.spawn().unwrap());
    let next = || {
        let mut message = [0; 64];
        let length = manager.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).trim().to_owned()
    };

    assert_eq!(next(), "READY=1");
    (0..5).for_each(|_| assert_eq!(next(), "WATCHDOG=1"));
}

#[test]
fn lines_carry_a_priority_only_where_standard_error_is_the_journal() {
    let home = Home::new();
    for is_journal in [true, false] {
        let log = fs::File::create(home.path("log")).unwrap();
        let stream = log.metadata().unwrap();
        let journal = format!("{}:{}", stream.dev(), stream.ino() + u64::from(!is_journal));
        let mut command =
            home.command("dormer run --backend headless --renderer software --mode kiosk -- true");
        assert!(command.env("JOURNAL_STREAM", journal).stderr(log).status().unwrap().success());
        let log = fs::read_to_string(home.path("log")).unwrap();
        let line =
            if is_journal { "<6>renderer: software\n" } else { " INFO renderer: software\n" };
        assert!(log.contains(line), "{log}");
    }
}

#[test]
fn the_status_nodes_say_ready_and_then_dead_only_when_asked_for() {
    let read = |session: &Session| {
        let mut store = session.machine.toolstack().unwrap().store;
        ["displbe", "camerabe"].map(|backend| {
            store
                .read(&format!("/local/domain/0/drivers/{backend}/status"))
                .unwrap()
                .unwrap_or_default()
        })
    };
    assert_eq!(read(&Session::start("", "")), ["", ""]);

    let mut session = Session::start("", "--status-nodes");
    assert_eq!(read(&session), ["ready", "ready"]);
    kill_process(Pid::from_child(&session.process.0), process::Signal::TERM).unwrap();
    assert!(session.process.0.wait().unwrap().success());
    assert_eq!(read(&session), ["dead", "dead"]);
}

#[test]
fn a_connector_that_is_named_after_an_output_fills_that_output() {
    let outputs =
        "output = [{ name = 'DP-1', mode = '320x200' }, { name = 'HDMI-A-1', mode = '320x200' }]";
    for mode in ["tiled", "kiosk"] {
        let session = Session::start(outputs, &format!("--mode {mode}"));
        let mut guests = Vec::new();
        for (name, output) in [("cluster", "HDMI-A-1"), ("map", "DP-1")] {
            let mut guest =
                session.guest_with(name, output, Layout::packed(Format::Xrgb8888, 320, 200));
            guest.show_quarters(UPRIGHT);
            let tile = session.tile(&format!("{name}/{output}"));
            assert_eq!((tile.output.as_deref(), rect_of(&tile)), (Some(output), [0, 0, 320, 200]));
            let expected = quarters([0, 0, 320, 200], UPRIGHT);
            eventually(output, || {
                has_pixels(&session.screenshot(None, Some(output)), &expected, 0)
            });
            guests.push(guest);
        }
    }
}

#[test]
fn a_cameras_setup_command_runs_before_each_attempt_to_open_it() {
    let session = Session::start("", "");
    let device = session.home.path("video");
    let config = format!("[[camera]]\ndevice = {device:?}\nsetup = 'cp pipeline video'");
    session.reload(&config).unwrap();
    let expect_reason = |reason: &str| {
        session.wait_for(reason, |status| {
            let camera = status.camera("video").unwrap();
            camera.signal == Signal::Lost && camera.reason.as_ref().unwrap().contains(reason)
        });
    };

    expect_reason("its setup command failed (exit status: 1) cp: cannot stat 'pipeline'");
    fs::write(session.home.path("pipeline"), "").unwrap();
    expect_reason("video is not a V4L2 device");
}

#[test]
fn completions_and_man_pages_come_from_the_command_line() {
    let home = Home::new();
    let run = |line| verdict(home.command(line).output().unwrap()).unwrap();
    assert!(run("dormer completions bash").contains("--status-nodes"));
    run("dormer man-pages .");
    let page = fs::read_to_string(home.path("dormer-camera-attach.1")).unwrap();
    assert!(page.contains(r"max\-buffers"), "{page}");
    assert!(home.path("dormer.1").exists() && !home.path("dormer-demo-guest.1").exists());
}

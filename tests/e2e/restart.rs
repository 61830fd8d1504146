//! Guests go on while Dormer is killed or replaced, or else reconnect.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;

use dormer_guest::display::{Display, Geometry};
use dormer_pixels::{Format, Layout};
use dormer_protocol::displif::Request;
use dormer_protocol::kbdif::Event;
use dormer_protocol::xenbus::State;
use dormer_protocol::{directory, ring};
use dormer_sim::DisplayConfig;
use rustix::process::{Pid, Signal, kill_process};
use vm_memory::Bytes;

use crate::fixture::*;
use crate::own_client::Program;

const OPTIONS: &str = "--size 400x200";
const SIZE: (u32, u32) = (64, 48);

fn be_alloc_guest(session: &Session, name: &str) -> Guest {
    let mut toolstack = session.machine.toolstack().unwrap();
    let domain = toolstack.create_domain(name).unwrap();
    let config =
        DisplayConfig { backend: 0, be_alloc: true, connectors: vec![("main".into(), SIZE)] };
    let device = toolstack.attach_display(domain, &config).unwrap();
    let mut display = Display::connect(session.machine.domain(domain).unwrap(), 0, None).unwrap();
    let layout = Layout::packed(Format::Xrgb8888, SIZE.0, SIZE.1);
    let framebuffer = display.create_framebuffer(layout, Geometry::Stated).unwrap();
    display.enable(0, &framebuffer, (0, 0)).unwrap();
    let mut guest = Guest { domain, device, display, framebuffer };
    guest.show_quarters(UPRIGHT);
    guest
}

/// Checks that the guest is told to start over for this reason, and that it can.
#[track_caller]
fn expect_reconnection(session: &Session, guest: &mut Guest, reason: &str) {
    session.machine.toolstack().unwrap().wait_for(&guest.device, State::InitWait).unwrap();
    let line = format!("vdispl 0 has to reconnect: {reason}");
    assert!(session.log().contains(&line), "{line}");
    guest.reconnect(session);
}

fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

#[test]
fn the_picture_is_back_with_no_flip_and_only_a_device_that_lost_its_pages_reconnects() {
    let mut session = Session::start("", OPTIONS);
    let (mut kept, mut lost) = (session.guest("kept", SIZE), be_alloc_guest(&session, "lost"));
    session.restart(OPTIONS);
    session.expect_pixels(&quarters(rect_of(&session.tile("kept/main")), UPRIGHT));
    expect_reconnection(&session, &mut lost, "its be-alloc pages went with the last process");
    kept.expect_to_draw(&session, "kept/main");
    lost.expect_to_draw(&session, "lost/main");
}

#[test]
fn restart_runs_the_program_that_is_on_disk_and_keeps_be_alloc_pages() {
    let mut session = Session::start("", OPTIONS);
    let (program, built) = (session.home.path("program"), env!("CARGO_BIN_EXE_dormer"));
    std::os::unix::fs::symlink(built, &program).unwrap();
    session.program.clone_from(&program);
    session.restart(&format!("{OPTIONS} -- tail -f /dev/null"));
    let mut guest = be_alloc_guest(&session, "guest");
    let mut xenstore = session.watch_xenstore();
    let install = |script: &str| {
        fs::remove_file(&program).unwrap();
        // Written by another process, so that no child of ours has it open when it is run.
        fs::write(session.home.path("script"), format!("#!/bin/sh\n{script}\n")).unwrap();
        session.run("cp script program").unwrap();
        fs::set_permissions(&program, Permissions::from_mode(0o755)).unwrap();
    };
    let children = || {
        let id = session.process.0.id();
        fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap()
    };

    install("echo no libgbm >&2; exit 127");
    let refusal = session.run("dormer restart").unwrap_err();
    assert!(refusal.contains("goes on as it is") && refusal.contains("no libgbm"), "{refusal}");
    guest.expect_to_draw(&session, "guest/main");

    let old_child = children();
    install(&format!("echo $$ >upgraded; exec {built} \"$@\""));
    guest.display.start_flip(0, &guest.framebuffer).unwrap();
    session.run("dormer restart").unwrap();
    let upgraded = fs::read_to_string(session.home.path("upgraded")).unwrap();
    assert_eq!(upgraded.trim().parse(), Ok(session.process.0.id()));
    guest.display.finish_flip(0).unwrap();
    guest.expect_to_draw(&session, "guest/main");
    xenstore.assert_unchanged();
    let new_child = eventually("the program to be replaced and reaped", || {
        let now = children();
        if now != old_child && now.split_whitespace().count() == 1 { Ok(now) } else { Err(now) }
    });
    signal(new_child.trim().parse().unwrap(), Signal::KILL);
}

#[test]
fn a_restart_ends_a_guests_program_only_by_force() {
    let session = Session::start("wayland.domain-sockets = ['booting']", OPTIONS);
    let _local = session.spawn("foot -a not/a-guest cat");
    session.tile("not-a-guest");
    session.run("dormer restart --dry-run").unwrap();
    session.tile("not-a-guest");

    let mut program =
        session.spawn("dormer launch --domain vm -- foot -o colors.background=0000ff cat");
    session.tile("vm/foot");
    for line in ["dormer restart", "dormer restart --dry-run"] {
        let refusal = session.run(line).unwrap_err();
        assert!(
            refusal.contains("end the QEMU of vm;") && refusal.contains("--force"),
            "{refusal}"
        );
    }
    let _windowless = Program::connect_to(&session, "windows/booting.sock");
    let refusal = session.client().restart().unwrap_err().to_string();
    assert!(refusal.contains("end the QEMU of booting, vm;"), "{refusal}");
    eventually("its window", || {
        let pixels = quarters(rect_of(&session.tile("vm/foot")), [BLUE; 4]);
        has_pixels(&session.screenshot(None, None), &pixels, 0)
    });

    session.run("dormer restart --force").unwrap();
    assert!(!program.0.wait().unwrap().success());
}

#[test]
fn a_response_that_was_recorded_and_not_published_is_sent_without_repeating_the_request() {
    let mut session = Session::start("", OPTIONS);
    let mut guest = session.guest("guest", SIZE);
    let link = &mut guest.display.connectors[0].link;
    let request = Request::DbufDestroy(guest.framebuffer.cookie).encode();
    let produced = |link: &dormer_guest::Link| {
        link.raw_ring().0.pages.bytes().read_obj::<u32>(ring::RSP_PROD).unwrap()
    };
    let index = produced(link);
    link.send(&request).unwrap();
    eventually("the response", || (produced(link) > index).then_some(()).ok_or(()));
    session.kill();

    // The page as it was just before the response was written.
    let page = link.raw_ring().0.pages.bytes();
    page.write_obj(index, ring::RSP_PROD).unwrap();
    page.write_obj(<[u64; 8]>::from(request), ring::FIRST_SLOT + 64 * index as usize).unwrap();
    session.restart(OPTIONS);
    assert_eq!(link.response().unwrap().status, 0);
    assert_eq!((link.try_response().unwrap(), session.status().guests[0].buffers), (None, 0));
}

#[test]
fn a_checkpoint_that_does_not_fit_is_not_believed() {
    let mut session = Session::start("", OPTIONS);
    let (mut guest, mut bystander) = (session.guest("guest", SIZE), session.guest("other", SIZE));
    let file = session.home.path("dormer.sock.state/dom1.vdispl.0.checkpoint");
    type Spoil<'a> = &'a dyn Fn(&Session, &Guest, Vec<u8>);
    let cases: [(&str, Spoil); 6] = [
        ("its checkpoint is damaged", &|_, _, old| fs::write(&file, &old[..70]).unwrap()),
        ("its checkpoint is from another boot", &|_, _, mut old| {
            old[12] ^= 1;
            fs::write(&file, old).unwrap()
        }),
        ("its rings are not where they were left", &|_, _, old| fs::write(&file, old).unwrap()),
        // As for a new domain with the same id, whose directory the toolstack has made afresh.
        ("it is not the connection that was kept", &|session, guest, _| {
            let node = format!("{}/dormer-connection", guest.device.backend_path);
            session.machine.toolstack().unwrap().store.remove(&node).unwrap()
        }),
        ("a buffer's pages are not those that it had", &|_, guest, _| {
            let page = guest.framebuffer.buffer.directory.chain.pages.bytes();
            page.write_obj(7u32, directory::FIRST_REF).unwrap()
        }),
        ("its node `0/resolution` is", &|session, guest, _| {
            let node = format!("{}/0/resolution", guest.device.frontend_path);
            session.machine.toolstack().unwrap().store.write(&node, "9000x9000").unwrap()
        }),
    ];
    for (reason, spoil) in cases {
        let old = fs::read(&file).unwrap();
        guest.flip();
        session.kill();
        spoil(&session, &guest, old);
        session.restart(OPTIONS);
        let node = format!("{}/0/resolution", guest.device.frontend_path);
        bystander.flip();
        eventually("the verdict", || session.log().contains("reconnect").then_some(()).ok_or(()));
        session.machine.toolstack().unwrap().store.write(&node, "64x48").unwrap();
        expect_reconnection(&session, &mut guest, reason);
        guest.expect_to_draw(&session, "guest/main");
    }
}

#[test]
fn a_guest_whose_thread_crashes_twice_reconnects_and_no_other() {
    let mut session = Session::start("", OPTIONS);
    let (mut guilty, mut innocent) = (session.guest("guilty", SIZE), session.guest("other", SIZE));
    for _ in 0..2 {
        guilty.flip();
        let threads = fs::read_dir(format!("/proc/{}/task", session.process.0.id())).unwrap();
        let is_its =
            |it: &fs::DirEntry| fs::read(it.path().join("comm")).is_ok_and(|it| it == b"dom1\n");
        let thread = threads.flatten().find(is_its).unwrap().file_name();
        // Linux gives a signal to the thread whose id it is sent to.
        signal(thread.to_str().unwrap().parse().unwrap(), Signal::SEGV);
        assert_eq!(session.process.0.wait().unwrap().signal(), Some(Signal::SEGV.as_raw()));
        session.restart(OPTIONS);
        innocent.expect_to_draw(&session, "other/main");
    }
    expect_reconnection(&session, &mut guilty, "Dormer has crashed twice");
    // Its new connection has done no harm.
    session.restart(OPTIONS);
    guilty.expect_to_draw(&session, "guilty/main");
}

#[test]
fn keys_that_were_down_are_released() {
    let mut session = Session::start("wayland.virtual-input = true", OPTIONS);
    let guest = session.guest("guest", SIZE);
    let mut input = session.input(&guest, "");
    let mut xenstore = session.watch_xenstore();
    let _holding = session.spawn("wtype b -P a -s 600000");
    let key = |code, pressed| Event::Key { code, pressed };
    let typed = [key(48, true), key(48, false), key(30, true)];
    assert_eq!(typed.map(|_| input.event().unwrap()), typed);
    session.restart(OPTIONS);
    session.run("wtype c").unwrap();
    let expected = [key(30, false), key(46, true), key(46, false)];
    let keys = std::iter::repeat_with(|| input.event().unwrap());
    assert!(keys.filter(|it| matches!(it, Event::Key { .. })).take(3).eq(expected));
    xenstore.assert_unchanged();
}

#[test]
fn the_scene_the_focus_and_each_guests_place_come_back() {
    let scenes = "mode = 'ivi'\n[[scene]]\nname = 'a'\n[[scene]]\nname = 'b'\n\
        slot = [{ match.domain = 'one', rect = [0, 0, 64, 48] }, { match.domain = 'two', rect = [64, 0, 64, 48] }]";
    let keys = "wtype -M logo -M shift -k Right -k 3 -m shift -k space -m logo";
    for (config, commands) in [
        ("wayland.virtual-input = true", [keys, "dormer focus three/main"]),
        (scenes, ["dormer scene b", "dormer focus two/main"]),
        ("mode = 'kiosk'", ["dormer focus two/main"; 2]),
    ] {
        let mut session = Session::start(config, OPTIONS);
        let _guests = ["one", "two", "three"].map(|name| session.guest(name, SIZE));
        let places = |session: &Session| {
            let mut status = session.status();
            status.tiles.sort_by_key(|tile| tile.name.clone());
            let tiles =
                status.tiles.into_iter().map(|it| (it.name, it.visible, it.focused, it.rect));
            (status.scene, Vec::from_iter(tiles))
        };
        let first = places(&session);
        commands.iter().for_each(|command| _ = session.run(command).unwrap());
        let arranged = places(&session);
        assert_ne!(arranged, first);
        for _ in 0..2 {
            session.restart(OPTIONS);
            eventually("the places", || {
                Some(places(&session)).filter(|it| *it != arranged).map_or(Ok(()), Err)
            });
        }
    }
}

#[test]
fn a_start_that_gets_no_output_still_answers_guests_and_leaves_them_connected() {
    let mut session = Session::start_as_service("", OPTIONS);
    let mut guest = be_alloc_guest(&session, "guest");
    let mut xenstore = session.watch_xenstore();
    session.kill();
    let link = &mut guest.display.connectors[0].link;
    link.send(&Request::PgFlip(guest.framebuffer.cookie).encode()).unwrap();
    eventually("an answer", || {
        session.spawn_dormer("--renderer software --render-device /dev/null");
        assert_eq!(session.process.0.wait().unwrap().code(), Some(1));
        link.try_response().unwrap().ok_or(())
    });
    session.restart(OPTIONS);
    guest.display.finish_flip(0).unwrap();
    guest.expect_to_draw(&session, "guest/main");
    xenstore.assert_unchanged();
}

#[test]
fn sigterm_closes_the_devices_and_leaves_nothing_to_resume() {
    let mut session = Session::start_as_service("", OPTIONS);
    let guest = be_alloc_guest(&session, "guest");
    assert_eq!(session.manager.as_ref().unwrap().store().len(), 1);
    signal(session.process.0.id(), Signal::TERM);
    assert!(session.process.0.wait().unwrap().success());
    session.machine.toolstack().unwrap().wait_for(&guest.device, State::Closed).unwrap();
    assert_eq!(session.manager.as_ref().unwrap().store().len(), 0);
    assert_eq!(session.state_files(), ["crashes"]);
}

#[test]
fn sigterm_closes_the_devices_even_if_the_start_is_failing() {
    let mut session = Session::start_as_service("", OPTIONS);
    let guest = session.guest("guest", SIZE);
    let state = format!("{}/state", guest.device.backend_path);
    let mut store = session.machine.toolstack().unwrap().store;
    // A signal that comes after the attempt has ended needs another.
    eventually("the device to close", || {
        session.kill();
        session.spawn_dormer("--renderer software --render-device /dev/null");
        eventually("the guest", || session.log().contains("resumed").then_some(()).ok_or(()));
        signal(session.process.0.id(), Signal::TERM);
        session.process.0.wait().unwrap();
        store.read(&state).unwrap().filter(|it| *it == State::Closed.to_node()).ok_or(())
    });
}

#[test]
fn what_was_kept_for_a_guest_that_has_gone_is_dropped() {
    let mut session = Session::start_as_service("", OPTIONS);
    let guest = be_alloc_guest(&session, "guest");
    session.kill();
    let mut store = session.machine.toolstack().unwrap().store;
    store
        .remove(&guest.device.frontend_path)
        .and(store.remove(&guest.device.backend_path))
        .unwrap();
    drop(guest);
    session.restart(OPTIONS);
    eventually("its pages to go", || {
        Some(session.machine.usage(0)).filter(|it| it.granted_pages > 0).map_or(Ok(()), Err)
    });
    assert!(session.state_files().iter().all(|name| !name.starts_with("dom")));
}

#[test]
fn a_frame_loop_that_hangs_under_a_critical_camera_ends_the_process_and_guests_go_on() {
    let config = "mode = 'ivi'\ncamera = [{ device = 'test', mode = '64x48@5', timeout-ms = 30000 }]\n\
        [[scene]]\nname = 'a'\nslot = [{ match.camera = 'test', safety-critical = true }]";
    let mut session = Session::start_as_service(config, OPTIONS);
    let mut guest = session.guest("guest", SIZE);
    session.variables.push(("WATCHDOG_USEC".into(), "200000".into()));
    session.restart(OPTIONS);
    session.tile("test");
    // PTRACE_ATTACH stops the main thread alone, until the tracer has seen it end.
    let tracer = "import ctypes, os, sys; pid = int(sys.argv[1])
assert ctypes.CDLL(None).ptrace(16, pid, 0, 0) == 0, 'this test needs ptrace'
while os.WIFSTOPPED(os.waitpid(pid, 0)[1]): pass";
    let mut command = session.command("timeout 40 /usr/bin/python3 -Sc");
    verdict(command.args([tracer, &session.process.0.id().to_string()]).output().unwrap()).unwrap();
    assert_eq!(session.process.0.wait().unwrap().signal(), Some(Signal::ABORT.as_raw()));
    assert!(session.log().contains("the frame loop is stuck"));
    session.restart(OPTIONS);
    guest.flip();
}

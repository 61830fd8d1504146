//! Faults of the host, through all of which guests keep getting their flip events.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;

use dormer_guest::Error;
use dormer_guest::display::{Display, Geometry};
use dormer_xen::{Access, Hypervisor};
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::fixture::*;

#[test]
fn running_out_of_descriptors_delays_newcomers_and_nobody_else() {
    let session = Session::start("", "--size 400x200");
    let mut guest = session.guest("first", (64, 64));
    let (pid, limit) = (Pid::from_child(&session.process.0), getrlimit(Resource::Nofile));
    // Too few for any new one, and enough for poll(2), which refuses more than the limit.
    let old = prlimit(Some(pid), Resource::Nofile, Rlimit { current: Some(3), ..limit }).unwrap();

    let mut program = UnixStream::connect(session.home.path("wayland")).unwrap();
    std::thread::scope(|scope| {
        let newcomer = scope.spawn(|| session.guest("second", (64, 64)));
        eventually("a complaint of each", || {
            guest.flip();
            let log = session.log();
            let has_both = log.contains("a Wayland program has to wait") && log.contains("dom2: ");
            has_both.then_some(()).ok_or(log)
        });
        (0..10).for_each(|_| guest.flip());
        prlimit(Some(pid), Resource::Nofile, old).unwrap();
        newcomer.join().unwrap().expect_to_draw(&session, "second/main");
    });
    // wl_display.sync, whose answer is an event of the new object 2.
    program.write_all(&[1u32, 12 << 16, 2].map(u32::to_ne_bytes).concat()).unwrap();
    let mut sender = [0; 4];
    program.read_exact(&mut sender).unwrap();
    assert_eq!(u32::from_ne_bytes(sender), 2);
    guest.expect_to_draw(&session, "first/main");
}

#[test]
fn running_out_of_grant_mappings_refuses_new_buffers_and_nothing_else() {
    let session = Session::start("", "--size 400x200");
    let mut guest = session.guest("first", (64, 64));
    let (second, _) = session.add_display("second", "main", (64, 64));
    // Another backend in dom0 takes all that are left.
    let [dom0, its_guest] = [0, second].map(|id| session.machine.domain(id).unwrap());
    let shared = its_guest.share(0, 1 << 14, Access::Read).unwrap();
    let mut hoard = Vec::new();
    for count in (0..=14).rev().map(|bits| 1 << bits) {
        let map = || dom0.map(second, &shared.refs[..count], Access::Read).ok();
        hoard.extend(std::iter::from_fn(map));
    }
    let layout = guest.framebuffer.layout;
    let refused = guest.display.create_framebuffer(layout, Geometry::Stated);
    assert!(matches!(refused, Err(Error::Refused { .. })));
    assert!(session.status().guests[0].last_error.as_ref().unwrap().contains("maptrack is full"));
    assert!(matches!(Display::connect(its_guest.clone(), 0, None), Err(Error::Closed)));
    guest.expect_to_draw(&session, "first/main");

    drop(hoard);
    guest.display.create_framebuffer(layout, Geometry::Stated).unwrap();
    Display::connect(its_guest, 0, None).unwrap();
}

#[test]
fn a_control_client_that_never_reads_holds_up_nobody_and_loses_its_place() {
    let session = Session::start("", "--size 400x200");
    let mut guest = session.guest("only", (64, 64));
    let mut deaf = UnixStream::connect(session.home.path("dormer.sock")).unwrap();
    std::thread::scope(|scope| {
        let asking = scope.spawn(|| while deaf.write_all(b"{\"request\":\"status\"}\n").is_ok() {});
        eventually("it to be dropped", || {
            guest.flip();
            session.status();
            asking.is_finished().then_some(()).ok_or(())
        });
    });
    guest.expect_to_draw(&session, "only/main");
}

#[test]
fn one_control_client_too_many_is_told_the_limit() {
    let session = Session::start("", "--size 64x64");
    let subscribe = || session.client().events::<serde_json::Value>();
    let _subscribers = Vec::from_iter((0..32).map(|_| eventually("a place", subscribe)));
    let refusal = session.run("dormer status").unwrap_err();
    assert!(refusal.contains("32 control clients"), "{refusal}");
}

#[test]
fn control_clients_that_say_nothing_give_way_to_a_command_and_are_told_why() {
    let session = Session::start("", "--size 64x64");
    let connect = |_| UnixStream::connect(session.home.path("dormer.sock")).unwrap();
    let silent = Vec::from_iter((0..40).map(connect));
    session.run("dormer status").unwrap();
    let mut line = String::new();
    BufReader::new(&silent[0]).read_line(&mut line).unwrap();
    assert!(line.contains("another needed its place"), "{line}");
}

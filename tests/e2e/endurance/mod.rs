//! Nothing piles up, however long Dormer runs. `scripts/soak` runs these at full length.

mod kills;
mod requests;

use std::thread;

use dormer_ipc::Signal;

use crate::fixture::*;

/// Small enough for a screenshot that the allocator keeps to stay within the slack.
const OPTIONS: &str = "--size 640x360";
const SIZE: (u32, u32) = (320, 240);
/// Each new device is held for half a second, so rounds run side by side.
const AT_ONCE: usize = 10;
/// glibc keeps the arenas and some of the stacks of threads that have ended.
const SPARE_MAPPINGS: usize = 4 * AT_ONCE;
const SPARE_KIB: usize = 2 << 10;

fn length(short: usize, full: usize) -> usize {
    if std::env::var_os("DORMER_SOAK").is_some() { full } else { short }
}

/// With the control clients' threads gone, which end a moment after their clients, and the thread
/// that syncs the config's copy after the first frame.
fn at_rest(session: &Session) -> Resources {
    let copies =
        ["var", "dormer.sock.state"].map(|it| session.home.path(it).join("last-good-config.toml"));
    eventually("the copy", || copies.iter().find(|copy| copy.exists()).ok_or(()));
    eventually("the control clients to go", || {
        let tasks = std::fs::read_dir(format!("/proc/{}/task", session.process.0.id())).unwrap();
        let name = |task: std::fs::DirEntry| std::fs::read_to_string(task.path().join("comm"));
        let is_passing = |name: &String| ["control\n", "sync\n"].contains(&name.as_str());
        let serving = tasks.flatten().flat_map(name).filter(is_passing).count();
        (serving == 1).then(|| session.resources()).ok_or(serving)
    })
}

#[track_caller]
fn expect_resources(session: &Session, start: Resources) {
    let end = eventually(&format!("a return to {start:?}"), || {
        let now = session.resources();
        let is_back = (now.descriptors, now.threads, now.granted_pages)
            == (start.descriptors, start.threads, start.granted_pages)
            && now.mappings <= start.mappings + SPARE_MAPPINGS
            && now.private_kib <= start.private_kib + SPARE_KIB;
        is_back.then_some(now).ok_or(now)
    });
    println!("from {start:?}\n  to {end:?}");
}

#[test]
fn guests_that_come_and_go_leave_nothing_behind() {
    let session = Session::start("", OPTIONS);
    let mut resident = session.guest("resident", SIZE);
    let visit = |rounds: usize, resident: &mut Guest| {
        thread::scope(|scope| {
            let visitor = || {
                for _ in 0..rounds / AT_ONCE {
                    let mut guest = session.guest("visitor", SIZE);
                    guest.display.start_flip(0, &guest.framebuffer).unwrap();
                    session.machine.toolstack().unwrap().destroy(&guest.device).unwrap();
                }
            };
            let visitors = Vec::from_iter((0..AT_ONCE).map(|_| scope.spawn(visitor)));
            while visitors.iter().any(|visitor| !visitor.is_finished()) {
                resident.flip();
            }
        });
        resident.expect_to_draw(&session, "resident/main");
    };
    resident.expect_to_draw(&session, "resident/main");
    let cold = at_rest(&session);
    // The first visitors warm up the allocator.
    visit(2 * AT_ONCE, &mut resident);
    let Resources { mappings, private_kib, .. } = session.resources();
    visit(length(30, 1000), &mut resident);
    expect_resources(&session, Resources { mappings, private_kib, ..cold });
}

#[test]
fn every_guest_reconnects_after_each_kill_of_a_dormer_that_keeps_nothing() {
    let mut session = Session::start("", OPTIONS);
    let names = ["one", "two", "three"];
    let mut guests = names.map(|name| session.guest(name, SIZE));
    let draw = |session: &Session, guests: &mut [Guest]| {
        for (guest, name) in guests.iter_mut().zip(names) {
            guest.expect_to_draw(session, &format!("{name}/main"));
        }
    };
    draw(&session, &mut guests);
    let start = at_rest(&session);
    let usage = |session: &Session| {
        [0, 1, 2, 3].map(|domain| {
            let usage = session.machine.usage(domain);
            (usage.granted_pages, usage.mapped_pages, usage.ports)
        })
    };
    let held = usage(&session);
    for _ in 0..length(3, 100) {
        guests.iter_mut().for_each(|it| it.display.start_flip(0, &it.framebuffer).unwrap());
        session.kill();
        std::fs::remove_dir_all(session.home.path("dormer.sock.state")).unwrap();
        session.restart(OPTIONS);
        guests.iter_mut().for_each(|guest| guest.reconnect(&session));
        draw(&session, &mut guests);
    }
    expect_resources(&session, start);
    assert_eq!(usage(&session), held);
}

#[test]
fn eight_guests_and_two_cameras_run_on_and_on() {
    let camera = |name| {
        format!(
            "[[camera]]\nname = '{name}'\ndevice = 'test'\nmode = '320x240@30'\ntimeout-ms = 30000\n"
        )
    };
    let session = Session::start(&["front", "rear"].map(camera).concat(), OPTIONS);
    let mut guests = thread::scope(|scope| {
        let session = &session;
        let start = |number| scope.spawn(move || session.guest(&format!("g{number}"), SIZE));
        [0, 1, 2, 3, 4, 5, 6, 7].map(start).map(|guest| guest.join().unwrap())
    });
    let mut run = |frames: usize| {
        thread::scope(|scope| {
            for guest in &mut guests {
                scope.spawn(move || (0..frames).for_each(|it| guest.show_quarters(TURNED[it % 4])));
            }
        });
        for (number, guest) in guests.iter_mut().enumerate() {
            guest.expect_to_draw(&session, &format!("g{number}/main"));
        }
    };
    run(30);
    let (start, before) = (at_rest(&session), session.status());
    // Half an hour at 60 Hz.
    run(length(60, 108_000));
    let after = session.wait_for("more of both cameras", |status| {
        let mut cameras = status.cameras.iter().zip(&before.cameras);
        cameras.all(|(now, then)| now.signal == Signal::Live && now.frames > then.frames)
    });
    assert_eq!((after.cameras.len(), after.tiles.len()), (2, 10));
    assert!(!session.log().contains("WARN"));
    expect_resources(&session, start);
}

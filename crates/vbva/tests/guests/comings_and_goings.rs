//! Servers and compositors that start, stall and stop in any order.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dormer_vbva::sim::Guest;
use dormer_vbva::{Cursor, Rect};
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketType};

use crate::compositor::{Compositor, Picture, TIMEOUT};
use crate::{DOMAIN, FRAME_BYTES, SIZE, start};

#[test]
fn guests_are_found_in_a_directory_that_comes_and_goes() {
    let root = tempfile::tempdir().unwrap();
    let directory = root.path().join("run/vbva");
    let mut compositor = Compositor::start(&directory);
    for _ in 0..2 {
        let guests = [(1, "one"), (2, "two")]
            .map(|(domain, name)| Guest::start(&directory, domain, name, domain.into()).unwrap());
        compositor.until(|it| it.guests.len() == 2);
        let two = &compositor.guests[&2];
        assert_eq!(
            (two.guest.domain, two.guest.name.as_deref(), two.screens.len()),
            (2, Ok("two"), 2)
        );
        assert!(two.screens.iter().all(|it| it.frame.is_none()) && two.input_area.is_none());
        let mode = fs::metadata(directory.join("2.sock")).unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600);

        drop(guests);
        compositor.until(|it| it.guests.is_empty());
        fs::remove_dir(&directory).unwrap();
    }
}

#[test]
fn a_new_server_for_the_same_domain_is_a_new_guest() {
    let (directory, guest, mut compositor) = start(1);
    let old = compositor.guests[&DOMAIN].clone();
    drop(guest);
    let _guest = Guest::start(directory.path(), DOMAIN, "web", 1).unwrap();
    compositor
        .until(|it| it.guests.get(&DOMAIN).is_some_and(|it| !Arc::ptr_eq(&it.guest, &old.guest)));
    let frame = old.screens[0].frame.as_ref().unwrap();
    assert_eq!(Picture::of(frame).plain(), Some(0));
}

#[test]
fn a_restarted_compositor_gets_all_that_happened_meanwhile() {
    let (directory, mut guest, compositor) = start(1);
    drop(compositor);
    guest.flip(0, 3);
    let cursor = Cursor { width: 1, height: 1, hotspot: (0, 0), pixels: vec![255; 4] };
    guest.set_cursor(Some(&cursor));
    let mut compositor = Compositor::start(directory.path());
    compositor.until_plain(DOMAIN, 0, 3);
    compositor.until(|it| it.guests[&DOMAIN].cursor.as_deref() == Some(&cursor));
    assert_eq!(compositor.guests[&DOMAIN].guest.copied_bytes(0), FRAME_BYTES);
}

#[test]
fn a_compositor_that_never_reads_holds_up_nothing_and_another_follows_it() {
    let directory = tempfile::tempdir().unwrap();
    let mut guest = Guest::start(directory.path(), DOMAIN, "web", 1).unwrap();
    let stalled = net::socket(AddressFamily::UNIX, SocketType::SEQPACKET, None).unwrap();
    net::connect(&stalled, &SocketAddrUnix::new(directory.path().join("7.sock")).unwrap()).unwrap();
    guest.set_mode(0, SIZE);
    // Long enough for these to fill the socket several times over.
    let cursor = Cursor { width: 120, height: 120, hotspot: (0, 0), pixels: vec![0; 57600] };
    let start = Instant::now();
    while start.elapsed() < Duration::from_millis(300) {
        guest.set_cursor(Some(&cursor));
        guest.flip(0, start.elapsed().subsec_micros());
    }
    guest.flip(0, 3);

    let mut compositor = Compositor::start(directory.path());
    drop(stalled);
    compositor.until_plain(DOMAIN, 0, 3);
}

#[test]
fn a_busy_compositor_gets_the_damage_of_the_frames_that_it_missed() {
    let (_directory, guest, mut compositor) = start(1);
    let handle = compositor.guests[&DOMAIN].guest.clone();
    for step in 0..10 {
        let (before, start) = (handle.copied_bytes(0), Instant::now());
        let spot = Rect { x: 30 * step, y: 20 * step, width: 4, height: 4 };
        guest.fill(0, spot, 1);
        guest.report(0, &[spot]);
        while handle.copied_bytes(0) == before {
            assert!(start.elapsed() < TIMEOUT);
            std::thread::park_timeout(Duration::from_millis(1));
        }
    }
    compositor.until(|it| it.picture(DOMAIN, 0).at(270, 180) == Some(1));
}

//! What the compositor sees of a guest, and what that costs.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use dormer_vbva::sim::Guest;
use dormer_vbva::{Cursor, Rect};

use crate::compositor::{Compositor, Picture, TIMEOUT};
use crate::{DOMAIN, FRAME_BYTES, SIZE, start};

const SPOT: Rect = Rect { x: 100, y: 100, width: 8, height: 8 };
/// What a search finds of [`SPOT`].
const BAND_BYTES: u64 = 320 * 16 * 4;

fn copied(compositor: &Compositor, screen: usize) -> u64 {
    compositor.guests[&DOMAIN].guest.copied_bytes(screen)
}

fn until_spot(compositor: &mut Compositor, colour: u32) {
    compositor.until(|it| it.picture(DOMAIN, 0).at(SPOT.x, SPOT.y) == Some(colour));
}

fn until_hinted(guest: &mut Guest, screen: usize, size: (u32, u32)) {
    let start = Instant::now();
    while guest.preferred_size(screen) != size {
        assert!(start.elapsed() < TIMEOUT, "the hint is {:?}", guest.preferred_size(screen));
        thread::park_timeout(Duration::from_millis(1));
    }
}

#[test]
fn each_screen_has_its_own_picture_and_place() {
    let (_directory, mut guest, mut compositor) = start(2);
    guest.set_mode(0, (640, 200));
    guest.flip(0, 0xff0000);
    guest.flip(1, 0x0000ff);
    compositor.until_plain(DOMAIN, 0, 0xff0000);
    compositor.until_plain(DOMAIN, 1, 0x0000ff);
    assert_eq!([0, 1].map(|screen| compositor.picture(DOMAIN, screen).size), [(640, 200), SIZE]);
    let area = Some(Rect { x: 0, y: 0, width: 960, height: 240 });
    compositor.until(|it| it.guests[&DOMAIN].input_area == area);
    assert_eq!(compositor.guests[&DOMAIN].screens[1].origin, (640, 0));

    guest.blank(1);
    compositor.until(|it| it.guests[&DOMAIN].screens[1].frame.is_none());
    guest.report(1, &[]);
    compositor.until_plain(DOMAIN, 1, 0x0000ff);
}

#[test]
fn reported_damage_is_all_that_is_copied() {
    let (_directory, guest, mut compositor) = start(1);
    let mut least = u64::MAX;
    for colour in 1..=20 {
        let before = copied(&compositor, 0);
        guest.fill(0, SPOT, colour);
        guest.report(0, &[SPOT]);
        until_spot(&mut compositor, colour);
        // A search may come upon the change before its record is written.
        let cost = copied(&compositor, 0) - before;
        assert!(cost <= 2 * BAND_BYTES, "{cost}");
        least = least.min(cost);
    }
    assert_eq!(least, 8 * 8 * 4);
}

#[test]
fn more_records_than_the_ring_holds_all_count() {
    let (_directory, guest, mut compositor) = start(1);
    let rows: Vec<_> = (0..240).map(|y| Rect { x: 0, y, width: 320, height: 1 }).collect();
    rows.iter().for_each(|&row| guest.fill(0, row, 5));
    guest.report(0, &rows);
    compositor.until_plain(DOMAIN, 0, 5);
}

#[test]
fn drawing_that_is_not_reported_is_found() {
    let (_directory, guest, mut compositor) = start(1);
    for colour in 1..=5 {
        guest.fill(0, SPOT, colour);
        until_spot(&mut compositor, colour);
    }
    assert!(copied(&compositor, 0) <= FRAME_BYTES + 10 * BAND_BYTES);
}

#[test]
fn a_guest_that_flips_flat_out_is_copied_whole_and_at_about_60_hz() {
    let (_directory, mut guest, mut compositor) = start(1);
    let on_show = compositor.guests[&DOMAIN].screens[0].frame.clone().unwrap();
    let start = Instant::now();
    let mut colours = 1..;
    while copied(&compositor, 0) < 20 * FRAME_BYTES {
        guest.flip(0, colours.next().unwrap());
        compositor.take_updates();
        assert!(compositor.picture(DOMAIN, 0).plain().is_some(), "a frame is torn");
        assert!(start.elapsed() < TIMEOUT);
    }
    assert!(start.elapsed() >= 18 * Duration::from_millis(16));
    assert_eq!(Picture::of(&on_show).plain(), Some(0));
}

#[test]
fn a_flip_to_the_same_picture_is_a_frame() {
    let (_directory, mut guest, mut compositor) = start(1);
    let frame = |it: &Compositor| it.guests[&DOMAIN].screens[0].frame.clone().unwrap();
    for _ in 0..3 {
        let before = frame(&compositor);
        guest.flip(0, 0);
        compositor.until(|it| !Arc::ptr_eq(&frame(it), &before));
        assert!(!compositor.guests[&DOMAIN].screens[0].damage.is_empty());
    }
}

#[test]
fn a_hidden_screen_is_copied_only_at_a_new_size() {
    let (_directory, mut guest, mut compositor) = start(2);
    let handle = compositor.guests[&DOMAIN].guest.clone();
    handle.set_visible(1, false);
    // Size hints arrive in order.
    handle.hint(0, (800, 600));
    until_hinted(&mut guest, 0, (800, 600));
    for colour in 1..=5 {
        guest.flip(1, colour);
        guest.flip(0, colour);
        compositor.until_plain(DOMAIN, 0, colour);
    }
    assert_eq!(copied(&compositor, 1), FRAME_BYTES);

    guest.set_mode(1, (64, 64));
    compositor.until(|it| it.picture(DOMAIN, 1).size == (64, 64));
    guest.flip(1, 9);
    handle.set_visible(1, true);
    compositor.until_plain(DOMAIN, 1, 9);
}

#[test]
fn resizes_are_slowed_and_the_last_one_wins() {
    let (_directory, mut guest, mut compositor) = start(1);
    let start = Instant::now();
    for width in 100..114 {
        guest.set_mode(0, (width, 100));
        compositor.until(|it| it.picture(DOMAIN, 0).size == (width, 100));
    }
    assert!(start.elapsed() >= Duration::from_millis(600));
}

#[test]
fn a_hint_reaches_the_guest_by_interrupt_and_within_its_memory() {
    let (_directory, mut guest, compositor) = start(2);
    let handle = &compositor.guests[&DOMAIN].guest;
    assert_eq!(guest.preferred_size(1), (1024, 768));
    handle.hint(2, (800, 600));
    for (wanted, given) in [((1920, 1080), (1920, 1080)), ((7680, 4320), (2224, 1252))] {
        handle.hint(1, wanted);
        until_hinted(&mut guest, 1, given);
    }
    assert_eq!(guest.preferred_size(0), (1024, 768));
}

#[test]
fn the_cursor_comes_keeps_its_identity_and_goes() {
    let (_directory, mut guest, mut compositor) = start(1);
    let cursor = Cursor { width: 3, height: 2, hotspot: (2, 1), pixels: [1, 2, 3, 9].repeat(6) };
    guest.set_cursor(Some(&cursor));
    compositor.until(|it| it.guests[&DOMAIN].cursor.as_deref() == Some(&cursor));
    let first = compositor.guests[&DOMAIN].cursor.clone().unwrap();
    guest.flip(0, 1);
    compositor.until_plain(DOMAIN, 0, 1);
    assert!(Arc::ptr_eq(&first, compositor.guests[&DOMAIN].cursor.as_ref().unwrap()));
    guest.set_cursor(None);
    compositor.until(|it| it.guests[&DOMAIN].cursor.is_none());
}

//! A well-behaved guest beside each kind of misbehaving one.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::Instant;

use dormer_guest::display::Display;
use dormer_guest::mischief::Mischief;

use crate::fixture::*;

/// Three downscaled copies that fill the output, and the allocator's slack.
const GROWTH_MAX_KIB: usize = 8 << 10;
/// A guest's burst of twenty, and Dormer's own first words.
const FREE_LINES: u64 = 30;

/// Sets its flag when dropped, so that a failing test does not wait for the rogue for ever.
struct Finally<'a>(&'a AtomicBool);

impl Drop for Finally<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

fn endure(mischief: Mischief, rounds: u64) {
    let (start, session) = (Instant::now(), Session::start("", "--size 800x400"));
    let mut good = session.guest("good", (320, 240));
    let (domain, _) = session.add_display("rogue", "main", (320, 240));
    let xen = session.machine.domain(domain).unwrap();
    let before = session.resources();

    let (done, is_over) = (AtomicU64::new(0), AtomicBool::new(false));
    thread::scope(|scope| {
        let rogue = scope.spawn(|| {
            mischief.run(xen.clone(), 0, 1, |rounds| {
                done.store(rounds, Ordering::SeqCst);
                !is_over.load(Ordering::SeqCst)
            })
        });
        let finally = Finally(&is_over);
        while done.load(Ordering::SeqCst) < rounds && !rogue.is_finished() {
            good.flip();
        }
        good.expect_to_draw(&session, "good/main");
        let now = session.resources();
        assert!(now.private_kib < before.private_kib + GROWTH_MAX_KIB, "{before:?} {now:?}");
        assert!(now.descriptors < before.descriptors + 20, "{before:?} {now:?}");
        drop(finally);
        assert!(rogue.join().unwrap().unwrap() >= rounds);
    });

    let log = session.log();
    assert!(log.lines().count() as u64 <= FREE_LINES + start.elapsed().as_secs(), "{log}");
    assert!(!log.contains("panicked") && !log.contains(['\x1b', '\u{202e}']), "{log}");
    Display::connect(xen, 0, None).expect("the rogue can mend its ways");
}

#[test]
fn a_flood_of_requests() {
    endure(Mischief::Flood, 100);
}

#[test]
fn the_largest_buffers_at_full_rate() {
    endure(Mischief::Hog, 10);
}

#[test]
fn requests_and_directories_that_change_while_they_are_read() {
    endure(Mischief::Rewrite, 1000);
}

#[test]
fn events_that_are_never_taken() {
    endure(Mischief::Deaf, 1000);
}

#[test]
fn a_state_that_flaps() {
    endure(Mischief::Flap, 10_000);
}

#[test]
fn rewritten_nodes() {
    endure(Mischief::Forge, 40);
}

#[test]
fn bad_grants() {
    endure(Mischief::BadGrants, 200);
}

#[test]
fn a_frontend_that_vanishes_at_any_step() {
    endure(Mischief::Vanish, 40);
}

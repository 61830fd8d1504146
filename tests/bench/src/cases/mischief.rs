//! What a misbehaving guest costs a well-behaved one.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};

use anyhow::{Context, Result};
use dormer_guest::mischief::Mischief;

use super::pacing::Tally;
use crate::dormer::{self, Dormer, SOFTWARE};
use crate::report::Figure;
use crate::report::Target::Under;
use crate::rogues::{ROGUES, Start};
use crate::turns::{TURN, WARM_UP};
use crate::workload::{FULL_HD, changing, grid};
use crate::{clock, guest};

pub fn beside(rounds: u32) -> Result<Vec<Figure>> {
    let slots = grid(2, 2, (960, 540));
    let screens = changing(FULL_HD, &slots[..1]);
    let config = dormer::config_for(&screens) + &dormer::slot("domain = 'rogue'", slots[1]);
    let config = config + "[wayland]\ndomain-sockets = ['rogue']\n";
    let mut dormer = Dormer::start(&config, SOFTWARE, &screens)?;
    guest::flip_for(&mut dormer.guests, WARM_UP)?;
    let mut figures = Vec::new();
    for mischief in Mischief::all() {
        let endure = |dormer: &mut _, seed, tally: &mut _| endure(dormer, mischief, seed, tally);
        figures.push(compare(&mut dormer, &mischief.name(), rounds, endure)?);
    }
    for (name, tile, start) in ROGUES {
        let endure = |dormer: &mut _, _, tally: &mut _| endure_rogue(dormer, tile, start, tally);
        figures.push(compare(&mut dormer, name, rounds, endure)?);
    }
    dormer.verify()?;
    Ok(figures)
}

fn compare(
    dormer: &mut Dormer,
    name: &str,
    rounds: u32,
    endure: impl Fn(&mut Dormer, u64, &mut Tally) -> Result<u64>,
) -> Result<Figure> {
    let (mut alone, mut beside, mut its_rounds) = (Tally::default(), Tally::default(), 0);
    for seed in 0..rounds {
        alone.count(dormer.vblanks()?, &guest::flip_for(&mut dormer.guests, TURN * 2)?);
        its_rounds += endure(dormer, seed.into(), &mut beside)?;
    }
    let (alone, beside) = (alone.missed(), beside.missed());
    let note = format!("{beside:.2}% against {alone:.2}% alone, over {its_rounds} of its rounds");
    let name = format!("more vblanks missed, {name}");
    Ok(Figure::new(name, beside - alone, "%").target(Under(1.0)).note(note))
}

/// Counts the good guest's flips from the rogue's first round on, and returns how many it made.
fn endure(dormer: &mut Dormer, mischief: Mischief, seed: u64, tally: &mut Tally) -> Result<u64> {
    let (domain, device) = guest::add_display(&dormer.machine, "rogue", FULL_HD)?;
    let (xen, done) = (dormer.machine.domain(domain)?, Arc::new(AtomicU64::new(0)));
    // Unlike a flag, this also stops the rogue if the measuring fails.
    let watch = Arc::downgrade(&done);
    let goes_on =
        move |rounds| watch.upgrade().map(|it| it.store(rounds, Ordering::Relaxed)).is_some();
    let rogue = std::thread::spawn(move || mischief.run(xen, 0, seed, goes_on));
    let has_begun = || done.load(Ordering::Relaxed) > 0 || rogue.is_finished();
    clock::wait_for("the rogue to begin", || Ok(has_begun().then_some(())))?;
    tally.count(dormer.vblanks()?, &guest::flip_for(&mut dormer.guests, TURN * 2)?);
    drop(done);
    let rounds = rogue.join().expect("the rogue panicked").context("the rogue failed")?;
    dormer.machine.toolstack()?.destroy(&device)?;
    Ok(rounds)
}

/// The same beside a server or a client. It returns how many frames of the rogue's were shown.
fn endure_rogue(dormer: &mut Dormer, tile: &str, start: Start, tally: &mut Tally) -> Result<u64> {
    let mut round = start(&dormer.home)?;
    let (goes_on, stop) = mpsc::channel::<()>();
    let rogue = std::thread::spawn(move || {
        while stop.try_recv() == Err(mpsc::TryRecvError::Empty) {
            round()?;
        }
        anyhow::Ok(())
    });
    dormer.control.shown_since(tile)?;
    tally.count(dormer.vblanks()?, &guest::flip_for(&mut dormer.guests, TURN * 2)?);
    let frames = dormer.control.status()?.tile(tile).context("its tile has gone")?.frames;
    drop(goes_on);
    rogue.join().expect("the rogue panicked").context("the rogue failed")?;
    let has_gone = || Ok(dormer.control.status()?.tile(tile).is_none().then_some(()));
    clock::wait_for("the rogue to go", has_gone)?;
    Ok(frames)
}

//! What a misbehaving guest costs a well-behaved one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result};
use dormer_guest::mischief::Mischief;

use super::pacing::Tally;
use crate::dormer::{self, Dormer, SOFTWARE};
use crate::report::Figure;
use crate::report::Target::Under;
use crate::turns::{TURN, WARM_UP};
use crate::workload::{FULL_HD, changing, grid};
use crate::{clock, guest};

pub fn beside(rounds: u32) -> Result<Vec<Figure>> {
    let slots = grid(2, 2, (960, 540));
    let screens = changing(FULL_HD, &slots[..1]);
    let config = dormer::config_for(&screens) + &dormer::slot("domain = 'rogue'", slots[1]);
    let mut dormer = Dormer::start(&config, SOFTWARE, &screens)?;
    guest::flip_for(&mut dormer.guests, WARM_UP)?;
    let mut figures = Vec::new();
    for mischief in Mischief::all() {
        let (mut alone, mut beside, mut its_rounds) = (Tally::default(), Tally::default(), 0);
        for seed in 0..rounds {
            alone.count(dormer.vblanks()?, &guest::flip_for(&mut dormer.guests, TURN * 2)?);
            its_rounds += endure(&mut dormer, mischief, seed.into(), &mut beside)?;
        }
        let (alone, beside) = (alone.missed(), beside.missed());
        let note =
            format!("{beside:.2}% against {alone:.2}% alone, over {its_rounds} of its rounds");
        let name = format!("more vblanks missed, {}", mischief.name());
        figures.push(Figure::new(name, beside - alone, "%").target(Under(1.0)).note(note));
    }
    dormer.verify()?;
    Ok(figures)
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

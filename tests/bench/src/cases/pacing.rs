//! Whether frames make their vblanks, as the guests see it.

use anyhow::Result;

use crate::clock::{self, PERIOD, Vblanks, milliseconds};
use crate::dormer::{Dormer, SOFTWARE};
use crate::guest::{self, Flip, Guest};
use crate::report::Figure;
use crate::report::Target::{AtLeast, Under};
use crate::stats::{median, percent, phases};
use crate::turns::{TURN, WARM_UP};
use crate::workload::{FULL_HD, Screen, changing, full_screen, grid};

const FLIPS_A_ROUND: usize = 60;

pub fn eight_screens() -> Vec<Screen> {
    changing(FULL_HD, &grid(8, 3, (640, 360)))
}

pub fn eight(rounds: u32) -> Result<Vec<Figure>> {
    let mut dormer = Dormer::showing(&eight_screens(), SOFTWARE)?;
    guest::flip_for(&mut dormer.guests, WARM_UP)?;
    let counters = |dormer: &mut Dormer| -> Result<_> {
        Ok((dormer.control.total(|tile| tile.missed)?, dormer.control.total(|tile| tile.frames)?))
    };
    let before = counters(&mut dormer)?;
    // One long run: a median of short ones would hide a rare stall.
    let flips = guest::flip_for(&mut dormer.guests, TURN * 2 * rounds)?;
    let after = counters(&mut dormer)?;
    let vblanks = dormer.vblanks()?;
    dormer.verify()?;

    let mut tally = Tally::default();
    tally.count(vblanks, &flips);
    let (missed, frames) = (after.0 - before.0, after.1 - before.1);
    Ok(vec![
        Figure::new("vblanks missed, by the guests", tally.missed(), "%")
            .target(Under(1.0))
            .note(format!("{} frames in {} vblanks, over all guests", tally.shown, tally.passed)),
        Figure::new("vblanks missed, by status", percent(missed, missed + frames), "%")
            .target(Under(1.0)),
    ])
}

/// Vblanks and frames, each from a guest's first flip event to its last.
#[derive(Default)]
pub struct Tally {
    passed: u64,
    shown: u64,
}

impl Tally {
    pub fn count(&mut self, vblanks: Vblanks, guests: &[Vec<Flip>]) {
        for flips in guests {
            self.passed += u64::from(vblanks.between(flips[0].event, flips[flips.len() - 1].event));
            self.shown += flips.len() as u64 - 1;
        }
    }

    /// In per cent.
    pub fn missed(&self) -> f64 {
        percent(self.passed.saturating_sub(self.shown), self.passed)
    }
}

pub fn latency(rounds: u32) -> Result<Vec<Figure>> {
    // A neighbour that flips at once tempts the compositor to draw before the guest has flipped.
    let pair = changing(FULL_HD, &grid(2, 2, (960, 540)));
    Ok(vec![
        punctuality("next vblank, alone", rounds, &full_screen())?,
        punctuality("next vblank, with a neighbour", rounds, &pair)?,
    ])
}

/// Times the first guest's flips, while any others flip as fast as they are let.
fn punctuality(name: &str, rounds: u32, screens: &[Screen]) -> Result<Figure> {
    let mut dormer = Dormer::showing(screens, SOFTWARE)?;
    guest::flip_for(&mut dormer.guests, WARM_UP)?;
    let vblanks = dormer.vblanks()?;
    let (timed, others) = dormer.guests.split_at_mut(1);
    let count = FLIPS_A_ROUND * rounds as usize;
    let (flips, _) = guest::flip_during(others, || flip_early(&mut timed[0], vblanks, count))?;
    dormer.verify()?;

    let is_punctual = |flip: &&Flip| vblanks.between(flip.request, flip.event) == 1;
    let punctual = flips.iter().filter(is_punctual).count();
    let delay = |flip: &Flip| milliseconds(flip.event) - milliseconds(vblanks.after(flip.request));
    let delay = median(flips.iter().map(delay));
    Ok(Figure::new(name, percent(punctual as u64, count as u64), "%")
        .target(AtLeast(99.0))
        .note(format!("{punctual} of {count}; the median event is {delay:.2} ms after it")))
}

/// Makes `count` flips at moments all over the first half of a frame.
fn flip_early(guest: &mut Guest, vblanks: Vblanks, count: usize) -> Result<Vec<Flip>> {
    let mut flips = Vec::new();
    for offset in phases().map(|phase| PERIOD.mul_f64(phase / 2.0)) {
        clock::sleep_until(vblanks.after(clock::now() - offset) + offset)?;
        let flip = guest.flip()?;
        // If the guest itself woke too late, that says nothing of the backend.
        if vblanks.after(flip.request) - flip.request >= PERIOD / 2 {
            flips.push(flip);
        }
        if flips.len() == count {
            break;
        }
    }
    Ok(flips)
}

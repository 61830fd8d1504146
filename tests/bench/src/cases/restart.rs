//! What a restart takes, and what being ready for one costs.

use std::time::Duration;

use anyhow::{Context, Result};

use super::cost::COST;
use crate::clock::{self, milliseconds};
use crate::dormer::{Dormer, SOFTWARE};
use crate::guest::Guest;
use crate::report::Figure;
use crate::report::Target::{AtMost, Under};
use crate::stats::{largest, median, phases};
use crate::turns::{Contender, Turn, WARM_UP, compare};
use crate::workload::{FULL_HD, changing, full_screen, grid};
use crate::{guest, usage};

const KILLS_A_ROUND: usize = 4;
const FRAME: Duration = Duration::from_micros(16_667);
/// For every guest to have had its next frame, before the next kill.
const RECOVERY: Duration = Duration::from_millis(700);

pub fn gap(rounds: u32) -> Result<Vec<Figure>> {
    let mut dormer = Dormer::showing(&changing(FULL_HD, &grid(8, 4, (480, 270))), SOFTWARE)?;
    let mut gaps = Vec::new();
    for phase in phases().take(KILLS_A_ROUND * rounds as usize) {
        let mut guests = std::mem::take(&mut dormer.guests);
        let ((killed, reaped), flips) = guest::flip_during(&mut guests, || {
            clock::sleep(WARM_UP + FRAME.mul_f64(phase))?;
            let killed = clock::now();
            dormer.kill_and_start()?;
            clock::sleep(RECOVERY)?;
            Ok((killed, dormer.started))
        })?;
        dormer.guests = guests;
        // An event comes at the vblank that shows its frame. One that the old process had sent
        // has been taken by the time that process has gone.
        let next_frame = |flips: &Vec<guest::Flip>| {
            let flip = flips.iter().find(|flip| flip.event > reaped + FRAME / 4);
            Ok(milliseconds(flip.context("a guest got no frame after the kill")?.event - killed))
        };
        gaps.push(largest(flips.iter().map(next_frame).collect::<Result<Vec<_>>>()?));
    }
    dormer.verify()?;
    let kills = format!("until the last of the guests, over {} kills", gaps.len());
    Ok(vec![
        Figure::new("gap, median", median(gaps.clone()), "ms").note(kills),
        Figure::new("gap, worst", largest(gaps), "ms").target(AtMost(150.0)),
    ])
}

/// A checkpoint is written on its guest's thread, and does not depend on the picture's size. Any
/// work on pixels varies by more than it costs. So the times that are compared are of a hidden guest's
/// thread, while a 1080p guest keeps the caches cold and gives the cost of a flip.
pub fn checkpoints(rounds: u32) -> Result<Vec<Figure>> {
    let mut with = GuestThread::add_to(Dormer::showing(&full_screen(), SOFTWARE)?)?;
    let mut without = GuestThread::add_to(Dormer::showing_without_state(&full_screen())?)?;
    // The difference is of a few microseconds.
    let [kept, unkept] = compare(4 * rounds, [&mut with, &mut without])?;
    with.0.verify().and(without.0.verify())?;
    let flip = unkept.cpu - unkept.part;
    let added = 100.0 * (kept.part - unkept.part) / flip;
    Ok(vec![
        Figure::new("a flip, with no state kept", flip, COST),
        Figure::new("a hidden guest's thread", unkept.part, COST),
        Figure::new("the same, with checkpoints", kept.part, COST),
        Figure::new("added to a flip", added, "%").target(Under(2.0)),
    ])
}

/// Reports the time of a second, hidden guest's thread by itself.
struct GuestThread(Dormer);

impl GuestThread {
    fn add_to(mut dormer: Dormer) -> Result<Self> {
        let frames = &changing((64, 64), &grid(1, 1, (64, 64)))[0].frames;
        dormer.guests.push(Guest::start(&dormer.machine, "hidden".into(), frames)?);
        Ok(Self(dormer))
    }
}

impl Contender for GuestThread {
    fn take_turn(&mut self, length: Duration) -> Result<Turn> {
        let before = usage::thread_time(self.0.id(), "dom2")?;
        let turn = self.0.take_turn(length)?;
        Ok(Turn { part: usage::thread_time(self.0.id(), "dom2")? - before, ..turn })
    }
}

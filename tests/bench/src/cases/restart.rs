//! What a restart takes, and what being ready for one costs.

use std::time::Duration;

use anyhow::{Context, Result};

use super::cost::COST;
use crate::clock::{self, milliseconds};
use crate::dormer::{Dormer, SOFTWARE};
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

/// The checkpoints are written on the guest's thread, so only that thread's times are compared. The
/// difference between two whole processes would be lost in the noise of their drawing.
pub fn checkpoints(rounds: u32) -> Result<Vec<Figure>> {
    let mut with = GuestThread(Dormer::showing(&full_screen(), SOFTWARE)?);
    let mut without = GuestThread(Dormer::showing_without_state(&full_screen())?);
    let [kept, unkept] = compare(rounds, [&mut with, &mut without])?;
    with.0.verify().and(without.0.verify())?;
    let added = 100.0 * (kept.part - unkept.part) / unkept.cpu;
    Ok(vec![
        Figure::new("a flip, with no state kept", unkept.cpu, COST),
        Figure::new("its guest's thread", unkept.part, COST),
        Figure::new("the same, with checkpoints", kept.part, COST),
        Figure::new("added to a flip", added, "%").target(Under(2.0)),
    ])
}

/// Reports the time of the first guest's thread by itself.
struct GuestThread(Dormer);

impl Contender for GuestThread {
    fn take_turn(&mut self, length: Duration) -> Result<Turn> {
        let before = usage::thread_time(self.0.id(), "dom1")?;
        let turn = self.0.take_turn(length)?;
        Ok(Turn { part: usage::thread_time(self.0.id(), "dom1")? - before, ..turn })
    }
}

//! What Dormer takes just by being there.

use std::time::Duration;

use anyhow::Result;

use crate::dormer::{Dormer, SOFTWARE};
use crate::guest::Guest;
use crate::peer::{Compositor, Peer};
use crate::report::Figure;
use crate::report::Target::{AtMost, Under};
use crate::stats::median;
use crate::turns::{Contender, TURN, WARM_UP};
use crate::workload::{FULL_HD, changing, full_screen, grid};
use crate::{clock, usage};

/// For a guest that has just stopped to count as still.
const SETTLING: Duration = Duration::from_secs(2);

pub fn still(rounds: u32) -> Result<Vec<Figure>> {
    let mut dormer = Dormer::showing(&changing(FULL_HD, &grid(4, 2, (960, 540))), SOFTWARE)?;
    dormer.verify()?;
    let (load, frames) = watch(&mut dormer, rounds)?;
    dormer.guests.iter_mut().try_for_each(Guest::stop_flipping_pages)?;
    let (single_load, single_frames) = watch(&mut dormer, rounds)?;
    Ok(vec![
        Figure::new("CPU", load, "% of a core").target(Under(0.5)),
        Figure::new("CPU, with one buffer each", single_load, "% of a core").target(Under(0.5)),
        Figure::new("drawn", (frames + single_frames) as f64, "frames").target(AtMost(0.0)),
    ])
}

/// Returns its load in per cent of a core, and how many frames it drew.
fn watch(dormer: &mut Dormer, rounds: u32) -> Result<(f64, u64)> {
    clock::sleep(SETTLING)?;
    let drawn = |dormer: &mut Dormer| -> Result<u64> {
        Ok(dormer.control.status()?.outputs.iter().map(|output| output.frames).sum())
    };
    let frames = drawn(dormer)?;
    let (cpu, start) = (usage::cpu_time(dormer.id())?, clock::now());
    // One long run: a median of short ones would hide a slow timer's work.
    clock::sleep(TURN * 2 * rounds)?;
    let load = (usage::cpu_time(dormer.id())? - cpu).div_duration_f64(clock::now() - start);
    Ok((100.0 * load, drawn(dormer)? - frames))
}

pub fn memory(rounds: u32) -> Result<Vec<Figure>> {
    let screens = full_screen();
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    // One side at a time, so that they share no libraries, and before a screenshot adds to either.
    for round in 1..=rounds {
        let mut dormer = Dormer::showing(&screens, SOFTWARE)?;
        dormer.take_turn(WARM_UP)?;
        ours.push(usage::memory(dormer.id())?);
        if round == rounds {
            dormer.verify()?;
        }
        drop(dormer);

        let mut weston = Peer::start(Compositor::Weston, &screens)?;
        weston.take_turn(WARM_UP)?;
        theirs.push(weston.memory()?);
        if round == rounds {
            weston.verify()??;
        }
    }
    let (ours, theirs) = (median(ours), median(theirs));
    Ok(vec![
        Figure::new("Dormer", ours, "MiB").note("PSS, less the guest's pages"),
        Figure::new("copy + Weston", theirs, "MiB").note("the same, of both processes"),
        Figure::new("Dormer / copy + Weston", ours / theirs, "x").target(Under(1.0)),
    ])
}

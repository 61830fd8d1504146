//! CPU time for each guest frame that is shown.

use std::time::Duration;

use anyhow::{Result, ensure};
use dormer_ipc::{Path, Rect};
use dormer_pictures::Subject;

use crate::dormer::{Dormer, GL, SOFTWARE};
use crate::memcpy::Memcpy;
use crate::peer::{Compositor, Peer};
use crate::report::Figure;
use crate::report::Target::{AtMost, Under};
use crate::stats::median;
use crate::turns::{Contender, Cost, Turn, compare};
use crate::workload::{FULL_HD, Screen, animated, changing, full_screen, grid};

pub const COST: &str = "ms a frame";

pub fn one(rounds: u32) -> Result<Vec<Figure>> {
    let Race { mut figures, dormer, peers: [weston, _], memcpy } = race(rounds, &full_screen())?;
    figures.extend([
        Figure::new("Dormer / copy + Weston", weston.map(|it| dormer / it), "x"),
        Figure::new("Dormer / memcpy", dormer / memcpy, "x").target(AtMost(1.1)),
    ]);
    Ok(figures)
}

pub fn drawn(rounds: u32) -> Result<Vec<Figure>> {
    const SUBJECTS: [Subject; 3] = [Subject::Cluster, Subject::Map, Subject::Terminal];
    let (mut figures, mut ratios) = (Vec::new(), Vec::new());
    for subject in SUBJECTS {
        let race = race(rounds, &animated(subject))?;
        let ratio = race.share_of_best_peer();
        let note =
            format!("{:.3} {COST}, or {:.2} of memcpy", race.dormer, race.dormer / race.memcpy);
        figures.push(Figure::new(format!("{} / best peer", subject.name()), ratio, "x").note(note));
        ratios.push(ratio);
    }
    let mean = ratios.into_iter().sum::<Option<f64>>().map(|sum| sum / SUBJECTS.len() as f64);
    figures.push(Figure::new("the mean", mean, "x").target(AtMost(0.25)));
    Ok(figures)
}

pub fn gl(rounds: u32) -> Result<Vec<Figure>> {
    let screens = full_screen();
    let mut dormer = Uploader::start(&screens)?;
    let mut weston = Peer::start(Compositor::WestonGl, &screens)?;
    let [ours, theirs] = compare(rounds, [&mut dormer, &mut weston])?;
    dormer.finish()?;
    weston.verify()??;
    Ok(vec![
        Figure::new("Dormer", ours.cpu, COST),
        Figure::new("copy + Weston GL", theirs.cpu, COST)
            .note(format!("the copy takes {:.3}", theirs.part)),
        Figure::new("Dormer / copy + Weston GL", ours.cpu / theirs.cpu, "x").target(AtMost(0.8)),
    ])
}

pub fn four(rounds: u32) -> Result<Vec<Figure>> {
    Ok(race(rounds, &changing(FULL_HD, &grid(4, 2, (960, 540))))?.against_best_peer(0.4))
}

pub fn scaled(rounds: u32) -> Result<Vec<Figure>> {
    Ok(race(rounds, &changing(FULL_HD, &grid(1, 1, (1280, 720))))?.against_best_peer(0.5))
}

pub fn many(rounds: u32) -> Result<Vec<Figure>> {
    // Slots of one size for every count, so that a frame is the same work and only the count varies.
    let screens = changing((640, 480), &grid(40, 8, (240, 180)));
    let start = |count| Dormer::showing(&screens[..count], SOFTWARE);
    let mut dormers = [start(1)?, start(4)?, start(40)?];
    let [one, four, forty] = compare(rounds, dormers.each_mut().map(|it| it as _))?;
    dormers.iter_mut().try_for_each(Dormer::verify)?;
    Ok(vec![
        Figure::new("1 guest", one.cpu, COST),
        Figure::new("4 guests", four.cpu, COST),
        Figure::new("40 guests", forty.cpu, COST),
        Figure::new("40 guests / 4 guests", forty.cpu / four.cpu, "x").target(AtMost(1.3)),
    ])
}

pub fn upload(rounds: u32) -> Result<Vec<Figure>> {
    // A twentieth of the picture, in line with no likely grid of blocks.
    const AREA: Rect = Rect { x: 701, y: 403, width: 432, height: 240 };
    let screens = full_screen();
    let mut some = Uploader::start(&[screens[0].changing_only(AREA)])?;
    let mut all = Uploader::start(&screens)?;
    let [some_cost, all_cost] = compare(rounds, [&mut some, &mut all])?;
    let (some_bytes, all_bytes) = (some.finish()?, all.finish()?);
    let mebibytes = |bytes| bytes / f64::from(1 << 20);
    Ok(vec![
        Figure::new("5% changing", some_cost.cpu, COST),
        Figure::new("all changing", all_cost.cpu, COST),
        Figure::new("uploaded, 5% changing", mebibytes(some_bytes), "MiB a frame"),
        Figure::new("uploaded, all changing", mebibytes(all_bytes), "MiB a frame"),
        Figure::new("bytes, 5% / all", 100.0 * some_bytes / all_bytes, "%").target(AtMost(10.0)),
        Figure::new("CPU, 5% / all", some_cost.cpu / all_cost.cpu, "x").target(Under(1.0)),
    ])
}

/// Dormer on GL, with the bytes that it uploaded for a frame in each turn.
struct Uploader {
    dormer: Dormer,
    bytes: Vec<f64>,
}

impl Uploader {
    fn start(screens: &[Screen]) -> Result<Self> {
        Ok(Self { dormer: Dormer::showing(screens, GL)?, bytes: Vec::new() })
    }

    /// Checks the picture, and returns the median.
    fn finish(mut self) -> Result<f64> {
        self.dormer.verify()?;
        let status = self.dormer.control.status()?;
        let is_mapped = status.tiles.iter().all(|tile| tile.path == Some(Path::Mapped));
        ensure!(status.renderer == "gl" && is_mapped, "the guest is not on GL's mapped path");
        // The first turn is the warm-up.
        Ok(median(self.bytes.into_iter().skip(1)))
    }
}

impl Contender for Uploader {
    fn take_turn(&mut self, length: Duration) -> Result<Turn> {
        let before = self.dormer.control.total(|tile| tile.uploaded_bytes)?;
        let turn = self.dormer.take_turn(length)?;
        let bytes = self.dormer.control.total(|tile| tile.uploaded_bytes)? - before;
        self.bytes.push(bytes as f64 / turn.frames as f64);
        Ok(turn)
    }
}

/// What every contender took for the same frames.
struct Race {
    figures: Vec<Figure>,
    dormer: f64,
    /// Weston and sway, where they are comparable.
    peers: [Option<f64>; 2],
    memcpy: f64,
}

fn race(rounds: u32, screens: &[Screen]) -> Result<Race> {
    let mut dormer = Dormer::showing(screens, SOFTWARE)?;
    let mut weston = Peer::start(Compositor::Weston, screens)?;
    let mut sway = Peer::start(Compositor::Sway, screens)?;
    let [ours, on_weston, on_sway, memcpy] =
        compare(rounds, [&mut dormer, &mut weston, &mut sway, &mut Memcpy::new(&screens[0])?])?;
    dormer.verify()?;

    let mut figures = vec![Figure::new("Dormer", ours.cpu, COST)];
    let mut judge = |mut peer: Peer, cost: Cost| -> Result<Option<f64>> {
        let name = format!("copy + {}", peer.compositor.name());
        let verdict = peer.verify()?.and(check_drawing(cost, memcpy.cpu, screens[0].slot));
        let (value, note) = match verdict {
            Ok(()) => (Some(cost.cpu), format!("the copy takes {:.3}", cost.part)),
            Err(reason) => (None, reason.to_string()),
        };
        figures.push(Figure::new(name, value, COST).note(note));
        Ok(value)
    };
    let peers = [judge(weston, on_weston)?, judge(sway, on_sway)?];
    figures.push(Figure::new("memcpy", memcpy.cpu, COST));
    Ok(Race { figures, dormer: ours.cpu, peers, memcpy: memcpy.cpu })
}

/// A screenshot makes a compositor draw, so only its CPU time shows whether it did so before.
fn check_drawing(peer: Cost, memcpy: f64, slot: Rect) -> Result<()> {
    let share = f64::from(slot.width * slot.height) / f64::from(FULL_HD.0 * FULL_HD.1);
    let (drawing, least) = (peer.cpu - peer.part, memcpy * share / 3.0);
    ensure!(
        drawing >= least,
        "it skips the drawing: {drawing:.3} ms is too little to fill the slot"
    );
    Ok(())
}

impl Race {
    fn share_of_best_peer(&self) -> Option<f64> {
        self.peers.into_iter().flatten().reduce(f64::min).map(|best| self.dormer / best)
    }

    fn against_best_peer(mut self, limit: f64) -> Vec<Figure> {
        let ratio = Figure::new("Dormer / best peer", self.share_of_best_peer(), "x");
        self.figures.push(ratio.target(AtMost(limit)));
        self.figures
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_that_is_too_quick_to_have_drawn_is_not_comparable() {
        let slot = grid(1, 1, FULL_HD)[0];
        check_drawing(Cost { cpu: 2.5, part: 1.2 }, 1.0, slot).unwrap();
        check_drawing(Cost { cpu: 1.3, part: 1.2 }, 1.0, slot).unwrap_err();
    }
}

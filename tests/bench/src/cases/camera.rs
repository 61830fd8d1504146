//! What the test camera's tile costs, and how soon it is there.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::cost::COST;
use crate::clock::{self, milliseconds};
use crate::dormer::{self, Dormer, SOFTWARE};
use crate::memcpy::Memcpy;
use crate::report::Figure;
use crate::report::Target::AtMost;
use crate::stats::{largest, median};
use crate::turns::{Contender, Turn, compare};
use crate::workload::{FULL_HD, full_screen, grid};
use crate::{usage, verify};

/// The name of the test camera and of its tile.
pub const TEST: &str = "test";
const STARTS_A_ROUND: u32 = 2;

pub fn cost(rounds: u32) -> Result<Vec<Figure>> {
    let slot = grid(1, 1, (960, 540))[0];
    let config = dormer::config_for(&[])
        + &dormer::slot("camera = 'test'", slot)
        + "[[camera]]\ndevice = 'test'\nformat = 'YUYV'\nmode = '1920x1080@60'\n";
    let mut camera = Camera(Dormer::start(&config, SOFTWARE, &[])?);
    camera.0.control.shown_since(TEST)?;
    let [ours, memcpy] = compare(rounds, [&mut camera, &mut Memcpy::new(&full_screen()[0])?])?;

    let control = &mut camera.0.control;
    verify::camera(&control.screenshot()?, slot)?;
    let capture = control.status()?.camera(TEST).and_then(|camera| camera.capture.clone());
    let is_right = capture
        .as_ref()
        .is_some_and(|it| (it.format.as_str(), (it.width, it.height)) == ("YUYV", FULL_HD));
    ensure!(is_right, "the camera captures {capture:?}, not 1080p YUYV");
    // The test source stands in for a device, so its time is left out as a guest's is.
    let cost = ours.cpu - ours.part;
    Ok(vec![
        Figure::new("Dormer", cost, COST)
            .note(format!("without the test source's thread, which takes {:.3}", ours.part)),
        Figure::new("memcpy", memcpy.cpu, COST).note("of a 1080p XRGB frame"),
        Figure::new("Dormer / memcpy", cost / memcpy.cpu, "x").target(AtMost(0.9)),
    ])
}

/// Dormer with a camera that needs no prompting.
struct Camera(Dormer);

impl Contender for Camera {
    fn take_turn(&mut self, length: Duration) -> Result<Turn> {
        let (id, control) = (self.0.id(), &mut self.0.control);
        let frames = control.total(|tile| tile.frames)?;
        let (cpu, source) = (usage::cpu_time(id)?, usage::thread_time(id, "camera")?);
        clock::sleep(length)?;
        let (cpu, part) = (usage::cpu_time(id)? - cpu, usage::thread_time(id, "camera")? - source);
        Ok(Turn { cpu, part, frames: control.total(|tile| tile.frames)? - frames })
    }
}

pub fn start(rounds: u32) -> Result<Vec<Figure>> {
    let mut times = Vec::new();
    for _ in 0..rounds * STARTS_A_ROUND {
        let mut dormer = Dormer::start("", &["--camera", TEST], &[])?;
        times.push(milliseconds(dormer.control.shown_since(TEST)? - dormer.started));
        let slot = dormer.control.status()?.tile(TEST).context("the camera's tile is gone")?.rect;
        verify::camera(&dormer.control.screenshot()?, slot)?;
    }
    let note = format!("the slowest of {} starts takes {:.0}", times.len(), largest(times.clone()));
    Ok(vec![Figure::new("first frame", median(times), "ms").target(AtMost(150.0)).note(note)])
}

//! Whether one output's long draws make it or its neighbour miss vblanks.

use anyhow::Result;
use dormer_ipc::Rect;

use super::camera::TEST;
use crate::clock::{self, PERIOD};
use crate::dormer::{self, Dormer, SOFTWARE};
use crate::report::Figure;
use crate::report::Target::Under;
use crate::stats::percent;
use crate::turns::{TURN, WARM_UP};
use crate::workload::{FULL_HD, changing, grid};
use crate::{guest, verify};

const OUTPUTS: &str = "[[output]]\nname = 'large'\nmode = '3840x2160'\n\
    [[output]]\nname = 'small'\nmode = '1920x1080'\n";
const CAMERA: &str = "[[camera]]\ndevice = 'test'\nformat = 'YUYV'\nmode = '1920x1080@60'\n";

/// `guest0` fills a 4K output, and the test camera fills a 1080p one. `more` is added to the config.
pub fn start(more: &str) -> Result<Dormer> {
    let screens = changing((3840, 2160), &[Rect { x: 0, y: 0, width: 3840, height: 2160 }]);
    let config = dormer::config_for(&screens)
        + "output = 'large'\n"
        + &dormer::slot("camera = 'test'", grid(1, 1, FULL_HD)[0])
        + "output = 'small'\n";
    let mut dormer = Dormer::start(&(config + OUTPUTS + CAMERA + more), SOFTWARE, &screens)?;
    dormer.control.shown_since(TEST)?;
    Ok(dormer)
}

pub fn beside_camera(rounds: u32) -> Result<Vec<Figure>> {
    let mut dormer = start("")?;
    let control = &mut dormer.control;
    let ((before, after, vblanks), _) = guest::flip_during(&mut dormer.guests, || {
        clock::sleep(WARM_UP)?;
        let (before, start) = (control.status()?.outputs, clock::now());
        // One long run: a median of short ones would hide a rare stall.
        clock::sleep(TURN * 2 * rounds)?;
        let after = control.status()?.outputs;
        Ok((before, after, (clock::now() - start).div_duration_f64(PERIOD).round() as u64))
    })?;
    dormer.verify()?;
    verify::camera(&dormer.control.screenshot_of(Some("small"))?, grid(1, 1, FULL_HD)[0])?;

    let figures = before.iter().zip(&after).map(|(before, after)| {
        let frames = after.frames - before.frames;
        let name = format!("vblanks missed, {}x{}", after.width, after.height);
        Figure::new(name, percent(vblanks.saturating_sub(frames), vblanks), "%")
            .target(Under(1.0))
            .note(format!("{frames} frames in {vblanks} vblanks"))
    });
    Ok(figures.collect())
}

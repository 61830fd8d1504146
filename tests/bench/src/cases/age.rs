//! A camera frame's way from capture to the screen.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::clock::{self, PERIOD, milliseconds};
use crate::dormer::{self, Dormer, SOFTWARE};
use crate::report::Figure;
use crate::report::Target::AtLeast;
use crate::stats::{largest, median, percent};
use crate::turns::{TURN, WARM_UP};
use crate::workload::{FULL_HD, changing, grid};
use crate::{guest, verify};

pub fn beside_eight(rounds: u32) -> Result<Vec<Figure>> {
    let slots = grid(9, 3, (640, 360));
    let screens = changing(FULL_HD, &slots[..8]);
    // At 29 Hz, its frames come at every phase of the output's.
    let config = dormer::config_for(&screens)
        + &dormer::slot("camera = 'test'", slots[8])
        + "safety-critical = true\n[[camera]]\ndevice = 'test'\nmode = '1280x720@29'\n";
    let mut dormer = Dormer::start(&config, SOFTWARE, &screens)?;
    guest::flip_for(&mut dormer.guests, WARM_UP)?;
    let (vblanks, control) = (dormer.vblanks()?, &mut dormer.control);
    let (ages, _) = guest::flip_during(&mut dormer.guests, || {
        let (mut ages, end) = (BTreeMap::new(), clock::now() + TURN * 2 * rounds);
        while clock::now() < end {
            clock::sleep_until(vblanks.after(clock::now()) + PERIOD / 8)?;
            for age in control.picture_ages()? {
                ages.insert(
                    Duration::from_nanos(age.captured_ns),
                    Duration::from_micros(age.age_us),
                );
            }
        }
        verify::camera(&control.screenshot()?, slots[8])?;
        Ok(ages)
    })?;
    ensure!(!ages.is_empty(), "the camera showed no frame");

    let share_at_next_vblank = |notice: Duration| {
        let frames =
            ages.iter().filter(|&(&captured, _)| vblanks.after(captured) - captured >= notice);
        let on_time = frames
            .clone()
            .filter(|&(&captured, &age)| vblanks.between(captured, captured + age) <= 1);
        percent(on_time.count() as u64, frames.count() as u64)
    };
    let times = || ages.values().copied().map(milliseconds);
    Ok(vec![
        Figure::new("at the next vblank", share_at_next_vblank(PERIOD / 2), "%")
            .target(AtLeast(99.0))
            .note("of the frames captured in the first half of a refresh".to_owned()),
        Figure::new("the same, of all frames", share_at_next_vblank(Duration::ZERO), "%")
            .note(format!("{} frames", ages.len())),
        Figure::new("median age", median(times()), "ms"),
        Figure::new("worst age", largest(times()), "ms"),
    ])
}

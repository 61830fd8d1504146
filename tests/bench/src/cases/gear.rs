//! How soon reverse gear brings up the rear camera.

use std::io;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use evdev::uinput::VirtualDevice;
use evdev::{AttributeSet, EventType, InputEvent, SwitchCode};

use super::camera::TEST;
use crate::clock::{self, PERIOD, Time, Vblanks, milliseconds};
use crate::dormer::{self, Control, Dormer, SOFTWARE};
use crate::report::Figure;
use crate::report::Target::AtMost;
use crate::stats::{largest, median, phases};
use crate::workload::full_screen;
use crate::{guest, verify};

const TRIES_A_ROUND: usize = 12;
const SWITCH: SwitchCode = SwitchCode::SW_DOCK;

enum Gear {
    Switch {
        device: VirtualDevice,
        node: PathBuf,
    },
    /// The `scene` request stands in, because uinput gave this error.
    Request(io::Error),
}

impl Gear {
    fn new() -> Self {
        let switch = || {
            let builder = VirtualDevice::builder()?.name("dormer-bench gear");
            let mut device = builder.with_switches(&AttributeSet::from_iter([SWITCH]))?.build()?;
            let node = device.enumerate_dev_nodes_blocking()?.next();
            let node = node.ok_or(io::ErrorKind::NotFound)??;
            Ok(Self::Switch { device, node })
        };
        switch().unwrap_or_else(Self::Request)
    }

    fn config(&self) -> String {
        let Self::Switch { node, .. } = self else { return String::new() };
        let node = node.display();
        format!("[[trigger]]\nscene = 'reverse'\ndevice = '{node}'\ncode = '{SWITCH:?}'\n")
    }

    fn shift(&mut self, control: &mut Control, is_reverse: bool) -> Result<()> {
        let event = InputEvent::new(EventType::SWITCH.0, SWITCH.0, is_reverse.into());
        match self {
            Self::Switch { device, .. } => Ok(device.emit(&[event])?),
            Self::Request(_) => control.set_scene(if is_reverse { "reverse" } else { "main" }),
        }
    }

    /// Returns when the gear was engaged, and the vblank that showed the camera.
    fn engage(&mut self, control: &mut Control) -> Result<(Time, Time)> {
        let event = clock::now();
        self.shift(control, true)?;
        // Asking any sooner would wake the compositor while it is being timed.
        clock::sleep(PERIOD * 3)?;
        let shown = control.shown_since(TEST)?;
        ensure!(shown > event, "the camera was on show before the gear was engaged");
        Ok((event, shown))
    }

    fn release(&mut self, control: &mut Control) -> Result<()> {
        self.shift(control, false)?;
        clock::wait_for("the camera to leave the output", || {
            Ok((control.status()?.tile(TEST).and_then(|it| it.shown_since_ns).is_none())
                .then_some(()))
        })?;
        // The guest gets back into its stride.
        clock::sleep(PERIOD * 3)
    }
}

pub fn reverse(rounds: u32) -> Result<Vec<Figure>> {
    let (mut gear, screens) = (Gear::new(), full_screen());
    let slot = screens[0].slot;
    let config = dormer::config_for(&screens)
        + "[[scene]]\nname = 'reverse'\n"
        + &dormer::slot("camera = 'test'", slot)
        + "safety-critical = true\n[[camera]]\ndevice = 'test'\nwarm = true\n"
        + &gear.config();
    let mut dormer = Dormer::start(&config, SOFTWARE, &screens)?;
    let vblanks = dormer.vblanks()?;
    let control = &mut dormer.control;
    clock::wait_for("the camera to warm up", || {
        Ok(control.status()?.camera(TEST).is_some_and(|camera| camera.frames > 1).then_some(()))
    })?;

    let count = TRIES_A_ROUND * rounds as usize;
    let (tries, _) = guest::flip_during(&mut dormer.guests, || {
        let tries = try_often(&mut gear, control, vblanks, count)?;
        gear.engage(control)?;
        verify::camera(&control.screenshot()?, slot)?;
        Ok(tries)
    })?;

    let passed = tries.iter().map(|&(event, shown)| f64::from(vblanks.between(event, shown)));
    let times = || tries.iter().map(|&(event, shown)| milliseconds(shown - event));
    let means = match gear {
        Gear::Switch { .. } => "by a uinput switch".into(),
        Gear::Request(error) => {
            format!("by the scene request, for want of uinput: {}", error.kind())
        }
    };
    Ok(vec![
        Figure::new("median", median(times()), "ms").note(means),
        Figure::new("worst", largest(times()), "ms").note(format!("of {count} tries")),
        Figure::new("worst, in vblanks", largest(passed), "vblanks").target(AtMost(2.0)),
    ])
}

fn try_often(
    gear: &mut Gear,
    control: &mut Control,
    vblanks: Vblanks,
    count: usize,
) -> Result<Vec<(Time, Time)>> {
    let mut tries = Vec::new();
    for offset in phases().take(count).map(|phase| PERIOD.mul_f64(phase)) {
        clock::sleep_until(vblanks.after(clock::now()) + offset)?;
        tries.push(gear.engage(control)?);
        gear.release(control)?;
    }
    Ok(tries)
}

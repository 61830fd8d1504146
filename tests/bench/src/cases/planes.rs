//! What a flip costs dom0 on real Xen, under emulation, with planes and without.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use dormer_ipc::Path;
use dormer_xen_tests::{Dormer, Guest, Kms, Machine, Observed, Rig, Shell};

use crate::clock;
use crate::dormer::config_for;
use crate::report::Figure;
use crate::report::Target::AtMost;
use crate::turns::{Contender, Turn, compare};
use crate::workload::{changing, grid};

const SIZE: (u32, u32) = (960, 540);
/// Turns are this much longer here, as `xl` gives tenths of a second.
const STRETCH: u32 = 10;

pub fn cost(rounds: u32) -> Result<Vec<Figure>> {
    // The rig is written for tests, and reports a fault by a panic.
    std::panic::catch_unwind(|| measure(rounds)).map_err(|_| anyhow!("the rig failed"))?
}

fn measure(rounds: u32) -> Result<Vec<Figure>> {
    let rig = Rig::boot(&Machine::Vga, &[]);
    rig.run("modprobe vkms enable_overlay=1; udevadm settle");
    let config = "guests.trusted = ['guest0', 'guest1', 'guest2', 'guest3']\n".to_owned()
        + &config_for(&changing(SIZE, &grid(4, 2, SIZE)));
    let options =
        format!("--size 1920x1080 --renderer software --device {}", Kms::new(&rig, 1).path);
    let dormer = Dormer::start_configured(&rig, &config, &options);
    let size = format!("{}x{}", SIZE.0, SIZE.1);
    let display = format!("vdispl=['backend=0,be-alloc=1,connectors=main:{size}']");
    // One after the other, as guests that boot together take several times as long.
    let guests = [0, 1, 2, 3].map(|number| {
        let guest = Guest::create(&rig, &format!("guest{number}"), "pvh", &[&display]);
        guest.load_display_driver();
        guest
    });
    // It flips between colour bars and plain grey.
    guests.iter().for_each(|guest| guest.modetest(&format!("-s $1:{size} -v")));

    let [mut planes, mut mapped] = [Path::Scanout, Path::Mapped].map(|path| Dom0 {
        rig: &rig,
        dormer: &dormer,
        config: &config,
        path,
    });
    let [planes, mapped] = compare(rounds, [&mut planes, &mut mapped])?;
    let unit = "emulated ms a flip";
    Ok(vec![
        Figure::new("dom0, on planes", planes.cpu, unit),
        Figure::new("dom0, mapped", mapped.cpu, unit),
        Figure::new("planes / mapped", planes.cpu / mapped.cpu, "x").target(AtMost(0.25)),
    ])
}

/// All of dom0, kernel included, with every guest on one path.
struct Dom0<'a> {
    rig: &'a Rig,
    dormer: &'a Dormer<'a>,
    config: &'a str,
    path: Path,
}

impl Dom0<'_> {
    /// The CPU time that Xen has given to dom0.
    fn cpu_time(&self) -> Result<Duration> {
        Ok(Duration::from_secs_f64(self.rig.run("set -- $(xl list 0); echo ${!#}").parse()?))
    }

    fn flips(&self) -> Result<u64> {
        let tiles = self.dormer.status().tiles;
        ensure!(
            tiles.iter().all(|it| it.path == Some(self.path)),
            "a guest has left its path: {tiles:?}"
        );
        Ok(tiles.iter().map(|tile| tile.frames).sum())
    }
}

impl Contender for Dom0<'_> {
    fn take_turn(&mut self, length: Duration) -> Result<Turn> {
        let config = format!("graphics.scanout = {}\n{}", self.path == Path::Scanout, self.config);
        self.rig.run(&format!("cat >/tmp/dormer.toml <<'END'\n{config}\nEND\ndormer reload"));
        self.dormer.wait_for("the four guests to take their path", |status| {
            status.tiles.iter().filter(|it| it.path == Some(self.path) && it.frames > 1).count()
                == 4
        });
        let (flips, before) = (self.flips()?, self.cpu_time()?);
        clock::sleep(length * STRETCH)?;
        let (frames, after) = (self.flips()? - flips, self.cpu_time()?);
        Ok(Turn { cpu: after - before, part: Duration::ZERO, frames })
    }
}

//! A headless `dormer run`, with a simulator and guests of its own.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use dormer_ipc::{Client, Rect, Request, Status, Tile};
use dormer_sim::Machine;
use image::RgbImage;

use crate::clock::{self, Time, Vblanks};
use crate::guest::{self, Guest};
use crate::process::{Home, Process};
use crate::turns::{Contender, Turn};
use crate::workload::Screen;
use crate::{usage, verify};

pub const SOFTWARE: &[&str] = &["--renderer", "software"];
pub const GL: &[&str] = &["--renderer", "gl"];

pub fn program() -> Result<PathBuf> {
    let path = std::env::current_exe()?.with_file_name("dormer");
    ensure!(path.exists(), "there is no {}; run scripts/bench, which builds it", path.display());
    Ok(path)
}

/// An ivi config whose one scene, `main`, has a slot for each of these guests.
pub fn config_for(screens: &[Screen]) -> String {
    let slots = screens.iter().enumerate();
    let slots = slots.map(|(index, it)| slot(&format!("domain = 'guest{index}'"), it.slot));
    format!("mode = 'ivi'\n[[scene]]\nname = 'main'\n{}", slots.collect::<String>())
}

/// A slot of the scene above it.
pub fn slot(matching: &str, Rect { x, y, width, height }: Rect) -> String {
    format!("[[scene.slot]]\nmatch = {{ {matching} }}\nrect = [{x}, {y}, {width}, {height}]\n")
}

pub struct Dormer {
    // It goes first, so that it does not see its guests and its machine vanish.
    process: Process,
    command: Command,
    /// Just before the process was started.
    pub started: Time,
    pub control: Control,
    pub guests: Vec<Guest>,
    screens: Vec<Screen>,
    pub machine: Machine,
    pub home: Home,
}

impl Dormer {
    /// Shows `screens` and nothing else.
    pub fn showing(screens: &[Screen], options: &[&str]) -> Result<Self> {
        Self::start(&config_for(screens), options, screens)
    }

    /// The same in software, with a file where its state folder would be, so that it keeps nothing.
    pub fn showing_without_state(screens: &[Screen]) -> Result<Self> {
        let home = Home::new()?;
        fs::write(home.path("dormer.sock.state"), "")?;
        Self::start_in(home, &config_for(screens), SOFTWARE, screens)
    }

    pub fn start(config: &str, options: &[&str], screens: &[Screen]) -> Result<Self> {
        Self::start_in(Home::new()?, config, options, screens)
    }

    fn start_in(home: Home, config: &str, options: &[&str], screens: &[Screen]) -> Result<Self> {
        let machine = Machine::start()?;
        fs::write(home.path("config.toml"), config)?;
        let mut command = home.command(program()?);
        command.args(["run", "--backend", "headless", "--config", "config.toml"]).args(options);
        // Also with no guests: on a Xen host it would otherwise take over the real ones.
        command.arg("--simulator").arg(machine.directory());
        let started = clock::now();
        let (process, control) = launch(&home, &mut command)?;
        let mut guests = Vec::new();
        for (index, screen) in screens.iter().enumerate() {
            clock::check_interrupt()?;
            let guest = Guest::start(&machine, format!("guest{index}"), &screen.frames);
            let failure = || format!("guest {index} cannot start{}", process.last_words());
            guests.push(guest.with_context(failure)?);
        }
        let screens = screens.to_vec();
        Ok(Self { process, command, started, control, guests, screens, machine, home })
    }

    /// Kills the process with SIGKILL, and starts another as soon as it has gone, as the service does.
    pub fn kill_and_start(&mut self) -> Result<()> {
        self.process.kill();
        self.started = clock::now();
        (self.process, self.control) = launch(&self.home, &mut self.command)?;
        Ok(())
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    pub fn vblanks(&mut self) -> Result<Vblanks> {
        self.control.shown_since("guest0/main").map(Vblanks)
    }

    /// Checks both frames of every guest on the output.
    pub fn verify(&mut self) -> Result<()> {
        for frame in [1, 0] {
            self.guests.iter_mut().try_for_each(|guest| guest.show(frame))?;
            verify::screens(&self.control.screenshot()?, &self.screens, frame)?;
        }
        Ok(())
    }
}

fn launch(home: &Home, command: &mut Command) -> Result<(Process, Control)> {
    let mut process = home.spawn("dormer", command)?;
    let client = process.wait_for_start(|| Client::connect(&home.path("dormer.sock")).ok())?;
    Ok((process, Control(client)))
}

impl Contender for Dormer {
    fn take_turn(&mut self, length: Duration) -> Result<Turn> {
        let frames = self.control.total(|tile| tile.frames)?;
        let start = usage::cpu_time(self.id())?;
        guest::flip_for(&mut self.guests, length)?;
        let cpu = usage::cpu_time(self.id())? - start;
        let frames = self.control.total(|tile| tile.frames)? - frames;
        Ok(Turn { cpu, part: Duration::ZERO, frames })
    }
}

/// A connection to the control socket.
pub struct Control(Client);

impl Control {
    pub fn status(&mut self) -> Result<Status> {
        Ok(self.0.request(&Request::Status)?)
    }

    pub fn picture_ages(&mut self) -> Result<Vec<dormer_ipc::PictureAge>> {
        Ok(self.0.request::<dormer_ipc::FullStatus>(&Request::Status)?.picture_ages)
    }

    /// Adds up a counter over all tiles.
    pub fn total(&mut self, counter: impl Fn(&Tile) -> u64) -> Result<u64> {
        Ok(self.status()?.tiles.iter().map(counter).sum())
    }

    /// Waits for a tile's picture, and returns the vblank that brought it onto the output.
    pub fn shown_since(&mut self, tile: &str) -> Result<Time> {
        clock::wait_for(&format!("the tile {tile} to be shown"), || {
            Ok(self.status()?.tile(tile).and_then(|it| it.shown_since_ns).map(Time::from_nanos))
        })
    }

    pub fn set_scene(&mut self, name: &str) -> Result<()> {
        self.0.request::<serde_json::Value>(&Request::Scene { name: name.into() })?;
        Ok(())
    }

    pub fn screenshot(&mut self) -> Result<RgbImage> {
        self.screenshot_of(None)
    }

    /// `None` is the first output.
    pub fn screenshot_of(&mut self, output: Option<&str>) -> Result<RgbImage> {
        Ok(image::load_from_memory(&self.0.screenshot(None, output)?)?.into_rgb8())
    }
}

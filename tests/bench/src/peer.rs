//! What Dormer replaces: the copying client on another compositor.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use image::RgbImage;

use crate::clock::{self, PATIENCE};
use crate::copier::{Job, Order, Report};
use crate::process::{Home, Process};
use crate::turns::{Contender, Turn};
use crate::workload::{self, FULL_HD, Screen, Size};
use crate::{usage, verify};

/// The name that sway picks.
pub const SOCKET: &str = "wayland-1";
/// Of Weston's shells, this one costs least and needs no seat.
const LIGHTEST_SHELL: &str = "fullscreen-shell.so";

/// The window floats. Full-screen, headless sway would pretend to scan it out and draw nothing.
const SWAY_CONFIG: &str = "xwayland disable\nswaybg_command -\nswaynag_command -\n\
    default_floating_border none\nfor_window [app_id=\"copier\"] floating enable\n";

#[derive(Clone, Copy)]
pub enum Compositor {
    Weston,
    /// With its GL renderer in place of pixman.
    WestonGl,
    Sway,
}

impl Compositor {
    pub fn name(self) -> &'static str {
        match self {
            Self::Weston => "Weston",
            Self::WestonGl => "Weston GL",
            Self::Sway => "sway",
        }
    }

    fn command(self, home: &Home) -> Result<Command> {
        match self {
            Self::Weston => Ok(weston(home, "pixman", LIGHTEST_SHELL, FULL_HD)),
            Self::WestonGl => Ok(weston(home, "gl", LIGHTEST_SHELL, FULL_HD)),
            Self::Sway => {
                let (width, height) = FULL_HD;
                let output = format!("output * mode --custom {width}x{height}@60Hz\n");
                fs::write(home.path("config"), output + SWAY_CONFIG)?;
                let mut command = home.ordinary_command("sway")?;
                command.args(["--config", "config"]);
                command.envs([("WLR_BACKENDS", "headless"), ("WLR_RENDERER", "pixman")]);
                Ok(command)
            }
        }
    }

    pub fn screenshot(self, home: &Home) -> Result<RgbImage> {
        // Each leaves a PNG file in its working folder.
        let program = match self {
            Self::Weston | Self::WestonGl => "weston-screenshooter",
            Self::Sway => "grim",
        };
        let (folder, mut command) = (tempfile::tempdir()?, home.command(program));
        command.current_dir(&folder).env("WAYLAND_DISPLAY", SOCKET);
        home.spawn(program, &mut command)?.finish()?;
        let file = fs::read_dir(&folder)?.next().with_context(|| format!("{program} left no file"));
        Ok(image::open(file??.path())?.into_rgb8())
    }
}

pub fn weston(home: &Home, renderer: &str, shell: &str, (width, height): Size) -> Command {
    let mut command = home.command("weston");
    command.args(["--backend=headless-backend.so", &format!("--use-{renderer}"), "--no-config"]);
    // `--debug` allows screenshots.
    command.args(["--idle-time=0", "--debug"]).arg(format!("--shell={shell}"));
    command.args([format!("--width={width}"), format!("--height={height}")]);
    command.arg(format!("--socket={SOCKET}"));
    command
}

pub struct Peer {
    pub compositor: Compositor,
    copier: Process,
    server: Process,
    orders: BufReader<UnixStream>,
    screens: Vec<Screen>,
    _frames: File,
    home: Home,
}

impl Peer {
    pub fn start(compositor: Compositor, screens: &[Screen]) -> Result<Self> {
        let home = Home::new()?;
        let mut server = home.spawn(compositor.name(), &mut compositor.command(&home)?)?;
        server.wait_for_start(|| UnixStream::connect(home.path(SOCKET)).ok())?;

        let frames = workload::share(screens)?;
        let job = Job {
            frames: format!("/proc/{}/fd/{}", std::process::id(), frames.as_raw_fd()).into(),
            size: screens[0].frames.size,
            slots: screens.iter().map(|screen| screen.slot).collect(),
            animated: screens[0].frames.animated.map(|subject| subject.name().into()),
        };
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_read_timeout(Some(PATIENCE))?;
        let mut command = home.command(std::env::current_exe()?);
        command.arg("--copier").arg(serde_json::to_string(&job)?).env("WAYLAND_DISPLAY", SOCKET);
        let copier = home.spawn("copier", command.stdin(OwnedFd::from(theirs)))?;
        let (orders, screens) = (BufReader::new(ours), screens.to_vec());
        Ok(Self { compositor, copier, server, orders, screens, _frames: frames, home })
    }

    /// Of the compositor and the client together.
    pub fn memory(&self) -> Result<f64> {
        Ok(usage::memory(self.server.id())? + usage::memory(self.copier.id())?)
    }

    /// Checks both frames of every guest. The inner error says what is wrong with the picture.
    pub fn verify(&mut self) -> Result<Result<()>> {
        let mut verdict = Ok(());
        for frame in [1, 0] {
            self.order(&Order::Show(frame))?;
            let screenshot = self.compositor.screenshot(&self.home)?;
            verdict = verdict.and(verify::screens(&screenshot, &self.screens, frame));
        }
        Ok(verdict)
    }

    fn order(&mut self, order: &Order) -> Result<Report> {
        clock::check_interrupt()?;
        let mut exchange = || -> Result<Report> {
            self.orders.get_mut().write_all((serde_json::to_string(order)? + "\n").as_bytes())?;
            let mut answer = String::new();
            self.orders.read_line(&mut answer)?;
            Ok(serde_json::from_str(&answer)?)
        };
        exchange().ok().with_context(|| {
            let (name, logs) = (self.compositor.name(), [&self.copier, &self.server]);
            let logs = logs.map(Process::last_words).concat();
            format!("the copying client on {name} does not answer{logs}")
        })
    }

    fn cpu_times(&self) -> Result<[Duration; 2]> {
        Ok([usage::cpu_time(self.copier.id())?, usage::cpu_time(self.server.id())?])
    }
}

impl Contender for Peer {
    fn take_turn(&mut self, length: Duration) -> Result<Turn> {
        let before = self.cpu_times()?;
        let report = self.order(&Order::FlipFor(length))?;
        let after = self.cpu_times()?;
        let [copying, drawing] = [0, 1].map(|process| after[process] - before[process]);
        let copying = copying - report.guests_time;
        Ok(Turn { cpu: copying + drawing, part: copying, frames: report.frames_shown })
    }
}

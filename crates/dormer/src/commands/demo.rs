//! `dormer demo`: the real backend, with simulated guests in processes of their own.

use std::path::PathBuf;
use std::process::{Child, Command, ExitCode};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use dormer_pictures::Subject;
use dormer_sim::{DisplayConfig, Machine};

use super::demo_guest::{camera_settings, subject_of};
use super::run::origin;
use crate::backend::{self, Backend};
use crate::cli::{BackendChoice, DemoOptions};
use crate::control::{Server, encode_png};
use crate::process::settings::Origin;
use crate::state::{Compositor, Dormer};

const HEADLESS_RUN: Duration = Duration::from_secs(5);
const HEADLESS_SCREENSHOT: &str = "dormer-demo.png";
const BOOT_TIMEOUT: Duration = Duration::from_secs(60);
/// A guest counts as running once both of its buffers have been through.
const WARM_UP_VERSIONS: u64 = 6;

pub fn run(mut options: DemoOptions) -> Result<ExitCode> {
    let machine = Machine::start().context("cannot start the simulator")?;
    let mut compositor = open_compositor(&mut options)?;
    compositor.state.handle_signals()?;
    compositor.state.serve_simulated_guests(&machine)?;
    let control = Server::bind().inspect_err(|error| tracing::warn!("{error:#}")).ok();
    control
        .iter()
        .try_for_each(|control| control.serve(&compositor.state.event_loop, Default::default()))?;
    // The map shows the camera too, or the cluster if it is alone.
    let camera = compositor.state.config.cameras.first().map(|camera| camera.name.as_str());
    let camera_of = |index| camera.filter(|_| index + 1 == options.guests.min(2));
    let mut guests = (0..options.guests)
        .map(|index| Guest::boot(&machine, index, camera_of(index), &options))
        .collect::<Result<Vec<_>>>()?;
    compositor.state.children.launch_main(&options.run.command)?;

    let all_drawing = |state: &Dormer| {
        progress(state).iter().filter(|(_, done)| *done >= WARM_UP_VERSIONS).count()
            == usize::from(options.guests)
    };
    compositor.run_until(Some(BOOT_TIMEOUT), |state| {
        all_drawing(state) || guests.iter_mut().any(Guest::has_ended)
    })?;
    if let Some(code) = compositor.state.exit {
        return Ok(code);
    }
    ensure!(all_drawing(&compositor.state), "a simulated guest did not start");

    if matches!(compositor.state.backend, Backend::Headless(_)) {
        options.seconds.get_or_insert(HEADLESS_RUN);
        options.screenshot.get_or_insert(PathBuf::from(HEADLESS_SCREENSHOT));
    }
    let (start, before) = (Instant::now(), progress(&compositor.state));
    compositor.run_until(options.seconds, |_| false)?;
    let seconds = start.elapsed().as_secs_f64();
    for ((name, first), (_, last)) in before.iter().zip(progress(&compositor.state)) {
        let rate = last.saturating_sub(*first) as f64 / seconds;
        super::print(format!("{name:<20} {rate:5.1} Hz\n"))?;
    }
    if let Some(file) = &options.screenshot {
        super::save(file, &encode_png(&compositor.state.screenshot()?)?)?;
        super::print(format!("wrote {}\n", file.display()))?;
    }
    Ok(compositor.state.exit.unwrap_or_default())
}

/// A demo over SSH finds a KMS device that it may not use, and should still show something.
fn open_compositor(options: &mut DemoOptions) -> Result<Compositor> {
    let run = &mut options.run;
    let settings = Origin { fakes_cameras: run.camera.is_empty(), ..origin(run) }.load()?;
    let guessed = run.backend == BackendChoice::Auto && run.device.is_none();
    let open =
        |run: &_| Compositor::new(settings.clone(), run, Default::default(), Default::default());
    match open(run) {
        Err(error) if guessed && backend::resolve(run) != BackendChoice::Headless => {
            tracing::warn!("running headless: {error:#}");
            run.backend = BackendChoice::Headless;
            open(run)
        }
        opened => opened,
    }
}

/// Each guest tile's name, and how many of its frames have been completed.
fn progress(state: &Dormer) -> Vec<(String, u64)> {
    let guests = state.tiles.iter().filter(|(_, tile)| tile.domain().is_some());
    guests.map(|(_, tile)| (tile.name.clone(), tile.completed)).collect()
}

/// Killed when dropped.
struct Guest(Child);

impl Guest {
    fn boot(
        machine: &Machine,
        index: u16,
        camera: Option<&str>,
        options: &DemoOptions,
    ) -> Result<Self> {
        let name = match (subject_of(index + 1).name(), usize::from(index) / Subject::ALL.len()) {
            (name, 0) => name.to_owned(),
            (name, round) => format!("{name}-{}", round + 1),
        };
        let size = (options.guest_size.width.into(), options.guest_size.height.into());
        let display =
            DisplayConfig { connectors: vec![("main".into(), size)], ..Default::default() };
        let mut toolstack = machine.toolstack()?;
        let domain = toolstack.create_domain(&name)?;
        toolstack.attach_display(domain, &display)?;
        if let Some(camera) = camera {
            toolstack.attach_camera(domain, &camera_settings(camera, size))?;
        }
        let mut command = Command::new(std::env::current_exe()?);
        command.arg("demo-guest").arg(machine.directory()).arg(domain.to_string());
        Ok(Self(command.spawn().context("cannot start a simulated guest")?))
    }

    fn has_ended(&mut self) -> bool {
        !matches!(self.0.try_wait(), Ok(None))
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

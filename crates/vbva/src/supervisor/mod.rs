//! Takes an xl config to a running guest, and starts it again whenever it reboots.

mod config;
mod syntax;
#[cfg(test)]
mod tests;
mod xl;

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, Sender};
use std::{env, thread};

use anyhow::{Context, anyhow, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use self::config::Config;
use self::xl::Xl;
use crate::folder;

/// With no `unique-id`, it serves all of the guest's tiles.
const INPUT_DEVICE: [&str; 4] =
    ["backend-type=linux", "feature-abs-pointer=1", "width=32767", "height=32767"];

enum Event {
    /// The domain exists, and is paused.
    Created(u16),
    Rebooted,
    XlExited,
    ServerExited(ExitStatus),
    /// The user wants the guest to stop.
    Interrupted,
}

struct Supervisor {
    config: Config,
    screens: u32,
    directory: PathBuf,
    xl: Xl,
    /// The program whose `vbva serve` is the server.
    program: PathBuf,
    sender: Sender<Event>,
    events: Receiver<Event>,
}

/// One domain, from its creation until nothing is left of it.
#[derive(Default)]
struct Life {
    domain: Option<u16>,
    has_server: bool,
    has_xl_exited: bool,
    has_rebooted: bool,
    interruptions: u32,
    failure: Option<anyhow::Error>,
}

pub fn supervise(config: &Path, screens: u32, directory: &Path) -> anyhow::Result<()> {
    ensure!(
        cfg!(target_arch = "x86_64"),
        "VBVA needs an HVM guest, which only x86-64 has; give this guest a vdispl line instead"
    );
    let config = Config::load(config, screens)?;
    let (sender, events) = mpsc::channel();
    let (mut signals, interrupter) = (Signals::new([SIGINT, SIGTERM, SIGHUP])?, sender.clone());
    thread::spawn(move || {
        // A closed terminal is no reason to stop a guest.
        for _ in signals.forever().filter(|&signal| signal != SIGHUP) {
            let _ = interrupter.send(Event::Interrupted);
        }
    });
    let (xl, directory) = (Xl { program: "xl".into() }, directory.to_owned());
    let program = env::current_exe().context("cannot find this program, to start the server")?;
    Supervisor { config, screens, directory, xl, program, sender, events }.run()
}

impl Supervisor {
    fn run(&self) -> anyhow::Result<()> {
        let name = &self.config.name;
        loop {
            self.xl.create(&self.config, self.sender.clone())?;
            let mut life = Life::default();
            while life.has_server || !life.has_xl_exited {
                let event = self.events.recv()?;
                if let Err(failure) = self.handle(event, &mut life) {
                    // Nothing answers its accesses, so it would hang at the next.
                    self.destroy(&life).with_context(|| format!("{failure:#}"))?;
                    life.failure.get_or_insert(failure.context(format!("destroyed {name}")));
                }
            }
            if let Some(failure) = life.failure {
                return Err(failure);
            }
            ensure!(life.domain.is_some(), "xl could not create {name}");
            if !life.has_rebooted || life.interruptions > 0 {
                tracing::info!("{name} has stopped");
                return Ok(());
            }
            tracing::info!("{name} is rebooting");
        }
    }

    fn handle(&self, event: Event, life: &mut Life) -> anyhow::Result<()> {
        match event {
            // xl says so again after a kexec, which takes the card away.
            Event::Created(_) if life.domain.is_some() => {
                tracing::warn!("{} has no display until it reboots", self.config.name);
            }
            Event::Created(domain) => {
                life.domain = Some(domain);
                match life.interruptions {
                    0 => self.boot(domain, life)?,
                    _ => self.destroy(life)?,
                }
            }
            Event::Rebooted => life.has_rebooted = true,
            Event::XlExited => life.has_xl_exited = true,
            Event::ServerExited(status) => {
                life.has_server = false;
                // Its sandbox keeps the server from doing this.
                if let Some(domain) = life.domain {
                    folder::remove(&self.directory, domain);
                }
                ensure!(status.success() || life.failure.is_some(), "its server died ({status})");
            }
            Event::Interrupted => {
                life.interruptions += 1;
                self.stop(life).unwrap_or_else(|error| tracing::warn!("{error:#}"));
            }
        }
        Ok(())
    }

    fn boot(&self, domain: u16, life: &mut Life) -> anyhow::Result<()> {
        let (name, id) = (&self.config.name, domain.to_string());
        let mut server = Command::new(&self.program)
            .args(["vbva", "serve", &format!("--domain={id}"), &format!("--name={name}")])
            .arg(format!("--screens={}", self.screens))
            .arg(format!("--videoram={}", self.config.videoram))
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot run {}", self.program.display()))?;
        life.has_server = true;
        let greeting = server.stdout.take().and_then(|out| BufReader::new(out).lines().next());
        let sender = self.sender.clone();
        thread::spawn(move || {
            server.wait().map(|end| sender.send(Event::ServerExited(end)).is_ok())
        });
        greeting.ok_or_else(|| anyhow!("its server did not start"))??;

        // The guest reads its input device's features once, so they must be there before it runs.
        self.xl.run(&[&["vkb-attach", &id], INPUT_DEVICE.as_slice()].concat())?;
        self.xl.run(&["unpause", &id])?;
        let socket = folder::socket_path(&self.directory, domain);
        tracing::info!(
            "{name} is running as domain {id}, with its screens at {}",
            socket.display()
        );
        Ok(())
    }

    fn stop(&self, life: &Life) -> anyhow::Result<()> {
        match life.domain {
            Some(domain) if life.interruptions == 1 => {
                tracing::info!("asking {} to shut down; once more destroys it", self.config.name);
                // -F presses the power button of a guest that has no Xen drivers running.
                self.xl.run(&["shutdown", "-F", &domain.to_string()])
            }
            _ => self.destroy(life),
        }
    }

    /// Destroys the domain. It is no error if the domain has gone already.
    fn destroy(&self, life: &Life) -> anyhow::Result<()> {
        let Some(id) = life.domain.map(|domain| domain.to_string()) else { return Ok(()) };
        let has_gone = || self.xl.run(&["domname", &id]).is_err();
        self.xl.run(&["destroy", &id]).or_else(|error| if has_gone() { Ok(()) } else { Err(error) })
    }
}

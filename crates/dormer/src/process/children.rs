//! Starting Wayland programs.

use std::env;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, WaitOptions, getpid, kill_process, waitpid};

use super::last_good::STATE_VARIABLE;

/// Lists the children across `exec`: our own process id, the main program's or 0, and the others'.
/// The `1` is the format's version.
const EXEC_VARIABLE: &str = "DORMER_CHILDREN_1";

pub struct Children {
    wayland_display: String,
    /// The command line's program.
    main: Option<Pid>,
    launched: Vec<Pid>,
}

impl Children {
    pub fn new(wayland_display: String) -> Self {
        Self { wayland_display, main: None, launched: Vec::new() }
    }

    /// Lists the children for the program that will replace this one.
    pub fn pass_on(&self, successor: &mut Command) {
        let all =
            [Some(getpid()), self.main].into_iter().chain(self.launched.iter().copied().map(Some));
        let all: Vec<_> = all.map(|pid| Pid::as_raw(pid).to_string()).collect();
        successor.env(EXEC_VARIABLE, all.join(" "));
    }

    /// Takes over the children of the program that this one has replaced, so that they are reaped.
    /// Its main program is told to end, as it is about to be started again.
    pub fn adopt(&mut self) {
        let list = env::var(EXEC_VARIABLE).unwrap_or_default();
        let mut pids =
            list.split(' ').map(|pid| Pid::from_raw(pid.parse::<u32>().ok()?.try_into().ok()?));
        if pids.next().flatten() == Some(getpid()) {
            let main = pids.next().flatten().inspect(|&main| _ = kill_process(main, Signal::TERM));
            self.launched.extend(pids.flatten().chain(main));
            self.reap();
        }
    }

    /// Starts the command line's program.
    pub fn launch_main(&mut self, command: &[OsString]) -> Result<()> {
        if let Some((program, arguments)) = command.split_first() {
            let child = self.spawn(Command::new(program).args(arguments));
            self.main = Some(child.with_context(|| format!("cannot start {}", program.display()))?);
        }
        Ok(())
    }

    pub fn launch(&mut self, script: &str) {
        let mut shell = Command::new("/bin/sh");
        match self.spawn(shell.args(["-c", script]).stdin(Stdio::null()).process_group(0)) {
            Ok(child) => self.launched.push(child),
            Err(error) => tracing::warn!("cannot start `{script}`: {error}"),
        }
    }

    /// Reaps the children that have ended. Returns the main program's status if it is one of them.
    pub fn reap(&mut self) -> Option<ExitCode> {
        let try_wait = |pid| waitpid(Some(pid), WaitOptions::NOHANG);
        self.launched.retain(|&child| matches!(try_wait(child), Ok(None)));
        let (_, status) = try_wait(self.main?).ok()??;
        self.main = None;
        let code = status.exit_status().or(status.terminating_signal().map(|signal| 128 + signal));
        Some(ExitCode::from(code.unwrap_or(1) as u8))
    }

    fn spawn(&self, command: &mut Command) -> std::io::Result<Pid> {
        command
            .env("WAYLAND_DISPLAY", &self.wayland_display)
            .env("XDG_RUNTIME_DIR", dormer_ipc::runtime_directory())
            .env_remove("DISPLAY")
            .env_remove(STATE_VARIABLE)
            .env_remove(crate::MESA_DEEP_COLOUR)
            .spawn()
            .map(|child| Pid::from_child(&child))
    }
}

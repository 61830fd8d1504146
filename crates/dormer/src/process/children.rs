//! Starting Wayland programs.

use std::ffi::OsString;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitCode, Stdio};

use anyhow::{Context, Result};

pub struct Children {
    wayland_display: String,
    /// The command line's program.
    main: Option<Child>,
    launched: Vec<Child>,
}

impl Children {
    pub fn new(wayland_display: String) -> Self {
        Self { wayland_display, main: None, launched: Vec::new() }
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
        self.launched.retain_mut(|child| matches!(child.try_wait(), Ok(None)));
        let status = self.main.as_mut()?.try_wait().ok()??;
        self.main = None;
        let code = status.code().or(status.signal().map(|signal| 128 + signal));
        Some(ExitCode::from(code.unwrap_or(1) as u8))
    }

    fn spawn(&self, command: &mut Command) -> std::io::Result<Child> {
        command
            .env("WAYLAND_DISPLAY", &self.wayland_display)
            .env("XDG_RUNTIME_DIR", dormer_ipc::runtime_directory())
            .env_remove("DISPLAY")
            .env_remove(crate::MESA_DEEP_COLOUR)
            .spawn()
    }
}

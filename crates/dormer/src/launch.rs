//! Starting Wayland programs.

use std::ffi::OsString;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitCode, Stdio};

use anyhow::Context;
use dormer_layout::Mode;

use crate::state::Dormer;

#[derive(Default)]
pub struct Children {
    /// The command line's program.
    main: Option<Child>,
    launched: Vec<Child>,
}

impl Dormer {
    /// Starts the command line's program. A kiosk ends when it does, with its status.
    pub fn launch_main(&mut self, command: &[OsString]) -> anyhow::Result<()> {
        if let Some((program, arguments)) = command.split_first() {
            let child = self.spawn(Command::new(program).args(arguments));
            self.children.main =
                Some(child.with_context(|| format!("cannot start {}", program.display()))?);
        }
        Ok(())
    }

    pub fn launch(&mut self, script: &str) {
        match self.spawn(
            Command::new("/bin/sh").args(["-c", script]).stdin(Stdio::null()).process_group(0),
        ) {
            Ok(child) => self.children.launched.push(child),
            Err(error) => tracing::warn!("cannot start `{script}`: {error}"),
        }
    }

    pub fn reap_children(&mut self) {
        self.children.launched.retain_mut(|child| matches!(child.try_wait(), Ok(None)));
        let Some(Ok(Some(status))) = self.children.main.as_mut().map(Child::try_wait) else {
            return;
        };
        self.children.main = None;
        if self.config.layout.mode == Mode::Kiosk {
            let code = status.code().or(status.signal().map(|signal| 128 + signal));
            self.exit = Some(ExitCode::from(code.unwrap_or(1) as u8));
        }
    }

    fn spawn(&self, command: &mut Command) -> std::io::Result<Child> {
        command
            .env("WAYLAND_DISPLAY", &self.wayland.socket_name)
            .env("XDG_RUNTIME_DIR", dormer_ipc::runtime_directory())
            .env_remove("DISPLAY")
            .env_remove(crate::MESA_DEEP_COLOUR)
            .spawn()
    }
}

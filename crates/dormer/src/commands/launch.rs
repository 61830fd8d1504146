//! `dormer launch`.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Error, Result};
use dormer_ipc::SOCKET_VARIABLE;

/// Becomes the program, so that signals and the exit status are its own. It returns only if that fails.
pub fn run(domain: &str, command: &[OsString]) -> Result<()> {
    let (program, arguments) = command.split_first().context("name a program after `--`")?;
    let socket = super::connect()?.open_wayland_socket(domain)?;
    let mut command = Command::new(program);
    command.args(arguments).env("WAYLAND_DISPLAY", socket);
    // QEMU makes SDL use X11 unless it is told otherwise.
    command.envs([("SDL_VIDEODRIVER", "wayland"), ("GDK_BACKEND", "wayland")]);
    for variable in ["DISPLAY", "WAYLAND_SOCKET", SOCKET_VARIABLE, crate::MESA_DEEP_COLOUR] {
        command.env_remove(variable);
    }
    Err(Error::from(command.exec()).context(format!("cannot start {}", program.display())))
}

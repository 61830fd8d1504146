//! `dormer launch`.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Error, Result};
use dormer_ipc::SOCKET_VARIABLE;

use super::{SERVICE_FOLDER, sandbox};
use crate::process::restart::state_folder;
use crate::source::{console, vbva};

const X11_FOLDER: &str = "/tmp/.X11-unix";
/// Through these, a program could have another started outside its sandbox. The user's are in the
/// runtime folder. The system's do that only for root.
const USER_MANAGERS: [&str; 2] = ["bus", "systemd/private"];
const SYSTEM_MANAGERS: [&str; 2] = ["/run/dbus", "/run/systemd/private"];

/// Becomes the program, so that signals and the exit status are its own. It returns only if that fails.
pub fn run(domain: &str, command: &[OsString]) -> Result<()> {
    let (program, arguments) = command.split_first().context("name a program after `--`")?;
    let socket = super::connect()?.open_wayland_socket(domain)?;
    let hidden = private_paths(&socket).context("cannot find Dormer's sockets")?;
    sandbox::enter(&hidden, &socket)
        .with_context(|| format!("cannot confine {}", program.display()))?;
    let mut command = Command::new(program);
    command.args(arguments).env("WAYLAND_DISPLAY", socket);
    // QEMU makes SDL use X11 unless it is told otherwise.
    command.envs([("SDL_VIDEODRIVER", "wayland"), ("GDK_BACKEND", "wayland")]);
    for variable in ["DISPLAY", "WAYLAND_SOCKET", SOCKET_VARIABLE, crate::MESA_DEEP_COLOUR] {
        command.env_remove(variable);
    }
    Err(Error::from(command.exec()).context(format!("cannot start {}", program.display())))
}

/// What the program on a domain's `socket` must not reach. Some of the paths do not exist.
fn private_paths(socket: &Path) -> Result<Vec<PathBuf>> {
    let windows = socket.parent().context("the domain's socket is in no folder")?;
    let runtime = windows.parent().unwrap_or(windows);
    let mut paths = vec![windows.to_owned(), dormer_ipc::socket_path(), state_folder()];
    paths.extend([SERVICE_FOLDER, X11_FOLDER].map(PathBuf::from));
    if rustix::process::geteuid().is_root() {
        paths.extend(SYSTEM_MANAGERS.map(PathBuf::from));
    }
    for folder in [runtime, &dormer_ipc::runtime_directory()] {
        paths.extend([console::FOLDER, vbva::FOLDER].map(|name| folder.join(name)));
        paths.extend(USER_MANAGERS.map(|name| folder.join(name)));
        paths.extend(compositor_sockets(folder));
    }
    Ok(paths)
}

/// The Wayland sockets and control sockets in a folder, each with the file that shows what it is.
fn compositor_sockets(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        // PipeWire's socket has a lock file too.
        let is_sound = entry.file_name().as_encoded_bytes().starts_with(b"pipewire");
        if is_sound || !entry.file_type().is_ok_and(|kind| kind.is_socket()) {
            continue;
        }
        let socket = entry.path();
        for sign in [socket.with_extension("lock"), socket.with_added_extension("state")] {
            if sign.exists() {
                paths.extend([socket.clone(), sign]);
            }
        }
    }
    paths
}

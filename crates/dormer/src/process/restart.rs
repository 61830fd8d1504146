//! Taking over from the last process, and replacing this one.
//!
//! There is no step that saves anything. The checkpoints are always current, so a restart is the
//! same as being killed, except that the stored descriptors stay open.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, panic, thread};

use anyhow::{Context, Error, Result, ensure};
use dormer_persist::{DescriptorStore, Persistence};

use super::children::Children;
use super::{log_queue, service};

/// The state folder. It is beside the control socket, which only one Dormer can have at a time.
pub fn state_folder() -> PathBuf {
    dormer_ipc::socket_path().with_added_extension("state")
}

/// Opens the state folder, and has a crash leave all in it as it is. Bind the control socket first.
pub fn open_state(descriptors: DescriptorStore) -> Persistence {
    let (mut persistence, folder) = (Persistence::new(descriptors), state_folder());
    if let Err(error) = persistence.open_folder(&folder).and_then(|()| persistence.log_crashes()) {
        let effect = "so guests will reconnect after a restart";
        tracing::warn!("cannot keep state in {}, {effect}: {error}", folder.display());
    }
    // Unwinding the main thread would close every guest's devices on its way.
    let (print, main) = (panic::take_hook(), thread::current().id());
    panic::set_hook(Box::new(move |panic| {
        print(panic);
        if thread::current().id() == main {
            log_queue::flush();
            std::process::abort();
        }
    }));
    persistence
}

/// Refuses a restart while the programs of these guests are connected. QEMU exits when it loses
/// its Wayland connection.
pub fn check_no_guest_ends(guests: BTreeSet<String>) -> Result<()> {
    ensure!(
        guests.is_empty(),
        "a restart would end the QEMU of {}; shut each of those guests down first, or end them \
         with `dormer restart --force`",
        Vec::from_iter(guests).join(", ")
    );
    Ok(())
}

/// Checks that the program on disk can run, as there is no way back from `exec`. It blocks.
pub fn check_program() -> Result<()> {
    let output = Command::new(program()).arg("--version").output().with_context(failure)?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{} ({}) {}", failure(), output.status, complaint.trim());
    Ok(())
}

/// Replaces this program with the one on disk. It returns only if that fails.
pub fn exec(descriptors: &DescriptorStore, children: &Children) -> Error {
    tracing::info!("restarting");
    let (mut command, mut arguments) = (Command::new(program()), env::args_os());
    command.arg0(arguments.next().unwrap_or_default()).args(arguments);
    children.pass_on(&mut command);
    service::pause_watchdog();
    log_queue::flush();
    let error = descriptors.exec(&mut command);
    service::resume_watchdog();
    Error::new(error).context(failure())
}

/// The path that this process was started from. Unlike `/proc/self/exe`, it leads to the new file
/// after an upgrade.
fn program() -> PathBuf {
    Path::new(".").join(OsStr::from_bytes(rustix::param::linux_execfn().to_bytes()))
}

fn failure() -> String {
    format!("Dormer goes on as it is, because {} does not run", program().display())
}

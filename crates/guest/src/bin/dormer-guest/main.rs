//! Xen's paravirtual devices from inside a guest, without their kernel drivers.

#![forbid(unsafe_code)]
// These panic when the reader has closed the pipe.
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod camera;
mod display;
mod misbehave;
mod sink;

use std::fmt::Arguments;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use anyhow::ensure;
use clap::Parser;
use dormer_protocol::xenbus::{State, frontend_path};
use dormer_protocol::{cameraif, displif};
use dormer_xen::{Hypervisor, Linux};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

/// Use Xen's paravirtual devices from inside a guest, without their kernel drivers.
#[derive(Parser)]
#[command(name = "dormer-guest", version)]
enum Command {
    /// Show a test card on every connector of a vdispl device.
    ///
    /// Needs the xen-gntalloc and xen-evtchn modules, and a device that drm_xen_front does not hold.
    Display(display::Options),
    /// Record from a vcamera device, list its formats, or set its controls.
    ///
    /// Needs the xen-gntalloc and xen-evtchn modules, and with be-alloc xen-gntdev.
    Camera(camera::Options),
    /// Be a bad frontend on a vdispl device, to check that its backend and other guests go on.
    ///
    /// Needs the same as `display`. Detach the device afterwards, as its nodes may be rewritten.
    Misbehave(misbehave::Options),
}

fn main() -> ExitCode {
    match run(Command::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            note(format_args!("dormer-guest: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

/// Writes a line to standard error, if anyone still reads that.
fn note(message: Arguments) {
    let _ = writeln!(io::stderr(), "{message}");
}

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// The backend is not told of a process that just dies, so the first signal only sets a flag.
fn catch_interruption() -> io::Result<()> {
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register_conditional_default(signal, INTERRUPTED.clone())?;
        signal_hook::flag::register(signal, INTERRUPTED.clone())?;
    }
    Ok(())
}

fn is_interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}

/// Leaves the device as the toolstack made it. A kernel driver that binds later believes that the
/// node still says Initialising, and would never write that itself.
fn reset_state(xen: &dyn Hypervisor, kind: &str, number: u32) -> io::Result<()> {
    let mut store = xen.store()?;
    let state = format!("{}/state", frontend_path(store.domain()?, kind, number));
    store.transaction(|store| match store.read(&state)? {
        Some(_) => store.write(&state, &State::Initialising.to_node()),
        None => Ok(()),
    })
}

/// A device has one frontend, so the kernel's must not be bound to it.
fn check_unbound(kind: &str, number: u32) -> anyhow::Result<()> {
    let driver = format!("/sys/bus/xen/devices/{kind}-{number}/driver");
    ensure!(
        !Path::new(&driver).exists(),
        "the kernel drives this device; free it with `echo {kind}-{number} >{driver}/unbind`"
    );
    Ok(())
}

fn run(command: Command) -> anyhow::Result<()> {
    ensure!(Linux::detect(), "this is not a Xen guest: /dev/xen/xenbus is missing");
    let xen: Arc<dyn Hypervisor> = Arc::new(Linux::new()?);
    let (kind, number) = match &command {
        Command::Display(options) => (displif::DEVICE, options.device),
        Command::Misbehave(options) => (displif::DEVICE, options.device),
        Command::Camera(options) => (cameraif::DEVICE, options.device),
    };
    check_unbound(kind, number)?;
    catch_interruption()?;
    let result = match &command {
        Command::Display(options) => display::run(xen.clone(), options),
        Command::Misbehave(options) => misbehave::run(xen.clone(), options),
        Command::Camera(options) => camera::run(&xen, options),
    };
    let reset = reset_state(&*xen, kind, number);
    result.and(reset.map_err(Into::into))
}

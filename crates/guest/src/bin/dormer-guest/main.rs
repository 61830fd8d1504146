//! Xen's paravirtual devices from inside a guest, without their kernel drivers.

#![forbid(unsafe_code)]

mod camera;
mod display;
mod misbehave;
mod sink;

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::ensure;
use clap::Parser;
use dormer_xen::Linux;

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
        Err(error) => {
            eprintln!("dormer-guest: {error:#}");
            ExitCode::FAILURE
        }
    }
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
    let xen = Arc::new(Linux::default());
    match command {
        Command::Display(options) => display::run(xen, &options),
        Command::Misbehave(options) => misbehave::run(xen, &options),
        Command::Camera(options) => camera::run(&(xen as _), &options),
    }
}

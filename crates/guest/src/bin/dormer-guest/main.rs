//! Xen's paravirtual devices from inside a guest, without their kernel drivers.

mod display;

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

fn run(command: Command) -> anyhow::Result<()> {
    ensure!(Linux::detect(), "this is not a Xen guest: /dev/xen/xenbus is missing");
    let xen = Arc::new(Linux::default());
    match command {
        Command::Display(options) => display::run(xen, &options),
    }
}

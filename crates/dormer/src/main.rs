//! A Wayland compositor that is also the display backend of Xen guests.

mod backend;
mod chrome;
mod cli;
mod commands;
mod control;
mod input;
mod output;
mod process;
mod render;
mod source;
mod state;
mod tile;
mod wayland;
#[cfg(feature = "xwayland")]
mod xwayland;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::process::log_queue;

const MESA_DEEP_COLOUR: &str = "allow_rgb10_configs";
const DESCRIPTORS: u64 = 65536;

fn main() -> ExitCode {
    // smithay gives the nested window 10-bit colour where Mesa offers it. Our frames have 8, and
    // with llvmpipe inside Weston such a window comes out white.
    #[allow(unsafe_code)]
    // SAFETY: there is no other thread yet.
    unsafe {
        std::env::set_var(MESA_DEEP_COLOUR, "false");
    }
    let command = cli::Command::parse();
    process::log::start();
    if matches!(command, cli::Command::Run(_) | cli::Command::Demo(_)) {
        log_queue::start();
    }
    raise_descriptor_limit();
    let code = commands::execute(command).unwrap_or_else(|error| {
        let _ = log_queue::Stderr.write_all(format!("dormer: {error:#}\n").as_bytes());
        ExitCode::FAILURE
    });
    log_queue::flush();
    code
}

/// Raises the usual limit of 1024 descriptors, as each guest's buffers can take several hundred.
fn raise_descriptor_limit() {
    let limit = getrlimit(Resource::Nofile);
    let current =
        limit.current.map(|now| now.max(limit.maximum.unwrap_or(u64::MAX).min(DESCRIPTORS)));
    let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
}

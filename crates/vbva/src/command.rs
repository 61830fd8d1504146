//! `dormer vbva`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, ensure};
use clap::{Subcommand, value_parser};
use signal_hook::consts::SIGTERM;

use crate::device::Device;
use crate::server::{self, Server, sandbox};
use crate::vram::Vram;
use crate::xen::Xen;
use crate::{MAX_SCREENS, MAX_VRAM, MIB, supervisor};

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Start an HVM guest with a VirtualBox graphics card, and stay to handle its reboots
    ///
    /// Ctrl-C or SIGTERM asks the guest to shut down. A second one destroys it.
    Create {
        /// The guest's xl config. Any line that it lacks is named.
        #[arg(value_name = "XL.CFG")]
        config: PathBuf,
        /// How many screens the card has. Each is a tile.
        #[arg(long, value_name = "N", default_value_t = 1, value_parser = screen_counts())]
        screens: u32,
    },
    /// Serve a paused guest's card. `create` runs this.
    #[command(hide = true)]
    Serve {
        #[arg(long)]
        domain: u16,
        #[arg(long)]
        name: String,
        #[arg(long, value_parser = screen_counts())]
        screens: u32,
        /// In MiB
        #[arg(long, value_parser = value_parser!(u32).range(1..=i64::from(MAX_VRAM / MIB)))]
        videoram: u32,
    },
}

fn screen_counts() -> clap::builder::RangedI64ValueParser<u32> {
    value_parser!(u32).range(1..=MAX_SCREENS as i64)
}

/// Runs until the guest has gone. `directory` is where a [`Client`](crate::Client) looks, and must
/// come out the same when this program is run again as `vbva serve`.
pub fn run(command: Command, directory: &Path) -> anyhow::Result<ExitCode> {
    match command {
        Command::Create { config, screens } => supervisor::supervise(&config, screens, directory)?,
        Command::Serve { domain, name, screens, videoram } => {
            serve(directory, domain, &name, screens as usize, videoram * MIB)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn serve(
    directory: &Path,
    domain: u16,
    name: &str,
    screens: usize,
    size: u32,
) -> anyhow::Result<()> {
    ensure!(size.is_power_of_two(), "--videoram must be a power of two");
    // The guest needs its server to shut down, so neither the terminal nor a SIGTERM for all of
    // Dormer's processes may stop it. The first call fails if a shell has started us directly.
    let _ = rustix::process::setsid();
    signal_hook::flag::register(SIGTERM, Arc::default())?;

    let (xen, vram) = Xen::attach(domain, size)?;
    let device = Device::new(Vram(vram.bytes()), screens);
    let server = Server::new(name, device, xen, server::listen(directory, domain, name)?);
    sandbox::enter().context("cannot enter the seccomp sandbox")?;
    writeln!(io::stdout(), "ready")?;
    Ok(server.run()?)
}

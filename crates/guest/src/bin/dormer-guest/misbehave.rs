//! `dormer-guest misbehave`.

use std::io::{self, Write};
use std::sync::Arc;

use dormer_guest::mischief::Mischief;
use dormer_xen::Hypervisor;

#[derive(clap::Args)]
pub struct Options {
    kind: Mischief,
    /// The number of the vdispl device
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub device: u32,
    /// For its random choices
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Stop after this many rounds [default: run until interrupted]
    #[arg(long, value_name = "N")]
    rounds: Option<u64>,
}

pub fn run(xen: Arc<dyn Hypervisor>, options: &Options) -> anyhow::Result<()> {
    let goes_on = |rounds| Some(rounds) != options.rounds && !crate::is_interrupted();
    let rounds = options.kind.run(xen, options.device, options.seed, goes_on)?;
    Ok(writeln!(io::stdout(), "{rounds} rounds")?)
}

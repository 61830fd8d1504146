//! `dormer-guest misbehave`.

use std::sync::Arc;

use dormer_guest::mischief::Mischief;
use dormer_protocol::displif;
use dormer_xen::Hypervisor;

#[derive(clap::Args)]
pub struct Options {
    kind: Mischief,
    /// The number of the vdispl device
    #[arg(long, value_name = "N", default_value_t = 0)]
    device: u32,
    /// For its random choices
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Stop after this many rounds [default: run until killed]
    #[arg(long, value_name = "N")]
    rounds: Option<u64>,
}

pub fn run(xen: Arc<dyn Hypervisor>, options: &Options) -> anyhow::Result<()> {
    crate::check_unbound(displif::DEVICE, options.device)?;
    let goes_on = |rounds| Some(rounds) != options.rounds;
    println!("{} rounds", options.kind.run(xen, options.device, options.seed, goes_on)?);
    Ok(())
}

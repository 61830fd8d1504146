//! The benchmark. `scripts/bench` builds and runs it.

mod cases;
mod clock;
mod copier;
mod dormer;
mod guest;
mod memcpy;
mod peer;
mod process;
mod report;
mod rogue_clients;
mod rogues;
mod stats;
mod turns;
mod usage;
mod verify;
mod workload;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;
use clap::builder::{PossibleValue, PossibleValuesParser};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::cases::CASES;
use crate::report::Report;

/// Measures the `dormer` program that is beside this one.
#[derive(Parser)]
struct Options {
    /// Print JSON in place of the table
    #[arg(long)]
    json: bool,
    /// Fail if a target is missed, and name each one
    #[arg(long)]
    check: bool,
    /// How many times each measurement is taken
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=100))]
    rounds: u32,
    /// The cases to run, by default all
    #[arg(value_name = "CASE", value_parser = case_names())]
    cases: Vec<String>,
    /// Be the copying client, with this job in JSON
    #[arg(long, hide = true)]
    copier: Option<String>,
}

fn case_names() -> PossibleValuesParser {
    CASES.map(|case| PossibleValue::new(case.name).help(case.about)).into()
}

fn main() -> ExitCode {
    let options = Options::parse();
    let result = match &options.copier {
        Some(job) => copier::run(job).map(|()| ExitCode::SUCCESS),
        None => measure(&options),
    };
    result.unwrap_or_else(|error| {
        eprintln!("dormer-bench: {error:#}");
        ExitCode::FAILURE
    })
}

fn measure(options: &Options) -> Result<ExitCode> {
    clock::catch_interrupts()?;
    // Forty guests and their simulator need more than the usual 1024.
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files })?;
    dormer::program()?;

    let mut report = Report::new(options.rounds);
    for case in CASES {
        if options.cases.is_empty() || options.cases.iter().any(|name| name == case.name) {
            eprintln!("{}: {}", case.name, case.about);
            let figures = (case.run)(options.rounds);
            clock::check_interrupt()?;
            report.add(case.name, figures);
        }
    }
    match options.json {
        true => println!("{}", serde_json::to_string_pretty(&report)?),
        false => print!("\n{}", report.table()),
    }
    let mut complaints = report.failures();
    if options.check {
        complaints.extend(report.misses());
    }
    complaints.iter().for_each(|complaint| eprintln!("{complaint}"));
    Ok(if complaints.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

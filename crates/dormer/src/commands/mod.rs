//! What each subcommand does.

mod camera;
mod demo;
mod demo_guest;
mod run;
mod status;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::Context;
use dormer_ipc::{Client, Error, Request};

use crate::cli::Command;
use crate::settings::Origin;
use crate::{control, vbva};

pub fn execute(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Run(options) => return run::run(&options),
        Command::Demo(options) => return demo::run(options),
        Command::DemoGuest { simulator, domain } => demo_guest::run(&simulator, domain)?,
        Command::Camera(command) => camera::run(command)?,
        Command::Vbva(command) => {
            control::private_runtime_directory()?;
            return dormer_vbva::run(command, &vbva::directory());
        }
        Command::Status { json } => status::print(&mut connect()?, json)?,
        Command::Events => print_events()?,
        Command::Focus { tile } => connect()?.request(&Request::Focus { tile })?,
        Command::Reload => connect()?.request(&Request::Reload)?,
        Command::Scene { name } => {
            let shown: String = connect()?.request(&Request::Scene { name: name.clone() })?;
            if shown != name {
                eprintln!("dormer: a trigger is holding `{shown}`; `{name}` follows when it ends");
            }
        }
        Command::Check { file } => {
            let config = Origin { path: Some(file.clone()), ..Origin::default() }.load()?.config;
            let layout = &config.layout;
            let counts = [
                (config.outputs.len(), "outputs"),
                (config.cameras.len(), "cameras"),
                (config.bindings.len(), "bindings"),
                (layout.rules.len(), "rules"),
                (layout.scenes.len(), "scenes"),
                (layout.triggers.len(), "triggers"),
            ];
            let counts = counts.map(|(count, what)| format!("{what}: {count}")).join(", ");
            println!("OK. mode: {}, {counts}", format!("{:?}", layout.mode).to_lowercase());
        }
        Command::Screenshot { file, tile, output } => {
            save(&file, &connect()?.screenshot(tile.as_deref(), output.as_deref())?)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// Ends without an error when Dormer exits or the reader has had enough.
fn print_events() -> anyhow::Result<()> {
    for event in connect()?.events::<serde_json::Value>()? {
        match event.map(|event| writeln!(io::stdout(), "{event}")) {
            Ok(Ok(())) => {}
            Ok(Err(_)) | Err(Error::Closed) => break,
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

fn connect() -> anyhow::Result<Client> {
    Ok(Client::connect(&dormer_ipc::socket_path())?)
}

fn save(file: &Path, png: &[u8]) -> anyhow::Result<()> {
    std::fs::write(file, png).with_context(|| format!("cannot write {}", file.display()))
}

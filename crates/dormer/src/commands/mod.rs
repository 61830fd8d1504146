//! What each subcommand does.

mod camera;
#[cfg(feature = "demo")]
mod demo;
#[cfg(feature = "demo")]
mod demo_guest;
mod doctor;
mod launch;
mod run;
mod status;

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::{env, fs};

use anyhow::{Context, Result};
use clap::CommandFactory;
use dormer_config::Present;
use dormer_ipc::{Client, Error, FullStatus, Request, SOCKET_VARIABLE};

use crate::cli::Command;
use crate::control;
use crate::process::settings::Origin;
use crate::source::vbva;

/// Where the packaged unit listens.
const SERVICE_SOCKET: &str = "/run/dormer/dormer.sock";
#[cfg(not(feature = "demo"))]
const NO_DEMO: &str = "this build has no demo and no simulator; build with `--features demo`";

pub fn execute(command: Command) -> Result<ExitCode> {
    match command {
        Command::Run(options) => return run::run(&options),
        #[cfg(feature = "demo")]
        Command::Demo(options) => return demo::run(options),
        #[cfg(feature = "demo")]
        Command::DemoGuest { simulator, domain } => demo_guest::run(&simulator, domain)?,
        #[cfg(not(feature = "demo"))]
        Command::Demo(_) | Command::DemoGuest { .. } => anyhow::bail!(NO_DEMO),
        Command::Doctor(options) => return doctor::run(options),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "dormer", &mut script);
            print(script)?;
        }
        Command::ManPages { folder } => clap_mangen::generate_to(Command::command(), &folder)
            .with_context(|| format!("cannot write into {}", folder.display()))?,

        Command::Camera(command) => camera::run(command)?,
        Command::Vbva(command) => {
            control::private_runtime_directory()?;
            return dormer_vbva::run(command, &compositor_directory().join(vbva::FOLDER));
        }
        Command::Status { json } => status::print(&mut connect()?, json)?,
        Command::Events => print_events()?,
        Command::Focus { tile } => connect()?.request(&Request::Focus { tile })?,
        Command::Console { domain } => print(connect()?.switch_console(domain.as_deref())? + "\n")?,
        Command::Launch { domain, command } => launch::run(&domain, &command)?,
        Command::Reload => {
            let mut client = connect()?;
            client.request::<()>(&Request::Reload)?;
            print_warnings(&client.request::<FullStatus>(&Request::Status)?.config.warnings);
        }
        Command::Restart => restart()?,
        Command::Scene { name } => {
            let shown: String = connect()?.request(&Request::Scene { name: name.clone() })?;
            if shown != name {
                eprintln!("dormer: a trigger is holding `{shown}`; `{name}` follows when it ends");
            }
        }
        Command::Check { file } => {
            let config = Origin { path: Some(file.clone()), ..Origin::default() }.load()?.config;
            print_warnings(&config.warnings(&Present::on_any_machine(&config)));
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
            print(format!("OK. mode: {}, {counts}\n", layout.mode.name()))?;
        }
        Command::Screenshot { file, tile, output } => {
            save(&file, &connect()?.screenshot(tile.as_deref(), output.as_deref())?)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn restart() -> Result<()> {
    match connect()?.restart() {
        Err(Error::Closed) => anyhow::bail!("the new program did not start; its log says why"),
        result => result?,
    }
    if let Some(error) = connect()?.request::<FullStatus>(&Request::Status)?.config.refusal {
        eprintln!("dormer: {}{error}", status::LAST_GOOD);
    }
    Ok(())
}

fn print_warnings(warnings: &[String]) {
    warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
}

/// Ends without an error when Dormer exits or the reader has had enough.
fn print_events() -> Result<()> {
    for event in connect()?.events::<serde_json::Value>()? {
        match event.map(|event| writeln!(io::stdout(), "{event}")) {
            Ok(Ok(())) => {}
            Ok(Err(_)) | Err(Error::Closed) => break,
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

/// The runtime folder of the user's own Dormer, unless only the service has been running.
fn compositor_directory() -> PathBuf {
    let service = Path::new(SERVICE_SOCKET).parent().filter(|folder| fs::read_dir(folder).is_ok());
    let has_own = || dormer_ipc::socket_path().exists() || env::var_os(SOCKET_VARIABLE).is_some();
    service.filter(|_| !has_own()).map_or_else(dormer_ipc::runtime_directory, Path::to_owned)
}

/// The user's own Dormer, or failing that the system's.
fn connect() -> Result<Client> {
    let own = Client::connect(&dormer_ipc::socket_path());
    if own.is_ok() || env::var_os(SOCKET_VARIABLE).is_some_and(|path| !path.is_empty()) {
        return Ok(own?);
    }
    match Path::new(SERVICE_SOCKET).try_exists() {
        Ok(true) => Ok(Client::connect(SERVICE_SOCKET.as_ref())?),
        Ok(false) => Ok(own?),
        Err(_) => own.context("to reach the service, run this as root"),
    }
}

/// A reader that has had enough is no error.
fn print(text: impl AsRef<[u8]>) -> io::Result<()> {
    match io::stdout().write_all(text.as_ref()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written,
    }
}

fn save(file: &Path, png: &[u8]) -> Result<()> {
    fs::write(file, png).with_context(|| format!("cannot write {}", file.display()))
}

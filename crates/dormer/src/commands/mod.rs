//! What each subcommand does.

mod camera;
#[cfg(feature = "demo")]
mod demo;
#[cfg(feature = "demo")]
mod demo_guest;
mod doctor;
mod launch;
mod run;
mod sandbox;
mod status;

use std::env;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use clap::CommandFactory;
use dormer_config::Present;
use dormer_ipc::{Client, Error, FullStatus, Request, SOCKET_VARIABLE, Status, TileKind};

pub use self::sandbox::is_launched;
use crate::cli::Command;
use crate::control;
use crate::process::restart::{check_no_guest_ends, state_folder};
use crate::process::settings::Origin;
use crate::source::vbva;

/// Where the packaged unit listens. Only root can make a folder there, so its owner is trusted.
const SERVICE_FOLDER: &str = "/run/dormer";
const SERVICE_SOCKET: &str = "/run/dormer/dormer.sock";
const SERVICE_STATE_FOLDER: &str = "/run/dormer/dormer.sock.state";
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
        Command::Demo(_) | Command::DemoGuest { .. } => bail!(NO_DEMO),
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
            let folder = match other_directory() {
                Some(folder) => folder,
                None => control::private_runtime_directory()?,
            };
            return dormer_vbva::run(command, &folder.join(vbva::FOLDER));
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
        Command::Restart { dry_run: true, .. } => check_restart()?,
        Command::Restart { force, .. } => restart(force)?,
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

/// Goes by the status, which also serves for a running Dormer that does not check this itself.
fn check_restart() -> Result<()> {
    let tiles = connect()?.request::<Status>(&Request::Status)?.tiles;
    let windows = tiles.iter().filter(|tile| tile.kind == TileKind::Window);
    // Only the window of a guest has a slash in its name.
    let guests = windows.filter_map(|window| Some(window.name.split_once('/')?.0.to_owned()));
    check_no_guest_ends(guests.collect())
}

fn restart(force: bool) -> Result<()> {
    let _turn = wait_for_other_restarts();
    let result = if force {
        connect()?.force_restart()
    } else {
        check_restart()?;
        connect()?.restart()
    };
    match result {
        Err(Error::Closed) => bail!("the new program did not start; its log says why"),
        result => result?,
    }
    if let Some(error) = connect()?.request::<FullStatus>(&Request::Status)?.config.refusal {
        eprintln!("dormer: {}{error}", status::LAST_GOOD);
    }
    Ok(())
}

/// Locks Dormer's state folder, as a restart would cut off another's requests.
fn wait_for_other_restarts() -> Option<File> {
    let is_own = is_socket_chosen() || state_folder().exists();
    let folder = if is_own { state_folder() } else { SERVICE_STATE_FOLDER.into() };
    File::open(folder).ok().filter(|folder| folder.lock().is_ok())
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

/// The runtime folder of the Dormer that commands are for.
fn compositor_directory() -> PathBuf {
    other_directory().unwrap_or_else(dormer_ipc::runtime_directory)
}

/// A runtime folder that is trusted although it may be another user's: one whose socket the user has
/// named, or the service's if the user has no Dormer of their own.
fn other_directory() -> Option<PathBuf> {
    let (runtime, socket) = (dormer_ipc::runtime_directory(), dormer_ipc::socket_path());
    if is_socket_chosen() {
        return (socket.exists() && socket.parent() == Some(&runtime)).then_some(runtime);
    }
    let has_own = check_own_socket().is_ok();
    (!has_own && fs::read_dir(SERVICE_FOLDER).is_ok()).then(|| SERVICE_FOLDER.into())
}

fn is_socket_chosen() -> bool {
    env::var_os(SOCKET_VARIABLE).is_some_and(|path| !path.is_empty())
}

/// Returns the default socket, unless another user has been there first.
fn check_own_socket() -> Result<PathBuf> {
    let socket = dormer_ipc::socket_path();
    if let Err(cause) = fs::metadata(&socket) {
        return Err(Error::Unreachable { path: socket, cause }.into());
    }
    for path in [&dormer_ipc::runtime_directory(), &socket] {
        if let Err(cause) = control::check_own(path) {
            bail!("{cause}; to use {} anyway, name it in {SOCKET_VARIABLE}", socket.display());
        }
    }
    Ok(socket)
}

/// The Dormer that the user has named, else the user's own, else the service.
fn connect() -> Result<Client> {
    if is_socket_chosen() {
        return Ok(Client::connect(&dormer_ipc::socket_path())?);
    }
    let own = check_own_socket().and_then(|socket| Ok(Client::connect(&socket)?));
    if own.is_ok() {
        return own;
    }
    match Path::new(SERVICE_SOCKET).try_exists() {
        Ok(true) => Ok(Client::connect(SERVICE_SOCKET.as_ref())?),
        Ok(false) => own,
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

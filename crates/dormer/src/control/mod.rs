//! The control socket.
//!
//! Each client has a thread that does its reading, writing and PNG encoding, so one that is slow
//! or never reads costs the frame loop nothing.

mod events;
mod places;
mod screenshot;
mod server;
mod status;

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, Sender};

use anyhow::{Context, Result, ensure};
use dormer_ipc::{Event, Request};
use image::RgbImage;
use rustix::fs::Mode;
use serde_json::{Value, json};

pub use self::events::Events;
use self::screenshot::{Capture, TileRequest};
pub use self::screenshot::{Screenshots, encode_png};
pub use self::server::{Server, answer_restart};
use crate::source::{console, vbva};
use crate::state::Dormer;
use crate::tile::{TileId, Tiles};

enum Answer {
    Value(Value),
    Events(Receiver<Event>),
    Picture(RgbImage),
}

type ReplySender = Sender<Result<Answer>>;

impl Dormer {
    /// Returns the name of the tile that the guest's place now shows.
    fn switch_console(&mut self, domain: Option<&str>) -> Result<String> {
        self.run_due_work();
        let focused = self.tiles.layout().focused().and_then(|id| self.tiles.get(id));
        let domain = domain.map(str::to_owned).or_else(|| focused?.identity().domain);
        let domain = domain.context("no guest has the keyboard; name one")?;
        let console = self.tiles.console_of(&domain).with_context(|| {
            format!("{domain} has no console; `dormer doctor` says why a guest's is missing")
        })?;
        let shown = self.tiles.layout_mut().switch_console(console);
        let shown = shown.and_then(|id| self.tiles.get(id));
        Ok(shown
            .with_context(|| format!("no screen of {domain} shares its console's place"))?
            .name
            .clone())
    }

    /// Returns what the first output shows. It waits for the GPU.
    #[cfg(any(test, feature = "demo"))]
    pub fn screenshot(&mut self) -> Result<RgbImage> {
        let Self { tiles, outputs, renderer, .. } = self;
        Capture::of_output(None, tiles, outputs, renderer)?.finish(renderer)
    }

    fn serve_request(&mut self, request: Request, reply: ReplySender) {
        if let Some(answer) = self.answer(request, &reply).transpose() {
            let _ = reply.send(answer);
        }
    }

    /// `None` if the answer will go to `reply` later.
    fn answer(&mut self, request: Request, reply: &ReplySender) -> Result<Option<Answer>> {
        // Answers describe the result of everything that came before the request.
        self.run_due_work();
        Ok(Some(match request {
            Request::Status => Answer::Value(json!(self.status())),
            Request::Events => Answer::Events(self.events.subscribe()),
            Request::Reload => {
                let reply = reply.clone();
                self.reload(move |result| {
                    _ = reply.send(result.map(|()| Answer::Value(Value::Null)))
                });
                return Ok(None);
            }
            Request::Focus { tile } => {
                let id = tile_named(&self.tiles, &tile)?;
                ensure!(!self.tiles.layout().is_locked(), "the screen is locked; unlock it first");
                ensure!(self.focus(id), "the config gives {tile} no place at the moment");
                Answer::Value(Value::Null)
            }
            Request::Scene { name } => {
                ensure!(self.tiles.layout().scene().is_some(), "there are scenes in ivi mode only");
                let scenes = self.config.layout.scenes.iter().map(|it| &it.name);
                ensure!(
                    self.tiles.layout_mut().set_scene(&name),
                    not_found("scene", &name, scenes)
                );

                Answer::Value(json!(self.tiles.layout().scene()))
            }
            Request::Screenshot { tile: Some(name), .. } => {
                let id = tile_named(&self.tiles, &name)?;
                let request = TileRequest::new(id, &self.tiles, &self.outputs);
                self.screenshots.add_tile(request, reply.clone());
                return Ok(None);
            }
            Request::Screenshot { tile: None, output } => {
                let Self { tiles, outputs, renderer, .. } = self;
                let capture = Capture::of_output(output.as_deref(), tiles, outputs, renderer)?;
                self.screenshots.add(capture, reply.clone());
                return Ok(None);
            }
        }))
    }
}

fn tile_named(tiles: &Tiles, name: &str) -> Result<TileId> {
    let names = tiles.iter().map(|(_, tile)| &tile.name);
    tiles.find(|tile| tile.name == name).ok_or_else(|| not_found("tile", name, names))
}

/// The error for an unknown name, which lists the known ones.
pub fn not_found<'a>(
    what: &str,
    name: &str,
    known: impl Iterator<Item = &'a String>,
) -> anyhow::Error {
    match known.map(String::as_str).collect::<Vec<_>>().join(", ") {
        known if known.is_empty() => anyhow::anyhow!("there is no {what} `{name}`, nor any other"),
        known => anyhow::anyhow!("there is no {what} `{name}`; choose from {known}"),
    }
}

/// The folder for our sockets, created if need be. Nobody else may be able to put one there.
pub fn private_runtime_directory() -> Result<PathBuf> {
    let path = dormer_ipc::runtime_directory();
    // Dormer believes every socket in the consoles' folder, which QEMU does not make.
    for folder in [path.clone(), path.join(console::FOLDER)] {
        make_own_folder(&folder).with_context(|| {
            format!("cannot use {}; set XDG_RUNTIME_DIR to a folder of yours", folder.display())
        })?;
    }
    // `dormer launch` can hide only a folder that exists. VBVA's client reports a bad one.
    let _ = make_own_folder(&path.join(vbva::FOLDER));
    Ok(path)
}

/// Creates a private folder, or checks the one that is there.
pub fn make_own_folder(path: &Path) -> Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    check_own(path)
}

/// Checks that a socket or a folder is this user's or root's, and that a stranger cannot replace what
/// is in the folder.
pub fn check_own(path: &Path) -> Result<()> {
    let user = rustix::process::geteuid().as_raw();
    for file in [fs::symlink_metadata(path)?, fs::metadata(path)?] {
        let (owner, mode, path) = (file.uid(), Mode::from_raw_mode(file.mode()), path.display());
        ensure!(owner == user || owner == 0, "{path} belongs to user {owner}");
        let is_open = file.is_dir() && mode.contains(Mode::WOTH) && !mode.contains(Mode::SVTX);
        ensure!(!is_open, "every user can replace the files in {path}");
    }
    Ok(())
}

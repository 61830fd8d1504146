//! The control socket.
//!
//! Each client has a thread that does its reading, writing and PNG encoding, so one that is slow
//! or never reads costs the frame loop nothing.

mod events;
mod screenshot;
mod server;
mod status;

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::PathBuf;
use std::sync::mpsc::Receiver;

use anyhow::{Context, ensure};
use dormer_ipc::{Event, Request};
use image::RgbImage;
use serde_json::{Value, json};

pub use self::events::Events;
pub use self::screenshot::encode_png;
pub use self::server::Server;
use crate::state::Dormer;
use crate::tile::not_found;

enum Answer {
    Value(Value),
    Events(Receiver<Event>),
    Picture(RgbImage),
}

impl Dormer {
    fn answer(&mut self, request: Request) -> anyhow::Result<Answer> {
        // Answers describe the result of everything that came before the request.
        self.advance();
        Ok(match request {
            Request::Status => Answer::Value(json!(self.status())),
            Request::Events => Answer::Events(self.events.subscribe()),
            Request::Reload => Answer::Value(json!(self.reload()?)),
            Request::Focus { tile } => {
                let id = self.tiles.named(&tile)?;
                ensure!(self.focus(id), "the config gives {tile} no place at the moment");
                Answer::Value(Value::Null)
            }
            Request::Scene { name } => {
                ensure!(self.layout.scene().is_some(), "there are scenes in ivi mode only");
                if !self.layout.set_scene(&name) {
                    return Err(not_found(
                        "scene",
                        &name,
                        self.config.layout.scenes.iter().map(|it| &it.name),
                    ));
                }
                self.arrange();
                Answer::Value(json!(self.layout.scene()))
            }
            Request::Screenshot { tile: Some(name), .. } => {
                Answer::Picture(self.capture_tile(&name)?)
            }
            Request::Screenshot { output, .. } => {
                Answer::Picture(self.capture_output(output.as_deref())?)
            }
        })
    }
}

/// The folder for our sockets, created if need be. Nobody else may be able to put one there.
pub fn private_runtime_directory() -> anyhow::Result<PathBuf> {
    let path = dormer_ipc::runtime_directory();
    let context =
        || format!("cannot use {}; set XDG_RUNTIME_DIR to a folder of yours", path.display());
    DirBuilder::new().recursive(true).mode(0o700).create(&path).with_context(context)?;
    let chosen = std::env::var_os("XDG_RUNTIME_DIR").is_some_and(|value| !value.is_empty());
    let owner = fs::symlink_metadata(&path).with_context(context)?.uid();
    ensure!(chosen || owner == rustix::process::geteuid().as_raw(), context());
    Ok(path)
}

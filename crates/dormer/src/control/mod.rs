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
use std::sync::mpsc::{Receiver, Sender};

use anyhow::{Context, ensure};
use dormer_ipc::{Event, FullStatus, Request};
use image::RgbImage;
use serde_json::{Value, json};

pub use self::events::Events;
pub use self::screenshot::{Screenshots, encode_png};
pub use self::server::Server;
use crate::state::Dormer;
use crate::tile::not_found;

enum Answer {
    Value(Value),
    Events(Receiver<Event>),
    Picture(RgbImage),
}

type ReplySender = Sender<anyhow::Result<Answer>>;

impl Dormer {
    fn serve_request(&mut self, request: Request, reply: ReplySender) {
        if let Some(answer) = self.answer(request, &reply).transpose() {
            let _ = reply.send(answer);
        }
    }

    /// `None` if the answer will go to `reply` later.
    fn answer(&mut self, request: Request, reply: &ReplySender) -> anyhow::Result<Option<Answer>> {
        // Answers describe the result of everything that came before the request.
        self.advance();
        Ok(Some(match request {
            Request::Status => {
                Answer::Value(json!(FullStatus::new(self.status(), self.graphics())))
            }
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
            Request::Screenshot { tile, output } => {
                let capture = match tile {
                    Some(name) => self.capture_tile(&name)?,
                    None => self.capture_output(output.as_deref())?,
                };
                self.screenshots.0.push((capture, reply.clone()));
                return Ok(None);
            }
        }))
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

//! Dormer's configuration: one TOML file, in which every key is optional.

#![forbid(unsafe_code)]

mod bindings;
mod camera;
mod error;
mod file;
mod sections;
mod text;
mod values;

use std::collections::BTreeMap;
use std::env;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use dormer_layout::{Match, Mode};

pub use crate::bindings::{Binding, Chord, Command, Modifiers};
pub use crate::camera::Camera;
pub use crate::error::Error;
pub use crate::sections::{BeAlloc, Graphics, Guests, Hide, Keyboard, Output, Wayland};
pub use crate::values::{Colour, InputCode, VideoMode};

const SIZE_MAX: usize = 1 << 20;

/// A file that has been read and checked, with its defaults filled in.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub layout: dormer_layout::Settings,
    pub guests: Guests,
    /// Names by domain id. They come before those in XenStore.
    pub domains: BTreeMap<u16, String>,
    pub graphics: Graphics,
    pub keyboard: Keyboard,
    pub wayland: Wayland,
    pub outputs: Vec<Output>,
    pub cameras: Vec<Camera>,
    pub bindings: Vec<Binding>,
    pub hide_cursor: Hide,
    pub cursor_idle: std::time::Duration,
    pub holding_picture: Option<PathBuf>,
    pub bar: bool,
    /// Frames' colours. The first match counts.
    pub colours: Vec<(Match, Colour)>,
    pub switches: Vec<Switch>,
}

/// The key or switch of a trigger.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Switch {
    /// An index into the layout's triggers.
    pub trigger: usize,
    pub device: PathBuf,
    pub code: InputCode,
}

impl Config {
    /// Reads a file, or with none takes the defaults. `mode` overrides the file's.
    pub fn load(path: Option<&Path>, mode: Option<Mode>) -> Result<Self, Error> {
        let Some(path) = path else { return Self::parse(b"", Path::new("no config file"), mode) };
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(SIZE_MAX as u64 + 1).read_to_end(&mut bytes))
            .map_err(|cause| Error::Read { path: path.to_owned(), cause })?;
        if bytes.len() > SIZE_MAX {
            let message = "it is over 1 MiB, the limit for a config file; is it the right file?";
            return Err(Error::Whole { path: path.to_owned(), message: message.into() });
        }
        Self::parse(&bytes, path, mode)
    }

    /// `path` names the file in errors, and relative paths in it start from its folder.
    pub fn parse(bytes: &[u8], path: &Path, mode: Option<Mode>) -> Result<Self, Error> {
        let text = text::decode(bytes);
        let folder = path.parent().unwrap_or(path);
        let parse = || {
            let file = toml::from_str::<file::File>(&text)?;
            text::check_values(&text)?;
            file.resolve(mode, folder)
        };
        parse().map_err(|problem| problem.locate(path, &text))
    }

    /// The user's file if there is one, else the system's.
    pub fn default_path() -> Option<PathBuf> {
        let variable =
            |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let user = variable("XDG_CONFIG_HOME").or_else(|| Some(variable("HOME")?.join(".config")));
        let folders = user.into_iter().chain([PathBuf::from("/etc")]);
        folders.map(|folder| folder.join("dormer/config.toml")).find(|path| path.exists())
    }

    pub fn output(&self, name: &str) -> Output {
        self.outputs.iter().find(|output| output.name == name).cloned().unwrap_or_default()
    }
}

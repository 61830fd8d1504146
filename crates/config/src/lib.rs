//! Dormer's configuration: one TOML file, in which every key is optional.

#![forbid(unsafe_code)]

mod bindings;
mod camera;
mod error;
mod file;
mod guests;
mod input;
mod keywords;
mod mistakes;
mod scenes;
mod sections;
mod text;
mod values;
mod warnings;

use std::collections::BTreeMap;
use std::env;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use dormer_layout::{Match, Mode};

pub use crate::bindings::{Binding, Chord, Command, Modifiers};
pub use crate::camera::Camera;
pub use crate::error::Error;
pub use crate::guests::{BeAlloc, Guests};
pub use crate::input::{Acceleration, ClickMethod, Input, InputKind, ScrollMethod};
pub use crate::sections::{
    CursorTheme, Fullscreen, Graphics, Hide, Keyboard, Output, Session, Switchable, Wayland,
};
pub use crate::values::{Colour, InputCode, VideoMode, check_domain_name};

pub use crate::warnings::Present;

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
    pub session: Session,
    /// Whether the screen can be locked.
    pub offers_lock: bool,
    pub outputs: Vec<Output>,
    /// Where several are for one device, a later setting overrides an earlier one.
    pub inputs: Vec<Input>,
    pub cameras: Vec<Camera>,
    pub bindings: Vec<Binding>,
    pub hide_cursor: Hide,
    pub cursor_idle: std::time::Duration,
    pub cursor_theme: CursorTheme,
    pub fullscreen: Fullscreen,
    pub holding_picture: Option<PathBuf>,
    /// A slot has an index into these for its overlay, and one for its fallback.
    pub slot_pictures: Vec<SlotPicture>,
    pub bar: bool,
    /// Frames' colours. The first match counts.
    pub colours: Vec<(Match, Colour)>,
    pub switches: Vec<Switch>,
    /// Whether the file sets nothing. It may still have comments and empty sections.
    pub is_blank: bool,
    /// The warnings that depend on the file alone.
    unused_sections: Vec<String>,
}

/// A PNG file, and the slot's key that names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotPicture {
    pub key: &'static str,
    pub path: PathBuf,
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
        Self::parse(read_text(path)?.as_bytes(), path, mode)
    }

    /// `path` names the file in errors, and relative paths in it start from its folder.
    pub fn parse(bytes: &[u8], path: &Path, mode: Option<Mode>) -> Result<Self, Error> {
        Self::parse_file(bytes, path, mode, false)
    }

    /// Parses the copy of a config that has worked. One slot that cannot show is no reason to leave
    /// all of a vehicle's screens dark.
    pub fn parse_last_good(bytes: &[u8], path: &Path, mode: Option<Mode>) -> Result<Self, Error> {
        Self::parse_file(bytes, path, mode, true)
    }

    fn parse_file(
        bytes: &[u8],
        path: &Path,
        mode: Option<Mode>,
        has_worked: bool,
    ) -> Result<Self, Error> {
        let text = text::decode(bytes);
        let folder = path.parent().unwrap_or(path);
        let parse = || {
            let folded = keywords::fold_case(&text)?;
            let file = toml::from_str::<file::File>(&folded)?;
            text::check_values(&folded)?;
            let mut config = file.resolve(mode, folder, has_worked)?;
            let sections = folded.parse::<toml::Table>()?.into_iter();
            let keys: Vec<_> =
                sections.filter(|(_, it)| has_value(it)).map(|(key, _)| key).collect();
            config.is_blank = keys.is_empty();
            config.unused_sections = warnings::unused_sections(&keys, config.layout.mode);
            Ok(config)
        };
        parse().map_err(|problem| mistakes::explain(problem, &text).locate(path, &text))
    }

    /// Withdraws the defaults that need a user who has logged in. A system service has none: its
    /// terminal would give anyone a shell, and its lock would have no password.
    pub fn withdraw_login_defaults(&mut self) {
        self.offers_lock = self.session.locker.is_some();
        self.bindings.retain(|binding| match binding.command {
            Command::Launch(_) => !binding.is_default,
            Command::Lock => !binding.is_default || self.offers_lock,
            _ => true,
        });
    }

    /// The user's file if there is one, else the system's.
    pub fn default_path() -> Option<PathBuf> {
        Self::default_paths().into_iter().find(|path| path.exists())
    }

    /// Where the user's file and the system's would be.
    pub fn default_paths() -> Vec<PathBuf> {
        let variable =
            |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let user = variable("XDG_CONFIG_HOME").or_else(|| Some(variable("HOME")?.join(".config")));
        let folders = user.into_iter().chain([PathBuf::from("/etc")]);
        folders.map(|folder| folder.join("dormer/config.toml")).collect()
    }

    pub fn output(&self, name: &str) -> Output {
        self.outputs.iter().find(|output| output.name == name).cloned().unwrap_or_default()
    }
}

/// Reads a config file, in whichever encoding it has.
pub fn read_text(path: &Path) -> Result<String, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(SIZE_MAX as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::Read { path: path.to_owned(), cause })?;
    if bytes.len() > SIZE_MAX {
        let message = "it is over 1 MiB, the limit for a config file; is it the right file?";
        return Err(Error::Whole { path: path.to_owned(), message: message.into() });
    }
    Ok(text::decode(&bytes))
}

fn has_value(value: &toml::Value) -> bool {
    match value {
        toml::Value::Table(table) => table.values().any(has_value),
        toml::Value::Array(array) => !array.is_empty(),
        _ => true,
    }
}

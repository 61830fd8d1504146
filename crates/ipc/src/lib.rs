//! Dormer's control messages.
//!
//! The control socket carries one JSON value a line. Each [`Request`] gets one [`Reply`], in
//! order. Later releases add fields and requests, and never remove or change one.

#![forbid(unsafe_code)]

mod age;
mod client;
mod config;
mod console;
mod graphics;
mod session;
mod status;

use std::env;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use crate::age::PictureAge;
pub use crate::client::{Client, Error};
pub use crate::config::ConfigStatus;
pub use crate::console::Console;
pub use crate::graphics::{FullStatus, Graphics, Monitor, Route};
pub use crate::session::Session;
pub use crate::status::{
    Camera, Capture, Device, Guest, Output, Path, Rect, Signal, Status, Tile, TileKind,
};

/// Overrides where the control socket is.
pub const SOCKET_VARIABLE: &str = "DORMER_SOCKET";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "snake_case")]
pub enum Request {
    /// Answered with a [`FullStatus`], which can also be read as a [`Status`].
    Status,
    /// Answered with a [`Screenshot`] of the tile, else the output, else the first output.
    Screenshot { tile: Option<String>, output: Option<String> },
    /// Answered with `null`.
    Focus { tile: String },
    /// Answered with the name of the scene on show, which a trigger may be holding.
    Scene { name: String },
    /// Answered with `null`.
    Reload,
    /// Answered with `null`. From then on the connection carries an [`Event`] a line.
    Events,
}

/// More requests, in the same form. A new variant of [`Request`] would break programs that match
/// on it, so later requests are here.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "snake_case")]
#[non_exhaustive]
pub enum ExtendedRequest {
    /// Replaces the running program with the one on disk. The new one answers with `null` once it is
    /// ready, and then closes the connection. The request can also have the fields of
    /// [`RestartOptions`].
    Restart,
    /// Switches a guest's place between its console and its screen. With no domain, it is the
    /// focused guest's. Answered with the name of the tile that the place now shows.
    SwitchConsole { domain: Option<String> },
    /// Answered with the path of a Wayland socket whose clients are confined, and belong to the
    /// domain. The socket is there until the process that has asked for it ends.
    WaylandSocket { domain: String },
}

/// The other fields of [`ExtendedRequest::Restart`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RestartOptions {
    /// Restarts although that ends a guest's QEMU.
    #[serde(default)]
    pub force: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    TileAdded {
        tile: String,
    },
    TileRemoved {
        tile: String,
    },
    OutputAdded {
        output: String,
    },
    OutputRemoved {
        output: String,
    },
    FocusChanged {
        tile: Option<String>,
    },
    SceneChanged {
        scene: Option<String>,
    },
    /// A camera's tile says "no signal".
    SignalLost {
        camera: String,
        reason: String,
    },
    SignalRestored {
        camera: String,
    },
    /// A tile has drawn nothing for its slot's `timeout-ms`.
    TileStalled {
        tile: String,
    },
    TileResumed {
        tile: String,
    },
    /// The evdev node of a trigger cannot be read.
    TriggerDeviceLost {
        device: String,
        reason: String,
    },
    TriggerDeviceRestored {
        device: String,
    },
    /// What Dormer has to tell the user. Outside IVI mode it is on the screen too.
    Notice {
        heading: String,
        text: String,
    },
    /// With an error, the old settings are still in force.
    Reloaded {
        error: Option<String>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply<T> {
    Ok(T),
    Error(String),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Screenshot {
    /// A PNG file, in base64.
    pub png: String,
}

/// `$XDG_RUNTIME_DIR`, or where there is none a folder of this user's in the temporary one.
pub fn runtime_directory() -> PathBuf {
    variable("XDG_RUNTIME_DIR").unwrap_or_else(|| {
        env::temp_dir().join(format!("dormer-{}", rustix::process::geteuid().as_raw()))
    })
}

pub fn socket_path() -> PathBuf {
    variable(SOCKET_VARIABLE).unwrap_or_else(|| runtime_directory().join("dormer.sock"))
}

fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

//! The part of the status that describes the GPU and the display controllers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{ConfigStatus, Console, Session, Status};

/// All of the status. A new field in [`Status`] would break programs that build or match one, so
/// later fields are here.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FullStatus {
    #[serde(flatten)]
    pub status: Status,
    #[serde(default)]
    pub graphics: Graphics,
    #[serde(default)]
    pub config: ConfigStatus,
    #[serde(default)]
    pub consoles: Vec<Console>,
    #[serde(default)]
    pub session: Session,
    /// For each camera whose picture is on a screen.
    #[serde(default)]
    pub picture_ages: Vec<crate::PictureAge>,
    /// The triggers' evdev nodes that do not work, each with the reason.
    #[serde(default)]
    pub lost_trigger_devices: BTreeMap<String, String>,
}

impl FullStatus {
    pub fn new(status: Status, graphics: Graphics) -> Self {
        let (config, consoles, session, picture_ages, lost_trigger_devices) = Default::default();
        Self { status, graphics, config, consoles, session, picture_ages, lost_trigger_devices }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Graphics {
    /// The GL driver's name for itself. `None` with the software renderer.
    pub driver: Option<String>,
    /// The DRM node that GL runs on, where Dormer chose one.
    pub device: Option<String>,
    /// The zero-copy routes that have been checked or turned off.
    pub routes: Vec<Route>,
    /// The outputs that KMS drives.
    pub monitors: Vec<Monitor>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Route {
    /// `export`, `be-alloc`, `camera` or `scanout`.
    pub name: String,
    /// Why it is not used. `None` if it has shown the right pixels.
    pub reason: Option<String>,
}

impl Route {
    pub fn new(name: &str, reason: Option<String>) -> Self {
        Self { name: name.to_owned(), reason }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Monitor {
    /// The output's name.
    pub name: String,
    /// What composited frames are drawn into: `gbm`, `dumb` or `shadow`.
    pub buffers: String,
    /// Why they are not of a faster kind.
    pub reason: Option<String>,
    /// How much has been copied from the shadow buffer to the monitor's.
    pub copied_bytes: u64,
    /// How many planes are on, the primary one included.
    pub planes: usize,
    /// Whether the cursor is on the cursor plane.
    pub hardware_cursor: bool,
}

//! What the configuration decides.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Match, Rect, Rotation};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub mode: Mode,
    pub screens: Vec<KioskScreen>,
    pub arrangement: Arrangement,
    pub gap: i32,
    pub rules: Vec<Rule>,
    /// The first is where it starts.
    pub scenes: Vec<Scene>,
    pub triggers: Vec<Trigger>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// One tile fills each output
    Kiosk,
    /// Tiles side by side
    #[default]
    Tiled,
    /// The config's scenes
    Ivi,
}

impl Mode {
    pub fn name(self) -> &'static str {
        match self {
            Self::Kiosk => "kiosk",
            Self::Tiled => "tiled",
            Self::Ivi => "ivi",
        }
    }
}

/// Keeps an output for one tile.
#[derive(Clone, Debug, PartialEq)]
pub struct KioskScreen {
    /// `None` is the first output.
    pub output: Option<String>,
    pub tile: Match,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Arrangement {
    #[default]
    Grid,
    MainAndStack,
    OneAtATime,
}

impl Arrangement {
    pub const ALL: [Self; 3] = [Self::Grid, Self::MainAndStack, Self::OneAtATime];

    pub fn name(self) -> &'static str {
        match self {
            Self::Grid => "grid",
            Self::MainAndStack => "main-and-stack",
            Self::OneAtATime => "one-at-a-time",
        }
    }
}

/// Where a new tile opens in tiled mode.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub tile: Match,
    /// From 1.
    pub workspace: Option<usize>,
    pub output: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Scene {
    pub name: String,
    pub slots: Vec<Slot>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Slot {
    pub tile: Match,
    /// `None` is the first output.
    pub output: Option<String>,
    /// `None` is the whole output.
    pub rect: Option<Rect>,
    pub crop: Option<Rect>,
    pub rotation: Rotation,
    pub opacity: f32,
    /// Higher is in front. Among equals, the later slot is.
    pub order: i32,
    pub pass_touch: bool,
    pub safety_critical: bool,
    /// Which of the config's pictures lies over the tile.
    pub overlay: Option<usize>,
    /// Which of them stands in while the slot is empty or its tile is stalled.
    pub fallback: Option<usize>,
    /// How long a guest or a window may go without a new frame.
    pub timeout: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Trigger {
    pub scene: String,
    pub condition: Condition,
    pub when: When,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// Such a tile has a picture.
    Tile(Match),
    /// A key or switch is on, as told by [`Layout::set_input`](crate::Layout::set_input).
    Input,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum When {
    /// The scene shows for as long as the condition holds.
    #[default]
    While,
    /// The scene is set when the condition starts to hold.
    Starts,
    Ends,
}

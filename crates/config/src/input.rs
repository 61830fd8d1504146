//! `[[input]]`: libinput's settings, and the output that a device points at.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer, de::Error};

/// A section is for the devices that have each of its `name`, `path` and `type`. A setting that is
/// `None` keeps the device's default.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
pub struct Input {
    pub name: Option<String>,
    /// The device's node, or a link to it.
    pub path: Option<PathBuf>,
    pub r#type: Option<InputKind>,
    pub enabled: Option<bool>,
    pub output: Option<String>,
    pub tap: Option<bool>,
    pub tap_and_drag: Option<bool>,
    pub natural_scroll: Option<bool>,
    pub left_handed: Option<bool>,
    pub middle_emulation: Option<bool>,
    pub disable_while_typing: Option<bool>,
    #[serde(deserialize_with = "speed")]
    pub speed: Option<f64>,
    pub acceleration: Option<Acceleration>,
    pub scroll_method: Option<ScrollMethod>,
    pub click_method: Option<ClickMethod>,
    pub calibration: Option<[f32; 6]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum InputKind {
    Keyboard,
    Mouse,
    Touchpad,
    Touch,
    Tablet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Acceleration {
    Adaptive,
    Flat,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ScrollMethod {
    None,
    TwoFinger,
    Edge,
    Button,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ClickMethod {
    ButtonAreas,
    Clickfinger,
}

impl Input {
    pub fn is_for(&self, name: &str, node: &Path, kinds: &[InputKind]) -> bool {
        self.name.as_ref().is_none_or(|wanted| wanted == name)
            && self.r#type.is_none_or(|wanted| kinds.contains(&wanted))
            && self.path.as_ref().is_none_or(|path| path.canonicalize().is_ok_and(|it| it == node))
    }
}

fn speed<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    let speed = Some(f64::deserialize(deserializer)?).filter(|it| (-1.0..=1.0).contains(it));
    speed.map(Some).ok_or_else(|| D::Error::custom("a speed is from -1, the slowest, to 1"))
}

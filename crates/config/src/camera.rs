//! The `[[camera]]` tables, and the cameras of the command line.

use std::time::Duration;

use dormer_base::camera::{FORMATS, Input, STANDARDS, Settings, Source, Standard};
use dormer_layout::{Identity, Rect, Rotation, Scene};
use serde::Deserialize;
use toml::Spanned;

use crate::error::{Problem, unknown};
use crate::values::between;
use crate::{Config, VideoMode};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Camera {
    pub name: String,
    pub capture: Settings,
    /// Whether it has one, or is for guests alone.
    pub tile: bool,
    pub crop: Option<Rect>,
    pub rotation: Rotation,
    /// Swaps left and right, after the rotation.
    pub mirror: bool,
    guest_controls: Option<bool>,
    detect_freeze: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
pub struct Written {
    name: Option<String>,
    device: String,
    input: Option<WrittenInput>,
    standard: Option<StandardName>,
    aspect: Option<Aspect>,
    detect_freeze: Option<bool>,
    format: Option<Fourcc>,
    mode: Option<VideoMode>,
    setup: Option<String>,
    #[serde(default)]
    warm: bool,
    /// Zero where the file names none.
    #[serde(default, deserialize_with = "between::<_, 10, 60000>")]
    timeout_ms: u32,
    tile: Option<bool>,
    crop: Option<Rect>,
    #[serde(default)]
    rotation: Rotation,
    #[serde(default)]
    mirror: bool,
    guest_controls: Option<bool>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Fourcc(u32);

impl TryFrom<String> for Fourcc {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let name = text.trim().to_uppercase();
        let bytes = name.as_bytes().try_into().ok().filter(|_| FORMATS.contains(&name.as_str()));
        bytes.map(u32::from_le_bytes).map(Self).ok_or_else(|| unknown("format", &text, FORMATS))
    }
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "an input is a number or a name; `v4l2-ctl --list-inputs` shows them"
)]
enum WrittenInput {
    Number(u32),
    Name(String),
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct StandardName(Option<Standard>);

impl TryFrom<String> for StandardName {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let known = STANDARDS.map(|(name, standard)| (name, Some(standard)));
        let known = known.into_iter().chain([("auto", None)]);
        let found = known.clone().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
        found
            .map(|(_, standard)| Self(standard))
            .ok_or_else(|| unknown("standard", &text, known.map(|(name, _)| name)))
    }
}

#[derive(Deserialize)]
#[serde(try_from = "toml::Value")]
struct Aspect(f64);

impl TryFrom<toml::Value> for Aspect {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let number = |text: &str| text.trim().parse::<f64>().ok().filter(|&it| it > 0.0);
        let ratio = |(width, height)| Some(number(width)? / number(height)?);
        let aspect =
            value.as_float().or_else(|| value.as_str()?.split_once([':', '/']).and_then(ratio));
        let aspect = aspect.filter(|aspect| (0.1..=10.0).contains(aspect));
        aspect
            .map(Self)
            .ok_or("an aspect is the picture's width to its height, such as \"4:3\" or \"16:9\"")
    }
}

impl Camera {
    fn plain(device: &str) -> Self {
        let source = Source::named(device.trim());
        let name = source.to_string().rsplit('/').next().unwrap_or_default().to_owned();
        Self { name, capture: Settings::new(source), tile: true, ..Self::default() }
    }

    pub fn identity(&self) -> Identity {
        Identity { camera: Some(self.name.clone()), ..Identity::default() }
    }

    /// Whether guests are kept from its controls: by default, if it can be in a critical slot.
    pub fn is_locked(&self, scenes: &[Scene]) -> bool {
        !self.guest_controls.unwrap_or(!self.is_critical(scenes))
    }

    /// How to capture it, with the defaults that follow from the slots that it can be in.
    pub fn capture_in(&self, scenes: &[Scene]) -> Settings {
        Settings {
            detects_freeze: self.detect_freeze.unwrap_or(self.is_critical(scenes)),
            locks_controls: self.is_locked(scenes),
            ..self.capture.clone()
        }
    }

    fn is_critical(&self, scenes: &[Scene]) -> bool {
        let mut slots = scenes.iter().flat_map(|scene| &scene.slots);
        slots.any(|it| it.safety_critical && it.tile.accepts(&self.identity()))
    }
}

impl Config {
    /// Gives a tile to the camera with this name or device, which need not be in the file.
    pub fn show_camera(&mut self, device: &str) {
        let new = Camera::plain(device);
        let is_it = |it: &&mut Camera| it.name == device || shares_a_device(it, &new);
        match self.cameras.iter_mut().find(is_it) {
            Some(known) => known.tile = true,
            None => self.cameras.push(new),
        }
    }
}

fn shares_a_device(one: &Camera, other: &Camera) -> bool {
    one.capture.source != Source::Test && one.capture.source.is_same(&other.capture.source)
}

pub fn resolve(written: Vec<Spanned<Written>>) -> Result<Vec<Camera>, Problem> {
    let mut cameras: Vec<Camera> = Vec::new();
    for camera in written {
        let (span, camera) = (camera.span(), camera.into_inner().into_camera());
        let clash = |known: &Camera| match known.name == camera.name {
            true => Some("there is a camera of this name already; give each its own `name`"),
            false => shares_a_device(known, &camera)
                .then_some("another camera has this device; one camera can be in many slots"),
        };
        let empty = camera.name.is_empty().then_some("give it a `device`, such as \"/dev/video0\"");
        if let Some(message) = empty.or_else(|| cameras.iter().find_map(clash)) {
            return Err(Problem::new(span, message));
        }
        cameras.push(camera);
    }
    Ok(cameras)
}

impl Written {
    fn into_camera(self) -> Camera {
        let Self { name, format, mode, warm, timeout_ms, crop, rotation, mirror, .. } = self;
        let plain = Camera::plain(&self.device);
        let capture = Settings {
            input: self.input.map(|input| match input {
                WrittenInput::Number(number) => Input::Number(number),
                WrittenInput::Name(name) => {
                    name.trim().parse().map_or(Input::Name(name), Input::Number)
                }
            }),
            standard: self.standard.and_then(|StandardName(standard)| standard),
            aspect: self.aspect.map(|Aspect(aspect)| aspect),
            detects_freeze: self.detect_freeze == Some(true),
            format: format.map(|Fourcc(fourcc)| fourcc),
            size: mode.map(|mode| (mode.width.into(), mode.height.into())),
            hertz: mode.and_then(|mode| mode.hertz),
            warm,
            timeout: (timeout_ms > 0).then(|| Duration::from_millis(timeout_ms.into())),
            setup: self.setup,
            ..plain.capture
        };
        let (name, tile) = (name.unwrap_or(plain.name), self.tile.unwrap_or(plain.tile));
        let Self { guest_controls, detect_freeze, .. } = self;
        Camera { name, capture, tile, crop, rotation, mirror, guest_controls, detect_freeze }
    }
}

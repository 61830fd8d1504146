//! What a toolstack writes in a camera's frontend directory.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::{CONTROLS, Shape};
use crate::displif::parse_resolution;

/// Lists are meant to have commas, but xl.cfg has semicolons, and a toolstack may pass them on.
const SEPARATORS: [char; 2] = [',', ';'];

/// Frames a second, as a fraction.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    FromBytes,
    IntoBytes,
    Immutable,
    Serialize,
    Deserialize,
)]
#[repr(C)]
pub struct Rate {
    pub numer: u32,
    pub denom: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("write a frame rate like 30 or 15/2")]
pub struct BadRate;

impl Rate {
    pub fn hertz(self) -> f64 {
        f64::from(self.numer) / f64::from(self.denom)
    }

    pub fn is_valid(self) -> bool {
        self.numer != 0 && self.denom != 0
    }
}

impl FromStr for Rate {
    type Err = BadRate;

    fn from_str(text: &str) -> Result<Self, BadRate> {
        let (numer, denom) = text.split_once('/').unwrap_or((text, "1"));
        let number = |text: &str| text.trim().parse().ok().filter(|&it| it != 0).ok_or(BadRate);
        Ok(Self { numer: number(numer)?, denom: number(denom)? })
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.numer, self.denom)
    }
}

/// One leaf of the `formats` tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mode {
    pub shape: Shape,
    /// Empty if the toolstack named none.
    pub rates: Vec<Rate>,
}

impl Mode {
    /// The key of the leaf below `formats/FORMAT/RESOLUTION`.
    pub fn key(format: &str, resolution: &str) -> String {
        format!("formats/{format}/{resolution}/frame-rates")
    }

    pub fn from_nodes(format: &str, resolution: &str, rates: &str) -> Option<Self> {
        let (pixel_format, (width, height)) =
            (parse_fourcc(format)?, parse_resolution(resolution)?);
        let rates = rates.split(SEPARATORS).flat_map(str::parse).collect();
        Some(Self { shape: Shape { pixel_format, width, height }, rates })
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}x{}", fourcc_name(self.pixel_format), self.width, self.height)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// Names the host's camera.
    pub unique_id: String,
    pub be_alloc: bool,
    pub max_buffers: u8,
    /// The types of the controls that the guest gets.
    pub controls: Vec<u8>,
    pub modes: Vec<Mode>,
}

impl Settings {
    pub fn to_nodes(&self) -> Vec<(String, String)> {
        let controls = self.controls.iter().filter_map(|&kind| CONTROLS.get(usize::from(kind)));
        let plain = [
            ("unique-id", self.unique_id.clone()),
            ("be-alloc", u8::from(self.be_alloc).to_string()),
            ("max-buffers", self.max_buffers.to_string()),
            ("controls", controls.copied().collect::<Vec<_>>().join(",")),
        ];
        let leaf = |Mode { shape, rates }: &Mode| {
            let resolution = format!("{}x{}", shape.width, shape.height);
            let rates: Vec<_> = rates.iter().map(Rate::to_string).collect();
            (Mode::key(&fourcc_name(shape.pixel_format), &resolution), rates.join(","))
        };
        let plain = plain.into_iter().map(|(key, value)| (key.to_owned(), value));
        plain.chain(self.modes.iter().map(leaf)).collect()
    }
}

/// The types in a `controls` node, each once and in order.
pub fn parse_controls(list: &str) -> Vec<u8> {
    let is_listed = |name: &str| list.split(SEPARATORS).any(|listed| listed.trim() == name);
    (0..).zip(CONTROLS).filter(|(_, name)| is_listed(name)).map(|(kind, _)| kind).collect()
}

/// XenStore has a fourcc without its trailing spaces.
pub fn parse_fourcc(name: &str) -> Option<u32> {
    format!("{name:4}").as_bytes().try_into().ok().map(u32::from_le_bytes)
}

pub fn fourcc_name(fourcc: u32) -> String {
    fourcc.to_le_bytes().escape_ascii().to_string().trim_end().to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_take_either_separator_and_skip_what_they_do_not_know() {
        assert_eq!(parse_controls("hue;focus, contrast,hue"), [1, 3]);
        let mode = Mode::from_nodes("Y16", "640x480", "30/1;15/2,0/1,").unwrap();
        assert_eq!(mode.shape.pixel_format.to_le_bytes(), *b"Y16 ");
        assert_eq!(mode.rates, [Rate { numer: 30, denom: 1 }, Rate { numer: 15, denom: 2 }]);
        assert_eq!(Mode::from_nodes("AR15-BE", "640x480", ""), None);
    }

    #[test]
    fn a_guests_fourcc_is_printed_without_escape_codes() {
        assert_eq!(fourcc_name(u32::from_le_bytes(*b"\x1b[J ")), "\\x1b[J");
    }
}

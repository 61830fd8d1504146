//! Values that are written as strings, or that have a range.

use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Colour(pub [u8; 3]);

impl TryFrom<String> for Colour {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_hex =
            |digits: &&str| digits.len() == 6 && digits.bytes().all(|b| b.is_ascii_hexdigit());
        let digits = text.trim().strip_prefix('#').filter(is_hex);
        let number = digits.and_then(|digits| u32::from_str_radix(digits, 16).ok());
        let [_, rgb @ ..] = number.ok_or("write a colour like \"#e06c3c\"")?.to_be_bytes();
        Ok(Self(rgb))
    }
}

/// A size, and perhaps a refresh rate.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct VideoMode {
    pub width: u16,
    pub height: u16,
    pub hertz: Option<f64>,
}

impl VideoMode {
    pub fn with_interval((width, height): (u16, u16), interval: std::time::Duration) -> Self {
        Self { width, height, hertz: Some((1e3 / interval.as_secs_f64()).round() / 1e3) }
    }
}

impl FromStr for VideoMode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let text = text.to_lowercase();
            let (size, hertz) =
                text.split_once('@').map_or((&*text, None), |(size, rate)| (size, Some(rate)));
            let side =
                |side: &str| side.trim().parse().ok().filter(|side| (16..=8192).contains(side));
            let rate = |rate: &str| rate.trim().trim_end_matches("hz").trim().parse().ok();
            let hertz = match hertz {
                Some(text) => Some(rate(text).filter(|hertz| (1.0..=1000.0).contains(hertz))?),
                None => None,
            };
            let (width, height) = size.split_once(['x', '×'])?;
            Some(Self { width: side(width)?, height: side(height)?, hertz })
        };
        parse().ok_or("write it like 1920x1080 or 1920x1080@60, each side from 16 to 8192")
    }
}

impl TryFrom<String> for VideoMode {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// An evdev key or switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum InputCode {
    Key(u16),
    Switch(u16),
}

impl TryFrom<String> for InputCode {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let name = text.trim().to_uppercase();
        let numbered = |prefix| name.strip_prefix(prefix)?.trim().parse().ok();
        let key = name.parse().ok().map(evdev::KeyCode::code).or_else(|| numbered("KEY "));
        let switch =
            name.parse().ok().map(|code: evdev::SwitchCode| code.0).or_else(|| numbered("SWITCH "));
        key.map(Self::Key).or(switch.map(Self::Switch)).ok_or_else(|| {
            format!("unknown code `{text}`; write it as evtest does (KEY_R, SW_DOCK), or like \"key 256\" or \"switch 5\"")
        })
    }
}

pub fn between<'de, D: Deserializer<'de>, const MIN: i64, const MAX: i64>(
    source: D,
) -> Result<u32, D::Error> {
    let number = i64::deserialize(source)?;
    let valid = u32::try_from(number).ok().filter(|_| (MIN..=MAX).contains(&number));
    valid.ok_or_else(|| Error::custom(format!("{number} is not between {MIN} and {MAX}")))
}

/// A number with a fraction, whose bounds are given in hundredths.
pub fn real<'de, D: Deserializer<'de>, const MIN: u32, const MAX: u32>(
    source: D,
) -> Result<f64, D::Error> {
    let (number, [min, max]) =
        (f64::deserialize(source)?, [MIN, MAX].map(|bound| f64::from(bound) / 100.0));
    let valid = (min..=max).contains(&number).then_some(number);
    valid.ok_or_else(|| Error::custom(format!("{number} is not between {min} and {max}")))
}

/// The error is the advice for a name that cannot be a domain's.
pub fn check_domain_name(name: &str) -> Result<(), &'static str> {
    // A number or `dom7` stands for a domain's id, and a slash ends the name in a tile's.
    let is_id = name.trim_start_matches("dom").parse::<u64>().is_ok();
    let is_allowed = |c: char| c.is_alphanumeric() || "-_.:+".contains(c);
    match name.is_empty() || is_id || !name.chars().all(is_allowed) {
        true => Err("give it a name of letters, digits and `-_.:+` that cannot be taken for an id"),
        false => Ok(()),
    }
}

pub fn domain_names<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let names = Vec::<String>::deserialize(deserializer)?;
    for name in &names {
        let refuse = |advice| format!("`{}` cannot be a domain; {advice}", name.escape_debug());
        check_domain_name(name).map_err(refuse).map_err(D::Error::custom)?;
    }
    Ok(names)
}

//! An input device's XenStore nodes.

use dormer_protocol::kbdif;

use super::sources::{self, Source};
use crate::fault::Fault;
use crate::nodes::{Nodes, bad_node};

/// The width and height that Linux assumes when the backend gives none.
const DEFAULT_RANGE: (i32, i32) = (800, 600);
/// A contact's id is one byte.
const CONTACTS_MAX: i32 = 256;

/// The devices that the guest has made. Ranges run from zero to these values inclusive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Features {
    pub keyboard: bool,
    pub pointer: Option<Pointer>,
    pub touch: Option<Touch>,
    /// The size of the guest's screen, for turning distances into positions and back.
    pub size: (i32, i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pointer {
    Relative,
    Absolute { range: (i32, i32) },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Touch {
    pub range: (i32, i32),
    pub contacts: usize,
}

/// What the toolstack wrote in the backend's directory, out of the guest's reach.
pub struct Offer {
    pub sources: [Source; 3],
    features: Features,
    raw_pointer: bool,
}

impl Offer {
    pub fn read(nodes: &mut Nodes) -> Result<Self, Fault> {
        let unique_id = nodes.read("unique-id")?.unwrap_or_default();
        let sources = sources::parse(&unique_id)
            .ok_or_else(|| bad_node("unique-id", &unique_id, "an id, or like K:id;P:id;T:id"))?;
        let size = range(nodes, "")?;
        let pointer = match is_set(nodes, "feature-abs-pointer")? {
            true => Pointer::Absolute { range: size },
            false => Pointer::Relative,
        };
        let contacts = positive(nodes, "multi-touch-num-contacts")?.unwrap_or(1).min(CONTACTS_MAX);
        let touch = Touch { range: range(nodes, "multi-touch-")?, contacts: contacts as usize };
        let features = Features {
            keyboard: !is_set(nodes, "feature-disable-keyboard")?,
            pointer: (!is_set(nodes, "feature-disable-pointer")?).then_some(pointer),
            touch: is_set(nodes, "feature-multi-touch")?.then_some(touch),
            size,
        };
        Ok(Self { sources, features, raw_pointer: is_set(nodes, "feature-raw-pointer")? })
    }

    /// Narrows the offer to what the guest has asked for in its own directory.
    pub fn accepted(&self, frontend: &mut Nodes) -> Result<Features, Fault> {
        let mut features = self.features;
        if let Some(Pointer::Absolute { range }) = &mut features.pointer {
            if self.raw_pointer && is_set(frontend, "request-raw-pointer")? {
                *range = (kbdif::RAW_POINTER_MAX, kbdif::RAW_POINTER_MAX);
            }
            if !is_set(frontend, "request-abs-pointer")? {
                features.pointer = Some(Pointer::Relative);
            }
        }
        if !is_set(frontend, "request-multi-touch")? {
            features.touch = None;
        }
        Ok(features)
    }
}

fn is_set(nodes: &mut Nodes, key: &str) -> Result<bool, Fault> {
    Ok(positive(nodes, key)?.is_some())
}

/// xl writes zero for a number that xl.cfg leaves out.
fn positive(nodes: &mut Nodes, key: &str) -> Result<Option<i32>, Fault> {
    Ok(nodes.read(key)?.and_then(|value| value.parse().ok()).filter(|&number| number > 0))
}

fn range(nodes: &mut Nodes, prefix: &str) -> Result<(i32, i32), Fault> {
    let width = positive(nodes, &format!("{prefix}width"))?.unwrap_or(DEFAULT_RANGE.0);
    Ok((width, positive(nodes, &format!("{prefix}height"))?.unwrap_or(DEFAULT_RANGE.1)))
}

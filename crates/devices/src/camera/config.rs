//! A camera's XenStore nodes.

use dormer_pixels::{Format, Layout};
use dormer_protocol::cameraif::{self, Mode, Shape};

use crate::fault::Fault;
use crate::link::LinkNodes;
use crate::nodes::{BeAlloc, Nodes, bad_node};

const SIDE_MAX: u32 = 8192;
/// The guest can add leaves to the `formats` tree, and each costs us a look.
const LEAVES_MAX: usize = 256;
/// What xen-troops' frontend assumes.
const DEFAULT_BUFFERS: u8 = 2;
/// A frontend asks for the configuration before it sets one, so there has to be a mode.
const FALLBACK: Shape =
    Shape { pixel_format: u32::from_le_bytes(*b"YUYV"), width: 640, height: 480 };

pub struct Config {
    pub dialect: Dialect,
    /// `None` unless the toolstack wrote it.
    pub unique_id: Option<String>,
    pub be_alloc: BeAlloc,
    pub max_buffers: u8,
    pub controls: Vec<u8>,
    /// Never empty, and each has a [`layout_of`] its shape.
    pub modes: Vec<Mode>,
    pub link: LinkNodes,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// As the header has it.
    Standard,
    /// xen-troops' Linux driver, which writes no `version`. It knows of one plane only, never
    /// gives back a BUF_REQUEST, and answers each CTRL_CHANGE with a CTRL_SET.
    Troops,
}

impl Config {
    pub fn read(nodes: &mut Nodes) -> Result<Self, Fault> {
        let dialect = match nodes.read("version")?.as_deref() {
            Some(cameraif::VERSION) => Dialect::Standard,
            None => Dialect::Troops,
            Some(other) => return Err(bad_node("version", other, cameraif::VERSION)),
        };
        let max_buffers = nodes.trusted("max-buffers")?.and_then(|count| count.parse::<u32>().ok());
        let max_buffers = max_buffers.filter(|&count| count > 0);
        Ok(Self {
            dialect,
            unique_id: nodes.trusted("unique-id")?.filter(|id| !id.is_empty()),
            be_alloc: nodes.be_alloc()?,
            max_buffers: max_buffers.map_or(DEFAULT_BUFFERS, |it| it.try_into().unwrap_or(u8::MAX)),
            controls: cameraif::parse_controls(&nodes.trusted("controls")?.unwrap_or_default()),
            modes: read_modes(nodes)?,
            link: LinkNodes::read(nodes, "")?,
        })
    }
}

fn read_modes(nodes: &mut Nodes) -> Result<Vec<Mode>, Fault> {
    let mut leaves = Vec::new();
    for (_, format) in Format::CAMERA {
        let resolutions = nodes.list(&format!("formats/{format}"))?;
        leaves.extend(resolutions.into_iter().map(|resolution| (format, resolution)));
    }

    let mut modes = Vec::new();
    for (format, resolution) in leaves.into_iter().take(LEAVES_MAX) {
        let rates = nodes.trusted(&Mode::key(format, &resolution))?;
        let mode = rates.and_then(|rates| Mode::from_nodes(format, &resolution, &rates));
        modes.extend(mode.filter(|mode| layout_of(mode.shape).is_some()));
    }
    if modes.is_empty() {
        modes.push(Mode { shape: FALLBACK, rates: Vec::new() });
    }
    Ok(modes)
}

/// How a guest's frames of this shape lie in memory, if there can be such frames.
pub fn layout_of(Shape { pixel_format, width, height }: Shape) -> Option<Layout> {
    let layout = Layout::packed(Format::from_v4l2(pixel_format)?, width, height);
    (width.max(height) <= SIDE_MAX && layout.check(usize::MAX).is_ok()).then_some(layout)
}

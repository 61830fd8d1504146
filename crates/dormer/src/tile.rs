//! Tiles: everything that can be put on an output.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use dormer_devices::{Connector, ScreenId};
pub use dormer_layout::TileId;
use dormer_layout::{Identity, Rect};
use dormer_xen::DomainId;
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;

use crate::cameras::CameraTile;
use crate::clock::Time;
use crate::feed::Feed;
use crate::meter::Meter;
use crate::miniature::Reduced;
use crate::vbva::VbvaScreen;
use crate::wayland::Window;

pub struct Tile {
    pub name: String,
    pub content: Content,
    /// Goes up with each change to the picture.
    pub version: u64,
    pub changed_at: Time,
    /// The newest version that its owner has been told is on the screen.
    pub completed: u64,
    /// When it was last told to draw another frame.
    pub released_at: Option<Time>,
    pub frames: u64,
    pub missed: u64,
    pub meter: Meter,
}

pub enum Content {
    Guest(GuestScreen),
    Vbva(VbvaScreen),
    Camera(CameraTile),
    Window(Window),
}

pub struct GuestScreen {
    pub connector: Arc<Connector>,
    /// `None` unless its guest has a name that can be believed.
    pub domain_name: Option<String>,
    pub feed: Feed,
    pub reduced: Reduced,
    /// How long its last flip waited for its miniature.
    pub delay: Duration,
    /// Each flip that has yet to complete, after the tile's version that it brought.
    pub flips: VecDeque<(u64, u64)>,
}

impl GuestScreen {
    pub fn tile_name(&self) -> String {
        let ScreenId { domain, device, connector: index } = self.connector.id;
        let domain = self.domain_name.clone().unwrap_or_else(|| format!("dom{domain}"));
        match &self.connector.unique_id {
            Some(id) => format!("{domain}/{id}"),
            None => format!("{domain}/vdispl{device}.{index}"),
        }
    }
}

impl Content {
    /// Everything but a window has one.
    pub fn feed(&self) -> Option<&Feed> {
        match self {
            Self::Guest(GuestScreen { feed, .. })
            | Self::Vbva(VbvaScreen { feed, .. })
            | Self::Camera(CameraTile { feed, .. }) => Some(feed),
            Self::Window(_) => None,
        }
    }

    pub fn reduced(&self) -> Option<&Reduced> {
        match self {
            Self::Guest(GuestScreen { reduced, .. }) | Self::Vbva(VbvaScreen { reduced, .. }) => {
                Some(reduced)
            }
            Self::Camera(_) | Self::Window(_) => None,
        }
    }

    /// Each that a renderer may have drawn for it.
    pub fn feeds(&self) -> impl Iterator<Item = &Feed> {
        self.feed().into_iter().chain(self.reduced().map(|reduced| &reduced.feed))
    }
}

impl Tile {
    pub fn note_change(&mut self, now: Time) {
        self.version += 1;
        self.changed_at = now;
    }

    /// How long its newest frame took to get from its owner to the frame loop.
    pub fn delay(&self) -> Duration {
        self.guest().map(|screen| screen.delay).unwrap_or_default()
    }

    pub fn guest(&self) -> Option<&GuestScreen> {
        match &self.content {
            Content::Guest(screen) => Some(screen),
            _ => None,
        }
    }

    pub fn window(&self) -> Option<&Window> {
        match &self.content {
            Content::Window(window) => Some(window),
            _ => None,
        }
    }

    pub fn vbva(&self) -> Option<&VbvaScreen> {
        match &self.content {
            Content::Vbva(screen) => Some(screen),
            _ => None,
        }
    }

    pub fn camera(&self) -> Option<&CameraTile> {
        match &self.content {
            Content::Camera(camera) => Some(camera),
            _ => None,
        }
    }

    /// The guest whose screen this is.
    pub fn domain(&self) -> Option<DomainId> {
        match &self.content {
            Content::Guest(screen) => Some(screen.connector.id.domain),
            Content::Vbva(screen) => Some(screen.guest.domain),
            Content::Camera(_) | Content::Window(_) => None,
        }
    }

    /// The picture, in its owner's coordinates. `None` while it has nothing to show.
    pub fn bounds(&self) -> Option<Rect> {
        match &self.content {
            Content::Window(window) => window.bounds,
            content => {
                let crop = content.feed()?.picture.as_ref()?.crop;
                Some(Rect::from_size((crop.width as i32, crop.height as i32)))
            }
        }
    }

    pub fn identity(&self) -> Identity {
        match &self.content {
            Content::Guest(GuestScreen { connector, domain_name, .. }) => Identity {
                domain: domain_name.clone(),
                unique_id: connector.unique_id.clone(),
                // displ_be takes a number there as the IVI id.
                ivi_id: connector.unique_id.as_ref().and_then(|id| id.parse().ok()),
                ..Identity::default()
            },
            Content::Vbva(screen) => screen.identity(),
            Content::Camera(camera) => camera.config.identity(),
            Content::Window(window) => window.identity(),
        }
    }
}

/// Ids count up, so their order is the order of arrival.
#[derive(Default)]
pub struct Tiles {
    pub all: BTreeMap<TileId, Tile>,
    last_id: u64,
}

impl Tiles {
    pub fn add(&mut self, name: &str, content: Content) -> TileId {
        let tile = Tile {
            name: self.unused_name(name),
            content,
            version: 0,
            changed_at: Time::ZERO,
            completed: 0,
            released_at: None,
            frames: 0,
            missed: 0,
            meter: Meter::default(),
        };
        self.last_id += 1;
        self.all.insert(TileId(self.last_id), tile);
        TileId(self.last_id)
    }

    pub fn find(&self, test: impl Fn(&Tile) -> bool) -> Option<TileId> {
        self.all.iter().find(|(_, tile)| test(tile)).map(|(&id, _)| id)
    }

    pub fn of_surface(&self, surface: &WlSurface) -> Option<TileId> {
        self.find(|tile| tile.window().is_some_and(|window| window.surface == *surface))
    }

    pub fn named(&self, name: &str) -> anyhow::Result<TileId> {
        self.find(|tile| tile.name == name)
            .ok_or_else(|| not_found("tile", name, self.all.values().map(|tile| &tile.name)))
    }

    pub fn unused_name(&self, wanted: &str) -> String {
        let mut name = wanted.to_owned();
        for number in 2.. {
            if self.find(|tile| tile.name == name).is_none() {
                break;
            }
            name = format!("{wanted}#{number}");
        }
        name
    }
}

/// The error for a name that a user got wrong.
pub fn not_found<'a>(
    what: &str,
    name: &str,
    known: impl Iterator<Item = &'a String>,
) -> anyhow::Error {
    match known.map(String::as_str).collect::<Vec<_>>().join(", ") {
        known if known.is_empty() => anyhow::anyhow!("there is no {what} `{name}`, nor any other"),
        known => anyhow::anyhow!("there is no {what} `{name}`; choose from {known}"),
    }
}

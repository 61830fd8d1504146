//! Where tiles go, and which has the keyboard.
//!
//! A [`Layout`] is told of tiles, outputs and what the user does, and answers with
//! [`Placement`]s. It does no I/O and knows nothing of Wayland or Xen. All rectangles are in an
//! output's pixels, as the user sees them.

#![forbid(unsafe_code)]

mod consoles;
mod geometry;
mod identity;
mod ivi;
mod kiosk;
mod settings;
mod snapshot;
mod tiled;

pub use geometry::{Projection, Rect, Rotation};
pub use identity::{Identity, Match};
pub use settings::{
    Arrangement, Condition, KioskScreen, Mode, Rule, Scene, Settings, Slot, Trigger, When,
};
pub use snapshot::{Snapshot, TileNames};
pub use tiled::{Action, Direction, WORKSPACES, Workspace};

use self::consoles::Pair;
use self::ivi::Ivi;
use self::tiled::Tiled;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TileId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OutputId(pub u64);

#[derive(Clone, Debug, PartialEq)]
pub struct Tile {
    pub id: TileId,
    pub identity: Identity,
    /// Whether it is a local program's. A window that stands for a guest is placed as that guest.
    pub is_window: bool,
    pub is_console: bool,
    pub has_picture: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    pub id: OutputId,
    pub name: String,
    pub size: (i32, i32),
    /// What panels leave free.
    pub usable: Rect,
    /// How many pixels a unit of a frame's size takes.
    pub scale: f64,
}

/// A place on an output, and what is in it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Placement {
    pub output: OutputId,
    /// `None` where the place is kept for a tile that is not there.
    pub tile: Option<TileId>,
    /// The picture is fitted into this.
    pub area: Rect,
    /// Surrounds `area`, with room for a title above it.
    pub frame: Option<Rect>,
    pub crop: Option<Rect>,
    pub rotation: Rotation,
    pub opacity: f32,
    pub pass_touch: bool,
    pub safety_critical: bool,
}

impl Placement {
    fn plain(output: OutputId, tile: Option<TileId>, area: Rect) -> Self {
        Self {
            output,
            tile,
            area,
            frame: None,
            crop: None,
            rotation: Rotation::None,
            opacity: 1.0,
            pass_touch: false,
            safety_critical: false,
        }
    }
}

/// What every mode works from.
#[derive(Debug, Default)]
struct World {
    settings: Settings,
    /// In order of arrival.
    tiles: Vec<Tile>,
    /// The consoles that share a screen's place. They are not among `tiles`.
    pairs: Vec<Pair>,
    /// The tiles that have had a picture, in the order of their first.
    seen: Vec<TileId>,
    outputs: Vec<Output>,
}

impl World {
    /// A camera has no use for the keyboard, and holds it only while no other tile can.
    fn is_camera(&self, id: TileId) -> bool {
        self.tiles.iter().any(|tile| tile.id == id && tile.identity.camera.is_some())
    }

    /// The output whose name is the tile's `unique-id`, as displ_be has it in DRM mode.
    fn namesake(&self, tile: &Tile) -> Option<OutputId> {
        Some(self.output(Some(tile.identity.unique_id.as_ref()?))?.id)
    }

    /// The output of that name, or with no name the first.
    fn output(&self, name: Option<&str>) -> Option<&Output> {
        self.outputs.iter().find(|output| name.is_none_or(|name| name == output.name))
    }
}

/// Each mode's state is kept up to date all the time, so a reload can switch between them.
#[derive(Debug, Default)]
pub struct Layout {
    world: World,
    tiled: Tiled,
    ivi: Ivi,
    /// The tile that the user last chose, outside tiled mode.
    chosen: Option<TileId>,
}

impl Layout {
    pub fn configure(&mut self, settings: Settings) {
        let old = std::mem::replace(&mut self.world.settings, settings);
        self.tiled.configure(&old, &self.world.settings);
        self.ivi.configure(&self.world);
        self.pair_consoles();
        self.settle();
    }

    pub fn set_outputs(&mut self, outputs: Vec<Output>) {
        self.world.outputs = outputs;
        self.tiled.follow_outputs(&self.world.outputs);
        self.settle();
    }

    /// Adds a tile, or takes note of what has changed about it.
    pub fn set_tile(&mut self, tile: Tile) {
        if let Some(tile) = self.share_place(tile) {
            self.place_tile(tile);
        }
        self.pair_consoles();
        self.settle();
    }

    pub fn remove_tile(&mut self, id: TileId) {
        if !self.leave_shared_place(id) {
            self.remove_place(id);
        }
        self.pair_consoles();
        self.settle();
    }

    /// Brings a tile into view and gives it the keyboard. False if this scene has no slot for it.
    pub fn focus(&mut self, id: TileId) -> bool {
        let is_taken = self.focus_place(self.world.place_of(id));
        if is_taken {
            self.world.pick(id);
        }
        is_taken
    }

    pub fn act(&mut self, action: Action) {
        match (self.world.settings.mode, action) {
            (Mode::Tiled, _) => self.tiled.act(&self.world, action),
            (_, Action::Focus(direction)) => {
                let mut order: Vec<_> = self.world.tiles.iter().map(|tile| tile.id).collect();
                let current = order.iter().position(|&tile| Some(tile) == self.focused_place());
                order.rotate_left(current.unwrap_or(0));
                let mut others: Vec<_> = order.into_iter().skip(1).collect();
                if direction.is_backwards() {
                    others.reverse();
                }
                others.into_iter().any(|tile| self.focus_place(tile));
            }
            _ => {}
        }
    }

    /// Sets the scene that shows while no trigger holds another. False if there is no such scene.
    pub fn set_scene(&mut self, name: &str) -> bool {
        let known = self.ivi.set_scene(&self.world, name);
        self.settle();
        known
    }

    /// The key or switch of trigger number `trigger` is now on or off.
    pub fn set_input(&mut self, trigger: usize, on: bool) {
        self.ivi.set_condition(&self.world, trigger, on);
        self.settle();
    }

    pub fn scene(&self) -> Option<&str> {
        let scene = self.ivi.scene(&self.world).filter(|_| self.world.settings.mode == Mode::Ivi);
        scene.map(|scene| scene.name.as_str())
    }

    /// In tiled mode, the workspaces that have tiles or are on an output.
    pub fn workspaces(&self) -> Vec<Workspace> {
        if self.world.settings.mode == Mode::Tiled { self.tiled.workspaces() } else { Vec::new() }
    }

    /// Always a tile that is on an output.
    pub fn focused(&self) -> Option<TileId> {
        self.focused_place().map(|place| self.world.shown_in(place))
    }

    /// From back to front.
    pub fn placements(&self) -> Vec<Placement> {
        let shown = |place| self.world.shown_in(place);
        self.places().into_iter().map(|it| Placement { tile: it.tile.map(shown), ..it }).collect()
    }

    fn place_tile(&mut self, tile: Tile) {
        match self.world.tiles.iter_mut().find(|known| known.id == tile.id) {
            Some(known) => *known = tile,
            None => {
                self.tiled.add(&self.world, &tile);
                self.world.tiles.push(tile);
            }
        }
    }

    fn remove_place(&mut self, id: TileId) {
        self.world.tiles.retain(|tile| tile.id != id);
        self.world.seen.retain(|&tile| tile != id);
        self.tiled.remove(id);
    }

    fn focus_place(&mut self, id: TileId) -> bool {
        let before = self.chosen.replace(id);
        self.tiled.focus(id);
        let taken = self.focused_place() == Some(id) || self.world.outputs.is_empty();
        self.chosen = if taken { Some(id) } else { before };
        taken
    }

    fn focused_place(&self) -> Option<TileId> {
        if self.world.settings.mode == Mode::Tiled {
            return self.tiled.focused();
        }
        let placed: Vec<_> = self.places().into_iter().filter_map(|place| place.tile).collect();
        let first = placed.iter().copied().min_by_key(|&tile| self.world.is_camera(tile));
        self.chosen.filter(|tile| placed.contains(tile)).or(first)
    }

    fn places(&self) -> Vec<Placement> {
        match self.world.settings.mode {
            Mode::Kiosk => kiosk::arrange(&self.world, self.chosen),
            Mode::Tiled => self.tiled.arrange(&self.world),
            Mode::Ivi => self.ivi.arrange(&self.world),
        }
    }

    fn settle(&mut self) {
        self.ivi.follow_tiles(&self.world);
        // So that a tile which appears further back in the scene does not take the keyboard.
        if self.world.settings.mode == Mode::Ivi {
            let is_kept = |&tile: &TileId| self.chosen == Some(tile) || !self.world.is_camera(tile);
            self.chosen = self.focused_place().filter(is_kept);
        }
    }
}

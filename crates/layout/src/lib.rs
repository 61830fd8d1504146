//! Where tiles go, and which has the keyboard.
//!
//! A [`Layout`] is told of tiles, outputs and what the user does, and answers with
//! [`Placement`]s. It does no I/O and knows nothing of Wayland or Xen. All rectangles are in an
//! output's pixels, as the user sees them.

#![forbid(unsafe_code)]

mod consoles;
mod dialogs;
mod geometry;
mod identity;
mod ivi;
mod kiosk;
mod settings;
mod snapshot;
mod tiled;

use std::collections::{BTreeMap, BTreeSet};

pub use dialogs::Floating;
pub use geometry::{Projection, Rect, Rotation};
pub use identity::{Identity, Match};
pub use settings::{
    Arrangement, Condition, KioskScreen, Mode, Rule, Scene, Settings, Slot, Trigger, When,
};
pub use snapshot::{Snapshot, TileNames};
pub use tiled::{Action, Direction, WORKSPACES, Workspace};

use self::consoles::Pair;
use self::dialogs::Dialog;
use self::ivi::Ivi;
use self::tiled::Tiled;

/// In units that the output's scale turns into pixels.
const TITLE_HEIGHT: i32 = 26;
const BORDER: i32 = 2;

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
    pub floating: Option<Floating>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    pub id: OutputId,
    pub name: String,
    pub size: (i32, i32),
    /// What panels leave free.
    pub usable: Rect,
    /// What an on-screen keyboard leaves free.
    pub above_keyboard: Rect,
    /// How many pixels a unit of a frame's size takes.
    pub scale: f64,
}

impl Output {
    fn to_pixels(&self, units: i32) -> i32 {
        (f64::from(units) * self.scale).round() as i32
    }

    /// A frame's thickness at the top, and on the other sides.
    fn frame_sizes(&self) -> (i32, i32) {
        (self.to_pixels(TITLE_HEIGHT), self.to_pixels(BORDER))
    }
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
    pub is_dialog: bool,
    pub overlay: Option<usize>,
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
            overlay: None,
            is_dialog: false,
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
    /// From back to front. They are not among `tiles`.
    dialogs: Vec<Dialog>,
    /// The tiles that have had a picture, in the order of their first.
    seen: Vec<TileId>,
    outputs: Vec<Output>,
}

impl World {
    fn any_tile(&self, id: TileId) -> Option<&Tile> {
        self.tiles.iter().chain(self.dialogs.iter().map(|it| &it.tile)).find(|tile| tile.id == id)
    }

    /// Shrinks a local window that has no frame. One with a frame is within what panels leave free.
    fn make_room_for_keyboard(&self, place: &mut Placement) {
        let is_window = place.tile.and_then(|id| self.any_tile(id)).is_some_and(|it| it.is_window);
        let output = self.outputs.iter().find(|output| output.id == place.output);
        let free = output.and_then(|output| output.above_keyboard.intersection(place.area));
        if is_window && place.frame.is_none() && !place.safety_critical {
            place.area = free.unwrap_or(place.area);
        }
    }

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
    /// The tiles that have asked for the keyboard, and have not had it since.
    urgent: BTreeSet<TileId>,
    /// The tile that each window has taken the keyboard from, and gives it back to when it closes.
    predecessors: BTreeMap<TileId, TileId>,
    is_locked: bool,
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
        if let Some(tile) = self.float(tile).and_then(|tile| self.share_place(tile)) {
            self.place_tile(tile);
        }
        self.place_orphans();
        self.pair_consoles();
        self.settle();
    }

    pub fn remove_tile(&mut self, id: TileId) {
        let predecessor = self.predecessors.remove(&id).filter(|_| self.focused() == Some(id));
        self.urgent.remove(&id);
        self.world.dialogs.retain(|dialog| dialog.tile.id != id);
        if !self.leave_shared_place(id) {
            self.remove_place(id);
        }
        self.place_orphans();
        self.pair_consoles();
        if let Some(tile) =
            predecessor.filter(|&it| self.placements().iter().any(|place| place.tile == Some(it)))
        {
            self.focus(tile);
        }
        self.settle();
    }

    /// Brings a tile into view and gives it the keyboard. False if this scene has no slot for it.
    pub fn focus(&mut self, id: TileId) -> bool {
        let root = self.world.root_of(id);
        let is_taken = !self.is_locked && self.focus_place(self.world.place_of(root));
        if is_taken {
            self.world.pick(root);
            self.world.raise(id);
        }
        self.clear_urgency();
        is_taken
    }

    /// Answers a tile that wants the keyboard. A local window gets it if the user has asked for that
    /// window. Any other is marked.
    pub fn activate(&mut self, id: TileId, is_asked_for: bool) {
        let Some(tile) = self.world.any_tile(id) else { return };
        let before = self.focused();
        if is_asked_for && tile.is_window && self.focus(id) {
            self.predecessors.extend(before.map(|before| (id, before)));
        } else {
            self.urgent.insert(id);
            self.clear_urgency();
        }
    }

    pub fn is_urgent(&self, id: TileId) -> bool {
        self.urgent.contains(&id)
    }

    /// While it is locked, only the safety-critical slots are placed, and no tile has the keyboard.
    pub fn set_locked(&mut self, is_locked: bool) {
        self.is_locked = is_locked;
        self.clear_urgency();
    }

    pub fn is_locked(&self) -> bool {
        self.is_locked
    }

    /// Puts the tile with the keyboard on the full screen, or takes it off. Others are left alone.
    pub fn set_fullscreen(&mut self, id: TileId, is_fullscreen: bool) {
        if self.world.settings.mode == Mode::Tiled && self.focused() == Some(id) {
            self.tiled.set_fullscreen(id, is_fullscreen);
        }
    }

    /// The gap between an output's main tile and its stack.
    pub fn divider(&self, output: OutputId) -> Option<Rect> {
        let is_shown = self.world.settings.mode == Mode::Tiled && !self.is_locked;
        self.tiled.divider(&self.world, output).filter(|_| is_shown)
    }

    pub fn move_divider(&mut self, output: OutputId, x: i32) {
        self.tiled.move_divider(&self.world, output, x);
    }

    /// Goes up each time that a trigger's condition starts or stops holding.
    pub fn trigger_count(&self) -> u64 {
        self.ivi.trigger_count
    }

    /// Whether a key or a switch holds the scene.
    pub fn is_scene_held(&self) -> bool {
        self.world.settings.mode == Mode::Ivi && self.ivi.is_held_by_input()
    }

    pub fn act(&mut self, action: Action) {
        match (self.world.settings.mode, action) {
            _ if self.is_locked => {}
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
        self.clear_urgency();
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
        let urgent = self.urgent.iter().map(|&id| self.world.root_of(id)).collect();
        if self.world.settings.mode == Mode::Tiled {
            self.tiled.workspaces(&urgent)
        } else {
            Vec::new()
        }
    }

    /// Always a tile that is on an output.
    pub fn focused(&self) -> Option<TileId> {
        let tile = self.world.shown_in(self.focused_place().filter(|_| !self.is_locked)?);
        Some(self.active_dialog(tile).unwrap_or(tile))
    }

    /// From back to front.
    pub fn placements(&self) -> Vec<Placement> {
        let mut places = self.places();
        places.retain(|place| place.safety_critical || !self.is_locked);
        for place in &mut places {
            place.tile = place.tile.map(|tile| self.world.shown_in(tile));
            self.world.make_room_for_keyboard(place);
        }
        if !self.is_locked {
            self.add_dialogs(&mut places);
        }
        places
    }

    fn clear_urgency(&mut self) {
        if !self.urgent.is_empty() {
            self.focused().map(|tile| self.urgent.remove(&tile));
        }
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
        self.clear_urgency();
    }
}

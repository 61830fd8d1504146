//! Where tiles go, and which has the keyboard.
//!
//! A [`Layout`] is told of tiles, outputs and what the user does, and answers with
//! [`Placement`]s. It does no I/O and knows nothing of Wayland or Xen. All rectangles are in an
//! output's pixels, as the user sees them.

#![forbid(unsafe_code)]

mod away;
mod consoles;
mod dialogs;
mod focus;
mod geometry;
mod identity;
mod ivi;
mod kiosk;
mod settings;
mod snapshot;
mod tiled;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

pub use dialogs::Floating;
pub use focus::Exit;
pub use geometry::{Projection, Rect, Rotation};
pub use identity::{Identity, Match};
pub use settings::{
    Arrangement, Condition, KioskScreen, Mode, Rule, Scene, Settings, Slot, Trigger, When,
};
pub use snapshot::{Snapshot, TileNames};
pub use tiled::{Action, Direction, WORKSPACES, Workspace};

use self::consoles::Pair;
use self::dialogs::Dialog;
use self::focus::Holder;
use self::ivi::Ivi;
use self::kiosk::Kiosk;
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

impl Tile {
    /// Whether both are local windows, or belong to the same guest.
    fn is_kin_of(&self, other: &Self) -> bool {
        (self.is_window, &self.identity.domain) == (other.is_window, &other.identity.domain)
    }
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
    pub fallback: Option<usize>,
    /// How long the tile may go without a new frame.
    pub timeout: Option<Duration>,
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
            fallback: None,
            timeout: None,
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
    /// The guests' tiles that have gone and keep their places, oldest first.
    away: Vec<TileId>,
    holder: Holder,
    outputs: Vec<Output>,
}

impl World {
    /// Finds a tile of any kind, also one that is away.
    fn known(&self, id: TileId) -> Option<&Tile> {
        self.any_tile(id).or_else(|| self.pairs.iter().map(|it| &it.console).find(|it| it.id == id))
    }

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
    kiosk: Kiosk,
    /// The scene that the keyboard has last followed.
    shown_scene: Option<String>,
    /// The tile that lost the keyboard to a change of scene, and gets it back with its slot.
    displaced: Option<TileId>,
    /// The tiles that have asked for the keyboard, and have not had it since.
    urgent: BTreeSet<TileId>,
    /// The tile that each window has taken the keyboard from, and gives it back to when it closes.
    predecessors: BTreeMap<TileId, TileId>,
    is_locked: bool,
}

impl Layout {
    pub fn configure(&mut self, settings: Settings) {
        let had_place = self.focused_place().is_some();
        let old = std::mem::replace(&mut self.world.settings, settings);
        let has_new_mode = old.mode != self.world.settings.mode;
        if has_new_mode {
            for id in self.world.away.clone() {
                self.forget(id);
            }
            (self.displaced, self.kiosk.picked) = (None, None);
        }
        self.tiled.configure(&old, &self.world.settings);
        self.ivi.configure(&self.world);
        self.pair_consoles();
        self.follow_triggers();
        self.tiled.follow_keyboard(&self.world);
        if (had_place || has_new_mode) && self.focused_place().is_none() {
            self.world.holder = Holder::Open;
            self.kiosk.picked = None;
        }
        self.settle();
    }

    pub fn set_outputs(&mut self, outputs: Vec<Output>) {
        match self.world.settings.mode {
            Mode::Kiosk => self.kiosk.set_outputs(&mut self.world, outputs),
            Mode::Tiled | Mode::Ivi => self.world.outputs = outputs,
        }
        self.tiled.follow_outputs(&self.world);
        self.settle();
    }

    /// Adds a tile, or takes note of what has changed about it.
    pub fn set_tile(&mut self, tile: Tile) {
        self.return_to_place(&tile);
        let (id, offered, held) = (tile.id, self.offered(), self.focused_place());
        let is_picked = held.is_some() && held == self.kiosk.picked;
        let is_unseen_window =
            tile.is_window && self.world.outputs.is_empty() && self.kiosk.picked.is_none();
        self.update_tile(tile);
        // A tile that the config ranks higher gets the keyboard together with the place.
        match self.world.settings.mode {
            Mode::Kiosk if is_unseen_window || self.offered() != offered && !is_picked => {
                self.world.holder = Holder::Open
            }
            Mode::Kiosk | Mode::Ivi
                if held.is_some() && self.focused_place().is_none() && self.is_placed(id) =>
            {
                self.world.holder = Holder::Tile(id)
            }
            _ => {}
        }
        self.settle();
    }

    pub fn remove_tile(&mut self, id: TileId, exit: Exit) {
        let Some(tile) = self.world.known(id).filter(|_| !self.world.is_away(id)).cloned() else {
            return;
        };
        let had_keyboard = self.keyboard_tile() == Some(id);
        let output = self.places().iter().find(|it| it.tile == Some(id)).map(|it| it.output);
        let (predecessor, is_dialog) =
            (self.predecessors.remove(&id), self.world.root_of(id) != id);
        self.urgent.remove(&id);
        if self.keeps_place(&tile, exit) {
            self.leave_place(tile.clone());
        } else {
            self.release_keyboard(&tile, exit);
            let offered = self.offered();
            self.forget(id);
            // Its dialogs are now tiles of their own.
            if self.world.holder == Holder::Open && offered.is_none() && self.offered().is_some() {
                self.world.holder = Holder::Nobody { program: None };
            }
        }
        self.settle();
        if had_keyboard && !is_dialog && self.keyboard_tile().is_none() {
            let successor = match self.world.settings.mode {
                Mode::Tiled => self.offered(),
                Mode::Kiosk => {
                    self.places().iter().find(|it| Some(it.output) == output).and_then(|it| it.tile)
                }
                Mode::Ivi => None,
            };
            self.hand_back(&tile, exit, [predecessor, successor]);
            self.settle();
        }
    }

    pub fn is_urgent(&self, id: TileId) -> bool {
        self.urgent.contains(&id)
    }

    /// While it is locked, only the safety-critical slots are placed, and no tile has the keyboard.
    pub fn set_locked(&mut self, is_locked: bool) {
        self.is_locked = is_locked;
        self.settle();
    }

    pub fn is_locked(&self) -> bool {
        self.is_locked
    }

    /// Puts the tile with the keyboard on the full screen, or takes it off. Others are left alone.
    pub fn set_fullscreen(&mut self, id: TileId, is_fullscreen: bool) {
        if self.world.settings.mode == Mode::Tiled && self.focused() == Some(id) {
            self.tiled.set_fullscreen(self.world.place_of(id), is_fullscreen);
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

    /// Sets the scene that shows while no trigger holds another. False if there is no such scene.
    pub fn set_scene(&mut self, name: &str) -> bool {
        let known = self.ivi.set_scene(&self.world, name);
        self.follow_triggers();
        if known && self.world.settings.mode == Mode::Ivi {
            self.follow_scene(true);
        }
        self.settle();
        known
    }

    /// The key or switch of trigger number `trigger` is now on or off.
    pub fn set_input(&mut self, trigger: usize, on: bool) {
        self.ivi.set_condition(&self.world, trigger, on);
        if self.follow_triggers() {
            self.follow_scene(true);
        }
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
            self.tiled.workspaces(&self.world, &urgent)
        } else {
            Vec::new()
        }
    }

    /// From back to front.
    pub fn placements(&self) -> Vec<Placement> {
        let mut places = self.places();
        places.retain(|place| place.safety_critical || !self.is_locked);
        for place in &mut places {
            let shown = place.tile.map(|tile| self.world.shown_in(tile));
            place.tile = shown.filter(|&tile| !self.world.is_away(tile));
            self.world.make_room_for_keyboard(place);
        }
        if !self.is_locked {
            self.add_dialogs(&mut places);
        }
        places
    }

    fn update_tile(&mut self, tile: Tile) {
        if let Some(tile) = self.float(tile).and_then(|tile| self.share_place(tile)) {
            self.place_tile(tile);
        }
        self.place_orphans();
        self.pair_consoles();
    }

    /// Removes every trace of a tile.
    fn forget(&mut self, id: TileId) {
        if self.world.holder == Holder::Tile(id) {
            self.world.holder = Holder::Nobody { program: None };
        }
        self.world.away.retain(|&tile| tile != id);
        self.world.dialogs.retain(|dialog| dialog.tile.id != id);
        self.displaced.take_if(|tile| *tile == id);
        if !self.leave_shared_place(id) {
            self.remove_place(id);
        }
        self.place_orphans();
        self.pair_consoles();
    }

    /// Gives one tile's place and rank to another id.
    fn rename(&mut self, from: TileId, to: TileId) {
        let World { tiles, pairs, seen, .. } = &mut self.world;
        let ids = (tiles.iter_mut().map(|tile| &mut tile.id))
            .chain(pairs.iter_mut().flat_map(Pair::ids_mut))
            .chain(seen)
            .chain(self.kiosk.homes.values_mut())
            .chain(&mut self.kiosk.picked)
            .chain(&mut self.displaced)
            .chain(self.predecessors.values_mut())
            .chain(self.tiled.ids_mut());
        for id in ids.filter(|id| **id == from) {
            *id = to;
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
        self.kiosk.picked.take_if(|tile| *tile == id);
        self.tiled.remove(&self.world, id);
    }

    fn places(&self) -> Vec<Placement> {
        match self.world.settings.mode {
            Mode::Kiosk => self.kiosk.arrange(&self.world),
            Mode::Tiled => self.tiled.arrange(&self.world),
            Mode::Ivi => self.ivi.arrange(&self.world),
        }
    }

    /// Lets the triggers on tiles act. Returns whether the scene has changed since the last call.
    fn follow_triggers(&mut self) -> bool {
        self.ivi.follow_tiles(&self.world);
        let scene = self.scene().map(str::to_owned);
        std::mem::replace(&mut self.shown_scene, scene) != self.shown_scene
    }

    /// Ends each change.
    fn settle(&mut self) {
        if self.follow_triggers() {
            self.follow_scene(false);
        }
        self.settle_keyboard();
    }
}

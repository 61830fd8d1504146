//! Who has the keyboard.
//!
//! The keyboard belongs to one tile, and only the user or the config moves it. If that tile goes
//! away or is hidden, keys go nowhere: the modes' own idea of the focus counts only while the
//! keyboard is [`Holder::Open`].

use crate::{Action, Identity, Layout, Mode, Tile, TileId, World};

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Holder {
    /// The first tile that the mode offers may take the keyboard.
    #[default]
    Open,
    /// It keeps the keyboard also while it is away or hidden.
    Tile(TileId),
    /// The holder has gone for good. In a kiosk or a vehicle, which may have no other way to pick
    /// a tile, a window of the same local `program` takes over.
    Nobody { program: Option<String> },
}

/// What the user was doing with a tile when it went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// The user told Dormer to close it.
    Closed,
    /// The user had just given it a click or a key that can end a program.
    Finished,
    Idle,
    /// The user was typing into it, or may have been.
    Interrupted,
}

impl World {
    /// The tile under whose id the modes know the place that has the keyboard.
    pub fn held_place(&self) -> Option<TileId> {
        match self.holder {
            Holder::Tile(tile) => Some(self.place_of(self.root_of(tile))),
            Holder::Open | Holder::Nobody { .. } => None,
        }
    }
}

impl Layout {
    /// The tile that gets keys. It is always on an output.
    pub fn focused(&self) -> Option<TileId> {
        self.keyboard_tile().filter(|_| !self.is_locked)
    }

    /// Brings a tile into view and gives it the keyboard. False if this scene has no slot for it.
    pub fn focus(&mut self, id: TileId) -> bool {
        if self.is_locked || self.world.known(id).is_none() || self.world.is_away(id) {
            return false;
        }
        let root = self.world.root_of(id);
        self.free_slots_for(self.world.place_of(root));
        let is_taken = self.focus_place(self.world.place_of(root));
        if is_taken {
            self.world.pick(root);
            self.world.raise(id);
        }
        self.settle();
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
            self.settle_keyboard();
        }
    }

    pub fn act(&mut self, action: Action) {
        match (self.world.settings.mode, action) {
            _ if self.is_locked => {}
            (Mode::Tiled, _) => self.act_on_workspaces(action),
            (_, Action::Focus(direction)) => {
                let tiles = self.world.tiles.iter().map(|tile| tile.id);
                let mut order = Vec::from_iter(tiles);
                let current = self.focused_place();
                let start = order.iter().position(|&tile| Some(tile) == current);
                order.rotate_left(start.unwrap_or(0));
                order.retain(|&tile| Some(tile) != current && !self.world.is_vacant(tile));
                if direction.is_backwards() {
                    order.reverse();
                }
                order.into_iter().any(|tile| self.focus_place(tile));
            }
            _ => {}
        }
        self.settle();
    }

    fn act_on_workspaces(&mut self, action: Action) {
        let workspace = self.tiled.current();
        let (moves_focus, needs_tile) = match action {
            Action::Focus(_) => (true, false),
            Action::MoveToWorkspace(_) | Action::MoveToNextOutput => (true, true),
            Action::Swap(_) | Action::Fullscreen => (false, true),
            _ => (false, false),
        };
        // With the keyboard nowhere, the first step of the focus picks the tile that is at hand.
        let is_first_step = matches!(action, Action::Focus(_)) && self.focused_place().is_none();
        if needs_tile && self.focused().is_none() {
            return;
        } else if !is_first_step {
            self.tiled.act(&self.world, action);
        }
        if moves_focus || self.tiled.current() != workspace {
            self.world.holder = self.tiled.focused(&self.world).map_or(Holder::Open, Holder::Tile);
        }
    }

    /// The tile that gets keys while the screen is not locked.
    pub(crate) fn keyboard_tile(&self) -> Option<TileId> {
        let tile = self.world.shown_in(self.focused_place()?);
        (!self.world.is_away(tile)).then(|| self.active_dialog(tile).unwrap_or(tile))
    }

    /// The place that has the keyboard, if it is on an output. Its guest may be away.
    pub(crate) fn focused_place(&self) -> Option<TileId> {
        match (&self.world.holder, self.world.settings.mode) {
            (Holder::Open, _) => self.offered(),
            (_, Mode::Tiled) => self.world.held_place().filter(|&it| self.offered() == Some(it)),
            _ => self.world.held_place().filter(|&place| self.is_placed(place)),
        }
    }

    /// The place that the mode would give the keyboard to.
    pub(crate) fn offered(&self) -> Option<TileId> {
        if self.world.settings.mode == Mode::Tiled {
            return self.tiled.focused(&self.world);
        }
        let placed = self.places().into_iter().filter_map(|place| place.tile);
        placed.min_by_key(|&tile| self.world.is_camera(tile))
    }

    pub(crate) fn is_placed(&self, tile: TileId) -> bool {
        self.places().iter().any(|place| place.tile == Some(tile))
    }

    /// The user's pick of a place. False if the mode cannot show it.
    fn focus_place(&mut self, id: TileId) -> bool {
        let picked = self.kiosk.picked.replace(id);
        let is_taken = self.world.settings.mode == Mode::Tiled
            || self.is_placed(id)
            || self.world.outputs.is_empty();
        if !is_taken {
            self.kiosk.picked = picked;
            return false;
        }
        if self.world.settings.mode == Mode::Kiosk {
            self.kiosk.keep_shown(&mut self.world);
        }
        self.tiled.focus(id);
        self.world.holder = Holder::Tile(id);
        // A touch on the rear view is no reason to forget the map.
        if !self.world.is_camera(id) {
            self.displaced = None;
        }
        true
    }

    /// Moves the keyboard after a change of scene, if the new scene has no slot for its holder.
    pub(crate) fn follow_scene(&mut self, is_by_user: bool) {
        let holder = self.world.held_place();
        let (is_lost, has_picture) = match holder {
            Some(place) => {
                let shown = self.world.known(self.world.shown_in(place));
                (self.world.is_vacant(place), shown.is_some_and(|tile| tile.has_picture))
            }
            None => (self.world.holder != Holder::Open, false),
        };
        let back = self.displaced.filter(|&it| self.is_placed(self.world.place_of(it)));
        if is_lost && !is_by_user {
            // The scene has changed because the holder went.
        } else if let Some(tile) = back {
            (self.world.holder, self.displaced) = (Holder::Tile(tile), None);
        } else if self.focused_place().is_none() && (is_by_user || has_picture) {
            self.displaced = self.displaced.or(holder);
            self.world.holder = Holder::Open;
        }
    }

    /// Takes the keyboard from a tile that is going for good. A dialog leaves it with its parent,
    /// unless the user was typing into another program than the parent's.
    pub(crate) fn release_keyboard(&mut self, tile: &Tile, exit: Exit) {
        if self.world.holder != Holder::Tile(tile.id) {
            return;
        }
        let root = self.world.known(self.world.root_of(tile.id)).filter(|it| it.id != tile.id);
        self.world.holder = match root {
            Some(root) if exit != Exit::Interrupted || root.identity == tile.identity => {
                Holder::Tile(root.id)
            }
            _ => Holder::Nobody { program: program_of(tile) },
        };
    }

    /// Passes the keyboard on from a tile that has gone, if the user meant that tile to go.
    pub(crate) fn hand_back(&mut self, gone: &Tile, exit: Exit, heirs: [Option<TileId>; 2]) {
        let is_tiled = self.world.settings.mode == Mode::Tiled;
        let is_shown = |id: &TileId| self.placements().iter().any(|it| it.tile == Some(*id));
        let [predecessor, successor] = heirs;
        let heir = [predecessor, self.displaced].into_iter().flatten().find(is_shown).or(successor);
        let heir = heir.and_then(|id| self.world.known(id));
        let is_meant = match exit {
            Exit::Closed => true,
            // Enter may also have been the key before a password.
            Exit::Finished if is_tiled => heir.is_none_or(|heir| heir.is_kin_of(gone)),
            Exit::Finished | Exit::Idle => !is_tiled,
            Exit::Interrupted => false,
        };
        match heir.map(|heir| heir.id) {
            _ if !is_meant => {}
            Some(heir) => {
                self.displaced.take_if(|tile| *tile == heir);
                self.world.holder = Holder::Tile(heir);
            }
            None if is_tiled && !self.world.is_away(gone.id) => self.world.holder = Holder::Open,
            None => {}
        }
    }

    /// Keeps keys from the focused tile until the user picks one, as when a launcher that had the
    /// keyboard has died.
    pub fn drop_keyboard(&mut self) {
        self.world.holder = Holder::Nobody { program: None };
        self.settle();
    }

    /// Names the holder, and has the workspaces follow it.
    pub(crate) fn settle_keyboard(&mut self) {
        let is_tiled = self.world.settings.mode == Mode::Tiled;
        self.kiosk.picked.take_if(|tile| Some(*tile) != self.world.held_place());
        if let Holder::Nobody { program: program @ Some(_) } = &self.world.holder
            && !is_tiled
        {
            let mut placed = self.places().into_iter().filter_map(|it| self.world.known(it.tile?));
            if let Some(tile) = placed.find(|tile| program_of(tile) == *program) {
                self.world.holder = Holder::Tile(tile.id);
            }
        }
        self.tiled.follow_keyboard(&self.world);
        if let Some(place) = self.focused_place() {
            let tile = self.keyboard_tile().unwrap_or(place);
            // A camera has no use for the keyboard, so it keeps no other tile from it.
            if !self.world.is_camera(tile) {
                self.world.holder = Holder::Tile(tile);
            } else if is_tiled {
                self.world.holder = Holder::Open;
            }
            if !self.is_locked {
                self.urgent.remove(&tile);
            }
        }
    }
}

/// What a local window calls itself.
pub fn program_of(tile: &Tile) -> Option<String> {
    let Identity { app_id, ivi_id, .. } = &tile.identity;
    let name = app_id.clone().or(ivi_id.map(|id| id.to_string()));
    tile.is_window.then(|| name.unwrap_or("window".into()))
}

//! A guest that goes keeps its place until it comes back.
//!
//! Its tile stays in the layout, without a picture, and the modes go on placing it. Their answers
//! leave that place empty.

use crate::focus::Holder;
use crate::{Exit, Layout, Mode, Tile, TileId, World};

/// Disposable guests never come back. Past this many, the oldest place that is not on show is forgotten.
const AWAY_MAX: usize = 64;

impl World {
    pub fn is_away(&self, id: TileId) -> bool {
        self.away.contains(&id)
    }

    /// Whether a place has neither its screen nor its console.
    pub fn is_vacant(&self, place: TileId) -> bool {
        !self.away.is_empty() && self.is_away(self.shown_in(place))
    }

    /// The windows that stand for the same guest as this one.
    fn siblings<'a>(&'a self, tile: &'a Tile) -> impl Iterator<Item = &'a Tile> {
        self.tiles.iter().filter(move |it| {
            let are_windows = it.identity.app_id.is_some() && tile.identity.app_id.is_some();
            are_windows && it.id != tile.id && it.is_kin_of(tile) && !self.is_away(it.id)
        })
    }

    /// The absent tile that this one is the return of. A guest without a name is known only by its
    /// connector's id.
    fn place_kept_for(&self, tile: &Tile) -> Option<TileId> {
        let away = self.away.iter().filter_map(|&id| self.known(id));
        let its = away.filter(|it| it.is_kin_of(tile) && it.is_console == tile.is_console);
        let differs = |it: &&Tile| it.identity.unique_id != tile.identity.unique_id;
        let best = its.min_by_key(differs)?;
        (tile.identity.domain.is_some() || !differs(&best)).then_some(best.id)
    }
}

impl Layout {
    /// Keeps a place for a guest's tile that an earlier process had.
    pub fn expect_tile(&mut self, tile: Tile) {
        if self.keeps_place(&tile, Exit::Interrupted) {
            self.leave_place(tile);
            self.settle();
        }
    }

    /// Whether a tile is here, or has a place kept for it.
    pub fn knows(&self, id: TileId) -> bool {
        self.world.known(id).is_some()
    }

    /// The absent guest's tile that the keyboard waits for.
    pub fn awaited(&self) -> Option<&Tile> {
        let place = self.focused_place().filter(|&it| !self.is_locked && self.world.is_vacant(it));
        self.world.known(place?)
    }

    /// Stops waiting for that tile, at the user's word.
    pub fn stop_waiting(&mut self) {
        if let Some(place) = self.awaited().map(|tile| tile.id) {
            let away = self.world.away.iter().filter(|&&it| self.world.place_of(it) == place);
            for id in Vec::from_iter(away.copied()) {
                self.forget(id);
            }
            self.world.holder = Holder::Open;
            self.settle();
        }
    }

    pub(crate) fn keeps_place(&self, tile: &Tile, exit: Exit) -> bool {
        let is_guests = !tile.is_window && tile.identity.camera.is_none();
        // On a desktop, the next guest without a name is more likely to be another one.
        let can_return = tile.identity.domain.is_some() || self.world.settings.mode != Mode::Tiled;
        let is_done_with = exit == Exit::Closed
            || exit == Exit::Finished && self.world.siblings(tile).next().is_some();
        is_guests && can_return && !is_done_with && self.world.root_of(tile.id) == tile.id
    }

    pub(crate) fn leave_place(&mut self, tile: Tile) {
        self.world.away.push(tile.id);
        self.update_tile(Tile { has_picture: false, floating: None, ..tile.clone() });

        // A guest's first window may have been a splash screen, with its real one waiting behind.
        let waiting = self.world.siblings(&tile).find(|it| !self.is_placed(it.id)).cloned();
        if let Some(sibling) = waiting.filter(|_| self.world.settings.mode != Mode::Tiled) {
            self.take_place(tile.id, sibling.id);
            self.update_tile(sibling);
        }
        if self.world.away.len() > AWAY_MAX {
            let is_idle = |&id: &TileId| !self.is_placed(self.world.place_of(id));
            if let Some(oldest) = self.world.away.iter().copied().find(is_idle) {
                self.forget(oldest);
            }
        }
    }

    /// Gives a guest's tile the place that has been kept for it. Its name can come after the tile.
    pub(crate) fn return_to_place(&mut self, tile: &Tile) {
        self.world.away.retain(|&id| id != tile.id);
        let known = self.world.known(tile.id);
        let is_new = known.is_none_or(|it| it.identity.domain != tile.identity.domain);
        let can_return = is_new && tile.identity.camera.is_none() && tile.floating.is_none();
        if can_return && let Some(kept) = self.world.place_kept_for(tile) {
            self.take_place(kept, tile.id);
        }
    }

    /// Lets the user put a tile into the slots that are kept for other guests.
    pub(crate) fn free_slots_for(&mut self, place: TileId) {
        while self.world.settings.mode == Mode::Ivi
            && !self.is_placed(place)
            && let Some(kept) = self.ivi.absent_rival(&self.world, place)
        {
            self.forget(kept);
        }
    }

    fn take_place(&mut self, kept: TileId, id: TileId) {
        let holder = self.world.holder.clone();
        self.forget(id);
        self.world.away.retain(|&it| it != kept);
        self.rename(kept, id);
        self.world.holder = if holder == Holder::Tile(kept) { Holder::Tile(id) } else { holder };
    }
}

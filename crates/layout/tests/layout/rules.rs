//! What no guest, program or monitor may cause: a tile that gets keys or a place because another
//! went away, and a safety-critical tile that leaves the screen.

use dormer_layout::*;

use crate::world::{Op, WINDOWS, World};

/// A guest by its name, or any other tile by its id.
type Owner = Result<String, TileId>;

/// What the user sees and types into, at one moment.
pub struct Scenery {
    keyboard: Option<(TileId, Owner)>,
    places: Vec<(Placement, Option<Owner>)>,
    lit: Vec<TileId>,
    scene: Option<String>,
    /// Whether the scene is one that a trigger on a tile holds, and so ends with that tile.
    is_scene_borrowed: bool,
    mode: Mode,
    is_locked: bool,
}

impl Scenery {
    pub fn of(world: &World) -> Self {
        let owner = |tile: TileId| world.domains[&tile].clone().ok_or(tile);
        let scene = world.layout.scene().map(str::to_owned);
        let borrows = |it: &Trigger| {
            it.when == When::While
                && it.condition != Condition::Input
                && Some(&it.scene) == scene.as_ref()
        };
        Self {
            keyboard: world.layout.focused().map(|tile| (tile, owner(tile))),
            places: world
                .layout
                .placements()
                .into_iter()
                .map(|it| (it, it.tile.map(owner)))
                .collect(),
            lit: world.tiles.iter().copied().filter(|it| world.described[it].has_picture).collect(),
            is_scene_borrowed: world.settings.triggers.iter().any(borrows),
            scene,
            mode: world.mode,
            is_locked: world.layout.is_locked(),
        }
    }

    pub fn check_rules(&self, op: &Op, after: &Self) {
        match *op {
            Op::Remove(id) => {
                self.check_keyboard_stays(Some(TileId(id)), after);
                self.check_place_stays(TileId(id), after);
                self.check_critical_tiles_stay(TileId(id), after);
            }
            Op::Outputs(_) if self.keyboard.is_some() => self.check_keyboard_stays(None, after),
            Op::Guest { id, .. } | Op::Namesake(id, _) => {
                self.check_critical_tiles_stay(TileId(id), after)
            }
            _ => {}
        }
    }

    fn check_keyboard_stays(&self, gone: Option<TileId>, after: &Self) {
        let (Some((tile, owner)), false) = (&after.keyboard, self.is_locked) else { return };
        let before = self.keyboard.as_ref();
        let is_window = |tile: &TileId| WINDOWS.contains(&tile.0);
        // The config's trigger has moved it from a tile that is still there.
        let is_configured = self.scene != after.scene && before.map(|it| it.0) != gone;
        // All windows here are of one program, whose dialog or other window can take over.
        let is_own = before.is_some_and(|it| it.1 == *owner)
            || is_window(tile) && before.map(|it| it.0).or(gone).is_some_and(|it| is_window(&it));
        // The keyboard's holder may have been hidden behind the tile that went.
        let was_hidden = before.is_none()
            && self.mode != Mode::Tiled
            && self.places.iter().all(|it| it.1.as_ref() != Some(owner));
        assert!(
            is_own || is_configured || was_hidden,
            "{owner:?} got the keyboard from {before:?}"
        );
    }

    fn check_place_stays(&self, gone: TileId, after: &Self) {
        if self.mode == Mode::Tiled || self.scene != after.scene || WINDOWS.contains(&gone.0) {
            return;
        }
        for (old, owner) in self.places.iter().filter(|(place, _)| place.tile == Some(gone)) {
            let is_same = |new: &Placement| *old == Placement { tile: old.tile, ..*new };
            let mut heirs = after.places.iter().filter(|(new, _)| is_same(new));
            assert!(
                heirs.any(|(new, heir)| new.tile.is_none_or(|it| WINDOWS.contains(&it.0))
                    || heir == owner),
                "{owner:?} lost its place: {:?}",
                after.places
            );
        }
    }

    fn check_critical_tiles_stay(&self, changed: TileId, after: &Self) {
        let owner_of_changed = |it: &Self| {
            it.places
                .iter()
                .find(|(place, _)| place.tile == Some(changed))
                .and_then(|it| it.1.clone())
        };
        let own = [owner_of_changed(self), owner_of_changed(after)];
        // A local window only stands in for a guest.
        let is_guests = |place: &Placement| {
            place.tile.is_some_and(|it| !WINDOWS.contains(&it.0) && self.lit.contains(&it))
        };
        let critical = self
            .places
            .iter()
            .filter(|(it, _)| it.safety_critical && is_guests(it) && !self.is_scene_borrowed);
        for (_, owner) in critical.filter(|(_, owner)| !own.contains(owner)) {
            let is_shown = after.places.iter().any(|(_, it)| it == owner);
            assert!(is_shown || after.is_locked, "{owner:?} was taken off the screen");
        }
    }
}

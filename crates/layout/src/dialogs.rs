//! A dialog floats over its parent, and shares that one's turn at the keyboard.
//!
//! The modes know only of the parent. Their answers name the dialog while it has the keyboard.

use crate::{Layout, Mode, Output, OutputId, Placement, Rect, Tile, TileId, World};

/// What makes a window a dialog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Floating {
    pub parent: TileId,
    /// In units that the output's scale turns into pixels.
    pub size: (i32, i32),
}

#[derive(Debug)]
pub struct Dialog {
    pub tile: Tile,
    /// The first of its ancestors that is no dialog.
    root: TileId,
    /// False once the user has gone back to the root.
    is_active: bool,
}

impl World {
    /// The tile that a dialog floats over. For any other tile, that is itself.
    pub fn root_of(&self, id: TileId) -> TileId {
        self.dialogs.iter().find(|it| it.tile.id == id).map_or(id, |dialog| dialog.root)
    }

    /// Gives a dialog, or their root, the keyboard whenever the root's place has it.
    pub fn raise(&mut self, id: TileId) {
        let root = self.root_of(id);
        let family = self.dialogs.iter_mut().filter(|dialog| dialog.root == root);
        family.for_each(|dialog| dialog.is_active = id != root);
        self.dialogs.sort_by_key(|dialog| dialog.tile.id == id);
    }

    /// Whether a tile has a place that a dialog can float over.
    fn can_own(&self, root: TileId, dialog: &Tile) -> bool {
        // A dialog has its root's keyboard, so it must not be able to get a guest's that way.
        let is_its = |it: &Tile| it.id == root && !it.is_console && it.is_kin_of(dialog);
        root != dialog.id && !self.is_away(root) && self.tiles.iter().any(is_its)
    }
}

impl Layout {
    /// The largest part of an output that no safety-critical slot is in. Of the sides of each slot,
    /// it prefers the one that has most of `near`.
    pub fn room(&self, output: OutputId, near: Rect) -> Option<Rect> {
        let output = self.world.outputs.iter().find(|it| it.id == output)?;
        room(output, near, &self.places())
    }

    /// Takes a new or changed tile if it is a dialog. Otherwise it gives the tile back.
    pub(crate) fn float(&mut self, tile: Tile) -> Option<Tile> {
        let root = tile.floating.map(|floating| self.world.root_of(floating.parent));
        let Some(root) = root.filter(|&root| self.world.can_own(root, &tile)) else {
            self.world.dialogs.retain(|dialog| dialog.tile.id != tile.id);
            return Some(tile);
        };
        // Toolkits can name the parent of a window that is open already.
        let had_keyboard = self.keyboard_tile() == Some(tile.id);
        let mut known = self.world.dialogs.iter_mut();
        match known.find(|dialog| dialog.tile.id == tile.id) {
            Some(dialog) => (dialog.tile, dialog.root) = (tile.clone(), root),
            None => {
                self.leave_shared_place(tile.id);
                self.remove_place(tile.id);
                let children = self.world.dialogs.iter_mut().filter(|it| it.root == tile.id);
                children.for_each(|child| child.root = root);
                self.world.dialogs.push(Dialog { tile: tile.clone(), root, is_active: true });
            }
        }
        if had_keyboard && self.focused() != Some(tile.id) {
            self.focus(tile.id);
        }
        None
    }

    /// Makes tiles of the dialogs whose root has gone.
    pub(crate) fn place_orphans(&mut self) {
        let is_orphan = |world: &World, it: &Dialog| !world.can_own(it.root, &it.tile);
        while let Some(index) = self.world.dialogs.iter().position(|it| is_orphan(&self.world, it))
        {
            let orphan = self.world.dialogs.remove(index);
            self.place_tile(orphan.tile);
        }
    }

    /// The dialog that has the keyboard in place of `root`, if any does.
    pub(crate) fn active_dialog(&self, root: TileId) -> Option<TileId> {
        let mut family = self.world.dialogs.iter().filter(|it| it.root == root && it.is_active);
        let is_placed = |id| self.placements().iter().any(|place| place.tile == Some(id));
        family.rfind(|dialog| is_placed(dialog.tile.id)).map(|dialog| dialog.tile.id)
    }

    /// Adds the dialogs of the tiles that are placed, above all but the safety-critical slots.
    pub(crate) fn add_dialogs(&self, places: &mut Vec<Placement>) {
        let dialogs = self.world.dialogs.iter().filter(|dialog| dialog.tile.has_picture);
        let floating = Vec::from_iter(dialogs.filter_map(|it| self.place_dialog(it, places)));
        let critical = places.iter().position(|it| it.safety_critical).unwrap_or(places.len());
        places.splice(critical..critical, floating);
    }

    fn place_dialog(&self, dialog: &Dialog, places: &[Placement]) -> Option<Placement> {
        let root = places.iter().rfind(|place| place.tile == Some(dialog.root))?;
        let output = self.world.outputs.iter().find(|it| it.id == root.output)?;
        let mut room = room(output, root.area, places)?;
        if !dialog.tile.is_window {
            // What a guest shows stays in its own place.
            room = room.intersection(root.area)?;
        } else if self.world.settings.mode == Mode::Tiled && root.frame.is_some() {
            room = room.intersection(output.usable)?;
        }
        let (title, border) = output.frame_sizes();
        let (inside, size) = (room.inset(title, border)?, dialog.tile.floating?.size);
        let (width, height) = root.rotation.turn_size(size);
        let axis = |wanted: i32, middle: i32, start: i32, most: i32| {
            let side = output.to_pixels(wanted).clamp(1, most);
            ((middle - side / 2).clamp(start, start + most - side), side)
        };
        let (x, width) = axis(width, root.area.x + root.area.width / 2, inside.x, inside.width);
        let (y, height) = axis(height, root.area.y + root.area.height / 2, inside.y, inside.height);
        let area = Rect { x, y, width, height };
        Some(Placement {
            frame: area.inset(-title, -border),
            rotation: root.rotation,
            is_dialog: true,
            ..Placement::plain(output.id, Some(dialog.tile.id), area)
        })
    }
}

fn room(output: &Output, near: Rect, places: &[Placement]) -> Option<Rect> {
    let mut critical = places.iter().filter(|it| it.safety_critical && it.output == output.id);
    critical.try_fold(output.above_keyboard, |room, slot| {
        let Some(slot) = slot.area.intersection(room) else { return Some(room) };
        let sides = [
            Rect { width: slot.x - room.x, ..room },
            Rect { height: slot.y - room.y, ..room },
            Rect { x: slot.right(), width: room.right() - slot.right(), ..room },
            Rect { y: slot.bottom(), height: room.bottom() - slot.bottom(), ..room },
        ];
        let merit = |side: &Rect| (side.intersection(near).map(Rect::area), side.area());
        sides.into_iter().filter(|side| side.area() > 0).max_by_key(merit)
    })
}

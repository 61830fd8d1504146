//! Saving and restoring the workspaces.

use super::{Space, Tiled, WORKSPACES};
use crate::World;
use crate::snapshot::{SpaceSnapshot, TileNames, TiledSnapshot, ids_of, names_of};

impl Tiled {
    pub fn snapshot(&self, world: &World, names: &TileNames) -> TiledSnapshot {
        let save = |space: &Space| SpaceSnapshot {
            tiles: names_of(&space.tiles, names),
            focus: names_of(space.tiles.get(space.focus), names).pop(),
            arrangement: space.arrangement,
            fullscreen: space.fullscreen,
            main_share: space.main_share,
        };
        let outputs = world.outputs.iter();
        TiledSnapshot {
            configured: world.settings.arrangement,
            spaces: self.spaces.iter().map(save).collect(),
            shown: outputs
                .filter_map(|it| Some((it.name.clone(), *self.shown.get(&it.id)?)))
                .collect(),
            current: self.current,
        }
    }

    pub fn restore(&mut self, world: &World, snapshot: &TiledSnapshot, names: &TileNames) {
        for (index, saved) in snapshot.spaces.iter().enumerate().take(WORKSPACES) {
            let tiles = ids_of(&saved.tiles, names);
            tiles.iter().for_each(|&tile| self.remove(tile));
            let space = &mut self.spaces[index];
            space.tiles.splice(..0, tiles);
            let focused = ids_of(&saved.focus, names).pop();
            let focus = space.tiles.iter().position(|&tile| Some(tile) == focused);
            // Only the tile that the user put on the full screen may go without a frame.
            (space.focus, space.fullscreen) =
                (focus.unwrap_or(0), saved.fullscreen && focus.is_some());
            space.main_share = saved.main_share.plus(0);
            if snapshot.configured == world.settings.arrangement {
                space.arrangement = saved.arrangement;
            }
        }
        let shown = snapshot.shown.iter().filter(|&&(_, index)| index < WORKSPACES);
        self.shown = shown
            .filter_map(|(name, index)| Some((world.output(Some(name))?.id, *index)))
            .collect();
        self.current = snapshot.current.min(WORKSPACES - 1);
        self.follow_outputs(&world.outputs);
    }
}

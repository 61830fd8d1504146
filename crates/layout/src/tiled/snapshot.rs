//! Saving and restoring the workspaces.

use super::{Space, Tiled, WORKSPACES};
use crate::World;
use crate::focus::Holder;
use crate::snapshot::{SpaceSnapshot, TileNames, TiledSnapshot, ids_of, names_of};

impl Tiled {
    pub fn snapshot(&self, world: &World, names: &TileNames) -> TiledSnapshot {
        let save = |(index, space): (usize, &Space)| SpaceSnapshot {
            tiles: names_of(&space.tiles, names),
            focus: names_of(
                &if index == self.current { space.focused(world) } else { space.focus },
                names,
            )
            .pop(),
            arrangement: space.arrangement,
            fullscreen: space.fullscreen,
            main_share: space.main_share,
        };
        let outputs = world.outputs.iter();
        TiledSnapshot {
            configured: world.settings.arrangement,
            spaces: self.spaces.iter().enumerate().map(save).collect(),
            shown: outputs
                .filter_map(|it| Some((it.name.clone(), *self.shown.get(&it.id)?)))
                .collect(),
            current: self.current,
        }
    }

    /// Returns who had the keyboard.
    pub fn restore(
        &mut self,
        world: &World,
        snapshot: &TiledSnapshot,
        names: &TileNames,
    ) -> Holder {
        for (index, saved) in snapshot.spaces.iter().enumerate().take(WORKSPACES) {
            let tiles = ids_of(&saved.tiles, names);
            tiles.iter().for_each(|&tile| self.remove(world, tile));
            let space = &mut self.spaces[index];
            space.tiles.splice(..0, tiles);
            let focus = ids_of(&saved.focus, names).pop().filter(|it| space.tiles.contains(it));
            // Only the tile that the user put on the full screen may go without a frame.
            (space.focus, space.fullscreen) = (focus, saved.fullscreen && focus.is_some());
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
        let space = &self.spaces[self.current];
        let holder = match space.focus {
            Some(tile) => Holder::Tile(tile),
            None if space.tiles.iter().all(|&tile| world.is_vacant(tile)) => Holder::Open,
            // A window had it.
            None => Holder::Nobody { program: None },
        };
        self.follow_outputs(world);
        holder
    }
}

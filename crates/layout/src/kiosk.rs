//! One tile fills each output.

use std::collections::BTreeMap;

use crate::{Output, Placement, Rect, Tile, TileId, World};

#[derive(Debug, Default)]
pub struct Kiosk {
    /// The tile that the user has chosen, for as long as it keeps the keyboard.
    pub picked: Option<TileId>,
    /// The guest that each output last showed, by the output's name.
    pub homes: BTreeMap<String, TileId>,
}

impl Kiosk {
    /// Reorders the guests so that each output keeps its own while others come and go.
    pub fn set_outputs(&mut self, world: &mut World, outputs: Vec<Output>) {
        let is_here = |name: &String| outputs.iter().any(|it| it.name == *name);
        if outputs.len() == world.outputs.len() && world.outputs.iter().all(|it| is_here(&it.name))
        {
            world.outputs = outputs;
            return;
        }
        for (output, tile) in world.outputs.iter().zip(self.tiles(world)) {
            // The user's pick must not follow to an output that has a guest of its own.
            self.picked
                .take_if(|it| Some(*it) == tile && !is_here(&output.name) && !outputs.is_empty());
            if let Some(tile) = tile.filter(|&it| is_guest(world, it)) {
                self.homes.insert(output.name.clone(), tile);
            }
        }
        world.outputs = outputs;

        let kept = Vec::from_iter(world.outputs.iter().map(|it| self.kept_for(world, it)));
        let is_free = |&id: &TileId| is_guest(world, id) && !kept.contains(&Some(Some(id)));
        let mut pool = Vec::from_iter(world.seen.iter().copied().filter(is_free));
        let free = world.outputs.iter().zip(&kept).filter(|(_, kept)| kept.is_none());
        let own = Vec::from_iter(free.map(|(output, _)| {
            let home = self.homes.get(&output.name)?;
            Some(pool.remove(pool.iter().position(|it| it == home)?))
        }));
        let mut pool = pool.into_iter();
        let order = Vec::from_iter(own.into_iter().filter_map(|it| it.or_else(|| pool.next())));
        world.seen.retain(|tile| !order.contains(tile));
        world.seen.splice(..0, order);
        world.seen.sort_by_key(|&tile| !kept.contains(&Some(Some(tile))));
    }

    /// Ranks the guests that are on show first, so that they stay when the user picks another tile.
    pub fn keep_shown(&self, world: &mut World) {
        let shown = self.tiles(world);
        world.seen.sort_by_key(|&tile| !shown.contains(&Some(tile)));
    }

    pub fn arrange(&self, world: &World) -> Vec<Placement> {
        let place = |(output, tile): (&Output, _)| {
            Placement::plain(output.id, tile, Rect::from_size(output.size))
        };
        world.outputs.iter().zip(self.tiles(world)).map(place).collect()
    }

    /// The tile of each output.
    fn tiles(&self, world: &World) -> Vec<Option<TileId>> {
        let kept = Vec::from_iter(world.outputs.iter().map(|it| self.kept_for(world, it)));
        let mut ranked = ranked(world);
        ranked.retain(|tile| !kept.contains(&Some(Some(tile.id))));

        // The other outputs get the most urgent tiles, in their own order so that they stay put.
        let mut urgent = ranked.clone();
        urgent.sort_by_key(|tile| self.urgency(world, tile));
        urgent.truncate(kept.iter().filter(|kept| kept.is_none()).count());
        let mut rest = ranked.into_iter().filter(|tile| urgent.contains(tile)).map(|tile| tile.id);
        kept.into_iter().map(|kept| kept.unwrap_or_else(|| rest.next())).collect()
    }

    /// The tile that the config or a `unique-id` keeps an output for. The outer `None` is an output
    /// that is kept for nobody.
    fn kept_for(&self, world: &World, output: &Output) -> Option<Option<TileId>> {
        let best = |fits: &dyn Fn(&Tile) -> bool| {
            let fitting = ranked(world).into_iter().filter(|tile| fits(tile));
            fitting.min_by_key(|tile| self.urgency(world, tile)).map(|tile| tile.id)
        };
        let screen = world.settings.screens.iter().find(|screen| {
            world.output(screen.output.as_deref()).is_some_and(|it| it.id == output.id)
        });
        match screen {
            Some(screen) => Some(best(&|tile| world.fits(&screen.tile, tile))),
            None => best(&|tile| world.namesake(tile) == Some(output.id)).map(Some),
        }
    }

    /// Lower comes first.
    fn urgency(&self, world: &World, tile: &Tile) -> u8 {
        match tile {
            _ if Some(tile.id) == self.picked => 0,
            Tile { is_window: true, has_picture: true, .. } => 1,
            Tile { is_window: true, .. } => 4,
            _ if tile.identity.camera.is_some() => 3,
            _ if world.seen.contains(&tile.id) => 1,

            _ => 2,
        }
    }
}

/// A program's newest window is its dialog. A guest, though, stays once it has been seen.
fn ranked(world: &World) -> Vec<&Tile> {
    let (mut ranked, mut others): (Vec<_>, Vec<_>) =
        world.tiles.iter().partition(|tile| tile.is_window);
    ranked.reverse();
    let seen = |tile: &Tile| world.seen.iter().position(|&id| id == tile.id);
    others.sort_by_key(|tile| (tile.identity.camera.is_some(), seen(tile).unwrap_or(usize::MAX)));
    ranked.append(&mut others);
    ranked
}

fn is_guest(world: &World, id: TileId) -> bool {
    world.known(id).is_some_and(|tile| !tile.is_window && tile.identity.camera.is_none())
}

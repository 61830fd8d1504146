//! One tile fills each output.

use crate::{Output, Placement, Rect, Tile, TileId, World};

pub fn arrange(world: &World, chosen: Option<TileId>) -> Vec<Placement> {
    // A program's newest window is its dialog. A guest, though, stays once it has been seen.
    let seen = |tile: &Tile| world.seen.iter().position(|&id| id == tile.id);
    let (mut ranked, mut guests): (Vec<_>, Vec<_>) =
        world.tiles.iter().partition(|tile| tile.is_window);
    ranked.reverse();
    guests.sort_by_key(|tile| seen(tile).unwrap_or(usize::MAX));
    ranked.append(&mut guests);
    let is_empty =
        |tile: &Tile| if tile.is_window { !tile.has_picture } else { seen(tile).is_none() };
    let urgency = |tile: &&Tile| (Some(tile.id) != chosen, is_empty(tile));
    let screen_of = |output: &Output| {
        let mut screens = world.settings.screens.iter();
        screens.find(|screen| {
            world.output(screen.output.as_deref()).is_some_and(|it| it.id == output.id)
        })
    };

    // The outer `None` is an output that is kept for nobody.
    let kept_for = |output: &Output| {
        let best = |fits: &dyn Fn(&Tile) -> bool| {
            ranked.iter().copied().filter(|tile| fits(tile)).min_by_key(urgency)
        };
        match screen_of(output) {
            Some(screen) => Some(best(&|tile| world.fits(&screen.tile, tile))),
            None => best(&|tile| world.namesake(tile) == Some(output.id)).map(Some),
        }
    };

    let shown: Vec<_> = world.outputs.iter().map(kept_for).collect();
    ranked.retain(|tile| !shown.contains(&Some(Some(tile))));
    // The other outputs get the most urgent tiles, in their own order so that they stay put.
    let mut urgent = ranked.clone();
    urgent.sort_by_key(urgency);
    urgent.truncate(shown.iter().filter(|kept| kept.is_none()).count());
    let mut rest = ranked.into_iter().filter(|tile| urgent.contains(tile));

    let tiles =
        shown.into_iter().map(|kept| kept.unwrap_or_else(|| rest.next()).map(|tile| tile.id));
    let place = |(output, tile): (&Output, _)| {
        Placement::plain(output.id, tile, Rect::from_size(output.size))
    };
    world.outputs.iter().zip(tiles).map(place).collect()
}

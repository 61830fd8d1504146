//! A guest's console shares one place with the guest's first screen.
//!
//! The modes know only of the screen. Their answers name the console while it stands in.

use crate::{Layout, Match, Tile, TileId, World};

#[derive(Debug)]
pub struct Pair {
    pub console: Tile,
    screen: TileId,
    /// The one that the user has picked. It holds until the screen lights up or goes dark.
    pub picked: Option<TileId>,
}

impl Pair {
    fn has(&self, id: TileId) -> bool {
        id == self.screen || id == self.console.id
    }

    pub fn ids_mut(&mut self) -> impl Iterator<Item = &mut TileId> {
        [&mut self.console.id, &mut self.screen].into_iter().chain(&mut self.picked)
    }
}

impl World {
    /// Whether a rule is for a tile. A console also fits the rules for its guest's screens, unless
    /// it has a place of its own.
    pub fn fits(&self, wanted: &Match, tile: &Tile) -> bool {
        let is_named = wanted.accepts(&tile.identity);
        match tile.is_console {
            true if self.has_own_place(tile) => is_named && wanted.unique_id.is_some(),
            true => is_named || wanted.domain == tile.identity.domain,
            false => is_named,
        }
    }

    /// The tile that a place shows.
    pub fn shown_in(&self, place: TileId) -> TileId {
        let Some(pair) = self.pairs.iter().find(|pair| pair.screen == place) else { return place };
        let is_lit = self.tile(place).is_some_and(|screen| screen.has_picture);
        match (self.is_away(place), self.is_away(pair.console.id)) {
            (_, true) => place,
            (true, false) => pair.console.id,
            (false, false) => pair.picked.unwrap_or(if is_lit { place } else { pair.console.id }),
        }
    }

    /// The tile under whose id the modes know this one's place.
    pub fn place_of(&self, id: TileId) -> TileId {
        self.pairs.iter().find(|pair| pair.has(id)).map_or(id, |pair| pair.screen)
    }

    /// Has a tile shown in the place that it shares.
    pub fn pick(&mut self, id: TileId) {
        if self.shown_in(self.place_of(id)) != id {
            self.pairs.iter_mut().filter(|it| it.has(id)).for_each(|it| it.picked = Some(id));
        }
    }

    fn tile(&self, id: TileId) -> Option<&Tile> {
        self.tiles.iter().find(|tile| tile.id == id)
    }

    /// Whether the config places this console by its `unique-id`.
    fn has_own_place(&self, console: &Tile) -> bool {
        let settings = &self.settings;
        let rules =
            settings.rules.iter().filter(|it| it.workspace.is_some() || it.output.is_some());
        (settings.scenes.iter().flat_map(|scene| &scene.slots).map(|slot| &slot.tile))
            .chain(settings.screens.iter().map(|screen| &screen.tile))
            .chain(rules.map(|rule| &rule.tile))
            .any(|wanted| wanted.unique_id.is_some() && wanted.accepts(&console.identity))
    }

    fn can_pair(&self, console: &Tile, screen: &Tile) -> bool {
        console.is_console
            && !screen.is_console
            && screen.identity.domain == console.identity.domain
            && !self.has_own_place(console)
    }

    fn screen_for(&self, console: &Tile) -> Option<TileId> {
        self.tiles.iter().find(|screen| self.can_pair(console, screen)).map(|screen| screen.id)
    }
}

impl Layout {
    /// Switches the place of a console or a screen to the other. Returns the one that it now shows.
    pub fn switch_console(&mut self, id: TileId) -> Option<TileId> {
        let pair = self.world.pairs.iter().find(|pair| pair.has(id))?;
        let shows_screen = self.world.shown_in(pair.screen) == pair.screen;
        let other = if shows_screen { pair.console.id } else { pair.screen };
        if self.world.is_away(other) {
            return None;
        }
        self.world.pick(other);
        self.settle();
        Some(other)
    }

    /// Takes a new or changed tile if it goes into a shared place. Otherwise it gives the tile back.
    pub(crate) fn share_place(&mut self, tile: Tile) -> Option<Tile> {
        let world = &mut self.world;
        if let Some(pair) = world.pairs.iter_mut().find(|pair| pair.console.id == tile.id) {
            pair.picked.take_if(|_| world.away.contains(&tile.id));
            pair.console = tile;
        } else if let Some(known) = world.tile(tile.id) {
            if known.has_picture != tile.has_picture {
                world.pairs.iter_mut().filter(|it| it.has(tile.id)).for_each(|it| it.picked = None);
            }
            return Some(tile);
        } else if let Some(screen) = world.screen_for(&tile) {
            world.pairs.push(Pair { console: tile, screen, picked: None });
        } else {
            let console = world.tiles.iter().find(|console| world.can_pair(console, &tile));
            let Some(console) = console.filter(|it| self.tiled.can_take_over(world, it, &tile))
            else {
                return Some(tile);
            };
            let pair = Pair { console: console.clone(), screen: tile.id, picked: None };
            self.hand_over(pair.console.id, tile);
            self.world.pairs.push(pair);
        }
        None
    }

    /// Leaves a shared place to the other tile. Returns false if the tile shares none.
    pub(crate) fn leave_shared_place(&mut self, id: TileId) -> bool {
        let Some(pair) = self.world.pairs.extract_if(.., |pair| pair.has(id)).next() else {
            return false;
        };
        if id == pair.screen {
            self.hand_over(id, pair.console);
        }
        true
    }

    /// Ends the pairs that no longer fit, and makes the ones that now do.
    pub(crate) fn pair_consoles(&mut self) {
        for pair in std::mem::take(&mut self.world.pairs) {
            let world = &mut self.world;
            match world.screen_for(&pair.console) {
                Some(screen) if screen == pair.screen => world.pairs.push(pair),
                Some(screen) => world.pairs.push(Pair { screen, picked: None, ..pair }),
                None => self.place_tile(pair.console),
            }
        }
        let pair_of = |world: &World, console: &Tile| {
            Some(Pair {
                screen: world.screen_for(console)?,
                console: console.clone(),
                picked: None,
            })
        };
        while let Some(pair) = self.world.tiles.iter().find_map(|it| pair_of(&self.world, it)) {
            self.remove_place(pair.console.id);
            self.world.pairs.push(pair);
        }
        let World { pairs, tiles, seen, .. } = &mut self.world;
        let lit = tiles.iter().filter(|tile| tile.has_picture).map(|tile| tile.id);
        for id in lit.chain(pairs.iter().filter(|it| it.console.has_picture).map(|it| it.screen)) {
            if !seen.contains(&id) {
                seen.push(id);
            }
        }
    }

    /// Gives a tile the place and the rank of another.
    fn hand_over(&mut self, from: TileId, to: Tile) {
        self.rename(from, to.id);
        if let Some(known) = self.world.tiles.iter_mut().find(|tile| tile.id == to.id) {
            *known = to;
        }
    }
}

//! A layout's state in a form that another process can use, with tiles and outputs by name.
//!
//! These types are part of format 1 of Dormer's checkpoints, and a test pins their encoding.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::tiled::MainShare;
use crate::{Arrangement, Layout, TileId};

/// The names of the tiles that a snapshot is to cover.
pub type TileNames = BTreeMap<TileId, String>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    /// In order of arrival, and then the consoles that share a screen's place.
    pub tiles: Vec<String>,
    seen: Vec<String>,
    chosen: Option<String>,
    ivi: IviSnapshot,
    tiled: TiledSnapshot,
    /// The consoles and screens that the user has picked for their shared places.
    picked: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IviSnapshot {
    pub base: Option<String>,
    /// Whether each trigger's key or switch is on. `None` for a trigger that follows a tile.
    pub inputs: Vec<Option<bool>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TiledSnapshot {
    /// The config's arrangement. A new one replaces each workspace's own, as at a reload.
    pub configured: Arrangement,
    pub spaces: Vec<SpaceSnapshot>,
    /// The index of the space on each output.
    pub shown: Vec<(String, usize)>,
    pub current: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SpaceSnapshot {
    pub tiles: Vec<String>,
    pub focus: Option<String>,
    pub arrangement: Arrangement,
    pub fullscreen: bool,
    pub main_share: MainShare,
}

impl Layout {
    pub fn snapshot(&self, names: &TileNames) -> Snapshot {
        let tiles = self.world.tiles.iter().chain(self.world.pairs.iter().map(|it| &it.console));
        Snapshot {
            tiles: names_of(tiles.map(|tile| &tile.id), names),
            seen: names_of(&self.world.seen, names),
            chosen: names_of(&self.chosen, names).pop(),
            ivi: self.ivi.snapshot(),
            tiled: self.tiled.snapshot(&self.world, names),
            picked: names_of(self.world.pairs.iter().flat_map(|pair| &pair.picked), names),
        }
    }

    /// Brings back the scene, the focus and the places of those tiles that are here.
    pub fn restore(&mut self, snapshot: &Snapshot, names: &TileNames) {
        let picked = ids_of(&snapshot.picked, names);
        // A console that had a place of its own may share one by now.
        let mut names = names.clone();
        names.retain(|&id, _| self.world.place_of(id) == id);
        let names = &names;
        let order = ids_of(&snapshot.tiles, names);
        let rank = |id| order.iter().position(|&known| known == id).unwrap_or(usize::MAX);
        self.world.tiles.sort_by_key(|tile| rank(tile.id));
        let seen = ids_of(&snapshot.seen, names);
        self.world.seen.retain(|tile| !order.contains(tile));
        self.world.seen.splice(..0, seen);
        self.pair_consoles();
        picked.into_iter().for_each(|id| self.world.pick(id));
        self.chosen = ids_of(&snapshot.chosen, names).pop();
        self.ivi.restore(&self.world, &snapshot.ivi);
        self.tiled.restore(&self.world, &snapshot.tiled, names);
        self.settle();
    }
}

pub fn names_of<'a>(ids: impl IntoIterator<Item = &'a TileId>, names: &TileNames) -> Vec<String> {
    ids.into_iter().filter_map(|id| names.get(id).cloned()).collect()
}

pub fn ids_of<'a>(wanted: impl IntoIterator<Item = &'a String>, names: &TileNames) -> Vec<TileId> {
    let id_of = |wanted| Some(*names.iter().find(|&(_, name)| name == wanted)?.0);
    wanted.into_iter().filter_map(id_of).collect()
}

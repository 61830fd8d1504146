//! A layout's state in a form that another process can use, with tiles and outputs by name.
//!
//! These types are part of format 1 of Dormer's checkpoints, and a test pins their encoding.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::focus::{Holder, program_of};
use crate::tiled::MainShare;
use crate::{Arrangement, Layout, Mode, TileId};

/// Starts a `chosen` that is no tile's pick. After it comes the name of the tile or the local program
/// that has the keyboard, or nothing if nobody has.
const UNPICKED: &str = "/";

/// The names of the tiles that a snapshot is to cover.
pub type TileNames = BTreeMap<TileId, String>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    /// In order of arrival, and then the consoles that share a screen's place.
    pub tiles: Vec<String>,
    seen: Vec<String>,
    /// The tile with the keyboard. `None` if any tile may take that.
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
            chosen: self.name_of_holder(names),
            ivi: self.ivi.snapshot(),
            tiled: self.tiled.snapshot(&self.world, names),
            picked: names_of(self.world.pairs.iter().flat_map(|pair| &pair.picked), names),
        }
    }

    fn name_of_holder(&self, names: &TileNames) -> Option<String> {
        let unpicked = match &self.world.holder {
            Holder::Open => return None,
            Holder::Nobody { program } => program.clone(),
            Holder::Tile(_) => {
                let place = self.world.held_place()?;
                match (names.get(&place).cloned(), self.world.settings.mode) {
                    (None, _) => self.world.known(place).and_then(program_of),
                    // A kiosk's pick outranks other tiles.
                    (name, Mode::Kiosk) if self.kiosk.picked != Some(place) => name,
                    (name, Mode::Tiled) if self.focused_place().is_none() => name,
                    (name, _) => return name,
                }
            }
        };
        Some(UNPICKED.to_owned() + &unpicked.unwrap_or_default())
    }

    /// Brings back the scene, the focus and the places of the tiles that are here or are expected.
    pub fn restore(&mut self, snapshot: &Snapshot, names: &TileNames) {
        let picked = ids_of(&snapshot.picked, names);
        // A console that had a place of its own may share one by now.
        let (all_names, mut names) = (names, names.clone());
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
        let chosen = ids_of(&snapshot.chosen, all_names).pop().map(|id| self.world.place_of(id));
        (self.kiosk.picked, self.displaced) = (chosen, None);
        self.ivi.restore(&self.world, &snapshot.ivi);
        let focused = self.tiled.restore(&self.world, &snapshot.tiled, names);

        // A window is newer than the snapshot, as none outlives its process.
        let holder = self.world.held_place().and_then(|place| self.world.known(place));
        if !holder.is_some_and(|tile| tile.is_window) {
            let unpicked = snapshot.chosen.as_ref().and_then(|it| it.strip_prefix(UNPICKED));
            self.world.holder =
                match (chosen, unpicked.map(str::to_owned), self.world.settings.mode) {
                    (None, Some(name), _) => match ids_of([&name], all_names).pop() {
                        Some(tile) => Holder::Tile(tile),
                        None => Holder::Nobody { program: (!name.is_empty()).then_some(name) },
                    },
                    (_, _, Mode::Tiled) => focused,
                    _ => chosen.map_or(Holder::Open, Holder::Tile),
                };
        }
        self.follow_triggers();
        // A switch may have moved meanwhile.
        if self.ivi.snapshot() != snapshot.ivi && self.world.settings.mode == Mode::Ivi {
            self.follow_scene(true);
        }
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

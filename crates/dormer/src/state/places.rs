//! Keeps the scene, the focus and each screen's place in a checkpoint, for the next process.

use std::time::Duration;

use dormer_base::clock::{self, Time};
use dormer_layout::{Identity, Snapshot, Tile, TileNames};
use dormer_persist::{Checkpoint, Persistence};

use crate::source::new_tile_id;
use crate::tile::Tiles;

/// How long a screen gets to come back to its place. VBVA guests return after the first frame.
const RETURN_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Places {
    checkpoint: Checkpoint,
    /// The guests' and cameras' tiles, also those whose places are only kept.
    names: TileNames,
    /// The layout as it was last saved or restored.
    current: Option<Snapshot>,
    /// The last process's layout. It is restored again as each of its screens returns, until anything
    /// else changes.
    inherited: Option<Inherited>,
}

struct Inherited {
    snapshot: Snapshot,
    /// How many of its screens were here when it was last restored.
    returned: Option<usize>,
    deadline: Time,
}

impl Places {
    pub fn open(persistence: &Persistence) -> Self {
        let (checkpoint, deadline) =
            (persistence.checkpoint("layout"), clock::now() + RETURN_TIMEOUT);
        let inherited =
            checkpoint.read().ok().map(|snapshot| Inherited { snapshot, returned: None, deadline });
        Self { checkpoint, names: TileNames::new(), current: None, inherited }
    }

    /// Restores the layout if a screen has come back, and otherwise saves any change to it.
    pub fn update(&mut self, tiles: &mut Tiles) {
        // Local windows go with the process.
        let present = tiles.iter().filter(|(_, tile)| !tile.is_local_window()).map(|(id, tile)| {
            // A guest picks its window's name, so that must not pass for a connector's id.
            let name = match tile.is_guests_window() {
                true => tile.name.replacen('/', "/#", 1),
                false => tile.name.clone(),
            };
            (id, name)
        });
        let (present, names) = (TileNames::from_iter(present), &mut self.names);
        names
            .retain(|&id, name| tiles.layout().knows(id) && !present.values().any(|it| it == name));
        names.extend(present.clone());

        if let Some(Inherited { snapshot, returned, deadline }) = &mut self.inherited {
            let here = present.values().filter(|name| snapshot.tiles.contains(name)).count();
            if returned.is_none_or(|before| here > before && clock::now() < *deadline) {
                if returned.replace(here).is_none() {
                    expect_absent(snapshot, names, tiles);
                }
                tiles.layout_mut().restore(snapshot, names);
                self.current = Some(tiles.layout().snapshot(names));
                return;
            }
        }
        let snapshot = tiles.layout().snapshot(names);
        if self.current.as_ref() != Some(&snapshot) {
            if let Err(error) = self.checkpoint.write(|| &snapshot) {
                tracing::warn!("cannot keep the layout for a restart: {error}");
            }
            (self.current, self.inherited) = (Some(snapshot), None);
        }
    }
}

/// Keeps the places of the last process's guests that are not here, so that no other takes them.
fn expect_absent(snapshot: &Snapshot, names: &mut TileNames, tiles: &mut Tiles) {
    for name in &snapshot.tiles {
        if names.values().all(|known| known != name)
            && let Some(tile) = guest_tile(name)
        {
            names.insert(tile.id, name.clone());
            tiles.layout_mut().expect_tile(tile);
        }
    }
}

/// The tile that has a name of the form `DOMAIN/ID#NUMBER`, as far as the name tells.
fn guest_tile(name: &str) -> Option<Tile> {
    let (domain, id) = name.split_once('/')?;
    let is_unnamed = domain.strip_prefix("dom").is_some_and(|id| id.parse::<u16>().is_ok());
    let id = id.split('#').next().filter(|id| !id.is_empty() && !id.starts_with("vdispl"));
    let identity = Identity {
        domain: (!is_unnamed).then(|| domain.into()),
        unique_id: id.map(Into::into),
        ivi_id: id.and_then(|id| id.parse().ok()),
        app_id: name
            .split_once("/#")
            .and_then(|(_, app_id)| app_id.split('#').next())
            .map(Into::into),
        camera: None,
    };
    let is_console = id == Some("console");
    Some(Tile {
        id: new_tile_id(),
        identity,
        is_window: false,
        is_console,
        has_picture: false,
        floating: None,
    })
}

//! Keeps the scene, the focus and each screen's place in a checkpoint, for the next process.

use std::time::Duration;

use dormer_base::clock::{self, Time};
use dormer_layout::{Snapshot, TileNames};
use dormer_persist::{Checkpoint, Persistence};

use crate::tile::Tiles;

/// How long a screen gets to come back to its place. VBVA guests return after the first frame.
const RETURN_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Places {
    checkpoint: Checkpoint,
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
        Self { checkpoint, current: None, inherited }
    }

    /// Restores the layout if a screen has come back, and otherwise saves any change to it.
    pub fn update(&mut self, tiles: &mut Tiles) {
        // Windows go with the process.
        let screens = tiles.iter().filter(|(_, tile)| tile.screen().is_some());
        let names: TileNames = screens.map(|(id, tile)| (id, tile.name.clone())).collect();
        if let Some(Inherited { snapshot, returned, deadline }) = &mut self.inherited {
            let here = names.values().filter(|name| snapshot.tiles.contains(name)).count();
            if returned.is_none_or(|before| here > before && clock::now() < *deadline) {
                *returned = Some(here);
                tiles.layout_mut().restore(snapshot, &names);
                self.current = Some(tiles.layout().snapshot(&names));
                return;
            }
        }
        let snapshot = tiles.layout().snapshot(&names);
        if self.current.as_ref() != Some(&snapshot) {
            if let Err(error) = self.checkpoint.write(|| &snapshot) {
                tracing::warn!("cannot keep the layout for a restart: {error}");
            }
            (self.current, self.inherited) = (Some(snapshot), None);
        }
    }
}

//! Guests and windows that have stopped drawing, in slots that have a timeout.

use dormer_base::clock::{self, Time};
use dormer_ipc::TileKind;
use dormer_layout::Placement;

use super::Outputs;
use crate::tile::Tiles;

impl Outputs {
    /// Has the layout recomputed if a view's tile has stalled or resumed.
    pub fn watch_stalls(&self, tiles: &mut Tiles) {
        let mut views = self.views();
        if views.any(|view| view.is_stalled != is_stalled(&view.place, tiles)) {
            tiles.invalidate_layout();
        }
    }

    /// When the next tile stalls, unless it draws first.
    pub fn next_stall(&self, tiles: &Tiles) -> Option<Time> {
        let live = self.views().filter(|view| !view.is_stalled);
        live.filter_map(|view| stall_time(&view.place, tiles)).min()
    }
}

pub fn is_stalled(place: &Placement, tiles: &Tiles) -> bool {
    stall_time(place, tiles).is_some_and(|time| time <= clock::now())
}

/// A camera has a timeout of its own, after which it has no picture. A window that has been held
/// back is not late.
fn stall_time(place: &Placement, tiles: &Tiles) -> Option<Time> {
    let (timeout, tile) = (place.timeout?, tiles.get(place.tile?)?);
    (tile.kind() != TileKind::Camera && !tile.is_held_back).then(|| tile.drew_at + timeout)
}

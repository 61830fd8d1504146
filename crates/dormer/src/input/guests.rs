//! The guests' kbdif devices, and which device a tile's input goes to.

use std::collections::BTreeMap;
use std::sync::Arc;

use dormer_devices::{Input, InputId, InputQueue, Role, Source};

use crate::tile::{Tile, Tiles};

#[derive(Default)]
pub struct GuestInputs(BTreeMap<InputId, Arc<Input>>);

impl GuestInputs {
    /// Records that a device has connected, or with `None` that it has gone.
    pub fn set(&mut self, id: InputId, input: Option<Arc<Input>>) {
        match input {
            Some(input) => self.0.insert(id, input),
            None => self.0.remove(&id),
        };
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Input>> {
        self.0.values()
    }

    /// The queue for a tile's input. A guest with no kbdif device gets it through its console.
    pub fn queue_for(&self, tile: &Tile, tiles: &Tiles, role: Role) -> Option<Arc<InputQueue>> {
        if self.iter().any(|input| Some(input.id.domain) == tile.domain()) {
            return Some(self.for_tile(tile, role)?.queue.clone());
        }
        let console = tiles.console_of(tile.screen()?.info.identity.domain.as_ref()?)?;
        tiles.get(console)?.screen()?.handle.input().cloned()
    }

    /// The guest's device that serves this screen: one that names it, else one that names none.
    pub fn for_tile(&self, tile: &Tile, role: Role) -> Option<Arc<Input>> {
        let (domain, named) = (tile.domain()?, tile.identity().unique_id.map(Source::Connector));
        let rank = |input: &&Arc<Input>| {
            let features = input.queue.features();
            let has_it = match role {
                Role::Keyboard => features.keyboard,
                Role::Pointer => features.pointer.is_some(),
                Role::Touch => features.touch.is_some(),
            };
            let can_do_it = has_it || role == Role::Touch && features.pointer.is_some();
            let is_named = Some(input.source(role)) == named.as_ref();
            (can_do_it && (is_named || *input.source(role) == Source::AnyTile))
                .then_some((!is_named, !has_it))
        };
        let own = self.iter().filter(|input| input.id.domain == domain);
        own.filter(|input| rank(input).is_some()).min_by_key(rank).cloned()
    }
}

//! Tells subscribers what has changed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::{self, Receiver, SyncSender};

use dormer_ipc::Event;

use crate::output::{OutputId, Outputs};
use crate::tile::{TileId, Tiles};

/// A subscriber that falls this far behind is dropped.
const BACKLOG_MAX: usize = 256;

#[derive(Default)]
pub struct Events {
    subscribers: Vec<SyncSender<Event>>,
    /// What subscribers have been told so far.
    tiles: BTreeMap<TileId, String>,
    outputs: BTreeMap<OutputId, String>,
    stalled: BTreeSet<TileId>,
    focus: Option<TileId>,
    scene: Option<String>,
}

impl Events {
    pub fn subscribe(&mut self) -> Receiver<Event> {
        let (sender, receiver) = mpsc::sync_channel(BACKLOG_MAX);
        self.subscribers.push(sender);
        receiver
    }

    pub fn send(&mut self, event: &Event) {
        self.subscribers.retain(|subscriber| subscriber.try_send(event.clone()).is_ok());
    }

    /// Sends an event for each difference from what subscribers have been told.
    pub fn report_changes(&mut self, tiles: &Tiles, outputs: &Outputs) {
        let (focus, scene) = (tiles.layout().focused(), tiles.layout().scene().map(str::to_owned));
        let stalled = BTreeSet::from_iter(tiles.iter().filter(|it| it.1.is_stalled).map(|it| it.0));
        let tiles = tiles.iter().map(|(id, tile)| (id, tile.name.clone())).collect();
        let outputs = outputs.iter().map(|(id, output)| (id, output.name.clone())).collect();

        let mut events = Vec::new();
        let removed = only_in(&self.outputs, &outputs);
        events.extend(removed.map(|output| Event::OutputRemoved { output }));
        events.extend(only_in(&outputs, &self.outputs).map(|output| Event::OutputAdded { output }));
        events.extend(only_in(&self.tiles, &tiles).map(|tile| Event::TileRemoved { tile }));
        events.extend(only_in(&tiles, &self.tiles).map(|tile| Event::TileAdded { tile }));
        for id in stalled.symmetric_difference(&self.stalled) {
            let Some(tile) = tiles.get(id).cloned() else { continue };
            events.push(match stalled.contains(id) {
                true => Event::TileStalled { tile },
                false => Event::TileResumed { tile },
            });
        }
        self.stalled = stalled;
        if self.scene != scene {
            events.push(Event::SceneChanged { scene: scene.clone() });
        }
        if self.focus != focus {
            events.push(Event::FocusChanged { tile: focus.and_then(|id| tiles.get(&id).cloned()) });
        }
        (self.tiles, self.outputs, self.focus, self.scene) = (tiles, outputs, focus, scene);
        events.iter().for_each(|event| self.send(event));
    }
}

fn only_in<K: Ord>(
    these: &BTreeMap<K, String>,
    those: &BTreeMap<K, String>,
) -> impl Iterator<Item = String> {
    these.iter().filter(|(id, name)| those.get(id) != Some(name)).map(|(_, name)| name.clone())
}

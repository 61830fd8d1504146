//! Tells subscribers what has changed.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, Receiver, SyncSender};

use dormer_ipc::Event;

use crate::output::OutputId;
use crate::state::Dormer;
use crate::tile::TileId;

/// A subscriber that falls this far behind is dropped.
const BACKLOG_MAX: usize = 256;

#[derive(Default)]
pub struct Events {
    subscribers: Vec<SyncSender<Event>>,
    /// What subscribers have been told so far.
    tiles: BTreeMap<TileId, String>,
    outputs: BTreeMap<OutputId, String>,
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
}

impl Dormer {
    pub fn report_changes(&mut self) {
        let tiles: BTreeMap<_, _> =
            self.tiles.all.iter().map(|(&id, tile)| (id, tile.name.clone())).collect();
        let outputs: BTreeMap<_, _> =
            self.outputs.iter().map(|(&id, output)| (id, output.name.clone())).collect();
        let (focus, scene) = (self.layout.focused(), self.layout.scene().map(str::to_owned));

        let (told, mut news) = (&mut self.events, Vec::new());
        news.extend(only_in(&told.outputs, &outputs).map(|output| Event::OutputRemoved { output }));
        news.extend(only_in(&outputs, &told.outputs).map(|output| Event::OutputAdded { output }));
        news.extend(only_in(&told.tiles, &tiles).map(|tile| Event::TileRemoved { tile }));
        news.extend(only_in(&tiles, &told.tiles).map(|tile| Event::TileAdded { tile }));
        if told.scene != scene {
            news.push(Event::SceneChanged { scene: scene.clone() });
        }
        if told.focus != focus {
            news.push(Event::FocusChanged { tile: focus.and_then(|id| tiles.get(&id).cloned()) });
        }
        (told.tiles, told.outputs, told.focus, told.scene) = (tiles, outputs, focus, scene);
        news.iter().for_each(|event| told.send(event));
    }
}

fn only_in<K: Ord>(
    these: &BTreeMap<K, String>,
    those: &BTreeMap<K, String>,
) -> impl Iterator<Item = String> {
    these.iter().filter(|(id, name)| those.get(id) != Some(name)).map(|(_, name)| name.clone())
}

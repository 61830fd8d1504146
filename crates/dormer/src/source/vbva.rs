//! The screens of guests with a VirtualBox graphics card.

use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Context, Result};
use dormer_base::Waker;
use dormer_config::Config;
use dormer_ipc::TileKind;
use dormer_layout::{Identity, Placement, Rect, TileId};
use dormer_pixels::Picture;
use dormer_vbva::{Client, Cursor, Guest, Update};
use dormer_xen::{DomainId, Hypervisor, Names};

use super::{Change, CursorImage, Event, Frame, PointerInfo, Screen, ScreenInfo, Source};

/// Where the guests' servers listen, in the runtime folder.
pub const FOLDER: &str = "vbva";
/// The limit on a guest's desktop coordinates, which keeps sums of them from overflowing.
const COORDINATE_MAX: i64 = 1 << 20;

pub struct Vbva {
    client: Client,
    cards: BTreeMap<DomainId, Card>,
    /// The names that the config gives to domains.
    configured: BTreeMap<DomainId, String>,
}

/// One connection to a guest's server.
struct Card {
    guest: Arc<Guest>,
    /// The guest's name, if it has one that can be believed.
    name: Option<String>,
    tiles: Vec<TileId>,
    cursor: Option<(Arc<Cursor>, Rc<CursorImage>)>,
}

struct CardScreen {
    guest: Arc<Guest>,
    index: usize,
}

impl Vbva {
    pub fn new(
        directory: &Path,
        xen: Option<Arc<dyn Hypervisor>>,
        config: &Config,
        waker: Waker,
    ) -> Result<Self> {
        let client = Client::start(directory, xen, waker).context("cannot look for VBVA guests")?;
        Ok(Self { client, cards: BTreeMap::new(), configured: config.domains.clone() })
    }
}

impl Source for Vbva {
    fn take_events(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        let updates = self.client.take_updates();
        for (domain, update) in &updates {
            let known = self.cards.get(domain).map(|card| Arc::as_ptr(&card.guest));
            if known != update.as_ref().map(|update| Arc::as_ptr(&update.guest)) {
                let tiles = self.cards.remove(domain).into_iter().flat_map(|card| card.tiles);
                events.extend(tiles.map(|tile| Event::Screen(tile, Change::Removed)));
            }
        }

        let known = self.cards.values().map(|card| &card.guest);
        let guests = known.chain(updates.values().flatten().map(|update| &update.guest));
        let stored = guests.map(|guest| (guest.domain, guest.name.clone())).collect();
        let names = Names { configured: self.configured.clone(), stored };
        for (&domain, card) in &mut self.cards {
            card.rename(names.of(domain).ok(), &mut events);
        }
        for update in updates.into_values().flatten() {
            let domain = update.guest.domain;
            let add = || Card::add(&update, names.of(domain).ok(), &mut events);
            self.cards.entry(domain).or_insert_with(add).update(update, &mut events);
        }
        events
    }

    fn apply_config(&mut self, config: &Config) {
        self.configured.clone_from(&config.domains);
    }
}

impl Card {
    fn add(update: &Update, name: Option<String>, events: &mut Vec<Event>) -> Self {
        let tiles = update.screens.iter().map(|_| super::new_tile_id()).collect();
        let card = Self { guest: update.guest.clone(), name, tiles, cursor: None };
        for (index, &tile) in card.tiles.iter().enumerate() {
            let screen = Box::new(CardScreen { guest: card.guest.clone(), index });
            events.push(Event::Screen(tile, Change::Added(card.info(index), screen)));
        }
        card
    }

    fn rename(&mut self, name: Option<String>, events: &mut Vec<Event>) {
        if self.name != name {
            self.name = name;
            for (index, &tile) in self.tiles.iter().enumerate() {
                events.push(Event::Screen(tile, Change::Info(self.info(index))));
            }
        }
    }

    fn info(&self, index: usize) -> ScreenInfo {
        let (domain, id) = (self.guest.domain, format!("vbva{index}"));
        let guest = self.name.clone().unwrap_or_else(|| format!("dom{domain}"));
        let name = format!("{guest}/{id}");
        let identity =
            Identity { domain: self.name.clone(), unique_id: Some(id), ..Identity::default() };
        ScreenInfo::new(name, TileKind::Vbva, identity, Some(domain))
    }

    fn update(&mut self, update: Update, events: &mut Vec<Event>) {
        if self.cursor.as_ref().map(|(it, _)| Arc::as_ptr(it))
            != update.cursor.as_ref().map(Arc::as_ptr)
        {
            self.cursor = update.cursor.map(|cursor| (cursor.clone(), to_image(&cursor)));
        }
        let bound = |value: i64| value.clamp(-COORDINATE_MAX, COORDINATE_MAX) as i32;
        for (&tile, screen) in self.tiles.iter().zip(update.screens) {
            let desktop = update.input_area.map(|area| Rect {
                x: bound(-i64::from(screen.origin.0)),
                y: bound(-i64::from(screen.origin.1)),
                width: bound(area.width.into()),
                height: bound(area.height.into()),
            });
            let cursor = self.cursor.as_ref().map(|(_, image)| image.clone());
            events.push(Event::Screen(tile, Change::Pointer(PointerInfo { desktop, cursor })));
            let picture = screen.frame.map(|frame| Picture::whole(frame));
            let frame = Frame { picture, damage: screen.damage, flip: None };
            events.push(Event::Screen(tile, Change::Frame(frame)));
        }
    }
}

impl Screen for CardScreen {
    fn set_place(&self, place: Option<Placement>, is_visible: bool) {
        self.guest.set_visible(self.index, is_visible);
        if let Some(size) = place.and_then(super::size_to_fill) {
            self.guest.hint(self.index, size);
        }
    }
}

fn to_image(&Cursor { width, height, hotspot, ref pixels }: &Cursor) -> Rc<CursorImage> {
    Rc::new(CursorImage::from_bgra((width, height), hotspot, pixels))
}

//! The screens of guests with a VirtualBox graphics card.

use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Context, Result};
use dormer_base::Waker;
use dormer_ipc::TileKind;
use dormer_layout::{Identity, Placement, Rect, TileId};
use dormer_pixels::Picture;
use dormer_vbva::{Client, Cursor, Guest, Update};
use dormer_xen::DomainId;

use super::{Change, CursorImage, Event, Frame, PointerInfo, Screen, ScreenInfo, Source};

/// Where the guests' servers listen, in the runtime folder.
pub const FOLDER: &str = "vbva";
/// The limit on a guest's desktop coordinates, which keeps sums of them from overflowing.
const COORDINATE_MAX: i64 = 1 << 20;

pub struct Vbva {
    client: Client,
    cards: BTreeMap<DomainId, Card>,
}

/// One connection to a guest's server.
struct Card {
    guest: Arc<Guest>,
    tiles: Vec<TileId>,
    cursor: Option<(Arc<Cursor>, Rc<CursorImage>)>,
}

struct CardScreen {
    guest: Arc<Guest>,
    index: usize,
}

impl Vbva {
    pub fn start(directory: &Path, waker: Waker) -> Result<Self> {
        let client = Client::start(directory, waker).context("cannot look for VBVA guests")?;
        Ok(Self { client, cards: BTreeMap::new() })
    }
}

impl Source for Vbva {
    fn take_events(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        for (domain, update) in self.client.take_updates() {
            let known = self.cards.get(&domain).map(|card| Arc::as_ptr(&card.guest));
            if known != update.as_ref().map(|update| Arc::as_ptr(&update.guest)) {
                let tiles = self.cards.remove(&domain).into_iter().flat_map(|card| card.tiles);
                events.extend(tiles.map(|tile| Event::Screen(tile, Change::Removed)));
            }
            if let Some(update) = update {
                let card =
                    self.cards.entry(domain).or_insert_with(|| Card::add(&update, &mut events));
                card.update(update, &mut events);
            }
        }
        events
    }
}

impl Card {
    fn add(Update { guest, screens, .. }: &Update, events: &mut Vec<Event>) -> Self {
        let add = |index| {
            let (tile, id) = (super::new_tile_id(), format!("vbva{index}"));
            let name = format!("{}/{id}", guest.name);
            let (domain, unique_id) = (Some(guest.name.clone()), Some(id));
            let identity = Identity { domain, unique_id, ..Identity::default() };
            let info = ScreenInfo::new(name, TileKind::Vbva, identity, Some(guest.domain));
            let screen = Box::new(CardScreen { guest: guest.clone(), index });
            events.push(Event::Screen(tile, Change::Added(info, screen)));
            tile
        };
        Self { guest: guest.clone(), tiles: (0..screens.len()).map(add).collect(), cursor: None }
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

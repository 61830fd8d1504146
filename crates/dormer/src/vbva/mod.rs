//! Turns the screens of guests with a VirtualBox graphics card into tiles.

mod shrinker;

use std::path::{Path, PathBuf};
use std::sync::{Arc, mpsc};

use anyhow::Context;
use dormer_layout::{Identity, Placement, Rect};
use dormer_vbva::{Client, Cursor, Guest, Screen, Update};
use smithay::reexports::calloop::channel;

use self::shrinker::{Job, Outcome, Shrinker};
use crate::feed::{Feed, Picture, Pixels};
use crate::miniature::Reduced;
use crate::state::{Dormer, on_ping};
use crate::tile::{Content, TileId};

/// Further than any desktop reaches, and near enough for sums not to overflow.
const COORDINATE_MAX: i32 = 1 << 20;

pub struct Vbva {
    client: Client,
    miniatures: channel::Sender<Outcome>,
}

pub struct VbvaScreen {
    pub guest: Arc<Guest>,
    index: usize,
    pub feed: Feed,
    pub reduced: Reduced,
    shrinker: Shrinker,
    pub cursor: Option<Arc<Cursor>>,
    /// All that the guest's pointer spans, measured from this screen's corner.
    pub span: Option<Rect>,
}

/// Where the guests' servers listen.
pub fn directory() -> PathBuf {
    dormer_ipc::runtime_directory().join("vbva")
}

fn unique_id(index: usize) -> String {
    format!("vbva{index}")
}

impl VbvaScreen {
    pub fn identity(&self) -> Identity {
        let (domain, unique_id) = (Some(self.guest.name.clone()), Some(unique_id(self.index)));
        Identity { domain, unique_id, ..Identity::default() }
    }

    /// Asks the guest for a mode that fills its place, unless a crop counts on the one it has.
    pub fn configure(&self, place: Option<Placement>, visible: bool) {
        self.guest.set_visible(self.index, visible);
        if let Some(place) = place.filter(|place| place.crop.is_none()) {
            let (width, height) = place.rotation.turn_size(place.area.size());
            self.guest.hint(self.index, (width.unsigned_abs(), height.unsigned_abs()));
        }
    }
}

impl Dormer {
    pub fn serve_vbva(&mut self, directory: &Path) -> anyhow::Result<()> {
        let news = on_ping(&self.event_loop, Self::take_vbva_updates)?;
        let client = Client::start(directory, move || news.ping());
        let client = client.context("cannot look for VBVA guests")?;
        let (miniatures, outcomes) = channel::channel();
        let inserted = self.event_loop.insert_source(outcomes, |event, (), state| {
            if let channel::Event::Msg(outcome) = event {
                state.take_miniature(outcome);
            }
        });
        inserted.map_err(|error| error.error)?;
        self.vbva = Some(Vbva { client, miniatures });
        Ok(())
    }

    fn take_vbva_updates(&mut self) {
        let Some(Vbva { client, miniatures }) = &self.vbva else { return };
        let miniatures = miniatures.clone();
        for (domain, update) in client.take_updates() {
            let screens = self.tiles.all.iter().filter_map(|(&id, it)| Some((id, it.vbva()?)));
            let is_current = |it: &VbvaScreen| {
                update.as_ref().is_some_and(|update| Arc::ptr_eq(&update.guest, &it.guest))
            };
            let (current, old): (Vec<_>, Vec<_>) = screens
                .filter(|(_, screen)| screen.guest.domain == domain)
                .map(|(id, screen)| (id, is_current(screen)))
                .partition(|&(_, is_current)| is_current);
            old.into_iter().for_each(|(id, _)| self.remove_tile(id));

            let Some(update) = update else { continue };
            let mut tiles: Vec<_> = current.into_iter().map(|(id, _)| id).collect();
            if tiles.is_empty() {
                let jobs = shrinker::start(&update.guest, miniatures.clone());
                let add = |index| self.add_vbva_tile(&update.guest, index, jobs.clone());
                tiles = (0..update.screens.len()).map(add).collect();
            }
            for (id, screen) in tiles.into_iter().zip(&update.screens) {
                self.update_vbva_tile(id, &update, screen);
            }
        }
    }

    fn add_vbva_tile(
        &mut self,
        guest: &Arc<Guest>,
        index: usize,
        jobs: mpsc::Sender<Job>,
    ) -> TileId {
        let screen = VbvaScreen {
            guest: guest.clone(),
            index,
            feed: Feed::default(),
            reduced: Reduced::default(),
            shrinker: Shrinker::new(jobs),
            cursor: None,
            span: None,
        };
        self.add_tile(&format!("{}/{}", guest.name, unique_id(index)), Content::Vbva(screen))
    }

    fn update_vbva_tile(&mut self, id: TileId, update: &Update, screen: &Screen) {
        let content = self.tiles.all.get_mut(&id).map(|tile| &mut tile.content);
        let Some(Content::Vbva(known)) = content else { return };
        let bound =
            |value: i64| value.clamp((-COORDINATE_MAX).into(), COORDINATE_MAX.into()) as i32;
        known.span = update.input_area.map(|area| Rect {
            x: bound(-i64::from(screen.origin.0)),
            y: bound(-i64::from(screen.origin.1)),
            width: bound(area.width.into()),
            height: bound(area.height.into()),
        });
        let old = std::mem::replace(&mut known.cursor, update.cursor.clone());
        let is_new_cursor =
            old.as_ref().map(Arc::as_ptr) != update.cursor.as_ref().map(Arc::as_ptr);

        let picture = screen.frame.clone().map(|frame| Picture::whole(Pixels::Vbva(frame)));
        let crop = |picture: &Option<Picture>| picture.as_ref().map(|picture| picture.crop);
        let (keeps_size, damage) =
            (crop(&picture) == crop(&known.feed.picture), screen.damage.iter().copied());
        known.shrinker.is_stale |= !screen.damage.is_empty();
        if keeps_size && screen.damage.is_empty() {
            known.feed.picture = picture;
        } else if keeps_size && known.reduced.wanted.is_some() {
            // It counts as a frame when its miniature comes.
            known.feed.show(picture, damage);
            self.ask_for_miniature(id);
        } else {
            self.update_tile(id, |content, _| {
                if let Content::Vbva(known) = content {
                    known.feed.show(picture, damage);
                }
            });
        }
        if is_new_cursor && self.pointer.cursor.over_guest == Some(id) {
            self.redraw_cursor();
        }
    }
}

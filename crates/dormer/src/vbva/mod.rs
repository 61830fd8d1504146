//! Turns the screens of guests with a VirtualBox graphics card into tiles.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use dormer_layout::{Identity, Placement, Rect};
use dormer_vbva::{Client, Cursor, Guest, Screen, Update};

use crate::feed::{Feed, Picture, Pixels};
use crate::state::{Dormer, on_ping};
use crate::tile::{Content, TileId};

/// Further than any desktop reaches, and near enough for sums not to overflow.
const COORDINATE_MAX: i32 = 1 << 20;

pub struct VbvaScreen {
    pub guest: Arc<Guest>,
    index: usize,
    pub feed: Feed,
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
        self.vbva = Some(client.context("cannot look for VBVA guests")?);
        Ok(())
    }

    fn take_vbva_updates(&mut self) {
        for (domain, update) in self.vbva.as_ref().map(Client::take_updates).unwrap_or_default() {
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
            for (index, screen) in update.screens.iter().enumerate() {
                let known = current.get(index).map(|&(id, _)| id);
                let id = known.unwrap_or_else(|| self.add_vbva_tile(&update.guest, index));
                self.update_vbva_tile(id, &update, screen);
            }
        }
    }

    fn add_vbva_tile(&mut self, guest: &Arc<Guest>, index: usize) -> TileId {
        let (name, guest) = (format!("{}/{}", guest.name, unique_id(index)), guest.clone());
        let screen = VbvaScreen { guest, index, feed: Feed::default(), cursor: None, span: None };
        self.add_tile(&name, Content::Vbva(screen))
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
        if screen.damage.is_empty() && picture.is_some() == known.feed.picture.is_some() {
            known.feed.picture = picture;
        } else {
            self.update_tile(id, |content, _| {
                if let Content::Vbva(known) = content {
                    known.feed.show(picture, screen.damage.iter().copied());
                }
            });
        }
        if is_new_cursor && self.pointer.cursor.over_guest == Some(id) {
            self.redraw_outputs();
        }
    }
}

//! Turns guests' screens into tiles, and keeps track of their input devices.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use dormer_devices::{Backend, Connector, Screen, ScreenId};
use dormer_ipc::Path;
use dormer_xen::Hypervisor;

use crate::feed::{Feed, Picture, Pixels};
use crate::miniature::Reduced;
use crate::render::Route;
use crate::render::dmabuf::Backing;
use crate::state::{Dormer, on_ping};
use crate::tile::{Content, GuestScreen, Tile, TileId};

impl Dormer {
    pub fn serve_guests(&mut self, xen: Arc<dyn Hypervisor>) -> anyhow::Result<()> {
        let news = on_ping(&self.event_loop, Self::take_guest_updates)?;
        let (allocator, cameras) = (self.backend.allocator(), self.cameras.all.clone());
        self.renderer.check_own_buffer(&self.config, allocator.as_deref());
        let names = self.config.domains.clone();
        let guests = Backend::start(xen, self.policy(), names, allocator, cameras, news);
        let guests = guests.context("cannot serve guests")?;
        tracing::info!("serving guests from domain {}", guests.domain());
        self.guests = Some(guests);
        Ok(())
    }

    fn take_guest_updates(&mut self) {
        let updates = self.guests.as_ref().map(Backend::take_updates).unwrap_or_default();
        if updates.has_renamed {
            self.rename_guest_tiles();
        }
        for (id, screen) in updates.screens {
            let mut tile = self.guest_tile(id, screen.as_ref());
            if let Some(screen) = screen {
                let tile = *tile.get_or_insert_with(|| self.add_guest_tile(&screen.connector));
                self.update_guest_tile(tile, screen);
            }
        }
        self.renderer.drop_retired();
        self.outputs.values_mut().for_each(|output| output.sink.drop_retired());
        if !updates.inputs.is_empty() {
            self.inputs.retain(|id, _| !updates.inputs.contains_key(id));
            self.inputs
                .extend(updates.inputs.into_values().flatten().map(|input| (input.id, input)));
            self.follow_evdev();
            self.needs_arranging = true;
        }
    }

    /// Finds the screen's tile. One left from an earlier connection is removed.
    fn guest_tile(&mut self, id: ScreenId, screen: Option<&Screen>) -> Option<TileId> {
        let mut screens = self.tiles.all.iter().filter_map(|(&tile, it)| Some((tile, it.guest()?)));
        let (tile, known) = screens.find(|(_, known)| known.connector.id == id)?;
        if screen.is_some_and(|screen| Arc::ptr_eq(&screen.connector, &known.connector)) {
            return Some(tile);
        }
        self.remove_tile(tile);
        None
    }

    fn add_guest_tile(&mut self, connector: &Arc<Connector>) -> TileId {
        let screen = GuestScreen {
            connector: connector.clone(),
            domain_name: self.guests.as_ref().and_then(|it| it.name_of(connector.id.domain)),
            feed: Feed::default(),
            reduced: Reduced::default(),
            delay: Duration::ZERO,
            flips: VecDeque::new(),
        };
        self.add_tile(&screen.tile_name(), Content::Guest(screen))
    }

    fn rename_guest_tiles(&mut self) {
        let Some(guests) = &self.guests else { return };
        let mut renamed = Vec::new();
        for (&id, tile) in &mut self.tiles.all {
            let Content::Guest(screen) = &mut tile.content else { continue };
            let name = guests.name_of(screen.connector.id.domain);
            if name != screen.domain_name {
                screen.domain_name = name;
                renamed.push((id, screen.tile_name()));
                // All old names go first, so that two guests can swap theirs.
                tile.name.clear();
            }
        }
        for (id, wanted) in renamed {
            let name = self.tiles.unused_name(&wanted);
            self.tiles.all.entry(id).and_modify(|tile| tile.name = name);
            self.describe_to_layout(id);
        }
    }

    fn update_guest_tile(&mut self, id: TileId, screen: Screen) {
        self.update_tile(id, |content, version| {
            let Content::Guest(guest) = content else { return };
            let picture = screen.picture.map(|dormer_devices::Picture { framebuffer, crop }| {
                Picture { pixels: Pixels::Guest(framebuffer), crop, is_mirrored: false }
            });
            guest.feed.show(picture, screen.damage.rects().iter().copied());
            guest.reduced.show(screen.miniature);
            guest.delay = screen.delay;
            guest.flips.extend(screen.flip.map(|flip| (version, flip)));
        });
        self.ask_for_miniature(id);
        if let Some(screen) = self.tiles.all.get(&id).and_then(Tile::guest) {
            let (connector, picture) = (screen.connector.clone(), screen.feed.picture.as_ref());
            let is_dmabuf = picture.is_some_and(|picture| Backing::of(&picture.pixels).is_ok());
            let is_read_in_place = |route: Route| route.path != Path::Mapped;
            connector.set_zero_copy(is_dmabuf && self.route_of(id).is_some_and(is_read_in_place));
        }
    }
}

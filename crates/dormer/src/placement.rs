//! Keeps the layout informed, and applies what it decides to tiles and outputs.

use std::collections::BTreeSet;

use dormer_layout::{self as layout, Mode, Placement, Projection, Rect};
use smithay::backend::renderer::element::Id;

use crate::cameras::CameraTile;
use crate::output::{Output, OutputId};
use crate::state::Dormer;
use crate::tile::{Content, Tile, TileId};
use crate::{chrome, clock};

/// A place on an output, and how its tile's picture gets there.
pub struct View {
    pub id: Id,
    pub place: Placement,
    /// `None` while there is no picture.
    pub projection: Option<Projection>,
}

impl Dormer {
    pub fn add_tile(&mut self, name: &str, content: Content) -> TileId {
        let id = self.tiles.add(name, content);
        self.describe_to_layout(id);
        id
    }

    pub fn remove_tile(&mut self, id: TileId) {
        self.layout.remove_tile(id);
        if let Some(tile) = self.tiles.all.remove(&id) {
            tile.content.feeds().for_each(|feed| self.renderer.forget(feed));
        }
        self.needs_arranging = true;
    }

    /// Runs `change` on a tile's content, which gives it a new picture.
    pub fn update_tile(&mut self, id: TileId, change: impl FnOnce(&mut Content, u64)) {
        let Some(tile) = self.tiles.all.get_mut(&id) else { return };
        let bounds = tile.bounds();
        tile.note_change(clock::now());
        change(&mut tile.content, tile.version);
        if tile.bounds() != bounds {
            self.describe_to_layout(id);
        }
    }

    pub fn describe_to_layout(&mut self, id: TileId) {
        let Some(tile) = self.tiles.all.get(&id) else { return };
        let (is_window, has_picture) = (tile.window().is_some(), tile.bounds().is_some());
        self.layout.set_tile(layout::Tile {
            id,
            identity: tile.identity(),
            is_window,
            has_picture,
        });
        self.needs_arranging = true;
    }

    pub fn focus(&mut self, id: TileId) -> bool {
        let taken = self.layout.focus(id);
        self.keyboard.layer = None;
        self.arrange();
        taken
    }

    pub fn arrange(&mut self) {
        self.layout.set_outputs(
            self.outputs.iter().map(|(&id, output)| self.describe_output(id, output)).collect(),
        );
        let (placements, mode) = (self.layout.placements(), self.config.layout.mode);
        for (&id, output) in &mut self.outputs {
            let mut old = std::mem::take(&mut output.views);
            let view = |&place: &Placement| {
                let tile = place.tile.and_then(|tile| self.tiles.all.get(&tile));
                let projection = tile.and_then(|it| project(it, &place, output.scale, mode));
                // Or one guest that keeps changing its size would have all the others redrawn.
                let same = old
                    .extract_if(.., |it| (it.place, it.projection) == (place, projection))
                    .next();
                same.unwrap_or_else(|| View { id: Id::new(), place, projection })
            };
            output.views = placements.iter().filter(|place| place.output == id).map(view).collect();
            let placed: BTreeSet<_> =
                output.views.iter().filter_map(|view| view.place.tile).collect();
            output.progress.retain(|tile, _| placed.contains(tile));
            placed.into_iter().for_each(|tile| _ = output.progress.entry(tile).or_default());
            output.stale = true;
        }
        self.tell_tiles();
        self.follow_focus();
        self.decorate();
        self.needs_arranging = false;
        self.report_changes();
    }

    pub fn is_visible(&self, tile: TileId) -> bool {
        self.outputs.values().any(|output| output.active && output.progress.contains_key(&tile))
    }

    /// The first of the places that a tile has.
    pub fn view_of(&self, tile: TileId) -> Option<(&Output, &View)> {
        self.outputs
            .values()
            .find_map(|it| Some((it, it.views.iter().find(|view| view.place.tile == Some(tile))?)))
    }

    fn describe_output(&self, id: OutputId, output: &Output) -> layout::Output {
        let free = output.free_area();
        let bar = if self.config.bar { output.to_pixels(chrome::BAR_HEIGHT) } else { 0 };
        let usable = free.inset(bar, 0).unwrap_or(free);
        layout::Output {
            id,
            name: output.name.clone(),
            size: output.area().size(),
            usable,
            scale: output.scale,
        }
    }

    /// Lets each tile's owner know where it stands.
    fn tell_tiles(&mut self) {
        let focused = self.layout.focused();
        for id in self.tiles.all.keys().copied().collect::<Vec<_>>() {
            let place = self.view_of(id).map(|(output, view)| (output.wayland.clone(), view.place));
            let (visible, mode) = (self.is_visible(id), self.config.layout.mode);
            match self.tiles.all.get_mut(&id).map(|tile| &mut tile.content) {
                Some(Content::Guest(screen)) => screen.connector.set_visible(visible),
                Some(Content::Vbva(screen)) => screen.configure(place.map(|it| it.1), visible),
                Some(Content::Camera(camera)) => camera.set_visible(visible),
                Some(Content::Window(window)) => window.configure(place, focused == Some(id), mode),
                None => {}
            }
            self.ask_for_miniature(id);
        }
    }
}

fn project(tile: &Tile, place: &Placement, scale: f64, mode: Mode) -> Option<Projection> {
    let bounds = tile.bounds()?;
    let crop = place.crop.map(|crop| Rect { x: bounds.x + crop.x, y: bounds.y + crop.y, ..crop });
    let source = crop.unwrap_or(bounds).intersection(bounds)?;
    // A window that stays smaller than its place, as a dialog does, is not blown up.
    let most = if tile.window().is_some() && mode != Mode::Ivi { scale } else { f64::INFINITY };
    let rotation = tile.camera().map(CameraTile::rotation).unwrap_or_default().then(place.rotation);
    let target = place.area.fit(rotation.turn_size(source.size()), most);
    Some(Projection { source, rotation, target })
}

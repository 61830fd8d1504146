//! All outputs: adding them, their geometry, and where tiles are on them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dormer_base::clock::{self, Time};
use dormer_config::Config;
use dormer_ipc::TileKind;
use dormer_layout::{Mode, Placement, Projection, Rect};
use smithay::backend::renderer::element::Id;
use smithay::desktop::layer_map_for_output;
use smithay::reexports::wayland_server::protocol::wl_output::WlOutput;
use smithay::utils::{Physical, Size};
use smithay::wayland::session_lock::LockSurface;

use super::frame_clock::{FrameClock, Redraw};
use super::{Decorations, Output, OutputId, SIXTY_HERTZ, Sink, View, stalls};
use crate::render::Item;
use crate::tile::{Tile, TileId, Tiles};

pub struct Outputs {
    pub(super) all: BTreeMap<OutputId, Output>,
    /// Stands in for the vblank of tiles that are on no output.
    pub(super) hidden_clock: FrameClock,
    pub(super) hidden_vblank: Option<Time>,
}

/// A point of an output, in pixels as the user sees them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OutputPosition {
    pub output: OutputId,
    pub point: (f64, f64),
}

impl Outputs {
    pub fn new() -> Self {
        let hidden_clock = FrameClock::new(SIXTY_HERTZ, clock::now());
        Self { all: BTreeMap::new(), hidden_clock, hidden_vblank: None }
    }

    pub fn get(&self, id: OutputId) -> Option<&Output> {
        self.all.get(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (OutputId, &Output)> {
        self.all.iter().map(|(&id, output)| (id, output))
    }

    pub fn values(&self) -> impl DoubleEndedIterator<Item = &Output> {
        self.all.values()
    }

    /// The output of that name, or with no name the first.
    pub fn named(&self, name: Option<&str>) -> Option<(OutputId, &Output)> {
        self.iter().find(|(_, output)| name.is_none_or(|name| name == output.name))
    }

    pub fn of_resource(&self, resource: &WlOutput) -> Option<(OutputId, &Output)> {
        self.iter().find(|(_, output)| output.wayland.owns(resource))
    }

    pub fn sinks_mut(&mut self) -> impl Iterator<Item = &mut dyn Sink> {
        self.all.values_mut().map(|output| &mut *output.sink)
    }

    pub fn add(
        &mut self,
        name: String,
        mode: Size<i32, Physical>,
        interval: Duration,
        sink: Box<dyn Sink>,
    ) {
        let hertz = 1.0 / interval.as_secs_f64();
        tracing::info!("output {name}: {}x{} at {hertz:.2} Hz", mode.w, mode.h);
        // The lowest free one, so that a monitor which comes back is first again if it was.
        let id = (0..).map(OutputId).find(|id| !self.all.contains_key(id));
        self.all.extend(id.map(|id| (id, Output::new(name, mode, interval, sink))));
    }

    pub fn remove(&mut self, which: impl Fn(&Output) -> bool) {
        for (_, output) in self.all.extract_if(.., |_, output| which(output)) {
            tracing::info!("output {} is gone", output.name);
            let layers = layer_map_for_output(&output.wayland);
            layers.layers().for_each(|layer| layer.layer_surface().send_close());
        }
    }

    pub fn resize(&mut self, id: OutputId, mode: Size<i32, Physical>, sink: Box<dyn Sink>) {
        self.all.entry(id).and_modify(|output| (output.mode, output.sink) = (mode, sink));
    }

    /// Gives each output the rotation, scale and position that the config has for it.
    pub fn configure(&mut self, config: &Config) {
        let mut outputs: Vec<_> =
            self.all.values_mut().map(|it| (config.output(&it.name), it)).collect();
        outputs.sort_by_key(|(settings, _)| settings.position.is_none());
        let mut right = 0;
        for (settings, output) in outputs {
            output.rotation = settings.rotation.unwrap_or(output.sink.orientation());
            output.sink.configure(output.rotation, config.graphics.scanout);
            output.scale = settings.scale;
            output.position = settings.position.map_or((right, 0), |(x, y)| (x.into(), y.into()));
            right = right.max(output.logical().right());
            output.publish();
        }
    }

    /// Stops drawing when another virtual terminal gets the screen, or starts again.
    pub fn set_active(&mut self, is_active: bool) {
        for output in self.all.values_mut() {
            (output.is_active, output.clock.redraw) = (is_active, Redraw::Idle);
            // The other session may switch it on.
            output.is_asleep = false;
            output.progress.clear();
        }
    }

    /// Switches monitors off and on. Returns whether anything has changed.
    pub fn set_asleep(
        &mut self,
        sleeps: impl Fn(&Output) -> bool,
        is_shut: impl Fn(&Output) -> bool,
    ) -> bool {
        let mut has_changed = false;
        for output in self.all.values_mut().filter(|output| output.is_active) {
            let wanted = (sleeps(output), is_shut(output));
            has_changed |= wanted != (output.is_asleep, output.is_shut);
            if wanted.0 != output.is_asleep {
                match wanted.0 {
                    true => output.sink.switch_off(),
                    false => output.sink.recover(),
                }
                (output.clock.redraw, output.frame) = (Redraw::Idle, None);
                output.lock.is_presented = false;
                output.progress.clear();
                output.damage_all();
            }
            (output.is_asleep, output.is_shut) = wanted;
        }
        has_changed
    }

    pub fn set_lock_surface(&mut self, id: OutputId, surface: LockSurface) {
        if let Some(output) = self.all.get_mut(&id) {
            output.lock.surface = Some(surface);
            output.configure_lock_surface();
        }
    }

    pub fn forget_lock_surfaces(&mut self) {
        self.all.values_mut().for_each(|output| output.lock.surface = None);
    }

    pub fn set_drag_icon(&mut self, mut icon: Option<(OutputId, Item<'static>)>) {
        for (&id, output) in &mut self.all {
            let new = icon.take_if(|(on, _)| *on == id).map(|(_, item)| item);
            output.needs_redraw |= new.is_some() || output.drag_icon.is_some();
            output.drag_icon = new;
        }
    }

    pub fn queue_redraw(&mut self, which: impl Fn(OutputId) -> bool) {
        self.all.iter_mut().for_each(|(&id, output)| output.needs_redraw |= which(id));
    }

    /// Puts the cursor on one output or none. Redraws that output if the cursor `has_changed`.
    pub fn set_cursor(&mut self, mut cursor: Option<(OutputId, Item<'static>)>, has_changed: bool) {
        for (&id, output) in &mut self.all {
            let new = cursor.take_if(|(on, _)| *on == id).map(|(_, item)| item);
            output.needs_redraw |=
                new.is_some() != output.cursor.is_some() || new.is_some() && has_changed;
            output.cursor = new;
        }
    }

    pub fn decorate(&mut self, mut build: impl FnMut(OutputId, &Output) -> Decorations) {
        self.all.iter_mut().for_each(|(&id, output)| output.decorations = build(id, output));
    }

    /// Tells the layout of the outputs. The bar's height is in logical pixels.
    pub fn describe_to_layout(&self, tiles: &mut Tiles, bar_height: i32) {
        let describe = |(id, output): (OutputId, &Output)| {
            let (name, size, free) =
                (output.name.clone(), output.area().size(), output.free_area());
            let usable = free.inset(output.to_pixels(bar_height), 0).unwrap_or(free);
            let above_keyboard = output.above_keyboard();
            dormer_layout::Output { id, name, size, usable, above_keyboard, scale: output.scale }
        };
        tiles
            .layout_mut()
            .set_outputs(self.iter().filter(|(_, it)| !it.is_shut).map(describe).collect());
    }

    /// Gives each output its views.
    pub fn place_tiles(&mut self, tiles: &mut Tiles, mode: Mode) {
        let placements = tiles.layout().placements();
        for (&id, output) in &mut self.all {
            let mut old = std::mem::take(&mut output.views);
            let view = |&place: &Placement| {
                let is_stalled = stalls::is_stalled(&place, tiles);
                let is_replaced = is_stalled && place.fallback.is_some();
                let tile = place.tile.and_then(|tile| tiles.get(tile)).filter(|_| !is_replaced);
                let projection = tile.and_then(|it| project(it, &place, output.scale, mode));
                // Or one guest that keeps changing its size would have all the others redrawn.
                let is_same = |it: &mut View| (it.place, it.projection) == (place, projection);
                let id = old.extract_if(.., is_same).next().map_or_else(Id::new, |same| same.id);
                View { id, place, projection, is_stalled }
            };
            output.views = placements.iter().filter(|place| place.output == id).map(view).collect();
            for tile in output.views.iter().filter(|it| it.is_stalled).flat_map(|it| it.place.tile)
            {
                tiles.mark_stalled(tile);
            }
            let placed: BTreeSet<_> =
                output.views.iter().filter_map(|view| view.place.tile).collect();
            output.progress.retain(|tile, _| placed.contains(tile));
            placed.into_iter().for_each(|tile| _ = output.progress.entry(tile).or_default());
            let is_camera = |id| tiles.get(id).is_some_and(|it| it.kind() == TileKind::Camera);
            let mut places = output.views.iter().map(|view| view.place);
            output.live_picture.is_placed = places.any(|it| {
                it.safety_critical
                    && it.tile.is_some_and(|tile| it.timeout.is_some() || is_camera(tile))
            });
            (output.layout_mode, output.needs_redraw) = (mode, true);
            output.lock.is_placed = tiles.layout().is_locked();
            output.lock.is_presented &= output.lock.is_placed;
            output.lock.is_drawn &= output.lock.is_placed;
        }
        tiles.send_places(mode, |id| {
            let place = self.view_of(id).map(|(output, view)| (output.wayland.clone(), view.place));
            (place, self.shows(id))
        });
        for (id, screen) in tiles.iter().filter_map(|(id, tile)| Some((id, tile.screen()?))) {
            let mut places = placements.iter().filter(|place| place.tile == Some(id));
            screen.handle.set_watched(places.any(|it| it.safety_critical || it.timeout.is_some()));
        }
    }

    /// Whether a tile is on an output that is lit.
    pub fn shows(&self, tile: TileId) -> bool {
        self.values().any(|output| output.is_lit() && output.progress.contains_key(&tile))
    }

    pub fn views(&self) -> impl Iterator<Item = &View> {
        self.values().flat_map(|output| &output.views)
    }

    pub fn is_critical(&self, tile: TileId) -> bool {
        let mut places = self.views().map(|view| view.place);
        places.any(|place| place.safety_critical && place.tile == Some(tile))
    }

    /// Since when a tile's picture has been on a screen.
    pub fn shown_since(&self, tile: TileId) -> Option<Time> {
        self.values().filter_map(|output| output.progress.get(&tile)?.shown_since).min()
    }

    /// The first of the places that a tile has.
    pub fn view_of(&self, tile: TileId) -> Option<(&Output, &View)> {
        self.values()
            .find_map(|it| Some((it, it.views.iter().find(|view| view.place.tile == Some(tile))?)))
    }

    /// Finds the output under a point in logical pixels.
    pub fn position_at(&self, (x, y): (f64, f64)) -> Option<OutputPosition> {
        let (id, output) = self.iter().find(|(_, output)| output.logical().contains((x, y)))?;
        Some(OutputPosition { output: id, point: output.point_at((x, y)) })
    }
}

fn project(tile: &Tile, place: &Placement, scale: f64, mode: Mode) -> Option<Projection> {
    let bounds = tile.bounds()?;
    let crop = place.crop.map(|crop| Rect { x: bounds.x + crop.x, y: bounds.y + crop.y, ..crop });
    let source = crop.unwrap_or(bounds).intersection(bounds)?;
    // A window that stays smaller than its place, as a dialog does, is not blown up.
    let most = if tile.is_local_window() && (mode != Mode::Ivi || place.is_dialog) {
        scale
    } else {
        f64::INFINITY
    };
    let rotation = tile.rotation().then(place.rotation);
    let target = place.area.fit(rotation.turn_size(tile.square_size(source)), most);
    Some(Projection { source, rotation, target })
}

//! Whether the cursor shows, and what it looks like.

use std::mem;

use dormer_base::clock::{self, Time};
use dormer_config::{Config, Hide};
use dormer_layout::{Mode, Projection, Rect, Rotation};
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;
use smithay::input::pointer::{CursorIcon, CursorImageStatus, CursorImageSurfaceData};
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;
use smithay::utils::{IsAlive, Logical, Point};
use smithay::wayland::compositor::with_states;

use super::shape::Shape;
use super::theme::Theme;
use crate::chrome::{CURSOR_SIZE, HOTSPOT, Widget};
use crate::output::{Output, OutputPosition, Outputs};
use crate::render::Item;
use crate::render::surface_tree;
use crate::tile::{TileId, Tiles};
use crate::wayland::Confined;

/// How far from the pointer a confined program's cursor may reach, in logical pixels.
const CONFINED_REACH_MAX: i32 = 128;

#[derive(Default)]
pub struct Cursor {
    /// What the program under the pointer has asked for.
    requested: Option<CursorImageStatus>,
    /// The tile under it, if that tile's guest is being sent its motion.
    over_guest: Option<TileId>,
    /// `None` once it has been idle for long enough to hide.
    moved_at: Option<Time>,
    sprite: Option<((Widget, f64), MemoryRenderBuffer)>,
    theme: Theme,
    is_over_divider: bool,
    guest_shape: Option<Shape>,
    needs_redraw: bool,
}

impl Cursor {
    pub fn surface(&self) -> Option<&WlSurface> {
        match &self.requested {
            Some(CursorImageStatus::Surface(surface)) if surface.alive() => Some(surface),
            _ => None,
        }
    }

    pub fn request(&mut self, image: CursorImageStatus) {
        (self.requested, self.needs_redraw) = (Some(image), true);
    }

    pub fn queue_redraw(&mut self) {
        self.needs_redraw = true;
    }

    /// Shows the cursor, as the user has moved or pressed the pointer.
    pub(super) fn wake(&mut self) {
        (self.moved_at, self.needs_redraw) = (Some(clock::now()), true);
    }

    pub(super) fn set_over_guest(&mut self, tile: Option<TileId>) {
        self.needs_redraw |= mem::replace(&mut self.over_guest, tile) != tile;
    }

    pub(super) fn set_over_divider(&mut self, is_over: bool) {
        self.needs_redraw |= mem::replace(&mut self.is_over_divider, is_over) != is_over;
    }

    /// Puts the cursor at `position` unless it is hidden. Returns when it will have been idle for too long.
    pub(super) fn show(
        &mut self,
        position: Option<OutputPosition>,
        config: &Config,
        tiles: &Tiles,
        outputs: &mut Outputs,
    ) -> Option<Time> {
        let hides_at = |moved_at: Time| {
            (config.hide_cursor == Hide::Idle).then(|| moved_at + config.cursor_idle)
        };
        self.moved_at
            .take_if(|moved_at| hides_at(*moved_at).is_some_and(|time| time <= clock::now()));
        let is_shown = self.moved_at.is_some()
            && config.hide_cursor != Hide::Always
            && self.requested != Some(CursorImageStatus::Hidden);
        let item = position.filter(|_| is_shown).and_then(|OutputPosition { output, point }| {
            Some((output, self.item(outputs.get(output)?, point, config, tiles)?))
        });
        outputs.set_cursor(item, mem::take(&mut self.needs_redraw));
        hides_at(self.moved_at?)
    }

    fn item(
        &mut self,
        output: &Output,
        point: (f64, f64),
        config: &Config,
        tiles: &Tiles,
    ) -> Option<Item<'static>> {
        let ((x, y), over_guest) = ((point.0 as i32, point.1 as i32), self.over_guest);
        let wanted = over_guest.and_then(|tile| {
            let mut views = output.views.iter().rev().filter(|view| view.place.tile == Some(tile));
            let view = views.find(|view| view.place.area.contains(point))?;
            tiles.get(tile)?.screen()?.pointer.cursor.as_ref().zip(view.projection)
        });
        self.needs_redraw |= Shape::update(&mut self.guest_shape, wanted);
        if let Some(shape) = &self.guest_shape {
            return Some(shape.at((x, y)));
        }
        // Any other guest draws its own. On a desktop a dot stays, in case that guest has none.
        if over_guest.is_some() && config.layout.mode != Mode::Tiled {
            return None;
        }
        if let Some(root) = self.surface() {
            let hotspot = with_states(root, |states| {
                Some(states.data_map.get::<CursorImageSurfaceData>()?.lock().ok()?.hotspot)
            })?;
            return surface_item(root, hotspot, output, point);
        }
        let icon = match self.requested {
            _ if self.is_over_divider => CursorIcon::ColResize,
            Some(CursorImageStatus::Named(icon)) => icon,
            _ => CursorIcon::Default,
        };
        if over_guest.is_none()
            && let Some((buffer, rect)) =
                self.theme.sprite(&config.cursor_theme, icon, output.scale)
        {
            return Some(Item::Sprite {
                buffer,
                rect: Rect { x: x + rect.x, y: y + rect.y, ..rect },
            });
        }
        let wanted = (if over_guest.is_some() { Widget::Dot } else { Widget::Arrow }, output.scale);
        self.sprite.take_if(|(drawn, _)| *drawn != wanted);
        let (side, hotspot) = (output.to_pixels(CURSOR_SIZE), output.to_pixels(HOTSPOT));
        let (_, buffer) = self
            .sprite
            .get_or_insert_with(|| (wanted.clone(), wanted.0.draw((side, side), wanted.1)));
        let rect = Rect { x: x - hotspot, y: y - hotspot, width: side, height: side };
        Some(Item::Sprite { buffer: buffer.clone(), rect })
    }
}

/// Draws a program's cursor or drag icon, with its hot spot at a point of an output.
pub(super) fn surface_item(
    root: &WlSurface,
    hotspot: Point<i32, Logical>,
    output: &Output,
    (x, y): (f64, f64),
) -> Option<Item<'static>> {
    let source = surface_tree::bounds(root)?;
    let [left, top, width, height] =
        [source.x - hotspot.x, source.y - hotspot.y, source.width, source.height]
            .map(|it| output.to_pixels(it));
    // A confined program must not cover its neighbours in this way.
    let reach = output.to_pixels(CONFINED_REACH_MAX);
    let corners = [left, top, left.saturating_add(width), top.saturating_add(height)];
    let is_confined = Confined::of(root).is_some();
    if is_confined && corners.iter().any(|corner| !(-reach..=reach).contains(corner)) {
        return None;
    }
    let target =
        Rect { x: left.saturating_add(x as i32), y: top.saturating_add(y as i32), width, height };
    let projection = Projection { source, rotation: Rotation::None, target };
    Some(Item::Tree {
        root: root.clone(),
        projection,
        opacity: 1.0,
        is_confined,
        has_popups: false,
    })
}

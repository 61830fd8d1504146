//! Whether the cursor shows, and what it looks like.

use dormer_config::Hide;
use dormer_layout::{Mode, Projection, Rect, Rotation};
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;
use smithay::input::pointer::{CursorImageStatus, CursorImageSurfaceData};
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;
use smithay::utils::IsAlive;
use smithay::wayland::compositor::with_states;

use super::shape::Shape;
use crate::chrome::{Art, CURSOR_SIZE, HOTSPOT};
use crate::clock::{self, Time};
use crate::output::OutputId;
use crate::render::Item;
use crate::state::Dormer;
use crate::tile::TileId;
use crate::wayland::tree;

#[derive(Default)]
pub struct Cursor {
    /// What the program under the pointer has asked for.
    pub requested: Option<CursorImageStatus>,
    /// The tile under it, if that tile's guest is being sent its motion.
    pub over_guest: Option<TileId>,
    /// `None` once it has been idle for long enough to hide.
    moved_at: Option<Time>,
    sprite: Option<((Art, f64), MemoryRenderBuffer)>,
    guests_shape: Option<Shape>,
}

impl Cursor {
    pub fn surface(&self) -> Option<&WlSurface> {
        match &self.requested {
            Some(CursorImageStatus::Surface(surface)) if surface.alive() => Some(surface),
            _ => None,
        }
    }
}

impl Dormer {
    pub(super) fn wake_cursor(&mut self) {
        self.pointer.cursor.moved_at = Some(clock::now());
        if self.config.hide_cursor != Hide::Always {
            self.redraw_cursor();
        }
    }

    /// Redraws the output that the pointer is on, and the one on which the cursor was last drawn.
    pub fn redraw_cursor(&mut self) {
        let under = self.pointer.position.and_then(|at| self.spot_at(at)).map(|spot| spot.output);
        for (&id, output) in &mut self.outputs {
            output.stale |= output.has_cursor || under == Some(id);
        }
    }

    /// Hides a cursor that has been still for long enough, or returns when to.
    pub fn hide_idle_cursor(&mut self) -> Option<Time> {
        let moved_at =
            self.pointer.cursor.moved_at.filter(|_| self.config.hide_cursor == Hide::Idle)?;
        let due = moved_at + self.config.cursor_idle;
        if clock::now() < due {
            return Some(due);
        }
        self.pointer.cursor.moved_at = None;
        self.redraw_cursor();
        None
    }

    pub fn cursor_on(&mut self, output: OutputId) -> Option<Item<'static>> {
        let spot = self.spot_at(self.pointer.position?).filter(|spot| spot.output == output)?;
        let (output, (x, y)) =
            (self.outputs.get(&output)?, (spot.point.0 as i32, spot.point.1 as i32));
        let over_guest = self.pointer.cursor.over_guest;
        let shape = over_guest.and_then(|tile| {
            let mut views = output.views.iter().rev().filter(|view| view.place.tile == Some(tile));
            let view = views.find(|view| view.place.area.contains(spot.point))?;
            self.tiles.all.get(&tile)?.vbva()?.cursor.as_ref().zip(view.projection)
        });
        // Any other guest draws its own. On a desktop a dot stays, in case that guest has none.
        let guests_own =
            over_guest.is_some() && shape.is_none() && self.config.layout.mode != Mode::Tiled;
        let hidden = guests_own
            || self.pointer.captor().is_some()
            || self.config.hide_cursor == Hide::Always;
        let cursor = &mut self.pointer.cursor;
        if hidden
            || cursor.moved_at.is_none()
            || cursor.requested == Some(CursorImageStatus::Hidden)
        {
            return None;
        }
        if let Some((shape, projection)) = shape {
            return Some(Shape::reuse(&mut cursor.guests_shape, shape, projection).at((x, y)));
        }
        if let Some(root) = cursor.surface() {
            let hotspot = with_states(root, |states| {
                Some(states.data_map.get::<CursorImageSurfaceData>()?.lock().ok()?.hotspot)
            })?;
            let source = tree::bounds(root)?;
            let [left, top, width, height] =
                [source.x - hotspot.x, source.y - hotspot.y, source.width, source.height]
                    .map(|it| output.to_pixels(it));
            let target =
                Rect { x: x.saturating_add(left), y: y.saturating_add(top), width, height };
            let projection = Projection { source, rotation: Rotation::None, target };
            return Some(Item::Tree { root: root.clone(), projection, opacity: 1.0 });
        }
        let wanted = (if over_guest.is_some() { Art::Dot } else { Art::Arrow }, output.scale);
        cursor.sprite.take_if(|(drawn, _)| *drawn != wanted);
        let (side, hotspot) = (output.to_pixels(CURSOR_SIZE), output.to_pixels(HOTSPOT));
        let (_, buffer) = cursor
            .sprite
            .get_or_insert_with(|| (wanted.clone(), wanted.0.draw((side, side), wanted.1)));
        let rect = Rect { x: x - hotspot, y: y - hotspot, width: side, height: side };
        Some(Item::Sprite { buffer: buffer.clone(), rect })
    }
}

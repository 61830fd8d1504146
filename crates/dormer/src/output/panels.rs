//! Where layer surfaces go, and what room they leave for tiles.
//!
//! smithay's `LayerMap::arrange` depends on the order of arrival, gives a corner an exclusive zone
//! and stretches a panel of a fixed size. So the map only lists them.

use std::cell::Cell;
use std::cmp::Reverse;
use std::mem;

use dormer_layout::{Mode, Rect};
use smithay::desktop::{LayerSurface, layer_map_for_output};
use smithay::wayland::shell::wlr_layer::{Anchor, ExclusiveZone, Layer, LayerSurfaceCachedState};

use super::Output;
use crate::render::surface_tree;

/// Margins, zones and sizes are cut to this, so that no sum overflows.
const DISTANCE_MAX: i32 = 1 << 16;
/// From back to front.
const LAYERS: [Layer; 4] = [Layer::Background, Layer::Bottom, Layer::Top, Layer::Overlay];

/// What Dormer keeps for each layer surface.
#[derive(Default)]
pub struct Panel {
    /// In the output's logical pixels.
    pub(super) place: Cell<Rect>,
    pub is_configured: Cell<bool>,
    pub is_shown: Cell<bool>,
    /// Whether its program has a virtual keyboard or is an input method.
    pub can_type: Cell<bool>,
}

impl Panel {
    pub fn of(layer: &LayerSurface) -> &Self {
        layer.user_data().get_or_insert(Self::default)
    }
}

impl Output {
    /// Gives it a layer map that knows of no output, so that `LayerMap::arrange` does nothing.
    pub(super) fn detach_layer_map(&self) {
        let other = smithay::output::Output::new(String::new(), self.wayland.physical_properties());
        mem::swap(&mut *layer_map_for_output(&self.wayland), &mut *layer_map_for_output(&other));
    }

    pub fn remove_panel(&self, layer: &LayerSurface) {
        let mut map = layer_map_for_output(&self.wayland);
        // This makes the record that `LayerMap::unmap_layer` expects from `LayerMap::arrange`.
        map.layer_geometry(layer);
        map.unmap_layer(layer);
        drop(map);
        surface_tree::move_between(layer.wl_surface(), Some(&self.wayland), None);
        self.arrange_panels();
    }

    /// Places each layer surface, and tells it of a new size. Returns whether any has moved.
    pub fn arrange_panels(&self) -> bool {
        let mut layers = Vec::from_iter(layer_map_for_output(&self.wayland).layers().cloned());
        // Those with a zone come first: the front layer outermost, and bars before side docks.
        layers.sort_by_cached_key(|layer| {
            let state = layer.cached_state();
            let edge = claim(&state).map(|(edge, _)| edge);
            let is_at_side = edge.is_some_and(|it| it.intersects(Anchor::LEFT | Anchor::RIGHT));
            let height = LAYERS.iter().position(|&it| it == state.layer);
            (edge.is_none(), Reverse(height), is_at_side, layer.namespace().to_owned())
        });
        let whole = Rect::from_size(self.logical().size());
        let (mut free, mut has_moved) = (whole, false);
        for layer in &layers {
            let (state, panel) = (layer.cached_state(), Panel::of(layer));
            let room = if state.exclusive_zone == ExclusiveZone::DontCare { whole } else { free };
            let place = place_in(room, &state);
            has_moved |= panel.place.replace(place) != place;
            layer.layer_surface().with_pending_state(|it| it.size = Some(place.size().into()));
            if panel.is_configured.get() {
                layer.layer_surface().send_pending_configure();
            }
            if panel.is_shown.get()
                && let Some((edge, depth)) = claim(&state)
            {
                free = without(free, edge, depth);
            }
        }
        self.unclaimed.replace(free) != free || has_moved
    }

    /// The part of [`Self::area`] that no panel has claimed.
    pub fn free_area(&self) -> Rect {
        let Rect { x, y, width, height } = self.unclaimed.get();
        let [x, y, width, height] = [x, y, width, height].map(|it| self.to_pixels(it));
        Rect { x, y, width, height }.intersection(self.area()).unwrap_or(self.area())
    }

    /// The part of the output that an on-screen keyboard at its foot leaves free.
    pub(super) fn above_keyboard(&self) -> Rect {
        let map = layer_map_for_output(&self.wayland);
        let keyboards = map.layers().filter(|it| self.is_keyboard(it)).map(Panel::of);
        let tops = keyboards.filter(|it| it.is_shown.get()).map(|it| it.place.get().y);
        let top = tops.map(|top| self.to_pixels(top)).filter(|&top| top > 0).min();
        Rect { height: top.unwrap_or(i32::MAX).min(self.area().height), ..self.area() }
    }

    /// Whether a panel is an on-screen keyboard, which no protocol tells. A kiosk's window fills
    /// the output whatever panels claim, so there any panel that claims the foot counts as one.
    pub(super) fn is_keyboard(&self, layer: &LayerSurface) -> bool {
        let state = layer.cached_state();
        let is_in_front = matches!(state.layer, Layer::Top | Layer::Overlay);
        let is_at_foot = state.anchor & (Anchor::TOP | Anchor::BOTTOM) == Anchor::BOTTOM;
        let has_zone = self.layout_mode == Mode::Kiosk && claim(&state).is_some();
        layer.namespace() == "osk"
            || is_in_front && is_at_foot && (Panel::of(layer).can_type.get() || has_zone)
    }
}

/// The edge at which a layer surface claims room, and how much. It has to be anchored to that edge,
/// and to both or neither of the edges beside it.
fn claim(state: &LayerSurfaceCachedState) -> Option<(Anchor, i32)> {
    let ExclusiveZone::Exclusive(zone) = state.exclusive_zone else { return None };
    let (across, down) = (Anchor::LEFT | Anchor::RIGHT, Anchor::TOP | Anchor::BOTTOM);
    let margin = state.margin;
    let edges = [
        (Anchor::TOP, across, margin.top),
        (Anchor::BOTTOM, across, margin.bottom),
        (Anchor::LEFT, down, margin.left),
        (Anchor::RIGHT, down, margin.right),
    ];
    let (edge, _, margin) = edges
        .into_iter()
        .find(|&(edge, beside, _)| [edge, edge | beside].contains(&state.anchor))?;
    Some((edge, (cut(zone.cast_signed()) + cut(margin)).max(0)))
}

fn without(mut room: Rect, edge: Anchor, depth: i32) -> Rect {
    let (start, length) = match edge {
        Anchor::TOP | Anchor::BOTTOM => (&mut room.y, &mut room.height),
        _ => (&mut room.x, &mut room.width),
    };
    let depth = depth.min(*length);
    *length -= depth;
    if edge == Anchor::TOP || edge == Anchor::LEFT {
        *start += depth;
    }
    room
}

fn place_in(room: Rect, state: &LayerSurfaceCachedState) -> Rect {
    let margin_at = |edge, margin| state.anchor.contains(edge).then_some(cut(margin));
    let span = |start: i32, length: i32, wanted: i32, before: Option<i32>, after: Option<i32>| {
        let most = (length - before.unwrap_or(0) - after.unwrap_or(0)).max(1);
        let size = if wanted > 0 { wanted.min(most) } else { most };
        let offset = match (before, after) {
            (Some(margin), None) => margin,
            (None, Some(margin)) => length - margin - size,
            _ => before.unwrap_or(0) + (most - size) / 2,
        };
        (start + offset, size)
    };
    let (margin, size) = (state.margin, state.size);
    let (left, right) =
        (margin_at(Anchor::LEFT, margin.left), margin_at(Anchor::RIGHT, margin.right));
    let (top, bottom) =
        (margin_at(Anchor::TOP, margin.top), margin_at(Anchor::BOTTOM, margin.bottom));
    let (x, width) = span(room.x, room.width, size.w, left, right);
    let (y, height) = span(room.y, room.height, size.h, top, bottom);
    Rect { x, y, width, height }
}

fn cut(distance: i32) -> i32 {
    distance.clamp(-DISTANCE_MAX, DISTANCE_MAX)
}

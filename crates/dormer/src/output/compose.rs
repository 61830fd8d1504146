//! What is on an output, from back to front.

use std::collections::BTreeMap;

use dormer_layout::{Mode, Projection, Rect, Rotation};
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::element::Id;
use smithay::desktop::{LayerSurface, layer_map_for_output};
use smithay::wayland::shell::wlr_layer::{KeyboardInteractivity, Layer};
use wayland_server::protocol::wl_surface::WlSurface;

use super::{Output, Panel, View};
use crate::render::{Item, PictureItem, RenderList, surface_tree};
use crate::tile::{Content, Tile, TileId, Tiles};

/// A window or a panel whose popups may go anywhere on the output.
pub struct PopupOwner {
    pub tile: Option<TileId>,
    pub root: WlSurface,
    pub projection: Projection,
}

/// What the compositor draws of its own on an output.
#[derive(Default)]
pub struct Decorations {
    pub background: Color32F,
    /// Below the tiles.
    pub below: Vec<Item<'static>>,
    /// Above the tiles and panels.
    pub above: Vec<Item<'static>>,
    /// Below the safety-critical slots, and above all else.
    pub below_critical: Vec<Item<'static>>,
    /// Right behind the view of this index: a dialog's frame, or what stands in for its picture.
    pub behind: BTreeMap<usize, Vec<Item<'static>>>,
    /// Right in front of the view of this index: its slot's overlay, and the mark of a stall.
    pub in_front: BTreeMap<usize, Vec<Item<'static>>>,
    /// The bar's buttons, each with its workspace.
    pub buttons: Vec<(Rect, usize)>,
}

impl Output {
    pub(super) fn compose<'a>(&self, tiles: &'a Tiles) -> RenderList<'a> {
        let (decorations, blend) = (&self.decorations, self.layout_mode == Mode::Ivi);
        let views = |critical: bool| {
            let items = move |(index, view): (usize, &View)| {
                let picture = || {
                    let tile = tiles.get(view.place.tile?)?;
                    let (opacity, has_popups) = (view.place.opacity, view.keeps_popups(tile));
                    item_of(tile, view.id.clone(), view.projection?, opacity, blend, has_popups)
                };
                let behind = decorations.behind.get(&index).into_iter().flatten().cloned();
                let in_front = decorations.in_front.get(&index).into_iter().flatten().cloned();
                behind.chain(picture()).chain(in_front)
            };
            let views = self.views.iter().enumerate();
            views.filter(move |(_, view)| view.place.safety_critical == critical).flat_map(items)
        };
        let layer =
            |(layer, projection): (LayerSurface, _)| plain_tree(layer.wl_surface(), projection);
        let mut items: Vec<_> = self.layers_below().into_iter().map(layer).collect();
        items.extend(decorations.below.iter().cloned().chain(views(false)));
        items.extend(self.layers_above().into_iter().map(layer));
        let owners = self.popup_owners(tiles);
        items.extend(owners.iter().flat_map(popup_items));
        items.extend(self.lock_screen().map(|(root, projection)| plain_tree(root, projection)));
        items.extend(decorations.above.iter().chain(&self.drag_icon).cloned());
        let cursor = self.cursor.is_some().then_some(items.len());
        items.extend(self.cursor.clone());
        // Last of all, so that nothing covers them.
        items.extend(decorations.below_critical.iter().cloned().chain(views(true)));
        RenderList { items, background: decorations.background, cursor }
    }

    /// From back to front.
    pub fn popup_owners(&self, tiles: &Tiles) -> Vec<PopupOwner> {
        let window = |view: &View| {
            let tile = tiles.get(view.place.tile?).filter(|tile| !view.keeps_popups(tile))?;
            let root = tile.window()?.surface.clone();
            Some(PopupOwner { tile: view.place.tile, root, projection: view.projection? })
        };
        let panel = |(layer, projection): (LayerSurface, _)| PopupOwner {
            tile: None,
            root: layer.wl_surface().clone(),
            projection,
        };
        let panels = self.layers_below().into_iter().chain(self.layers_above());
        self.views.iter().filter_map(window).chain(panels.map(panel)).collect()
    }

    /// The locker's surface, while the session is locked.
    pub fn lock_screen(&self) -> Option<(&WlSurface, Projection)> {
        let surface = self.lock.surface.as_ref().filter(|it| self.lock.is_placed && it.alive())?;
        let (source, target) = (Rect::from_size(self.logical().size()), self.area());
        Some((surface.wl_surface(), Projection { source, rotation: Rotation::None, target }))
    }

    pub fn layers_below(&self) -> Vec<(LayerSurface, Projection)> {
        self.layers(&[Layer::Background, Layer::Bottom])
    }

    pub fn layers_above(&self) -> Vec<(LayerSurface, Projection)> {
        let mut layers = self.layers(&[Layer::Top, Layer::Overlay]);
        if self.views.iter().any(|view| self.is_filled_by(view)) {
            // Panels make way for a tile on the full screen. Launchers and keyboards are called up.
            layers.retain(|(it, _)| {
                let takes_keys =
                    it.cached_state().keyboard_interactivity != KeyboardInteractivity::None;
                it.layer() == Layer::Overlay || takes_keys || self.is_keyboard(it)
            });
        }
        layers
    }

    /// Projects each layer surface onto the whole output, so that its popups can reach beyond it.
    fn layers(&self, which: &[Layer]) -> Vec<(LayerSurface, Projection)> {
        let map = layer_map_for_output(&self.wayland);
        let project = |layer: &LayerSurface| {
            let corner = Panel::of(layer).place.get();
            let source = Rect { x: -corner.x, y: -corner.y, ..self.logical() };
            let projection = Projection { source, rotation: Rotation::None, target: self.area() };
            (layer.clone(), projection)
        };
        let which = which.iter().filter(|_| !self.lock.is_placed);
        which.flat_map(|&layer| map.layers_on(layer)).map(project).collect()
    }
}

impl View {
    /// Whether its window's popups stay inside its place.
    pub fn keeps_popups(&self, tile: &Tile) -> bool {
        self.place.safety_critical || tile.window().is_none_or(|window| window.is_confined())
    }
}

fn plain_tree<'a>(root: &WlSurface, projection: Projection) -> Item<'a> {
    Item::Tree {
        root: root.clone(),
        projection,
        opacity: 1.0,
        is_confined: false,
        has_popups: false,
    }
}

/// From back to front.
fn popup_items<'a>(owner: &PopupOwner) -> impl Iterator<Item = Item<'a>> {
    surface_tree::popups(&owner.root).into_iter().rev().filter_map(|(popup, at)| {
        let source = Some(surface_tree::extent(&popup)).filter(|it| it.area() > 0)?;
        let target =
            owner.projection.project(Rect { x: source.x + at.x, y: source.y + at.y, ..source });
        Some(plain_tree(&popup, Projection { source, target, ..owner.projection }))
    })
}

/// The item that draws a tile. With `blend`, a picture's own alpha counts.
pub fn item_of(
    tile: &Tile,
    id: Id,
    projection: Projection,
    opacity: f32,
    blend: bool,
    has_popups: bool,
) -> Option<Item<'_>> {
    Some(match &tile.content {
        Content::Window(window) => {
            let (root, is_confined) = (window.surface.clone(), window.is_confined());
            Item::Tree { root, projection, opacity, is_confined, has_popups }
        }
        Content::Screen(screen) => {
            let (stream, projection) = screen.stream_for(projection)?;
            let picture = stream.picture()?;
            let blend = blend && picture.buffer.view().layout().format.has_alpha();
            Item::Picture(PictureItem { id, picture, stream, projection, opacity, blend })
        }
    })
}

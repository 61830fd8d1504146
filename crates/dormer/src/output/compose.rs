//! What is on an output, from back to front.

use std::collections::BTreeMap;

use dormer_layout::{Mode, Projection, Rect, Rotation};
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::element::Id;
use smithay::desktop::{LayerSurface, layer_map_for_output};
use smithay::wayland::shell::wlr_layer::Layer;

use super::{Output, View};
use crate::render::{Item, PictureItem, RenderList};
use crate::tile::{Content, Tile, Tiles};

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
    /// What stands in for a picture whose signal is lost, by the index of its view.
    pub placeholders: BTreeMap<usize, Vec<Item<'static>>>,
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
                    item_of(tile, view.id.clone(), view.projection?, view.place.opacity, blend)
                };
                decorations.placeholders.get(&index).into_iter().flatten().cloned().chain(picture())
            };
            let views = self.views.iter().enumerate();
            views.filter(move |(_, view)| view.place.safety_critical == critical).flat_map(items)
        };
        let layer = |(layer, projection): (LayerSurface, _)| Item::Tree {
            root: layer.wl_surface().clone(),
            projection,
            opacity: 1.0,
            is_confined: false,
        };
        let mut items: Vec<_> = self.layers_below().into_iter().map(layer).collect();
        items.extend(decorations.below.iter().cloned().chain(views(false)));
        items.extend(self.layers_above().into_iter().map(layer));
        items.extend(decorations.above.iter().cloned());
        let cursor = self.cursor.is_some().then_some(items.len());
        items.extend(self.cursor.clone());
        // Last of all, so that nothing covers them.
        items.extend(decorations.below_critical.iter().cloned().chain(views(true)));
        RenderList { items, background: decorations.background, cursor }
    }

    pub fn layers_below(&self) -> Vec<(LayerSurface, Projection)> {
        self.layers(&[Layer::Background, Layer::Bottom])
    }

    pub fn layers_above(&self) -> Vec<(LayerSurface, Projection)> {
        let is_fullscreen = self.views.iter().any(|it| it.place.frame.is_none());
        match self.layout_mode == Mode::Tiled && is_fullscreen {
            // Panels make way for a tile on the full screen.
            true => self.layers(&[Layer::Overlay]),
            false => self.layers(&[Layer::Top, Layer::Overlay]),
        }
    }

    /// Projects each layer surface onto the whole output, so that its popups can reach beyond it.
    fn layers(&self, which: &[Layer]) -> Vec<(LayerSurface, Projection)> {
        let map = layer_map_for_output(&self.wayland);
        let project = |layer: &LayerSurface| {
            let corner = map.layer_geometry(layer)?.loc;
            let source = Rect { x: -corner.x, y: -corner.y, ..self.logical() };
            let projection = Projection { source, rotation: Rotation::None, target: self.area() };
            Some((layer.clone(), projection))
        };
        which.iter().flat_map(|&layer| map.layers_on(layer)).filter_map(project).collect()
    }
}

/// The item that draws a tile. With `blend`, a picture's own alpha counts.
pub fn item_of(
    tile: &Tile,
    id: Id,
    projection: Projection,
    opacity: f32,
    blend: bool,
) -> Option<Item<'_>> {
    Some(match &tile.content {
        Content::Window(window) => {
            let (root, is_confined) = (window.surface.clone(), window.is_confined());
            Item::Tree { root, projection, opacity, is_confined }
        }
        Content::Screen(screen) => {
            let (stream, projection) = screen.stream_for(projection)?;
            let picture = stream.picture()?;
            let blend = blend && picture.buffer.view().layout().format.has_alpha();
            Item::Picture(PictureItem { id, picture, stream, projection, opacity, blend })
        }
    })
}

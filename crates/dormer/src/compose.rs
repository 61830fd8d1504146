//! What is on an output, from back to front.

use dormer_layout::{Mode, Projection, Rect, Rotation};
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::element::Id;
use smithay::desktop::{LayerSurface, layer_map_for_output};
use smithay::wayland::shell::wlr_layer::Layer;

use crate::output::Output;
use crate::placement::View;
use crate::render::{Item, PictureItem, Scene};
use crate::tile::{Content, Tile, Tiles};

pub fn scene_of<'a>(
    output: &Output,
    tiles: &'a Tiles,
    cursor: Option<Item<'static>>,
    mode: Mode,
) -> Scene<'a> {
    let views = |critical: bool| {
        let items = move |(index, view): (usize, &View)| {
            let picture = || {
                let (tile, place) = (tiles.all.get(&view.place.tile?)?, view.place);
                item_of(tile, view.id.clone(), view.projection?, place.opacity, mode == Mode::Ivi)
            };
            output.chrome.stand_ins.get(&index).into_iter().flatten().cloned().chain(picture())
        };
        let views = output.views.iter().enumerate();
        views.filter(move |(_, view)| view.place.safety_critical == critical).flat_map(items)
    };
    let layers = |layers: Vec<(LayerSurface, Projection)>| {
        let item = |(layer, projection): (LayerSurface, _)| Item::Tree {
            root: layer.wl_surface().clone(),
            projection,
            opacity: 1.0,
        };
        layers.into_iter().map(item)
    };
    let chrome = &output.chrome;
    let mut items: Vec<_> = layers(layers_below(output)).collect();
    items.extend(chrome.below.iter().cloned().chain(views(false)));
    items.extend(layers(layers_above(output, mode)).chain(chrome.above.iter().cloned()));
    let cursor_index = cursor.is_some().then_some(items.len());
    items.extend(cursor);
    // Last of all, so that nothing covers them.
    items.extend(chrome.below_critical.iter().cloned().chain(views(true)));
    let background = if mode == Mode::Tiled { crate::chrome::DESKTOP } else { Color32F::BLACK };
    Scene { items, background, cursor: cursor_index }
}

pub fn item_of(
    tile: &Tile,
    id: Id,
    projection: Projection,
    opacity: f32,
    blend: bool,
) -> Option<Item<'_>> {
    Some(match &tile.content {
        Content::Window(window) => Item::Tree { root: window.surface.clone(), projection, opacity },
        content => {
            let (feed, projection) = match content.reduced() {
                Some(reduced) => reduced.feed_for(content.feed()?, projection)?,
                None => (content.feed()?, projection),
            };
            let picture = feed.picture.as_ref()?;
            let blend = blend && picture.pixels.view().layout().format.has_alpha();
            Item::Picture(PictureItem { id, picture, feed, projection, opacity, blend })
        }
    })
}

pub fn layers_below(output: &Output) -> Vec<(LayerSurface, Projection)> {
    layers(output, &[Layer::Background, Layer::Bottom])
}

pub fn layers_above(output: &Output, mode: Mode) -> Vec<(LayerSurface, Projection)> {
    match mode == Mode::Tiled && output.views.iter().any(|view| view.place.frame.is_none()) {
        // Panels make way for a tile on the full screen.
        true => layers(output, &[Layer::Overlay]),
        false => layers(output, &[Layer::Top, Layer::Overlay]),
    }
}

/// Each is projected onto the whole output, so that its popups can reach beyond it.
fn layers(output: &Output, which: &[Layer]) -> Vec<(LayerSurface, Projection)> {
    let map = layer_map_for_output(&output.wayland);
    let project = |layer: &LayerSurface| {
        let corner = map.layer_geometry(layer)?.loc;
        let source = Rect { x: -corner.x, y: -corner.y, ..output.logical() };
        Some((
            layer.clone(),
            Projection { source, rotation: Rotation::None, target: output.area() },
        ))
    };
    which.iter().flat_map(|&layer| map.layers_on(layer)).filter_map(project).collect()
}

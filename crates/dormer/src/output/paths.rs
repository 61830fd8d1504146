//! The path by which each tile's pixels reach the screen: scanout, dma-buf or mapped.

use dormer_ipc::Path;
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::utils::with_renderer_surface_state;
use smithay::wayland::dmabuf::get_dmabuf;

use super::Outputs;
use crate::render::dmabuf::ImportKey;
use crate::render::{Renderer, Route};
use crate::source::downscale::Downscale;
use crate::tile::{Content, TileId, Tiles};

impl Outputs {
    /// How a tile's pixels get to the screen. `None` while it has no picture.
    pub fn route_of(&self, id: TileId, tiles: &Tiles, renderer: &mut Renderer) -> Option<Route> {
        let (element, key, mut route) = match &tiles.get(id)?.content {
            Content::Window(window) => {
                let is_dmabuf = with_renderer_surface_state(&window.surface, |state| {
                    Some(get_dmabuf(state.buffer()?).is_ok())
                })??;
                let path = if is_dmabuf { Path::Dmabuf } else { Path::Mapped };
                (Id::from_wayland_resource(&window.surface), None, Route { path, reason: None })
            }
            Content::Screen(screen) => {
                let key =
                    screen.stream.picture()?.buffer.dmabuf().ok().cloned().map(ImportKey::Buffer);
                (screen.stream.id().clone(), key, renderer.route(&screen.stream)?)
            }
        };
        let sinks: Vec<_> =
            self.values().filter(|it| it.progress.contains_key(&id)).map(|it| &it.sink).collect();
        if !sinks.is_empty() && sinks.iter().all(|sink| sink.scans_out(&element)) {
            return Some(Route { path: Path::Scanout, reason: None });
        }
        let refusal = sinks.iter().find_map(|sink| sink.refusal(key.as_ref()?));
        if let Some((reason, refusal)) = route.reason.as_mut().zip(refusal) {
            *reason = format!("{reason}, and KMS refuses it: {refusal}");
        }
        Some(route)
    }

    /// Decides whether a guest's tile is downscaled, and whether its source should look for damage.
    /// Both depend on its places and on its newest buffer.
    pub fn choose_path(&self, id: TileId, tiles: &mut Tiles, renderer: &mut Renderer) {
        let screen = tiles.get(id).and_then(|tile| tile.screen());
        let Some(screen) = screen.filter(|screen| screen.info.guest().is_some()) else { return };
        let views = self.values().filter(|it| it.is_lit()).flat_map(|it| &it.views);
        let projections =
            views.filter(|view| view.place.tile == Some(id)).filter_map(|view| view.projection);
        let costly = projections.filter(|&it| Downscale::of(it).is_some());
        let largest = costly.max_by_key(|it| (it.source.area(), it.target.area()));
        // A GPU samples an imported buffer only where it draws.
        let downscale = largest.and_then(Downscale::of).filter(|_| {
            renderer.route(&screen.stream).is_some_and(|route| route.path == Path::Mapped)
        });
        let is_read_in_place = screen.stream.picture().is_some_and(|it| it.buffer.dmabuf().is_ok())
            && self.route_of(id, tiles, renderer).is_some_and(|route| route.path != Path::Mapped);
        screen.handle.set_wants_damage(downscale.is_none() && !is_read_in_place);
        tiles.set_downscale(id, downscale);
    }
}

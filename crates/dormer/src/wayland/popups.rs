//! Where popups go. Only the focused window's may take the keyboard.

use smithay::desktop::{
    PopupKind, PopupManager, find_popup_root_surface, get_popup_toplevel_coords,
};
use smithay::reexports::wayland_protocols::xdg::shell::server::xdg_wm_base::Error;
use smithay::utils::{Logical, Point, Rectangle};
use smithay::wayland::compositor::with_states;
use smithay::wayland::shell::xdg::{
    PopupSurface, XdgPopupSurfaceData, XdgPopupSurfaceRoleAttributes,
};
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use super::{NESTING_MAX, Wayland};
use crate::output::Outputs;
use crate::render::geometry::to_rectangle;
use crate::tile::{TileId, Tiles};

impl Wayland {
    pub fn top_menu(&self) -> Option<WlSurface> {
        self.menus.last().map(|menu| menu.wl_surface().clone())
    }

    /// Closes the menus of every surface but `root`.
    pub fn dismiss_menus_outside(&mut self, root: Option<&WlSurface>) {
        self.menus.retain(|menu| {
            let menu = PopupKind::from(menu.clone());
            let Ok(owner) = find_popup_root_surface(&menu) else { return false };
            if Some(&owner) != root {
                let _ = PopupManager::dismiss_popup(&owner, &menu);
            }
            Some(&owner) == root
        });
    }

    pub(super) fn track_popup(&mut self, popup: PopupSurface) {
        let parent_of =
            |surface: &WlSurface| with_popup_data(surface, |it| it.parent.clone()).flatten();
        let mut ancestors = std::iter::successors(popup.get_parent_surface(), parent_of);
        // This also catches a circle, which smithay would follow for ever.
        if ancestors.nth(NESTING_MAX).is_some() {
            with_popup_data(popup.wl_surface(), |attributes| attributes.parent = None);
            let fault = format!("it is its own ancestor, or has over {NESTING_MAX}");
            return popup.xdg_popup().post_error(Error::InvalidPopupParent, fault);
        }
        let _ = self.popups.track_popup(popup.into());
    }

    pub(super) fn commit_popup(&mut self, surface: &WlSurface, tiles: &Tiles, outputs: &Outputs) {
        self.popups.commit(surface);
        let Some(PopupKind::Xdg(popup)) = self.popups.find_popup(surface) else { return };
        if !popup.is_initial_configure_sent() {
            self.place_popup(&popup, tiles, outputs);
            // smithay would show one that draws before it acknowledges this at its parent's corner.
            let state = popup.with_pending_state(|state| *state);
            let _ = popup.send_configure();
            with_popup_data(surface, |attributes| attributes.current = state);
        }
        // It may have moved, and have popups of its own.
        self.place_reactive_popups(tiles, outputs);
    }

    /// Places those popups again that have asked to follow their parents.
    pub fn place_reactive_popups(&self, tiles: &Tiles, outputs: &Outputs) {
        for popup in self.xdg_shell.popup_surfaces() {
            if popup.is_initial_configure_sent()
                && popup.with_pending_state(|state| state.positioner.reactive)
            {
                self.place_popup(popup, tiles, outputs);
                let _ = popup.send_pending_configure();
            }
        }
    }

    pub(super) fn place_popup(&self, popup: &PopupSurface, tiles: &Tiles, outputs: &Outputs) {
        let kind = PopupKind::from(popup.clone());
        // smithay panics on the position of a popup whose chain of parents is broken.
        let Ok(root) = find_popup_root_surface(&kind) else { return };
        let in_tile = tiles.of_surface(&root).and_then(|tile| room_of(tile, tiles, outputs));
        let on_output = || {
            let mut layers =
                outputs.values().flat_map(|it| [it.layers_below(), it.layers_above()]).flatten();
            Some(to_rectangle(layers.find(|(layer, _)| *layer.wl_surface() == root)?.1.source))
        };
        let parent = get_popup_toplevel_coords(&kind);
        let room = in_tile.or_else(on_output).map(|it| Rectangle::new(it.loc - parent, it.size));
        popup.with_pending_state(|state| {
            let positioner = state.positioner;
            state.geometry = room.map_or(positioner.get_geometry(), |room| {
                positioner.get_unconstrained_geometry(room)
            });
        });
    }
}

/// Where a window's popups may be, measured from the window's corner.
fn room_of(id: TileId, tiles: &Tiles, outputs: &Outputs) -> Option<Rectangle<i32, Logical>> {
    let (tile, view) = (tiles.get(id)?, outputs.view_of(id).map(|(_, view)| view));
    let bounds = to_rectangle(tile.bounds()?);
    let on_output = view.filter(|view| !view.keeps_popups(tile)).and_then(|view| {
        let (room, projection) =
            (tiles.layout().room(view.place.output, view.place.area)?, view.projection?);
        let corners = [(room.x, room.y), (room.right(), room.bottom())];
        let corners = corners.map(|(x, y)| Point::from(projection.unproject((x.into(), y.into()))));
        Some(Rectangle::<f64, Logical>::bounding_box(corners).to_i32_down())
    });
    let room = on_output.unwrap_or(bounds);
    Some(Rectangle::new(room.loc - bounds.loc, room.size))
}

fn with_popup_data<T>(
    surface: &WlSurface,
    visit: impl FnOnce(&mut XdgPopupSurfaceRoleAttributes) -> T,
) -> Option<T> {
    with_states(surface, |states| {
        Some(visit(&mut *states.data_map.get::<XdgPopupSurfaceData>()?.lock().ok()?))
    })
}

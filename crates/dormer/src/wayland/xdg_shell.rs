//! `xdg_wm_base` and `xdg_decoration`: each toplevel is a tile, and the frame is ours to draw.

use dormer_layout::Identity;
use smithay::reexports::wayland_protocols::xdg::decoration::zv1::server::zxdg_toplevel_decoration_v1::Mode;
use smithay::utils::Serial;
use smithay::wayland::shell::kde::decoration::{KdeDecorationHandler, KdeDecorationState};
use smithay::wayland::shell::xdg::decoration::XdgDecorationHandler;
use smithay::wayland::shell::xdg::{PopupSurface, PositionerState, ToplevelSurface, XdgShellHandler, XdgShellState};
use wayland_server::protocol::wl_output::WlOutput;
use wayland_server::protocol::wl_seat::WlSeat;
use wayland_server::protocol::wl_surface::WlSurface;

use super::layer_shell::layer_of;
use super::{Confined, Wayland};
use crate::state::Dormer;
use crate::tile::{Role, Tiles, Window};

impl XdgShellHandler for Dormer {
    fn xdg_shell_state(&mut self) -> &mut XdgShellState {
        &mut self.wayland.xdg_shell
    }

    fn new_toplevel(&mut self, _: ToplevelSurface) {}

    fn toplevel_destroyed(&mut self, toplevel: ToplevelSurface) {
        self.tiles.remove_window(toplevel.wl_surface());
    }

    fn app_id_changed(&mut self, toplevel: ToplevelSurface) {
        if let Some(tile) = self.tiles.of_surface(toplevel.wl_surface()) {
            self.tiles.describe_to_layout(tile);
        }
    }

    fn title_changed(&mut self, _: ToplevelSurface) {
        self.tiles.invalidate_layout();
    }

    fn maximize_request(&mut self, toplevel: ToplevelSurface) {
        decline(&toplevel);
    }

    fn unmaximize_request(&mut self, toplevel: ToplevelSurface) {
        decline(&toplevel);
    }

    fn fullscreen_request(&mut self, toplevel: ToplevelSurface, _: Option<WlOutput>) {
        decline(&toplevel);
    }

    fn unfullscreen_request(&mut self, toplevel: ToplevelSurface) {
        decline(&toplevel);
    }

    fn new_popup(&mut self, popup: PopupSurface, _: PositionerState) {
        self.wayland.track_popup(popup);
    }

    fn reposition_request(&mut self, popup: PopupSurface, positioner: PositionerState, token: u32) {
        popup.with_pending_state(|state| state.positioner = positioner);
        self.wayland.place_popup(&popup, &self.tiles, &self.outputs);
        popup.send_repositioned(token);
    }

    fn grab(&mut self, popup: PopupSurface, _: WlSeat, _: Serial) {
        // A panel's menu needs the keyboard even if the panel does not.
        if let Some((.., layer)) =
            layer_of(&self.outputs, &self.wayland.root_of(popup.wl_surface()))
        {
            self.keyboard.set_panel(Some(layer));
        }
        self.wayland.menus.push(popup);
        // This closes it again unless its window has the keyboard.
        self.follow_focus();
    }

    fn popup_destroyed(&mut self, popup: PopupSurface) {
        self.wayland.menus.retain(|menu| *menu != popup);
        self.tiles.invalidate_layout();
    }
}
smithay::delegate_xdg_shell!(Dormer);

impl XdgDecorationHandler for Dormer {
    fn new_decoration(&mut self, toplevel: ToplevelSurface) {
        toplevel.with_pending_state(|state| state.decoration_mode = Some(Mode::ServerSide));
    }

    fn request_mode(&mut self, toplevel: ToplevelSurface, _: Mode) {
        decline(&toplevel);
    }

    fn unset_mode(&mut self, toplevel: ToplevelSurface) {
        decline(&toplevel);
    }
}
smithay::delegate_xdg_decoration!(Dormer);

// GTK 3 asks who draws the frame through KDE's protocol alone.
impl KdeDecorationHandler for Dormer {
    fn kde_decoration_state(&self) -> &KdeDecorationState {
        &self.wayland.kde_decoration
    }
}
smithay::delegate_kde_decoration!(Dormer);

impl Wayland {
    /// Makes a toplevel's tile at its first commit, by when toolkits have set the app id.
    pub(super) fn adopt_toplevel(&self, surface: &WlSurface, tiles: &mut Tiles) {
        let mut toplevels = self.xdg_shell.toplevel_surfaces().iter();
        if let Some(toplevel) = toplevels.find(|toplevel| toplevel.wl_surface() == surface) {
            let confined = Confined::of(surface).map(|confined| confined.identity);
            let window = Window::new(surface.clone(), Role::Xdg(toplevel.clone()), confined);
            let Identity { domain, app_id, .. } = window.identity();
            // A slash would pass for a guest's tile.
            let name =
                app_id.filter(|id| !id.is_empty()).unwrap_or("window".into()).replace('/', "-");
            let prefix = domain.map(|domain| domain + "/").unwrap_or_default();
            tiles.add_window(&(prefix + &name), window);
        }
    }
}

/// Answers a request with the state that the window has. Before its first commit it has no size yet,
/// and the first configure will do.
fn decline(toplevel: &ToplevelSurface) {
    if toplevel.is_initial_configure_sent() {
        toplevel.send_configure();
    }
}

//! `xdg_wm_base` and `xdg_decoration`: each toplevel is a tile, and the frame is ours to draw.

use smithay::reexports::wayland_protocols::xdg::shell::server::xdg_toplevel::State;
use smithay::reexports::wayland_protocols::xdg::shell::server::{xdg_popup, xdg_wm_base};
use smithay::wayland::compositor::with_states;

use smithay::reexports::wayland_protocols::xdg::decoration::zv1::server::zxdg_toplevel_decoration_v1::Mode;
use smithay::utils::Serial;
use smithay::wayland::shell::kde::decoration::{KdeDecorationHandler, KdeDecorationState};
use smithay::wayland::shell::xdg::decoration::XdgDecorationHandler;
use smithay::wayland::shell::xdg::{PopupSurface, PositionerState, SurfaceCachedState, ToplevelSurface, XdgShellHandler, XdgShellState, XdgToplevelSurfaceData, XdgToplevelSurfaceRoleAttributes as Attributes};
use wayland_server::Resource;
use wayland_server::protocol::wl_output::WlOutput;
use wayland_server::protocol::wl_seat::WlSeat;
use wayland_server::protocol::wl_surface::WlSurface;

use super::layer_shell::layer_of;
use super::{Confined, process_of, xdg_errors};
use crate::render::surface_tree;
use crate::state::Dormer;
use crate::tile::{Shell, Window, WindowState};

impl XdgShellHandler for Dormer {
    fn xdg_shell_state(&mut self) -> &mut XdgShellState {
        &mut self.wayland.xdg_shell
    }

    fn new_toplevel(&mut self, _: ToplevelSurface) {}

    fn toplevel_destroyed(&mut self, toplevel: ToplevelSurface) {
        self.take_pointer_off(toplevel.wl_surface());
        self.tiles.remove_window(toplevel.wl_surface());
    }

    fn app_id_changed(&mut self, toplevel: ToplevelSurface) {
        if let Some(tile) = self.tiles.of_surface(toplevel.wl_surface()) {
            self.tiles.describe_to_layout(tile);
        }
    }

    fn parent_changed(&mut self, toplevel: ToplevelSurface) {
        self.app_id_changed(toplevel);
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
        self.answer_fullscreen(&toplevel, true);
    }

    fn unfullscreen_request(&mut self, toplevel: ToplevelSurface) {
        self.answer_fullscreen(&toplevel, false);
    }

    fn new_popup(&mut self, popup: PopupSurface, positioner: PositionerState) {
        check_positioner(&popup, &positioner);
        self.wayland.track_popup(popup);
    }

    fn reposition_request(&mut self, popup: PopupSurface, positioner: PositionerState, token: u32) {
        check_positioner(&popup, &positioner);
        popup.with_pending_state(|state| state.positioner = positioner);
        self.wayland.place_popup(&popup, &self.tiles, &self.outputs);
        popup.send_repositioned(token);
    }

    fn grab(&mut self, popup: PopupSurface, _: WlSeat, _: Serial) {
        if surface_tree::bounds(popup.wl_surface()).is_some() {
            return popup
                .xdg_popup()
                .post_error(xdg_popup::Error::InvalidGrab, "it is shown already");
        }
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
        self.take_pointer_off(popup.wl_surface());
        self.wayland.menus.retain(|menu| *menu != popup);
        self.tiles.invalidate_layout();
    }
}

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

impl Dormer {
    /// Makes a toplevel's tile at its first commit, by when toolkits have set the app id.
    pub(super) fn adopt_toplevel(&mut self, surface: &WlSurface) {
        let mut toplevels = self.wayland.xdg_shell.toplevel_surfaces().iter();
        if let Some(toplevel) = toplevels.find(|it| it.wl_surface() == surface).cloned() {
            let wants_fullscreen =
                toplevel.with_pending_state(|it| it.states.contains(State::Fullscreen));
            let confined = Confined::of(surface).map(|confined| confined.identity);
            let mut window = Window::new(surface.clone(), toplevel, process_of(surface), confined);
            window.wants_fullscreen = wants_fullscreen.then_some(true);
            self.add_window(window);
        }
    }

    fn answer_fullscreen(&mut self, toplevel: &ToplevelSurface, is_wanted: bool) {
        if !toplevel.is_initial_configure_sent() {
            // It has no tile yet, so its wish waits in its state.
            set_flag(toplevel, State::Fullscreen, is_wanted);
        }
        let state = || toplevel.with_pending_state(|state| state.clone());
        let before = state();
        self.request_fullscreen(toplevel.wl_surface(), is_wanted);
        if state() == before {
            decline(toplevel);
        }
    }
}

impl Shell for ToplevelSurface {
    fn configure(&self, state: &WindowState) {
        self.with_pending_state(|pending| pending.size = state.size.map(Into::into));
        for side in [State::TiledLeft, State::TiledRight, State::TiledTop, State::TiledBottom] {
            set_flag(self, side, !state.is_floating);
        }
        set_flag(self, State::Activated, state.is_focused);
        set_flag(self, State::Fullscreen, state.is_fullscreen);
        self.send_pending_configure();
    }

    fn repeat_configure(&self, _: &WindowState) {
        decline(self);
    }

    fn close(&self) {
        self.send_close();
    }

    fn title(&self) -> Option<String> {
        attributes(self, |it| it.title.clone())
    }

    fn app_id(&self) -> Option<String> {
        attributes(self, |it| it.app_id.clone())
    }

    fn parent(&self) -> Option<WlSurface> {
        attributes(self, |it| it.parent.clone())
            .or_else(|| super::foreign::parent_of(self.wl_surface()))
    }

    fn is_dialog(&self) -> bool {
        with_states(self.wl_surface(), |states| {
            let SurfaceCachedState { min_size, max_size, .. } =
                *states.cached_state.get().current();
            min_size.w > 0 && min_size == max_size
        })
    }

    fn expects_configure(&self) -> bool {
        !self.is_initial_configure_sent()
    }
}

fn check_positioner(popup: &PopupSurface, positioner: &PositionerState) {
    if positioner.rect_size.is_empty() || positioner.anchor_rect.is_empty() {
        let fault = "a positioner needs a size and an anchor rectangle";
        xdg_errors::refuse(popup.wl_surface(), xdg_wm_base::Error::InvalidPositioner, fault);
    }
}

fn set_flag(toplevel: &ToplevelSurface, flag: State, is_on: bool) {
    toplevel.with_pending_state(|state| match is_on {
        true => state.states.set(flag),
        false => state.states.unset(flag),
    });
}

fn attributes<T>(
    toplevel: &ToplevelSurface,
    read: impl FnOnce(&Attributes) -> Option<T>,
) -> Option<T> {
    with_states(toplevel.wl_surface(), |it| {
        read(&*it.data_map.get::<XdgToplevelSurfaceData>()?.lock().ok()?)
    })
}

/// Answers a request with the state that the window has. Before its first commit it has no size yet,
/// and the first configure will do.
fn decline(toplevel: &ToplevelSurface) {
    if toplevel.is_initial_configure_sent() {
        toplevel.send_configure();
    }
}

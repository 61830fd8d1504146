//! A local program's tile, from whichever shell.

use dormer_layout::{Identity, Mode, Placement, Rect};
use dormer_protocol::text::is_plain;
use smithay::output::Output;
use smithay::reexports::wayland_protocols::xdg::shell::server::xdg_toplevel::State;
use smithay::wayland::compositor::with_states;
use smithay::wayland::shell::xdg::{
    ToplevelSurface, XdgToplevelSurfaceData, XdgToplevelSurfaceRoleAttributes as Attributes,
};
use wayland_server::protocol::wl_surface::WlSurface;

use crate::render::surface_tree;

/// Longer titles and ids are cut.
const TEXT_MAX: usize = 256;

pub struct Window {
    pub surface: WlSurface,
    /// As of the last commit.
    pub bounds: Option<Rect>,
    /// Set for a confined client: what is known of it apart from its own word.
    confined: Option<Identity>,
    role: Role,
    output: Option<Output>,
    size: Option<(i32, i32)>,
}

pub enum Role {
    Xdg(ToplevelSurface),
    /// An `ivi_surface`, with the function that sends it a size.
    Ivi(Box<dyn Fn((i32, i32))>, u32),
}

impl Window {
    pub fn new(surface: WlSurface, role: Role, confined: Option<Identity>) -> Self {
        let bounds = surface_tree::bounds(&surface);
        Self { bounds, surface, confined, role, output: None, size: None }
    }

    pub fn identity(&self) -> Identity {
        let known = self.confined.clone().unwrap_or_default();
        match self.role {
            Role::Xdg(_) => {
                Identity { app_id: known.app_id.or_else(|| self.text(|it| &it.app_id)), ..known }
            }
            Role::Ivi(_, id) => Identity { ivi_id: Some(id), ..known },
        }
    }

    pub fn is_confined(&self) -> bool {
        self.confined.is_some()
    }

    pub fn title(&self) -> String {
        self.text(|it| &it.title).unwrap_or_default()
    }

    pub fn close(&self) {
        if let Role::Xdg(toplevel) = &self.role {
            toplevel.send_close();
        }
    }

    pub(super) fn commit(&mut self) {
        self.bounds = surface_tree::bounds(&self.surface);
        // After hiding itself, a program starts over.
        if let Role::Xdg(toplevel) = &self.role
            && !toplevel.is_initial_configure_sent()
        {
            toplevel.send_configure();
        }
        // It may have new subsurfaces or popups.
        surface_tree::move_between(&self.surface, None, self.output.as_ref());
    }

    /// Tells the program how large to be. One that is hidden keeps its size.
    pub(super) fn configure(
        &mut self,
        place: Option<(Output, Placement)>,
        focused: bool,
        mode: Mode,
    ) {
        // A crop picks a part of a size that the program chooses itself.
        let uncropped = place.as_ref().filter(|(_, place)| place.crop.is_none());
        let size = uncropped.map(|(output, place)| {
            let (width, height) = place.rotation.turn_size(place.area.size());
            let scale = output.current_scale().fractional_scale();
            [width, height].map(|pixels| ((f64::from(pixels) / scale) as i32).max(1)).into()
        });
        let is_resized = size.is_some() && std::mem::replace(&mut self.size, size) != size;
        let fullscreen =
            mode != Mode::Tiled || place.as_ref().is_some_and(|(_, place)| place.frame.is_none());
        let output = place.map(|(output, _)| output);
        surface_tree::move_between(&self.surface, self.output.as_ref(), output.as_ref());
        self.output = output;

        match &self.role {
            Role::Ivi(configure, _) => {
                if let Some(size) = size.filter(|_| is_resized) {
                    configure(size);
                }
            }
            Role::Xdg(toplevel) => {
                toplevel.with_pending_state(|state| {
                    state.size = self.size.map(Into::into);
                    let tiled =
                        [State::TiledLeft, State::TiledRight, State::TiledTop, State::TiledBottom];
                    let is_fullscreen = fullscreen && self.size.is_some();
                    let flags = [(State::Activated, focused), (State::Fullscreen, is_fullscreen)];
                    for (flag, on) in flags.into_iter().chain(tiled.map(|side| (side, true))) {
                        match on {
                            true => state.states.set(flag),
                            false => state.states.unset(flag),
                        };
                    }
                });
                toplevel.send_pending_configure();
            }
        }
    }

    fn text(&self, field: fn(&Attributes) -> &Option<String>) -> Option<String> {
        with_states(&self.surface, |states| {
            let attributes = states.data_map.get::<XdgToplevelSurfaceData>()?.lock().ok()?;
            let text = field(&attributes).as_ref()?;
            Some(text.chars().filter(|&c| is_plain(c)).take(TEXT_MAX).collect())
        })
    }
}

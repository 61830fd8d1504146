//! `ivi_application`: a surface with a number, by which a scene places it.

use std::cell::Cell;

use smithay::wayland::compositor::give_role;
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use self::generated::ivi_application::{self, IviApplication};
use self::generated::ivi_surface::IviSurface;
use super::process_of;
use crate::state::Dormer;
use crate::tile::{Shell, Window, WindowState};

#[allow(unsafe_code, clippy::all, clippy::undocumented_unsafe_blocks, reason = "generated")]
mod generated {
    use wayland_server;
    use wayland_server::protocol::*;

    use self::interfaces::*;

    mod interfaces {
        use wayland_server::backend as wayland_backend;
        use wayland_server::protocol::__interfaces::*;
        wayland_scanner::generate_interfaces!("../../resources/protocols/ivi-application.xml");
    }
    wayland_scanner::generate_server_code!("../../resources/protocols/ivi-application.xml");
}

struct IviShell {
    resource: IviSurface,
    ivi_id: u32,
    size: Cell<Option<(i32, i32)>>,
}

impl Shell for IviShell {
    fn configure(&self, state: &WindowState) {
        if let Some((width, height)) =
            state.size.filter(|_| self.size.replace(state.size) != state.size)
        {
            self.resource.configure(width, height);
        }
    }

    fn ivi_id(&self) -> Option<u32> {
        Some(self.ivi_id)
    }
}

super::global!(IviApplication, 1, ());

super::dispatch!(IviApplication, (), |state, application, request, (), init| {
    let ivi_application::Request::SurfaceCreate { ivi_id, surface, id } = request;
    let resource = init.init(id, surface.clone());
    let has_id = |window: &Window| window.identity().ivi_id == Some(ivi_id);
    if state.tiles.of_surface(&surface).is_some() || give_role(&surface, "ivi_surface").is_err() {
        application.post_error(ivi_application::Error::Role, "the surface has a role already");
    } else if state.tiles.find(|tile| tile.window().is_some_and(has_id)).is_some() {
        application.post_error(ivi_application::Error::IviId, format!("the id {ivi_id} is taken"));
    } else {
        let (shell, process) =
            (IviShell { resource, ivi_id, size: Cell::default() }, process_of(&surface));
        state.add_window(Window::new(surface, shell, process, None));
    }
});

super::dispatch!(IviSurface, WlSurface, |_, _, _, _, _| {}, |state, _, surface| {
    state.take_pointer_off(surface);
    state.tiles.remove_window(surface);
});

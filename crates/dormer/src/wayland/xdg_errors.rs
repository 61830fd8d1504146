//! The errors of xdg-shell that smithay's `XdgShellState` does not raise.

use std::sync::Mutex;

use dormer_base::lock;
use smithay::reexports::wayland_protocols::xdg::shell::server::{
    xdg_popup::XdgPopup,
    xdg_positioner::{self, XdgPositioner},
    xdg_surface::{self, XdgSurface},
    xdg_toplevel::{self, XdgToplevel},
    xdg_wm_base::{self, XdgWmBase},
};
use smithay::wayland::compositor::{get_role, with_states};
use smithay::wayland::shell::xdg::{
    XDG_POPUP_ROLE, XDG_TOPLEVEL_ROLE, XdgPositionerUserData, XdgShellState,
    XdgShellSurfaceUserData, XdgSurfaceUserData, XdgWmBaseUserData,
};
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{New, Resource, WEnum, Weak, delegate_dispatch, delegate_global_dispatch};

use super::compositor::has_buffer;
use super::intercept::intercept;
use crate::state::Dormer;

/// The last `xdg_surface` that was made for a surface, and the global that made it.
#[derive(Default)]
struct Origin(Mutex<Option<(Weak<XdgSurface>, Weak<XdgWmBase>)>>);

fn origin_of(surface: &WlSurface) -> Option<(XdgSurface, XdgWmBase)> {
    let (shell_surface, base) =
        with_states(surface, |it| lock(&it.data_map.get::<Origin>()?.0).clone())?;
    shell_surface.upgrade().ok().zip(base.upgrade().ok())
}

/// Raises an error of `xdg_wm_base` over one of its surfaces.
pub(super) fn refuse(surface: &WlSurface, error: xdg_wm_base::Error, fault: &str) {
    if let Some((_, base)) = origin_of(surface) {
        base.post_error(error, fault);
    }
}

/// Refuses a buffer for an `xdg_surface` that has no role. One with a role may have a buffer
/// before its first configure, as some programs attach one that early.
pub(super) fn check_attach(surface: &WlSurface) {
    if get_role(surface).is_none()
        && let Some((shell_surface, _)) = origin_of(surface)
    {
        shell_surface.post_error(xdg_surface::Error::UnconfiguredBuffer, "it has no role yet");
    }
}

delegate_global_dispatch!(Dormer: [XdgWmBase: ()] => XdgShellState);
delegate_dispatch!(Dormer: [XdgPopup: XdgShellSurfaceUserData] => XdgShellState);
super::dispatch!(XdgSurface, (), |_, _, _, (), _| {});

intercept!(XdgWmBase, XdgWmBaseUserData => XdgShellState, |state, base, request, init, serve| {
    use xdg_wm_base::{Error, Request};
    let Request::GetXdgSurface { id, surface } = request else {
        return serve(state, request, init);
    };
    let is_xdg = |role| [XDG_TOPLEVEL_ROLE, XDG_POPUP_ROLE].contains(&role);
    if !get_role(&surface).is_none_or(is_xdg) || origin_of(&surface).is_some() {
        return base.post_error(Error::Role, "the surface has a role already");
    }
    if has_buffer(&surface) {
        return base.post_error(Error::InvalidSurfaceState, "the surface has a buffer already");
    }
    // Only this gives out the new object. smithay then replaces its data.
    let shell_surface = init.init(id, ());
    with_states(&surface, |states| {
        *lock(&states.data_map.get_or_insert_threadsafe(Origin::default).0) =
            Some((shell_surface.downgrade(), base.downgrade()));
    });
    serve(state, Request::GetXdgSurface { id: New::wrap(shell_surface), surface }, init);
});

intercept!(XdgSurface, XdgSurfaceUserData => XdgShellState, |state, it, request, init, serve| {
    use xdg_surface::{Error, Request};
    let has_role = || {
        let shell = &state.wayland.xdg_shell;
        let toplevels = shell.toplevel_surfaces().iter().map(|it| it.wl_surface());
        let mut all = toplevels.chain(shell.popup_surfaces().iter().map(|it| it.wl_surface()));
        all.any(|surface| origin_of(surface).is_some_and(|(its, _)| its == *it))
    };
    match request {
        Request::SetWindowGeometry { width, height, .. } if width.min(height) < 1 => {
            it.post_error(Error::InvalidSize, "a window cannot be empty")
        }
        Request::GetToplevel { .. } | Request::GetPopup { .. } if has_role() => {
            it.post_error(Error::AlreadyConstructed, "it has a role already")
        }
        request => serve(state, request, init),
    }
});

intercept!(XdgToplevel, XdgShellSurfaceUserData => XdgShellState, |state, it, request, init, serve| {
    use xdg_toplevel::{Error, Request};
    match request {
        Request::SetMinSize { width, height } | Request::SetMaxSize { width, height }
            if width.min(height) < 0 =>
        {
            it.post_error(Error::InvalidSize, "a size cannot be negative")
        }
        Request::Resize { edges: WEnum::Unknown(_), .. } => {
            it.post_error(Error::InvalidResizeEdge, "there is no such edge")
        }
        request => serve(state, request, init),
    }
});

intercept!(XdgPositioner, XdgPositionerUserData => XdgShellState, |state, it, request, init, serve| {
    use xdg_positioner::{Error, Request};
    match request {
        Request::SetAnchor { anchor: WEnum::Unknown(_) }
        | Request::SetGravity { gravity: WEnum::Unknown(_) } => {
            it.post_error(Error::InvalidInput, "there is no such direction")
        }
        // An empty rectangle is valid, and smithay's `SetAnchorRect` refuses it.
        Request::SetAnchorRect { x, y, width: width @ 0.., height: height @ 0.. } => {
            let (width, height) = (width.max(1), height.max(1));
            serve(state, Request::SetAnchorRect { x, y, width, height }, init)
        }
        request => serve(state, request, init),
    }
});

//! The X11 window manager. A window is a tile, and an override-redirect one is a popup of a tile.

use std::os::fd::OwnedFd;

use rustix::process::{Pid, getpid};
use smithay::input::keyboard::KeyboardTarget;
use smithay::utils::{Logical, Rectangle, SERIAL_COUNTER};
use smithay::wayland::selection::SelectionTarget;
use smithay::xwayland::xwm::{Reorder, ResizeEdge, WmWindowProperty, WmWindowType, XwmId};
use smithay::xwayland::{X11Surface, X11Wm, XwmHandler};
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::render::surface_tree;
use crate::state::Dormer;
use crate::tile::{Shell, Window, WindowState};

#[derive(Default)]
pub struct Windows {
    mapped: Vec<Mapped>,
    /// The windows that are shown, as X11 was last told to stack them.
    stacking: Vec<X11Surface>,
    focused: Option<X11Surface>,
}

struct Mapped {
    window: X11Surface,
    /// `None` until Xwayland has said which is its own.
    surface: Option<WlSurface>,
    /// Set for a popup.
    owner: Option<X11Surface>,
}

struct X11Shell {
    window: X11Surface,
    parent: Option<WlSurface>,
}

impl Shell for X11Shell {
    fn configure(&self, state: &WindowState) {
        let size = state.size.map_or(self.window.geometry().size, Into::into);
        let _ = self.window.configure(Rectangle::new(state.position.into(), size));
        let _ = self.window.set_activated(state.is_focused);
        let _ = self.window.set_fullscreen(state.is_fullscreen);
    }

    fn close(&self) {
        let _ = self.window.close();
    }

    fn title(&self) -> Option<String> {
        Some(self.window.title())
    }

    fn app_id(&self) -> Option<String> {
        Some(self.window.class())
    }

    fn parent(&self) -> Option<WlSurface> {
        self.parent.clone()
    }

    fn is_dialog(&self) -> bool {
        let Self { window, .. } = self;
        let is_fixed = window.min_size().is_some_and(|it| Some(it) == window.max_size());
        is_fixed
            || matches!(window.window_type(), Some(WmWindowType::Dialog | WmWindowType::Splash))
    }
}

impl Windows {
    fn surface_of(&self, is_it: impl Fn(&X11Surface) -> bool) -> Option<WlSurface> {
        self.mapped.iter().find(|it| is_it(&it.window))?.surface.clone()
    }

    fn window_of(&self, surface: &WlSurface) -> Option<&X11Surface> {
        Some(&self.mapped.iter().find(|it| it.surface.as_ref() == Some(surface))?.window)
    }
}

impl Dormer {
    /// Finds each window's surface. Xwayland before version 23 names it by a number, with no event
    /// when both the number and the surface have come, so this runs at each turn of the loop.
    pub fn update_x11_windows(&mut self) {
        let Some(client) = self.x11.client.clone() else { return };
        for index in 0..self.x11.windows.mapped.len() {
            let Mapped { window, surface: old, owner } = &self.x11.windows.mapped[index];
            #[allow(deprecated, reason = "Debian 12's Xwayland has no other way")]
            let by_number = || {
                client.object_from_protocol_id(&self.wayland.display, window.wl_surface_id()?).ok()
            };
            let is_free =
                |it: &WlSurface| self.x11.windows.window_of(it).is_none_or(|it| it == window);
            let surface = window.wl_surface().or_else(by_number).filter(is_free);
            if surface != *old {
                let (window, is_tile) = (window.clone(), owner.is_none());
                let old =
                    std::mem::replace(&mut self.x11.windows.mapped[index].surface, surface.clone());
                old.iter().for_each(|old| _ = self.tiles.remove_window(old));
                match surface.filter(|_| is_tile) {
                    Some(surface) => self.add_x11_window(window, surface),
                    None => self.attach_x11_popups(),
                }
            }
        }
    }

    /// X11 finds the window under the pointer by its own stacking, which has to be the screen's.
    pub fn stack_x11_windows(&mut self) {
        let tiles = self.outputs.views().flat_map(|view| view.place.tile);
        let surfaces = tiles.filter_map(|tile| Some(&self.tiles.get(tile)?.window()?.surface));
        let windows =
            Vec::from_iter(surfaces.filter_map(|it| self.x11.windows.window_of(it)).cloned());
        if let Some(wm) = self.x11.wm.as_mut().filter(|_| windows != self.x11.windows.stacking) {
            windows.iter().for_each(|window| _ = wm.raise_window(window));
            self.x11.windows.stacking = windows;
        }
    }

    /// X11 has a focus of its own. Call this with `None` before the seat's moves, and again afterwards.
    pub fn focus_x11_window(&mut self, surface: Option<&WlSurface>) {
        let (seat, serial) = (self.wayland.seat.clone(), SERIAL_COUNTER.next_serial());
        if let Some(old) = self.x11.windows.focused.take() {
            old.leave(&seat, self, serial);
        }
        if let Some(window) = surface.and_then(|it| self.x11.windows.window_of(it)).cloned() {
            window.enter(&seat, self, Vec::new(), serial);
            self.x11.windows.focused = Some(window);
        }
    }

    pub(super) fn forget_x11_windows(&mut self) {
        let surfaces =
            std::mem::take(&mut self.x11.windows).mapped.into_iter().flat_map(|it| it.surface);
        surfaces.for_each(|surface| _ = self.tiles.remove_window(&surface));
    }

    fn add_x11_window(&mut self, window: X11Surface, surface: WlSurface) {
        let process =
            window.get_client_pid().ok().and_then(|pid| Pid::from_raw(pid.try_into().ok()?));
        let relay = self.x11.relays.iter().find(|relay| relay.owns(window.window_id()));
        let process = if process == Some(getpid()) { relay.map(|it| it.process) } else { process };
        let parent =
            self.x11.windows.surface_of(|it| Some(it.window_id()) == window.is_transient_for());
        let wants_fullscreen = window.is_fullscreen().then_some(true);
        let mut window = Window::new(surface, X11Shell { window, parent }, process, None);
        window.wants_fullscreen = wants_fullscreen;
        self.add_window(window);
    }

    fn attach_x11_popups(&mut self) {
        let mapped = &self.x11.windows.mapped;
        for Mapped { window, surface, .. } in mapped.iter().filter(|it| it.owner.is_none()) {
            let popups = mapped.iter().rev().filter(|it| it.owner.as_ref() == Some(window));
            let place = |it: &Mapped| {
                Some((it.surface.clone()?, it.window.geometry().loc - window.geometry().loc))
            };
            if let Some(surface) = surface.as_ref().filter(|it| it.is_alive()) {
                surface_tree::attach_popups(surface, popups.filter_map(place).collect());
                self.tiles
                    .of_surface(surface)
                    .into_iter()
                    .for_each(|tile| self.tiles.commit_window(tile));
            }
        }
    }

    fn set_x11_fullscreen(&mut self, window: &X11Surface, is_wanted: bool) {
        match self.x11.windows.surface_of(|it| it == window) {
            Some(surface) => self.request_fullscreen(&surface, is_wanted),
            None => _ = window.set_fullscreen(is_wanted),
        }
    }
}

impl XwmHandler for Dormer {
    fn xwm_state(&mut self, _: XwmId) -> &mut X11Wm {
        self.x11.wm.as_mut().expect("only a window manager asks for itself")
    }

    fn new_window(&mut self, _: XwmId, _: X11Surface) {}

    fn new_override_redirect_window(&mut self, _: XwmId, _: X11Surface) {}

    fn map_window_request(&mut self, _: XwmId, window: X11Surface) {
        if window.set_mapped(true).is_ok() {
            self.x11.windows.mapped.retain(|it| it.window != window);
            self.x11.windows.mapped.push(Mapped { window, surface: None, owner: None });
        }
    }

    /// X11 does not say whose it is. With no other window on the screen, it is a tile of its own.
    fn mapped_override_redirect_window(&mut self, _: XwmId, window: X11Surface) {
        let windows = &mut self.x11.windows;
        let pointed = self.wayland.pointer.current_focus();
        let pointed = pointed.and_then(|it| windows.window_of(&self.wayland.root_of(&it)));
        let pointed = pointed.filter(|it| !it.is_override_redirect());
        let owner = windows.focused.as_ref().or(pointed).or(windows.stacking.last()).cloned();
        windows.mapped.push(Mapped { window, surface: None, owner });
    }

    fn unmapped_window(&mut self, _: XwmId, window: X11Surface) {
        if !window.is_override_redirect() {
            let _ = window.set_mapped(false);
        }
        let gone = self.x11.windows.mapped.extract_if(.., |it| it.window == window);
        gone.flat_map(|it| it.surface).for_each(|surface| _ = self.tiles.remove_window(&surface));
        self.attach_x11_popups();
    }

    fn destroyed_window(&mut self, wm: XwmId, window: X11Surface) {
        self.unmapped_window(wm, window);
    }

    /// A window picks its own size only before it is shown, or if it floats.
    fn configure_request(
        &mut self,
        _: XwmId,
        window: X11Surface,
        _: Option<i32>,
        _: Option<i32>,
        width: Option<u32>,
        height: Option<u32>,
        _: Option<Reorder>,
    ) {
        let tile = self
            .x11
            .windows
            .surface_of(|it| *it == window)
            .and_then(|it| self.tiles.of_surface(&it));
        let mut geometry = window.geometry();
        if tile
            .and_then(|tile| self.outputs.view_of(tile))
            .is_none_or(|(_, view)| view.place.is_dialog)
        {
            let side = |wanted: Option<u32>, old| wanted.map_or(old, |it| it as i32);
            geometry.size = (side(width, geometry.size.w), side(height, geometry.size.h)).into();
        }
        let _ = window.configure(geometry);
    }

    fn configure_notify(
        &mut self,
        _: XwmId,
        window: X11Surface,
        _: Rectangle<i32, Logical>,
        _: Option<u32>,
    ) {
        if window.is_override_redirect() {
            self.attach_x11_popups();
        }
    }

    fn property_notify(&mut self, _: XwmId, _: X11Surface, property: WmWindowProperty) {
        if matches!(property, WmWindowProperty::Title) {
            self.tiles.invalidate_layout();
        }
    }

    fn fullscreen_request(&mut self, _: XwmId, window: X11Surface) {
        self.set_x11_fullscreen(&window, true);
    }

    fn unfullscreen_request(&mut self, _: XwmId, window: X11Surface) {
        self.set_x11_fullscreen(&window, false);
    }

    fn resize_request(&mut self, _: XwmId, _: X11Surface, _: u32, _: ResizeEdge) {}

    fn move_request(&mut self, _: XwmId, _: X11Surface, _: u32) {}

    /// As with Wayland programs, reading takes the keyboard.
    fn allow_selection_access(&mut self, _: XwmId, _: SelectionTarget) -> bool {
        self.x11.windows.focused.is_some()
    }

    fn send_selection(
        &mut self,
        _: XwmId,
        target: SelectionTarget,
        mime_type: String,
        fd: OwnedFd,
    ) {
        self.read_wayland_selection(target, mime_type, fd);
    }

    fn new_selection(&mut self, _: XwmId, target: SelectionTarget, types: Vec<String>) {
        self.set_x11_selection(target, Some(types));
    }

    fn cleared_selection(&mut self, _: XwmId, target: SelectionTarget) {
        self.set_x11_selection(target, None);
    }

    fn disconnected(&mut self, _: XwmId) {
        self.event_loop.insert_idle(Self::restart_x11);
    }
}

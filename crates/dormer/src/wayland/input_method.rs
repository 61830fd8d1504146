//! `zwp_text_input_v3` and `zwp_input_method_v2`, for on-screen keyboards and input methods.

use smithay::desktop::{PopupKind, PopupManager};
use smithay::reexports::wayland_protocols_misc::zwp_input_method_v2::server::zwp_input_method_keyboard_grab_v2::ZwpInputMethodKeyboardGrabV2;
use smithay::utils::{Logical, Rectangle, SERIAL_COUNTER};
use smithay::wayland::input_method::{
    InputMethodHandler, InputMethodManagerState, InputMethodSeat, PopupSurface,
};
use wayland_server::backend::GlobalId;
use wayland_server::protocol::wl_keyboard::WlKeyboard;
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{Client, DisplayHandle, Resource};

use super::Wayland;
use crate::render::geometry::to_rectangle;
use crate::render::surface_tree;
use crate::state::Dormer;

pub fn create_global(display: &DisplayHandle) -> GlobalId {
    InputMethodManagerState::new::<Dormer, _>(display, |_| true).global()
}

impl Wayland {
    /// Whether an input method gets the keys before the focused window does.
    pub fn has_input_method_grab(&self) -> bool {
        self.seat.input_method().keyboard_grabbed()
    }

    pub(super) fn is_grabbing_input_method(&self, client: &Client) -> bool {
        let (name, mut has_grab) = (ZwpInputMethodKeyboardGrabV2::interface().name, false);
        if self.has_input_method_grab() {
            let visit =
                |id: wayland_server::backend::ObjectId| has_grab |= id.interface().name == name;
            let _ = self.display.backend_handle().with_all_objects_for(client.id(), visit);
        }
        has_grab
    }

    /// Withdrawing the global would leave an input method that runs free to read and type text.
    pub fn disconnect_input_methods(&self) {
        let (backend, mut clients) = (self.display.backend_handle(), Vec::new());
        backend.with_all_clients(|client| clients.push(client));
        for client in clients {
            let mut object = None;
            let _ = backend.with_all_objects_for(client, |id| {
                if id.interface().name.starts_with("zwp_input_method_") {
                    object = Some(id);
                }
            });
            if let Some(object) = object {
                tracing::info!("disconnected an input method, as wayland.virtual-input is off");
                backend.post_error(object, 0, c"wayland.virtual-input has been turned off".into());
            }
        }
    }

    /// Gives the focused window what an input method has passed on. Through the seat, that would come
    /// back to the input method.
    pub fn send_past_input_method(&self, send: impl Fn(&WlKeyboard, u32)) {
        if let Some(client) = self.keyboard.current_focus().and_then(|focus| focus.client()) {
            let serial = SERIAL_COUNTER.next_serial().into();
            self.keyboard.client_keyboards(&client).for_each(|keyboard| send(&keyboard, serial));
        }
    }
}

impl InputMethodHandler for Dormer {
    fn new_popup(&mut self, popup: PopupSurface) {
        let _ = self.wayland.popups.track_popup(popup.into());
    }

    fn dismiss_popup(&mut self, popup: PopupSurface) {
        if let Some(parent) = popup.get_parent().map(|parent| parent.surface.clone()) {
            let _ = PopupManager::dismiss_popup(&parent, &PopupKind::from(popup));
        }
        self.outputs.queue_redraw(|_| true);
    }

    fn popup_repositioned(&mut self, _: PopupSurface) {
        self.outputs.queue_redraw(|_| true);
    }

    fn parent_geometry(&self, parent: &WlSurface) -> Rectangle<i32, Logical> {
        surface_tree::bounds(parent).map(to_rectangle).unwrap_or_default()
    }
}

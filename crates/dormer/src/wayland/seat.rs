//! `wl_seat`, the clipboard and the primary selection.

use smithay::input::keyboard::LedState;
use smithay::input::pointer::CursorImageStatus;
use smithay::input::{Seat, SeatHandler, SeatState};
use smithay::wayland::selection::SelectionHandler;
use smithay::wayland::selection::data_device::{
    ClientDndGrabHandler, DataDeviceHandler, DataDeviceState, ServerDndGrabHandler,
    set_data_device_focus,
};
use smithay::wayland::selection::primary_selection::{
    PrimarySelectionHandler, PrimarySelectionState, set_primary_focus,
};
use smithay::wayland::selection::wlr_data_control::{DataControlHandler, DataControlState};
use wayland_server::Resource;
use wayland_server::protocol::wl_data_source::WlDataSource;
use wayland_server::protocol::wl_surface::WlSurface;

use super::Wayland;
use crate::state::Dormer;

impl SeatHandler for Dormer {
    type KeyboardFocus = WlSurface;
    type PointerFocus = WlSurface;
    type TouchFocus = WlSurface;

    fn seat_state(&mut self) -> &mut SeatState<Self> {
        &mut self.wayland.seats
    }

    fn cursor_image(&mut self, _: &Seat<Self>, image: CursorImageStatus) {
        self.pointer.cursor.request(image);
    }

    fn led_state_changed(&mut self, _: &Seat<Self>, leds: LedState) {
        if let Some(drm) = self.backend.drm() {
            drm.set_leds(leds);
        }
    }
}
smithay::delegate_seat!(Dormer);

impl Wayland {
    /// Offers the clipboard and the primary selection to the program that gets the keyboard.
    pub fn offer_selections(&self, focus: Option<&WlSurface>) {
        let client = focus.and_then(Resource::client);
        set_data_device_focus(&self.display, &self.seat, client.clone());
        set_primary_focus(&self.display, &self.seat, client);
    }
}

impl SelectionHandler for Dormer {
    type SelectionUserData = ();
}

impl DataDeviceHandler for Dormer {
    fn data_device_state(&self) -> &DataDeviceState {
        &self.wayland.data_device
    }
}

impl ClientDndGrabHandler for Dormer {
    fn started(&mut self, _: Option<WlDataSource>, _: Option<WlSurface>, _: Seat<Self>) {
        self.pointer.start_drag();
    }
}

impl ServerDndGrabHandler for Dormer {}
smithay::delegate_data_device!(Dormer);

impl PrimarySelectionHandler for Dormer {
    fn primary_selection_state(&self) -> &PrimarySelectionState {
        &self.wayland.primary_selection
    }
}
smithay::delegate_primary_selection!(Dormer);

// Without this, wl-copy opens a window and waits for a keyboard that a new tile never gets.
impl DataControlHandler for Dormer {
    fn data_control_state(&self) -> &DataControlState {
        &self.wayland.data_control
    }
}
smithay::delegate_data_control!(Dormer);

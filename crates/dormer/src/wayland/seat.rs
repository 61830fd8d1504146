//! `wl_seat`.

use smithay::input::keyboard::LedState;
use smithay::input::pointer::CursorImageStatus;
use smithay::input::{Seat, SeatHandler, SeatState};
use smithay::wayland::tablet_manager::TabletSeatHandler;
use wayland_server::protocol::wl_surface::WlSurface;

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
        self.keyboard.own_leds = leds;
        self.show_leds();
    }
}
smithay::delegate_seat!(Dormer);

impl TabletSeatHandler for Dormer {}
smithay::delegate_cursor_shape!(Dormer);

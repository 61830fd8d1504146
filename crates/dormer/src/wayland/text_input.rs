//! Where smithay loses text on its way from an input method to a window.

use smithay::reexports::wayland_protocols::wp::text_input::zv3::server::{
    zwp_text_input_manager_v3::ZwpTextInputManagerV3,
    zwp_text_input_v3::{Request, ZwpTextInputV3},
};
use smithay::reexports::wayland_protocols_misc::zwp_input_method_v2::server::{
    zwp_input_method_keyboard_grab_v2::ZwpInputMethodKeyboardGrabV2 as Grab,
    zwp_input_method_manager_v2::ZwpInputMethodManagerV2 as Manager,
    zwp_input_method_v2::{self as method, ZwpInputMethodV2},
    zwp_input_popup_surface_v2::ZwpInputPopupSurfaceV2 as Popup,
};
use smithay::wayland::input_method::{
    InputMethodKeyboardUserData, InputMethodManagerGlobalData, InputMethodManagerState as Methods,
    InputMethodPopupSurfaceUserData, InputMethodUserData,
};
use smithay::wayland::text_input::{
    TextInputManagerState as Inputs, TextInputSeat, TextInputUserData,
};
use wayland_server::{Resource, delegate_dispatch, delegate_global_dispatch};

use super::intercept::intercept;
use crate::state::Dormer;

delegate_global_dispatch!(Dormer: [Manager: InputMethodManagerGlobalData] => Methods);
delegate_dispatch!(Dormer: [Manager: ()] => Methods);
delegate_dispatch!(Dormer: [Grab: InputMethodKeyboardUserData<Dormer>] => Methods);
delegate_dispatch!(Dormer: [Popup: InputMethodPopupSurfaceUserData] => Methods);
delegate_global_dispatch!(Dormer: [ZwpTextInputManagerV3: ()] => Inputs);
delegate_dispatch!(Dormer: [ZwpTextInputManagerV3: ()] => Inputs);

intercept!(ZwpInputMethodV2, InputMethodUserData<Dormer> => Methods, |state, _, request, init, serve| {
    match request {
        // smithay's `Commit` has the window discard text that crossed a change of its cursor.
        method::Request::Commit { .. } => state.wayland.seat.text_input().done(false),
        request => serve(state, request, init),
    }
});

intercept!(ZwpTextInputV3, TextInputUserData => Inputs, |state, it, request, init, serve| {
    let mut is_active = false;
    state.wayland.seat.text_input().with_active_text_input(|active, _| is_active |= active == it);
    // smithay's `destroyed` leaves it active if its program has another text input.
    if is_active && matches!(request, Request::Destroy) {
        serve(state, Request::Disable, init);
        serve(state, Request::Commit, init);
    }
    serve(state, request, init);
});

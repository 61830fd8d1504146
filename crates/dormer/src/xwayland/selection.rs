//! Carries the clipboard and the primary selection between X11 and Wayland programs.

use std::os::fd::OwnedFd;

use smithay::wayland::selection::SelectionTarget::{self, Clipboard, Primary};
use smithay::wayland::selection::data_device::{
    clear_data_device_selection, set_data_device_selection,
};
use smithay::wayland::selection::primary_selection::{
    clear_primary_selection, current_primary_selection_userdata, set_primary_selection,
};

use crate::state::Dormer;
use crate::wayland::HostContent::X11;

impl Dormer {
    /// Tells X11 programs what Wayland programs have selected.
    pub fn offer_selection_to_x11(&mut self, target: SelectionTarget) {
        if let Some(wm) = &mut self.x11.wm {
            let _ = wm.new_selection(target, self.wayland.selected_types[target as usize].clone());
        }
    }

    pub fn read_x11_selection(&mut self, target: SelectionTarget, mime_type: String, fd: OwnedFd) {
        if let Some(wm) = &mut self.x11.wm {
            let _ = wm.send_selection(target, mime_type, fd, self.event_loop.clone());
        }
    }

    /// `None` clears the selection, if it is still an X11 program's.
    pub(super) fn set_x11_selection(
        &mut self,
        target: SelectionTarget,
        types: Option<Vec<String>>,
    ) {
        self.wayland.selected_types[target as usize].take_if(|_| types.is_some());
        let (display, seat) = (&self.wayland.display, &self.wayland.seat);
        match (target, types) {
            (Clipboard, Some(types)) => {
                set_data_device_selection(display, seat, types.clone(), X11(types))
            }
            (Primary, Some(types)) => {
                set_primary_selection(display, seat, types.clone(), X11(types))
            }
            (Clipboard, None) if matches!(self.host_clipboard(), Some(X11(_))) => {
                clear_data_device_selection(display, seat)
            }
            (Primary, None) if current_primary_selection_userdata(seat).is_some() => {
                clear_primary_selection(display, seat)
            }
            _ => {}
        }
    }
}

//! The clipboard and the primary selection.

use smithay::input::Seat;
use smithay::reexports::wayland_protocols::wp::primary_selection::zv1::server::{
    zwp_primary_selection_device_manager_v1::ZwpPrimarySelectionDeviceManagerV1 as PrimaryManager,
    zwp_primary_selection_device_v1::{self, ZwpPrimarySelectionDeviceV1 as PrimaryDevice},
    zwp_primary_selection_source_v1::ZwpPrimarySelectionSourceV1 as PrimarySource,
};
use smithay::wayland::selection::data_device::{
    DataDeviceHandler, DataDeviceState, DataDeviceUserData, DataSourceUserData,
    ServerDndGrabHandler, set_data_device_focus,
};
use smithay::wayland::selection::primary_selection::{
    PrimaryDeviceManagerGlobalData, PrimaryDeviceUserData, PrimarySelectionHandler,
    PrimarySelectionState, PrimarySourceUserData, set_primary_focus,
};
use smithay::wayland::selection::wlr_data_control::{DataControlHandler, DataControlState};
use smithay::wayland::selection::{SelectionHandler, SelectionSource, SelectionTarget};
use wayland_server::backend::ClientId;
use wayland_server::protocol::wl_data_device::{self, WlDataDevice};
use wayland_server::protocol::wl_data_device_manager::WlDataDeviceManager;
use wayland_server::protocol::wl_data_source::WlDataSource;
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{
    Client, DataInit, Dispatch, DisplayHandle, Resource, delegate_dispatch,
    delegate_global_dispatch,
};

use super::Wayland;
use crate::state::Dormer;

/// smithay forgets a device only when its client releases it, and not when that disconnects. So the
/// devices that have gone are released for it, at the next request for a new one.
#[derive(Default)]
pub struct GoneDevices {
    data: Vec<WlDataDevice>,
    primary: Vec<PrimaryDevice>,
}

macro_rules! delegate_devices {
    ($smithay:ty, $manager:ty, $device:ty, $data:ty, $gone:ident, $release:expr) => {
        impl Dispatch<$manager, ()> for Dormer {
            fn request(
                state: &mut Self,
                client: &Client,
                manager: &$manager,
                request: <$manager as Resource>::Request,
                (): &(),
                display: &DisplayHandle,
                init: &mut DataInit<'_, Self>,
            ) {
                for device in std::mem::take(&mut state.wayland.gone_devices.$gone) {
                    if let Some(data) = device.data::<$data>() {
                        Self::request(state, client, &device, $release, data, display, init);
                    }
                }
                <$smithay>::request(state, client, manager, request, &(), display, init);
            }
        }

        impl Dispatch<$device, $data> for Dormer {
            fn request(
                state: &mut Self,
                client: &Client,
                device: &$device,
                request: <$device as Resource>::Request,
                data: &$data,
                display: &DisplayHandle,
                init: &mut DataInit<'_, Self>,
            ) {
                <$smithay>::request(state, client, device, request, data, display, init);
            }

            fn destroyed(state: &mut Self, _: ClientId, device: &$device, _: &$data) {
                state.wayland.gone_devices.$gone.push(device.clone());
            }
        }
    };
}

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

    fn new_selection(
        &mut self,
        target: SelectionTarget,
        source: Option<SelectionSource>,
        _: Seat<Self>,
    ) {
        self.wayland.selected_types[target as usize] = source.map(|source| source.mime_types());
        #[cfg(feature = "xwayland")]
        self.offer_selection_to_x11(target);
    }

    #[cfg(feature = "xwayland")]
    fn send_selection(
        &mut self,
        target: SelectionTarget,
        mime_type: String,
        fd: std::os::fd::OwnedFd,
        _: Seat<Self>,
        (): &(),
    ) {
        self.read_x11_selection(target, mime_type, fd);
    }
}

impl DataDeviceHandler for Dormer {
    fn data_device_state(&self) -> &DataDeviceState {
        &self.wayland.data_device
    }
}

impl ServerDndGrabHandler for Dormer {}
delegate_global_dispatch!(Dormer: [WlDataDeviceManager: ()] => DataDeviceState);
delegate_dispatch!(Dormer: [WlDataSource: DataSourceUserData] => DataDeviceState);
delegate_devices!(
    DataDeviceState,
    WlDataDeviceManager,
    WlDataDevice,
    DataDeviceUserData,
    data,
    wl_data_device::Request::Release
);

impl PrimarySelectionHandler for Dormer {
    fn primary_selection_state(&self) -> &PrimarySelectionState {
        &self.wayland.primary_selection
    }
}
delegate_global_dispatch!(Dormer: [PrimaryManager: PrimaryDeviceManagerGlobalData] => PrimarySelectionState);
delegate_dispatch!(Dormer: [PrimarySource: PrimarySourceUserData] => PrimarySelectionState);
delegate_devices!(
    PrimarySelectionState,
    PrimaryManager,
    PrimaryDevice,
    PrimaryDeviceUserData,
    primary,
    zwp_primary_selection_device_v1::Request::Destroy
);

// Without this, wl-copy opens a window and waits for a keyboard that a new tile never gets.
impl DataControlHandler for Dormer {
    fn data_control_state(&self) -> &DataControlState {
        &self.wayland.data_control
    }
}
smithay::delegate_data_control!(Dormer);

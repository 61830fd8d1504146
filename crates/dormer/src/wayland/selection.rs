//! The protocols of the clipboard and the primary selection, and the host's own two.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use smithay::input::Seat;
use smithay::reexports::wayland_protocols::wp::primary_selection::zv1::server::{
    zwp_primary_selection_device_manager_v1::ZwpPrimarySelectionDeviceManagerV1 as PrimaryManager,
    zwp_primary_selection_device_v1::{self, ZwpPrimarySelectionDeviceV1 as PrimaryDevice},
    zwp_primary_selection_source_v1::{self, ZwpPrimarySelectionSourceV1 as PrimarySource},
};
use smithay::wayland::selection::data_device::{
    DataDeviceHandler, DataDeviceState, DataDeviceUserData, DataSourceUserData,
    ServerDndGrabHandler, current_data_device_selection_userdata,
    request_data_device_client_selection, set_data_device_focus, set_data_device_selection,
};
use smithay::wayland::selection::primary_selection::{
    PrimaryDeviceManagerGlobalData, PrimaryDeviceUserData, PrimarySelectionHandler,
    PrimarySelectionState, PrimarySourceUserData, request_primary_client_selection,
    set_primary_focus,
};
use smithay::wayland::selection::wlr_data_control::{DataControlHandler, DataControlState};
use smithay::wayland::selection::{SelectionHandler, SelectionSource, SelectionTarget};
use wayland_server::backend::ClientId;
use wayland_server::protocol::wl_data_device::{self, WlDataDevice};
use wayland_server::protocol::wl_data_device_manager::WlDataDeviceManager;
use wayland_server::protocol::wl_data_source::{self, WlDataSource};
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{
    Client, DataInit, Dispatch, DisplayHandle, Resource, delegate_global_dispatch,
};

use super::clipboards::{Content, TEXT_TYPES};
use super::{Text, Wayland, domain_of};
use crate::state::Dormer;

/// A selection of the host's that no Wayland program serves.
#[derive(Clone)]
pub enum HostContent {
    /// With its types.
    #[cfg(feature = "xwayland")]
    X11(Vec<String>),
    Text(Arc<Text>),
}

/// smithay forgets a device only when its client releases it, and not when that disconnects. So the
/// devices that have gone are released for it, at the next request for a new one.
#[derive(Default)]
pub struct GoneDevices {
    data: Vec<WlDataDevice>,
    primary: Vec<PrimaryDevice>,
}

/// Passes one selection's requests to smithay, apart from those that set a domain's.
macro_rules! delegate_selection {
    ($target:ident, $smithay:ty, $manager:ty,
$device:ty, $data:ty, $device_module:ident, $gone:ident, $release:ident,
$source:ty, $source_data:ty, $source_module:ident) => {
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
                        let release = $device_module::Request::$release;
                        Self::request(state, client, &device, release, data, display, init);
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
                match request {
                    $device_module::Request::SetSelection { source, .. }
                        if domain_of(device).is_some() =>
                    {
                        let content = source.map(Content::$target);
                        state.wayland.clipboards.select(client, SelectionTarget::$target, content);
                    }
                    _ => <$smithay>::request(state, client, device, request, data, display, init),
                }
            }

            fn destroyed(state: &mut Self, _: ClientId, device: &$device, _: &$data) {
                state.wayland.gone_devices.$gone.push(device.clone());
            }
        }

        impl Dispatch<$source, $source_data> for Dormer {
            fn request(
                state: &mut Self,
                client: &Client,
                source: &$source,
                request: <$source as Resource>::Request,
                data: &$source_data,
                display: &DisplayHandle,
                init: &mut DataInit<'_, Self>,
            ) {
                if let $source_module::Request::Offer { mime_type } = &request {
                    state.wayland.clipboards.add_type(source, mime_type);
                }
                <$smithay>::request(state, client, source, request, data, display, init);
            }

            fn destroyed(state: &mut Self, id: ClientId, source: &$source, data: &$source_data) {
                state.wayland.clipboards.forget_source(source.id());
                <$smithay as Dispatch<$source, _, Self>>::destroyed(state, id, source, data);
            }
        }
    };
}

impl Wayland {
    /// Offers its own domain's selections to the program that gets the keyboard.
    pub fn offer_selections(&mut self, focus: Option<&WlSurface>) {
        let (client, domain) = (focus.and_then(Resource::client), focus.and_then(domain_of));
        let local = client.clone().filter(|_| domain.is_none());
        set_data_device_focus(&self.display, &self.seat, local.clone());
        set_primary_focus(&self.display, &self.seat, local);
        self.clipboards.set_focus(client.zip(domain));
    }
}

impl Dormer {
    /// Has the text on a domain's clipboard written to `fd`. False if there is none. `None` is the host.
    pub fn read_clipboard(&mut self, domain: Option<&str>, fd: OwnedFd) -> bool {
        let best = |types: &[String]| {
            TEXT_TYPES.into_iter().map(String::from).find(|wanted| types.contains(wanted))
        };
        let target = SelectionTarget::Clipboard;
        if let Some(domain) = domain {
            let selection = self.wayland.clipboards.get(domain, target);
            let text = selection.and_then(|(content, types)| Some((content, best(&types)?)));
            return text.map(|(content, mime_type)| content.send(mime_type, fd)).is_some();
        }
        #[cfg(feature = "xwayland")]
        if let Some(HostContent::X11(types)) = self.host_clipboard() {
            return best(&types).map(|it| self.read_x11_selection(target, it, fd)).is_some();
        }
        let mime_type = self.wayland.selected_types[target as usize].as_deref().and_then(best);
        mime_type.map(|it| self.read_wayland_selection(target, it, fd)).is_some()
    }

    pub fn set_clipboard(&mut self, domain: Option<String>, text: Text) {
        let (target, text) = (SelectionTarget::Clipboard, Arc::new(text));
        if let Some(domain) = domain {
            return self.wayland.clipboards.set(domain, target, Some(Content::Text(text)));
        }
        let (Wayland { display, seat, .. }, types) = (&self.wayland, TEXT_TYPES.map(String::from));
        set_data_device_selection(display, seat, types.to_vec(), HostContent::Text(text));
        self.note_host_selection(target, Some(types.into()));
    }

    /// Reads a selection of the host's that is no X11 program's.
    pub fn read_wayland_selection(&self, target: SelectionTarget, mime_type: String, fd: OwnedFd) {
        let seat = &self.wayland.seat;
        match (target, self.host_clipboard()) {
            (SelectionTarget::Primary, _) => {
                _ = request_primary_client_selection(seat, mime_type, fd)
            }
            (_, Some(HostContent::Text(text))) => text.send(fd),
            _ => _ = request_data_device_client_selection(seat, mime_type, fd),
        }
    }

    pub fn host_clipboard(&self) -> Option<HostContent> {
        current_data_device_selection_userdata(&self.wayland.seat).map(|content| content.clone())
    }

    fn note_host_selection(&mut self, target: SelectionTarget, types: Option<Vec<String>>) {
        self.wayland.selected_types[target as usize] = types;
        #[cfg(feature = "xwayland")]
        self.offer_selection_to_x11(target);
    }
}

impl SelectionHandler for Dormer {
    type SelectionUserData = HostContent;

    fn new_selection(
        &mut self,
        target: SelectionTarget,
        source: Option<SelectionSource>,
        _: Seat<Self>,
    ) {
        self.note_host_selection(target, source.map(|source| source.mime_types()));
    }

    fn send_selection(
        &mut self,
        _target: SelectionTarget,
        _mime_type: String,
        fd: OwnedFd,
        _: Seat<Self>,
        content: &HostContent,
    ) {
        match content {
            #[cfg(feature = "xwayland")]
            HostContent::X11(_) => self.read_x11_selection(_target, _mime_type, fd),
            HostContent::Text(text) => text.send(fd),
        }
    }
}

impl DataDeviceHandler for Dormer {
    fn data_device_state(&self) -> &DataDeviceState {
        &self.wayland.data_device
    }
}

impl ServerDndGrabHandler for Dormer {}
delegate_global_dispatch!(Dormer: [WlDataDeviceManager: ()] => DataDeviceState);
delegate_selection!(
    Clipboard,
    DataDeviceState,
    WlDataDeviceManager,
    WlDataDevice,
    DataDeviceUserData,
    wl_data_device,
    data,
    Release,
    WlDataSource,
    DataSourceUserData,
    wl_data_source
);

impl PrimarySelectionHandler for Dormer {
    fn primary_selection_state(&self) -> &PrimarySelectionState {
        &self.wayland.primary_selection
    }
}
delegate_global_dispatch!(Dormer: [PrimaryManager: PrimaryDeviceManagerGlobalData] => PrimarySelectionState);
delegate_selection!(
    Primary,
    PrimarySelectionState,
    PrimaryManager,
    PrimaryDevice,
    PrimaryDeviceUserData,
    zwp_primary_selection_device_v1,
    primary,
    Destroy,
    PrimarySource,
    PrimarySourceUserData,
    zwp_primary_selection_source_v1
);

// Without this, wl-copy opens a window and waits for a keyboard that a new tile never gets.
impl DataControlHandler for Dormer {
    fn data_control_state(&self) -> &DataControlState {
        &self.wayland.data_control
    }
}
smithay::delegate_data_control!(Dormer);

//! The protocols that a confined client is offered. Any other is hidden, so a new one starts out so.

use std::sync::LazyLock;

use wayland_protocols::wp::fractional_scale::v1::server::wp_fractional_scale_manager_v1::WpFractionalScaleManagerV1;
use wayland_protocols::wp::linux_dmabuf::zv1::server::zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1;
use wayland_protocols::wp::linux_drm_syncobj::v1::server::wp_linux_drm_syncobj_manager_v1::WpLinuxDrmSyncobjManagerV1;
use wayland_protocols::wp::pointer_constraints::zv1::server::zwp_pointer_constraints_v1::ZwpPointerConstraintsV1;
use wayland_protocols::wp::presentation_time::server::wp_presentation::WpPresentation;
use wayland_protocols::wp::primary_selection::zv1::server::zwp_primary_selection_device_manager_v1::ZwpPrimarySelectionDeviceManagerV1;
use wayland_protocols::wp::relative_pointer::zv1::server::zwp_relative_pointer_manager_v1::ZwpRelativePointerManagerV1;
use wayland_protocols::wp::viewporter::server::wp_viewporter::WpViewporter;
use wayland_protocols::xdg::decoration::zv1::server::zxdg_decoration_manager_v1::ZxdgDecorationManagerV1;
use wayland_protocols::xdg::shell::server::xdg_wm_base::XdgWmBase;
use wayland_protocols::xdg::xdg_output::zv1::server::zxdg_output_manager_v1::ZxdgOutputManagerV1;
use wayland_protocols_misc::server_decoration::server::org_kde_kwin_server_decoration_manager::OrgKdeKwinServerDecorationManager;
use wayland_server::Resource;
use wayland_server::backend::protocol::Interface;
use wayland_server::protocol::__interfaces as core;

pub static DISPLAY: &Interface = &core::WL_DISPLAY_INTERFACE;

pub static GLOBALS: LazyLock<[&Interface; 18]> = LazyLock::new(|| {
    [
        &core::WL_COMPOSITOR_INTERFACE,
        &core::WL_DATA_DEVICE_MANAGER_INTERFACE,
        &core::WL_OUTPUT_INTERFACE,
        &core::WL_SEAT_INTERFACE,
        &core::WL_SHM_INTERFACE,
        &core::WL_SUBCOMPOSITOR_INTERFACE,
        OrgKdeKwinServerDecorationManager::interface(),
        WpFractionalScaleManagerV1::interface(),
        WpLinuxDrmSyncobjManagerV1::interface(),
        WpPresentation::interface(),
        WpViewporter::interface(),
        XdgWmBase::interface(),
        ZwpLinuxDmabufV1::interface(),
        ZwpPointerConstraintsV1::interface(),
        ZwpPrimarySelectionDeviceManagerV1::interface(),
        ZwpRelativePointerManagerV1::interface(),
        ZxdgDecorationManagerV1::interface(),
        ZxdgOutputManagerV1::interface(),
    ]
});

/// `name` is as on the wire, with its closing zero.
pub fn global(name: &[u8]) -> Option<&'static Interface> {
    GLOBALS.iter().copied().find(|it| name.strip_suffix(&[0]) == Some(it.name.as_bytes()))
}

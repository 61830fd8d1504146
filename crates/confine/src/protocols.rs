//! The protocols that clients are offered. Any other is hidden, so a new one starts out so.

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
use wayland_protocols::ext::foreign_toplevel_list::v1::server::ext_foreign_toplevel_list_v1::ExtForeignToplevelListV1;
use wayland_protocols::ext::idle_notify::v1::server::ext_idle_notifier_v1::ExtIdleNotifierV1;
use wayland_protocols::ext::session_lock::v1::server::ext_session_lock_manager_v1::ExtSessionLockManagerV1;
use wayland_protocols::wp::cursor_shape::v1::server::wp_cursor_shape_manager_v1::WpCursorShapeManagerV1;
use wayland_protocols::wp::idle_inhibit::zv1::server::zwp_idle_inhibit_manager_v1::ZwpIdleInhibitManagerV1;
use wayland_protocols::wp::pointer_gestures::zv1::server::zwp_pointer_gestures_v1::ZwpPointerGesturesV1;
use wayland_protocols::wp::security_context::v1::server::wp_security_context_manager_v1::WpSecurityContextManagerV1;
use wayland_protocols::wp::single_pixel_buffer::v1::server::wp_single_pixel_buffer_manager_v1::WpSinglePixelBufferManagerV1;
use wayland_protocols::wp::text_input::zv3::server::zwp_text_input_manager_v3::ZwpTextInputManagerV3;
use wayland_protocols::xdg::activation::v1::server::xdg_activation_v1::XdgActivationV1;
use wayland_protocols::xdg::foreign::zv1::server::zxdg_exporter_v1::ZxdgExporterV1;
use wayland_protocols::xdg::foreign::zv1::server::zxdg_importer_v1::ZxdgImporterV1;
use wayland_protocols::xdg::foreign::zv2::server::zxdg_exporter_v2::ZxdgExporterV2;
use wayland_protocols::xdg::foreign::zv2::server::zxdg_importer_v2::ZxdgImporterV2;
use wayland_protocols_misc::zwp_input_method_v2::server::zwp_input_method_manager_v2::ZwpInputMethodManagerV2;
use wayland_protocols_misc::zwp_virtual_keyboard_v1::server::zwp_virtual_keyboard_manager_v1::ZwpVirtualKeyboardManagerV1;
use wayland_protocols_wlr::data_control::v1::server::zwlr_data_control_manager_v1::ZwlrDataControlManagerV1;
use wayland_protocols_wlr::foreign_toplevel::v1::server::zwlr_foreign_toplevel_manager_v1::ZwlrForeignToplevelManagerV1;
use wayland_protocols_wlr::layer_shell::v1::server::zwlr_layer_shell_v1::ZwlrLayerShellV1;
use wayland_protocols_wlr::output_management::v1::server::zwlr_output_manager_v1::ZwlrOutputManagerV1;
use wayland_protocols_wlr::output_power_management::v1::server::zwlr_output_power_manager_v1::ZwlrOutputPowerManagerV1;
use wayland_protocols_wlr::screencopy::v1::server::zwlr_screencopy_manager_v1::ZwlrScreencopyManagerV1;
use wayland_protocols_wlr::virtual_pointer::v1::server::zwlr_virtual_pointer_manager_v1::ZwlrVirtualPointerManagerV1;
use wayland_server::Resource;
use wayland_server::backend::protocol::Interface;
use wayland_server::protocol::__interfaces as core;

use crate::Trust;

#[allow(clippy::all, reason = "generated")]
mod ivi {
    use wayland_server::backend as wayland_backend;
    use wayland_server::protocol::__interfaces::*;
    wayland_scanner::generate_interfaces!("../../resources/protocols/ivi-application.xml");
}

pub static DISPLAY: &Interface = &core::WL_DISPLAY_INTERFACE;

/// What every client is offered.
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

/// What only the user's own programs are offered.
static LOCAL_GLOBALS: LazyLock<[&Interface; 24]> = LazyLock::new(|| {
    [
        &ivi::IVI_APPLICATION_INTERFACE,
        ExtForeignToplevelListV1::interface(),
        ExtIdleNotifierV1::interface(),
        ExtSessionLockManagerV1::interface(),
        WpCursorShapeManagerV1::interface(),
        WpSecurityContextManagerV1::interface(),
        WpSinglePixelBufferManagerV1::interface(),
        XdgActivationV1::interface(),
        ZwlrDataControlManagerV1::interface(),
        ZwlrForeignToplevelManagerV1::interface(),
        ZwlrLayerShellV1::interface(),
        ZwlrOutputManagerV1::interface(),
        ZwlrOutputPowerManagerV1::interface(),
        ZwlrScreencopyManagerV1::interface(),
        ZwlrVirtualPointerManagerV1::interface(),
        ZwpIdleInhibitManagerV1::interface(),
        ZwpInputMethodManagerV2::interface(),
        ZwpPointerGesturesV1::interface(),
        ZwpTextInputManagerV3::interface(),
        ZwpVirtualKeyboardManagerV1::interface(),
        ZxdgExporterV1::interface(),
        ZxdgExporterV2::interface(),
        ZxdgImporterV1::interface(),
        ZxdgImporterV2::interface(),
    ]
});

pub fn global(trust: Trust, name: &[u8]) -> Option<&'static Interface> {
    let name = name.strip_suffix(&[0]).unwrap_or(name);
    let local = LOCAL_GLOBALS.iter().filter(|_| trust == Trust::Local);
    GLOBALS.iter().chain(local).copied().find(|it| name == it.name.as_bytes())
}

//! `zwlr_layer_shell_v1`: wallpapers, panels, launchers and on-screen keyboards.

use smithay::desktop::{LayerSurface, WindowSurfaceType, layer_map_for_output};
use smithay::wayland::compositor::{get_role, with_states};
use smithay::wayland::shell::wlr_layer::{
    self, Anchor, LAYER_SURFACE_ROLE, Layer, LayerSurfaceCachedState, WlrLayerShellHandler,
    WlrLayerShellState,
};
use wayland_server::Resource;
use wayland_server::protocol::wl_output::WlOutput;
use wayland_server::protocol::wl_surface::WlSurface;

use super::{Wayland, process_of};
use crate::output::{Output, OutputId, Outputs, Panel};
use crate::render::surface_tree;
use crate::state::Dormer;

/// A program that has one of these can type.
const TYPISTS: [&str; 2] = ["zwp_virtual_keyboard_v1", "zwp_input_method_v2"];

impl WlrLayerShellHandler for Dormer {
    fn shell_state(&mut self) -> &mut WlrLayerShellState {
        &mut self.wayland.layer_shell
    }

    fn new_layer_surface(
        &mut self,
        surface: wlr_layer::LayerSurface,
        output: Option<WlOutput>,
        _: Layer,
        name: String,
    ) {
        let focused = || {
            self.tiles.layout().workspaces().into_iter().find(|workspace| workspace.focused)?.output
        };
        let output = match output {
            Some(output) => self.outputs.of_resource(&output).map(|(_, output)| output),
            None => focused().and_then(|id| self.outputs.get(id)).or(self.outputs.values().next()),
        };
        let Some(output) = output else { return surface.send_close() };
        process_of(surface.wl_surface()).into_iter().for_each(|it| self.children.note_shown(it));
        let _ = layer_map_for_output(&output.wayland).map_layer(&LayerSurface::new(surface, name));
    }

    fn layer_destroyed(&mut self, surface: wlr_layer::LayerSurface) {
        self.take_pointer_off(surface.wl_surface());
        if let Some((_, output, layer)) = layer_of(&self.outputs, surface.wl_surface()) {
            output.remove_panel(&layer);
            if self.keyboard.forget_panel(&layer) {
                self.tiles.layout_mut().drop_keyboard();
            }
        }
        self.tiles.invalidate_layout();
    }
}
smithay::delegate_layer_shell!(Dormer);

impl Dormer {
    pub(super) fn commit_layer(&mut self, surface: &WlSurface) {
        let Some((id, output, layer)) = layer_of(&self.outputs, surface) else { return };
        let (panel, is_shown) = (Panel::of(&layer), surface_tree::bounds(surface).is_some());
        let was_shown = panel.is_shown.replace(is_shown);
        if is_shown && !was_shown {
            panel.can_type.set(self.wayland.can_type(surface));
        }
        let has_moved = output.arrange_panels();
        // One that has hidden itself expects a configure for its next commit, as at first.
        if !panel.is_configured.replace(is_shown || !was_shown) {
            layer.layer_surface().send_configure();
        }
        surface_tree::move_between(surface, None, Some(&output.wayland));
        if has_moved || was_shown != is_shown {
            self.tiles.invalidate_layout();
        }
        self.outputs.queue_redraw(|other| other == id);
        self.follow_focus();
    }
}

impl Wayland {
    fn can_type(&self, surface: &WlSurface) -> bool {
        let mut can_type = false;
        if let Some(client) = surface.client() {
            let _ = self.display.backend_handle().with_all_objects_for(client.id(), |object| {
                can_type |= TYPISTS.contains(&object.interface().name);
            });
        }
        can_type
    }

    /// smithay goes on checking a surface's anchors after its layer surface is gone, and would
    /// disconnect a program that then commits.
    pub(super) fn excuse_former_layer(&self, surface: &WlSurface) {
        let mut layers = self.layer_shell.layer_surfaces();
        if get_role(surface) == Some(LAYER_SURFACE_ROLE)
            && !layers.any(|layer| layer.wl_surface() == surface)
        {
            with_states(surface, |states| {
                states.cached_state.get::<LayerSurfaceCachedState>().pending().anchor =
                    Anchor::all()
            });
        }
    }
}

pub fn layer_of<'a>(
    outputs: &'a Outputs,
    surface: &WlSurface,
) -> Option<(OutputId, &'a Output, LayerSurface)> {
    outputs.iter().find_map(|(id, output)| {
        let map = layer_map_for_output(&output.wayland);
        Some((id, output, map.layer_for_surface(surface, WindowSurfaceType::TOPLEVEL)?.clone()))
    })
}

//! Moving the focus by click or touch, and making input follow it.

use dormer_layout::Action;
use smithay::desktop::{WindowSurfaceType, layer_map_for_output};
use smithay::wayland::shell::wlr_layer::Layer;

use super::target::{Receiver, Target};
use crate::state::Dormer;

impl Dormer {
    /// Brings the keyboard, the pointer and fingers in line with the layout.
    pub fn follow_focus(&mut self) {
        let before = self.keyboard.tile();
        self.move_keyboard();
        if self.keyboard.tile() != before {
            // Frames show where the keyboard is.
            self.tiles.invalidate_layout();
        }
        let left = before.filter(|_| self.keyboard.tile() != before);
        let shown = self.tiles.iter().map(|(id, _)| id).filter(|&id| self.outputs.shows(id));
        let kept: Vec<_> = shown.filter(|&id| Some(id) != left).collect();
        let has_lost_input = |tile: Option<_>| tile.is_some_and(|tile| !kept.contains(&tile));
        self.cancel_fingers(|finger| has_lost_input(finger.target.tile));
        self.refocus_pointer(has_lost_input);
    }

    /// Moves the focus to the target of a press or a touch, and closes overlays and menus.
    pub(super) fn activate(&mut self, target: &Target) {
        self.chrome.dismiss_overlays(&mut self.tiles);
        let root = if let Receiver::Surface(surface) = &target.receiver {
            Some(&surface.root)
        } else {
            None
        };
        self.wayland.dismiss_menus_outside(root);
        let panel = root.zip(self.outputs.get(target.output)).and_then(|(root, output)| {
            layer_map_for_output(&output.wayland)
                .layer_for_surface(root, WindowSurfaceType::TOPLEVEL)
                .cloned()
        });
        match (target.tile, panel) {
            (Some(tile), _)
                if self.tiles.layout().focused() != Some(tile) || self.keyboard.panel.is_some() =>
            {
                _ = self.focus(tile)
            }
            (Some(_), _) => {}
            (None, Some(panel)) if panel.can_receive_keyboard_focus() => {
                self.keyboard.set_panel(Some(panel))
            }
            (None, Some(panel)) if panel.layer() != Layer::Background => {}
            (None, _) => self.show_workspace(target),
        }
        self.update_layout();
        self.follow_focus();
    }

    /// A click on the bar goes to that workspace, and one on the bare desktop to that output's.
    fn show_workspace(&mut self, target: &Target) {
        let here = self
            .tiles
            .layout()
            .workspaces()
            .into_iter()
            .find(|it| it.output == Some(target.output));
        if let Some(workspace) = here {
            self.tiles.layout_mut().act(Action::Workspace(workspace.number));
        }
        if let Receiver::WorkspaceButton(number) = target.receiver {
            self.tiles.layout_mut().act(Action::Workspace(number));
        }
    }
}

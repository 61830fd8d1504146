//! Moving the focus by click or touch, and making input follow it.

use dormer_layout::Action;
use smithay::wayland::shell::wlr_layer::Layer;

use super::target::{Receiver, Target};
use crate::state::Dormer;
use crate::tile::Use;
use crate::wayland::layer_of;

impl Dormer {
    /// Brings the keyboard, the pointer, fingers and popups in line with the layout.
    pub fn follow_focus(&mut self) {
        let before = self.keyboard.tile();
        self.move_keyboard();
        self.show_leds();
        if self.keyboard.tile() != before {
            // Frames show where the keyboard is.
            self.tiles.invalidate_layout();
        }
        let left = before.filter(|_| self.keyboard.tile() != before);
        let shown = self.tiles.iter().map(|(id, _)| id).filter(|&id| self.outputs.shows(id));
        let is_locked = self.tiles.layout().is_locked();
        let kept: Vec<_> = shown.filter(|&id| Some(id) != left && !is_locked).collect();
        let has_lost_input = |tile: Option<_>| tile.is_some_and(|tile| !kept.contains(&tile));
        self.cancel_fingers(|finger| has_lost_input(finger.target.tile));
        self.refocus_pointer(has_lost_input);
        self.wayland.place_reactive_popups(&self.tiles, &self.outputs);
    }

    /// Moves the focus to the target of a press or a touch, and closes overlays and menus.
    pub(super) fn activate(&mut self, target: &Target) {
        self.chrome.dismiss_overlays(&mut self.tiles);
        let root = match &target.receiver {
            Receiver::Surface(surface) => Some(&surface.root),
            _ => None,
        };
        self.wayland.dismiss_menus_outside(root);
        let panel = root.and_then(|root| layer_of(&self.outputs, root)).map(|(.., layer)| layer);
        let has_focus =
            self.tiles.layout().focused() == target.tile && self.keyboard.panel.is_none();
        match (target.tile, panel) {
            (Some(_), _) if has_focus => {}
            (Some(tile), _) => _ = self.focus(tile),
            (None, Some(panel)) if panel.can_receive_keyboard_focus() => {
                self.keyboard.set_panel(Some(panel))
            }
            (None, Some(panel)) if panel.layer() != Layer::Background => {}
            (None, _) => self.show_workspace(target),
        }
        if let Some(tile) = target.tile {
            self.tiles.note_use(tile, Use::Commanded);
        }
        self.keyboard.typing_in = None;
        self.note_choice(root);
        self.update_layout();
        self.follow_focus();
    }

    /// A click on the bar goes to that workspace, and one on the bare desktop to that output's.
    fn show_workspace(&mut self, target: &Target) {
        let workspaces = self.tiles.layout().workspaces();
        if let Some(workspace) = workspaces.iter().find(|it| it.output == Some(target.output)) {
            self.tiles.layout_mut().act(Action::Workspace(workspace.number));
        }
        if let Receiver::WorkspaceButton(number) = target.receiver {
            self.tiles.layout_mut().act(Action::Workspace(number));
        }
    }
}

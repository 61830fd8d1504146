//! Moving the focus by click or touch.

use smithay::desktop::{WindowSurfaceType, layer_map_for_output};
use smithay::wayland::shell::wlr_layer::Layer;

use super::target::{Receiver, Target};
use crate::state::Dormer;

impl Dormer {
    /// What a press or a touch does besides reaching its target.
    pub(super) fn activate(&mut self, target: &Target) {
        self.dismiss_cards();
        let root = if let Receiver::Surface(surface) = &target.receiver {
            Some(&surface.root)
        } else {
            None
        };
        self.wayland.dismiss_menus_outside(root);
        let panel = root.zip(self.outputs.get(&target.output)).and_then(|(root, output)| {
            layer_map_for_output(&output.wayland)
                .layer_for_surface(root, WindowSurfaceType::TOPLEVEL)
                .cloned()
        });
        match (target.tile, panel) {
            (Some(tile), _)
                if self.layout.focused() != Some(tile) || self.keyboard.layer.is_some() =>
            {
                _ = self.focus(tile)
            }
            (Some(_), _) => {}
            (None, Some(panel)) if panel.can_receive_keyboard_focus() => {
                self.keyboard.layer = Some(panel)
            }
            (None, Some(panel)) if panel.layer() != Layer::Background => {}
            (None, _) => self.show_workspace(target),
        }
        self.follow_focus();
    }

    /// A click on the bar goes to that workspace, and one on the bare desktop to that output's.
    fn show_workspace(&mut self, target: &Target) {
        let here =
            || self.layout.workspaces().into_iter().find(|it| it.output == Some(target.output));
        let numbers = [
            here().map(|workspace| workspace.number),
            match target.receiver {
                Receiver::WorkspaceButton(number) => Some(number),
                _ => None,
            },
        ];
        numbers
            .into_iter()
            .flatten()
            .for_each(|it| self.layout.act(dormer_layout::Action::Workspace(it)));
        self.arrange();
    }
}

//! What bindings do.

use std::process::ExitCode;

use dormer_config::Command;

use crate::state::Dormer;

impl Dormer {
    pub(super) fn run_command(&mut self, command: Command) {
        if command != Command::Help {
            self.chrome.dismiss_overlays(&mut self.tiles);
        }
        match command {
            Command::Layout(action) => {
                self.tiles.layout_mut().act(action);
                self.keyboard.set_panel(None);
            }
            Command::Launch(command) => self.children.launch(&command),
            Command::Close => {
                let focused =
                    self.tiles.layout().focused().and_then(|tile| self.tiles.get(tile)?.window());
                if let Some(window) = focused {
                    window.close();
                }
            }
            Command::Help => {
                self.chrome.toggle_help();
                self.tiles.invalidate_layout();
            }
            Command::ReleasePointer => self.release_pointer(),
            Command::Console => {
                let layout = self.tiles.layout_mut();
                layout.focused().map(|tile| layout.switch_console(tile));
            }
            Command::Scene(name) => _ = self.tiles.layout_mut().set_scene(&name),
            Command::Terminal(number) => {
                if let Some(drm) = self.backend.drm() {
                    drm.switch_terminal(number);
                }
            }
            // It reports its own failure.
            Command::Reload => _ = self.reload(),
            Command::Quit => self.exit = Some(ExitCode::SUCCESS),
            Command::None => {}
        }
        self.update_layout();
    }
}

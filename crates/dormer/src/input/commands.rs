//! What bindings do.

use std::process::ExitCode;

use dormer_config::Command;

use crate::chrome::{Notice, Question};
use crate::state::Dormer;

impl Dormer {
    pub(super) fn run_command(&mut self, command: Command) {
        let asked = self.chrome.notice().and_then(|notice| notice.question);
        if command != Command::Help {
            self.chrome.dismiss_overlays(&mut self.tiles);
        }
        match command {
            Command::Layout(action) => {
                self.tiles.layout_mut().act(action);
                self.keyboard.set_panel(None);
                self.note_choice(None);
            }
            Command::Launch(command) => self.launch(&command),
            Command::Lock => self.start_locker(),
            Command::Close => {
                self.tiles.layout().focused().into_iter().for_each(|tile| self.close_window(tile))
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
            Command::Quit if asked == Some(Question::Quit) => self.confirm(Question::Quit),
            Command::Quit => {
                let answers = ["End all programs, and close the guests' screens", "Go on working"];
                self.show_notice(Some(Notice::ask(Question::Quit, "Quit Dormer?".into(), answers)));
            }
            Command::None => {}
        }
        self.update_layout();
    }

    pub(super) fn confirm(&mut self, question: Question) {
        match question {
            Question::Quit => self.exit = Some(ExitCode::SUCCESS),
            Question::Kill(tile) => self.kill_window(tile),
        }
    }
}

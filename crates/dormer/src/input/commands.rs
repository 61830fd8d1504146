//! What bindings do.

use std::process::ExitCode;

use dormer_config::Command;

use crate::chrome::{Notice, Question};
use crate::state::Dormer;

impl Dormer {
    pub(super) fn run_command(&mut self, command: Command) {
        let asked = self.chrome.notice().and_then(Notice::question);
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
            Command::Lock => self.lock_screen(),
            Command::Copy => self.copy_from_domain(),
            Command::Paste => self.paste_into_domain(),
            Command::Close => match self.tiles.layout().focused() {
                Some(tile) => self.request_close(tile),
                None => self.tiles.layout_mut().stop_waiting(),
            },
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
            Command::Reload => self.reload(drop),
            Command::Quit if asked == Some(Question::Quit) => self.confirm(Question::Quit),
            Command::Quit => {
                let effect = match Vec::from_iter(self.wayland.connected_domains()).join(", ") {
                    guests if guests.is_empty() => {
                        "End all programs, and close the guests' screens".into()
                    }
                    guests => format!("End all programs, which cuts the power of {guests}"),
                };
                let answers = [&effect, "Go on working"];
                self.show_notice(Some(Notice::ask(Question::Quit, "Quit Dormer?".into(), answers)));
            }
            Command::None => {}
        }
        self.update_layout();
    }

    pub(super) fn confirm(&mut self, question: Question) {
        match question {
            Question::Quit => self.exit = Some(ExitCode::SUCCESS),
            Question::EndGuest(tile) => self.close_window(tile),
            Question::Kill(tile) => self.kill_window(tile),
        }
    }
}

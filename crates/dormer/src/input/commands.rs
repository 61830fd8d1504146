//! What bindings do.

use std::mem;
use std::process::ExitCode;

use dormer_config::Command;

use crate::state::Dormer;

impl Dormer {
    pub(super) fn run_command(&mut self, command: Command) {
        let had_help = self.shows_help;
        self.dismiss_cards();
        match command {
            Command::Layout(action) => {
                self.layout.act(action);
                self.keyboard.layer = None;
            }
            Command::Launch(command) => self.launch(&command),
            Command::Close => {
                let focused =
                    self.layout.focused().and_then(|tile| self.tiles.all.get(&tile)?.window());
                focused.inspect(|window| window.close());
            }
            Command::Help => self.shows_help = !had_help,
            Command::ReleasePointer => self.release_pointer(),
            Command::Scene(name) => _ = self.layout.set_scene(&name),
            Command::Terminal(number) => self.backend.switch_terminal(number),
            // It reports its own failure.
            Command::Reload => _ = self.reload(),
            Command::Quit => self.exit = Some(ExitCode::SUCCESS),
            Command::None => {}
        }
        self.arrange();
    }

    /// Takes the list of keys or an error off the screen, and returns whether there was one.
    pub(super) fn dismiss_cards(&mut self) -> bool {
        let had_one = mem::take(&mut self.shows_help) | self.notice.take().is_some();
        self.needs_arranging |= had_one;
        had_one
    }
}

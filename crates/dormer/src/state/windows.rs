//! What happens when a window opens, asks for the keyboard or the full screen, or is closed.

use std::time::Duration;

use dormer_config::Fullscreen;
use dormer_layout::Mode;
use rustix::process::{Signal, getpid, kill_process};
use smithay::reexports::calloop::timer::{TimeoutAction, Timer};
use wayland_server::protocol::wl_surface::WlSurface;

use super::Dormer;
use crate::chrome::{Notice, Question};
use crate::tile::{Tile, TileId, Use, Window};

/// A window that has neither closed nor drawn anything after this long is taken to have hung.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

impl Dormer {
    pub fn add_window(&mut self, window: Window) {
        window.process.into_iter().for_each(|process| self.children.note_shown(process));

        let id = self.tiles.add_window(window);
        self.commit_window(id);
    }

    pub fn commit_window(&mut self, id: TileId) {
        let was_empty = self.tiles.get(id).is_some_and(|tile| tile.bounds().is_none());
        self.tiles.commit_window(id);
        let tile = self.tiles.get(id).filter(|it| it.is_local_window() && it.bounds().is_some());
        let Some(window) = tile.filter(|_| was_empty).and_then(Tile::window) else { return };
        let is_asked_for = self.activation.covers(window.process).is_some();
        // Elsewhere the config places each window, and a kiosk's newest is on top anyway.
        if is_asked_for && self.config.layout.mode == Mode::Tiled && window.shell.is_dialog() {
            let opener = self.tiles.layout().focused().filter(|&tile| tile != id);
            self.tiles.change_window(id, |window| window.opener = opener);
        }
        self.activate_window(id, is_asked_for);
    }

    pub fn activate_window(&mut self, id: TileId, is_asked_for: bool) {
        if is_asked_for {
            self.keyboard.set_panel(None);
        }
        if self.tiles.layout().focused() != Some(id) {
            self.tiles.layout_mut().activate(id, is_asked_for);
        }
    }

    pub fn request_fullscreen(&mut self, surface: &WlSurface, is_wanted: bool) {
        let Some(id) = self.tiles.of_surface(surface) else { return };
        // Toolkits say at their start that they are not on the full screen, whatever they would like.
        if is_wanted || self.tiles.get(id).and_then(Tile::bounds).is_some() {
            self.tiles.change_window(id, |window| window.wants_fullscreen = Some(is_wanted));
            // Without its frame a guest could pose as any other tile.
            let is_trusted =
                self.tiles.get(id).and_then(Tile::window).is_some_and(|it| !it.is_confined());
            if !is_wanted || is_trusted && self.config.fullscreen == Fullscreen::Output {
                self.tiles.layout_mut().set_fullscreen(id, is_wanted);
            }
            self.update_layout();
        }
    }

    /// Closes a window for the user. One that stands for a guest needs a confirmation, as QEMU cuts
    /// the guest's power when its window closes.
    pub fn request_close(&mut self, id: TileId) {
        match self.tiles.get(id).filter(|tile| tile.is_guests_window()) {
            Some(tile) => {
                let heading = format!("End {}?", tile.identity().domain.unwrap_or_default());
                let answers = ["Close its window, which can cut the guest's power", "Let it run"];
                self.show_notice(Some(Notice::ask(Question::EndGuest(id), heading, answers)));
            }
            None => self.close_window(id),
        }
    }

    /// Asks a window to close, and offers to end its program if that does not react.
    pub fn close_window(&mut self, id: TileId) {
        self.tiles.note_use(id, Use::Closed);
        let Some(tile) = self.tiles.get(id) else { return };
        let Some(window) = tile.window() else { return };
        window.shell.close();
        if window.is_closing {
            return;
        }
        // A program that wants to ask about unsaved work draws, or opens a dialog.
        let activity = |state: &Self, window: &Window| -> u64 {
            let is_its = |it: &&Tile| it.window().is_some_and(|it| it.process == window.process);
            state.tiles.iter().map(|(_, it)| it).filter(is_its).map(|it| it.latest.count).sum()
        };
        let (before, focused) = (activity(self, window), self.tiles.layout().focused());
        self.tiles.change_window(id, |window| window.is_closing = true);
        let check = move |_, _: &mut (), state: &mut Self| {
            state.tiles.change_window(id, |window| window.is_closing = false);
            // If the user has moved on, the question would take a key that is meant for another tile.
            if state.tiles.layout().focused() == focused
                && let Some(tile) = state.tiles.get(id)
                && tile.window().is_some_and(|window| activity(state, window) == before)
            {
                let heading = format!("{} is not responding", tile.name);
                let answers = ["End its program, and lose unsaved work", "Wait"];
                state.show_notice(Some(Notice::ask(Question::Kill(id), heading, answers)));
            }
            TimeoutAction::Drop
        };
        let _ = self.event_loop.insert_source(Timer::from_duration(CLOSE_TIMEOUT), check);
    }

    pub fn kill_window(&mut self, id: TileId) {
        let Some(window) = self.tiles.get(id).and_then(Tile::window) else { return };
        let process = window.process.filter(|&process| process != getpid());
        let has_ended = process.is_some_and(|process| kill_process(process, Signal::KILL).is_ok());
        if !has_ended && !self.wayland.disconnect(&window.surface) {
            let advice = "Dormer cannot signal its process. Use xkill.";
            let mode = self.config.layout.mode;
            self.show_notice(Some(Notice::fault("The program was not ended", advice, mode)));
        }
    }
}

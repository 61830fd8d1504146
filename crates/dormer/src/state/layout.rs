//! When the layout is recomputed.
//!
//! The rule is that a change only marks the layout as stale, through `Tiles::layout_mut` or
//! `Tiles::invalidate_layout`. Code that is about to depend on the places calls
//! [`Dormer::update_layout`]: the loop before it draws, and input before it picks a receiver and
//! after it has moved the focus.

use dormer_ipc::Event;

use super::Dormer;
use crate::chrome::{BAR_HEIGHT, Desktop, Notice, NoticeKind};
use crate::output::Output;
use crate::tile::TileId;

impl Dormer {
    /// Recomputes the layout if it is stale, and brings every part in line with it.
    pub fn update_layout(&mut self) {
        if !self.tiles.is_layout_stale() {
            return;
        }
        let bar_height = if self.config.bar { BAR_HEIGHT } else { 0 };
        self.outputs.describe_to_layout(&mut self.tiles, bar_height);
        if let Some(places) = &mut self.places {
            places.update(&mut self.tiles);
            self.update_config_warnings();
        }
        self.outputs.place_tiles(&mut self.tiles, self.config.layout.mode);
        for id in Vec::from_iter(self.tiles.iter().map(|(id, _)| id)) {
            self.outputs.choose_path(id, &mut self.tiles, &mut self.renderer);
        }
        self.follow_focus();
        let (keyboard, pointer_lock) = (self.keyboard.tile(), self.pointer.locked_to());
        let (has_xen, has_locker) = (self.serves_guests, self.wayland.lock.has_locker());
        let desktop = Desktop {
            config: &self.config,
            tiles: &self.tiles,
            keyboard,
            pointer_lock,
            has_xen,
            has_locker,
        };
        self.chrome.decorate(&mut self.outputs, &desktop);
        self.events.report_changes(&self.tiles, &self.outputs);
        self.wayland.clipboards.forget_stopped(&self.tiles);
        self.wayland.update_taskbars(&self.tiles, &self.outputs);
        self.wayland.announce_heads(self.heads());
        #[cfg(feature = "xwayland")]
        self.stack_x11_windows();
        self.tiles.mark_layout_current();
    }

    pub fn show_notice(&mut self, notice: Option<Notice>) {
        if let Some((heading, Some(text))) =
            notice.as_ref().map(|it| (it.heading.clone(), it.text()))
        {
            self.events.send(&Event::Notice { heading, text });
        }
        // Over a lock screen it would tell a stranger things, and a question would take the password's
        // first key. Without a locker, a fault says why there is none.
        let may_show = |it: &Notice| match it.kind {
            _ if !self.tiles.layout().is_locked() => true,
            NoticeKind::UnseenFault => true,
            NoticeKind::Fault => !self.wayland.lock.has_locker(),
            NoticeKind::Reply | NoticeKind::Question(_) => false,
        };
        self.chrome.set_notice(notice.filter(may_show));
        self.tiles.invalidate_layout();
    }

    /// Gives a tile the focus. Returns false if the config gives it no place.
    pub fn focus(&mut self, id: TileId) -> bool {
        self.keyboard.set_panel(None);
        self.note_choice(None);
        self.tiles.layout_mut().focus(id)
    }

    /// Applies the config's geometry to the outputs, after it or they have changed.
    pub fn configure_outputs(&mut self) {
        self.outputs.configure(&self.config);
        self.wayland.announce_outputs(&self.outputs);
        self.tiles.invalidate_layout();
    }

    pub fn remove_outputs(&mut self, which: impl Fn(&Output) -> bool) {
        self.outputs.remove(which);
        self.configure_outputs();
        // The id can go to another monitor at once, which must not inherit the workspace.
        self.update_layout();
    }
}

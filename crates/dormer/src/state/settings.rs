//! Passes the config on to each part, at the start and after a reload.

use anyhow::Result;
use dormer_ipc::Event;
use dormer_layout::Mode;

use super::Dormer;
use crate::process::settings::Settings;
use crate::wayland::keymap_names;

impl Dormer {
    /// Reads the file again. If anything is wrong with it, nothing changes.
    pub fn reload(&mut self) -> Result<()> {
        let result = self.origin.load().map(|settings| self.switch_to(settings));
        let error = result.as_ref().err().map(|error| format!("{error:#}"));
        match &error {
            Some(error) => tracing::warn!("keeping the old settings: {error}"),
            None => tracing::info!("reloaded the config"),
        }
        self.chrome.set_notice(error.clone().filter(|_| self.config.layout.mode == Mode::Tiled));
        self.events.send(&Event::Reloaded { error });
        self.tiles.invalidate_layout();
        result
    }

    pub fn apply_keymap(&mut self) {
        let (seat, wanted) = (self.wayland.keyboard.clone(), self.config.keyboard.clone());
        if let Err(error) = seat.set_xkb_config(self, keymap_names(&wanted)) {
            tracing::warn!("cannot set the keyboard's layout: {error}");
        }
        seat.change_repeat_info(
            wanted.repeat_rate.cast_signed(),
            wanted.repeat_delay_ms.cast_signed(),
        );
    }

    pub(super) fn apply_config(&mut self) {
        if self.serves_guests {
            self.renderer.check_own_buffer(&self.config, self.backend.allocator().as_deref());
        }
        self.tiles.apply_config(&self.config);
        self.wayland.allow(self.config.wayland);
        self.sources.apply_config(&self.config);
        self.configure_outputs();
        self.evdev.apply_config(&self.config, &self.inputs, &mut self.tiles);
    }

    fn switch_to(&mut self, Settings { origin, config, holding_picture }: Settings) {
        let old = std::mem::replace(&mut self.config, config);
        self.origin = origin;
        self.chrome.set_holding_picture(holding_picture);
        if old.keyboard != self.config.keyboard {
            self.apply_keymap();
        }
        // The keys that would release it may have gone.
        self.release_pointer();
        self.apply_config();
        if let Err(error) = self.update_outputs(&old) {
            tracing::warn!("{error:#}");
        }
    }
}

//! Passes the config on to each part, at the start and after a reload, and reports its faults.

use std::sync::mpsc;
use std::{panic, thread};

use anyhow::{Context, Result, bail};
use dormer_config::Present;
use dormer_ipc::{ConfigStatus, Event};
use dormer_layout::Mode;
use smithay::reexports::calloop::channel;

use super::{Dormer, Loop, listen};
use crate::chrome::Notice;
use crate::output::{Output, Outputs};
use crate::process::last_good::LastGood;
use crate::process::settings::{Origin, Settings};
use crate::source::camera;
use crate::wayland::keymap_names;

/// Where the settings in force came from, and what is wrong with the file.
pub struct ConfigFile {
    /// The settings in force.
    settings: Settings,
    is_copied: bool,
    pub(super) last_good: Option<LastGood>,
    pub status: ConfigStatus,
}

impl ConfigFile {
    pub(super) fn new(settings: &Settings) -> Self {
        let Settings { origin, refusal, .. } = settings;
        let mut status = ConfigStatus::default();
        status.path = origin.path.as_ref().map(|path| path.display().to_string());
        (status.refusal, status.is_last_good) = (refusal.clone(), refusal.is_some());
        Self { settings: settings.clone(), is_copied: false, last_good: None, status }
    }

    /// Keeps a copy of the settings in force, once every output has taken a frame with them.
    pub(super) fn keep_copy_if_working(&mut self, outputs: &Outputs) {
        if let (false, Some(last_good), Some(path)) =
            (self.is_copied, &self.last_good, &self.settings.origin.path)
            && outputs.values().all(Output::is_working)
        {
            last_good.write(path, &self.settings.text);
            self.is_copied = true;
        }
    }
}

/// Told whether a reload has worked.
type Report = Box<dyn FnOnce(Result<()>) + Send>;

/// Reads the config and its pictures for each reload in turn, on a thread of its own.
pub struct Loader(mpsc::Sender<(Origin, Report)>);

impl Loader {
    pub(super) fn start(event_loop: &Loop) -> Result<Self> {
        let (jobs, its_jobs) = mpsc::channel::<(Origin, Report)>();
        // With room for one, so that decoded pictures cannot pile up.
        let (results, source) = channel::sync_channel::<(Result<Settings>, Report)>(1);
        listen(event_loop, source, |state, event| {
            if let channel::Event::Msg((loaded, report)) = event {
                report(state.finish_reload(loaded));
            }
        })?;
        thread::Builder::new().name("config".into()).spawn(move || {
            for (origin, report) in its_jobs {
                let loaded = panic::catch_unwind(|| origin.load());
                let loaded =
                    loaded.unwrap_or_else(|_| bail!("reading it has crashed; see the log"));
                let _ = results.send((loaded, report));
            }
        })?;
        Ok(Self(jobs))
    }
}

impl Dormer {
    /// Has the file read again, and calls `report` later. If anything is wrong with it, nothing changes.
    pub fn reload(&mut self, report: impl FnOnce(Result<()>) + Send + 'static) {
        let _ = self.loader.0.send((self.config_file.settings.origin.clone(), Box::new(report)));
    }

    fn finish_reload(&mut self, loaded: Result<Settings>) -> Result<()> {
        let result = loaded.and_then(|new| self.switch_to(new.replacing(&self.config)?));
        let error = result.as_ref().err().map(|error| format!("{error:#}"));
        match &error {
            Some(error) => tracing::warn!("keeping the old settings: {error}"),
            None => tracing::info!("reloaded the config"),
        }
        let shown = error.clone().filter(|_| self.config.layout.mode == Mode::Tiled);
        let heading = "The config was not reloaded";
        self.show_notice(shown.map(|text| Notice::fault(heading, &text, Mode::Tiled)));
        self.config_file.status.refusal.clone_from(&error);
        self.events.send(&Event::Reloaded { error });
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
        self.wayland.apply_config(&self.config);
        self.sources.apply_config(&self.config);
        self.children.environment.set_cursor_theme(&self.config.cursor_theme);
        self.backend.drm().into_iter().for_each(|drm| drm.configure_input_devices(&self.config));
        self.configure_outputs();
        self.evdev.apply_config(&self.config, &self.inputs, &mut self.tiles);
    }

    /// Says on the screen if the file was passed over at the start.
    pub(super) fn announce_last_good(&mut self) {
        let Some(text) = self.config_file.status.refusal.clone() else { return };
        tracing::warn!("starting from the last config that worked: {text}");
        let heading = "Running on the last config that worked";
        self.show_notice(Some(Notice::fault(heading, &text, self.config.layout.mode)));
    }

    /// Checks the config's names against what is here now, and logs each new warning.
    pub(super) fn update_config_warnings(&mut self) {
        let warnings = self.config.warnings(&Present {
            outputs: self.backend.output_names(&self.config, &self.outputs),
            sizes: self.outputs.values().map(|it| (it.name.clone(), it.area().size())).collect(),
            input_devices: self.backend.input_device_names(),
            tiles: self.tiles.iter().map(|(_, tile)| tile.identity()).collect(),
        });
        let known = &mut self.config_file.status.warnings;
        for warning in warnings.iter().filter(|warning| !known.contains(warning)) {
            self.config_log.warn(format_args!("{warning}"));
        }
        *known = warnings;
    }

    /// The two steps that can fail come first, and the first of them can be undone.
    fn switch_to(&mut self, settings: Settings) -> Result<()> {
        let old_outputs = self.config.outputs.clone();
        let prepared = self
            .switch_outputs(settings.config.outputs.clone())
            .and_then(|()| camera::configure(&self.cameras, &settings.config));
        if let Err(error) = prepared {
            if let Err(error) = self.switch_outputs(old_outputs) {
                tracing::warn!("cannot set the outputs up as they were: {error:#}");
            }
            return Err(error);
        }

        let last_good = self.config_file.last_good.take();
        self.config_file = ConfigFile { last_good, ..ConfigFile::new(&settings) };
        let old = std::mem::replace(&mut self.config, settings.config);
        self.chrome.set_pictures(settings.pictures);
        if old.keyboard != self.config.keyboard {
            self.apply_keymap();
        }
        if !self.config.wayland.virtual_input {
            self.wayland.disconnect_input_methods();
        }
        // The keys that would release it may have gone.
        self.release_pointer();
        self.apply_config();
        Ok(())
    }

    /// Fails if these sections leave no monitor that works.
    fn switch_outputs(&mut self, sections: Vec<dormer_config::Output>) -> Result<()> {
        let old = self.config.clone();
        self.config.outputs = sections;
        let result = self.update_outputs(&old);
        self.configure_outputs();
        result.context("cannot set up the outputs; check each [[output]]")
    }
}

//! Loading the configuration, and putting it in force.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use dormer_capture::Source;
use dormer_config::{BeAlloc, Config};
use dormer_devices::Policy;
use dormer_ipc::Event;
use dormer_layout::Mode;
use image::{ImageReader, RgbaImage};

use crate::state::Dormer;
use crate::wayland::keymap_names;

/// Where the configuration comes from, for a reload to ask again.
#[derive(Clone, Default)]
pub struct Origin {
    /// `None` is the usual place, if there is a file there.
    pub path: Option<PathBuf>,
    pub mode: Option<Mode>,
    /// `--camera`.
    pub cameras: Vec<String>,
    /// Whether the test source stands in for every camera, and for one if there is none.
    pub fakes_cameras: bool,
}

/// A configuration, with the files that it names.
#[derive(Clone)]
pub struct Settings {
    pub origin: Origin,
    pub config: Config,
    pub holding_picture: Option<Arc<RgbaImage>>,
}

impl Origin {
    pub fn load(&self) -> anyhow::Result<Settings> {
        // Once found, the file is required: losing it must not turn a kiosk into a desktop.
        let origin = Self { path: self.path.clone().or_else(Config::default_path), ..self.clone() };
        let mut config = Config::load(origin.path.as_deref(), origin.mode)?;
        origin.cameras.iter().for_each(|device| config.show_camera(device));
        if origin.fakes_cameras {
            fake_cameras(&mut config);
        }
        let load = |path: &Path| {
            load_picture(path).with_context(|| {
                format!("kiosk.holding-picture must be a PNG file, and {path:?} is not")
            })
        };
        let holding_picture = config.holding_picture.as_deref().map(load).transpose()?;
        Ok(Settings { origin, config, holding_picture })
    }
}

fn fake_cameras(config: &mut Config) {
    if config.cameras.is_empty() {
        config.show_camera(&Source::Test.to_string());
        config.cameras[0].name = "rear".to_owned();
    }
    for camera in &mut config.cameras {
        (camera.capture.source, camera.capture.format) = (Source::Test, None);
    }
}

/// With its alpha premultiplied.
fn load_picture(path: &Path) -> anyhow::Result<Arc<RgbaImage>> {
    let mut picture = ImageReader::open(path)?.with_guessed_format()?.decode()?.into_rgba8();
    for image::Rgba([colour @ .., alpha]) in picture.pixels_mut() {
        *colour = colour.map(|channel| (u16::from(channel) * u16::from(*alpha) / 255) as u8);
    }
    Ok(Arc::new(picture))
}

impl Dormer {
    /// Reads the file again. If anything is wrong with it, nothing changes.
    pub fn reload(&mut self) -> anyhow::Result<()> {
        let result = self.origin.load().map(|settings| self.switch_to(settings));
        let error = result.as_ref().err().map(|error| format!("{error:#}"));
        match &error {
            Some(error) => tracing::warn!("keeping the old settings: {error}"),
            None => tracing::info!("reloaded the config"),
        }
        self.notice = error.clone().filter(|_| self.config.layout.mode == Mode::Tiled);
        self.events.send(&Event::Reloaded { error });
        self.needs_arranging = true;
        result
    }

    fn switch_to(&mut self, Settings { origin, config, holding_picture }: Settings) {
        let old = std::mem::replace(&mut self.config, config);
        (self.origin, self.holding_picture) = (origin, holding_picture);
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

    pub fn apply_config(&mut self) {
        self.layout.configure(self.config.layout.clone());
        self.wayland.allow(self.config.wayland, &self.event_loop);
        if let Some(guests) = &self.guests {
            self.renderer.check_own_buffer(&self.config, self.backend.allocator().as_deref());
            guests.set_policy(self.policy());
            guests.set_names(self.config.domains.clone());
        }
        self.configure_cameras();
        self.configure_outputs();
        self.reset_evdev();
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

    pub fn policy(&self) -> Policy {
        let guests = &self.config.guests;
        Policy {
            buffers: guests.max_buffers as usize,
            bytes: (guests.max_memory_mib as usize).saturating_mul(1 << 20),
            connectors: guests.max_connectors as usize,
            devices: guests.max_devices as usize,
            megapixels_per_second: guests.max_megapixels_per_second,
            lend_dmabufs: guests.be_alloc == BeAlloc::Auto,
            export_grants: self.config.graphics.export_grants,
            clean_caches: !self.config.graphics.cache_coherent,
        }
    }
}

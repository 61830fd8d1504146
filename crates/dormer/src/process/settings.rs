//! Loading the config file, with what the command line changes in it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use dormer_capture::Source;
use dormer_config::Config;
use dormer_layout::Mode;
use image::{ImageReader, RgbaImage};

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
    pub fn load(&self) -> Result<Settings> {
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

/// Loads a picture and premultiplies its alpha.
fn load_picture(path: &Path) -> Result<Arc<RgbaImage>> {
    let mut picture = ImageReader::open(path)?.with_guessed_format()?.decode()?.into_rgba8();
    for image::Rgba([colour @ .., alpha]) in picture.pixels_mut() {
        *colour = colour.map(|channel| (u16::from(channel) * u16::from(*alpha) / 255) as u8);
    }
    Ok(Arc::new(picture))
}

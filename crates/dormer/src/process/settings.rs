//! Loading the config file, with what the command line changes in it.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use dormer_capture::Source;
use dormer_config::Config;
use dormer_layout::Mode;

use super::last_good::LastGood;
use super::{pictures, service};
use crate::chrome::Pictures;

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
    pub pictures: Pictures,
    /// The text that it was read from.
    pub text: String,
    /// Why the file was refused, if this is the last config that worked.
    pub refusal: Option<String>,
}

impl Settings {
    /// Refuses a file that has been emptied since `current`, as it would turn a kiosk into a desktop.
    pub fn replacing(self, current: &Config) -> Result<Self> {
        let fault = match &self.origin.path {
            Some(path) => format!("{} has no settings in it", path.display()),
            None => "the config file has gone".to_owned(),
        };
        let fix = "to go back to the defaults, write `mode = \"tiled\"` in it";
        ensure!(current.is_blank || !self.config.is_blank, "{fault}; {fix}");
        Ok(self)
    }

    /// Makes the last settings that worked ready to stand in for a file with this error.
    pub fn in_place_of(self, error: &anyhow::Error) -> Self {
        // A picture may be what is wrong.
        let pictures = pictures::load_all(&self.config).unwrap_or_default();
        Self { pictures, refusal: Some(format!("{error:#}")), ..self }
    }
}

impl Origin {
    /// It waits for files, so the frame loop must not call it.
    pub fn load(&self) -> Result<Settings> {
        // Once found, the file is required: losing it must not turn a kiosk into a desktop.
        let path = self.path.clone().or_else(Config::default_path);
        let text = path.as_deref().map(read_text).transpose()?;
        let mut settings = Self { path, ..self.clone() }.parse(text.unwrap_or_default())?;
        settings.pictures = pictures::load_all(&settings.config)?;
        Ok(settings)
    }

    /// Loads the settings to start with. If a reload would refuse the file, they are those that were `kept`.
    pub fn load_or(&self, kept: Option<Settings>) -> Result<Settings> {
        let Some(kept) = kept else { return self.load() };
        let loaded = self.load().and_then(|new| new.replacing(&kept.config));
        Ok(loaded.unwrap_or_else(|error| kept.in_place_of(&error)))
    }

    /// The last settings that worked, if they came from the same file.
    pub fn load_last_good(&self, last_good: &LastGood) -> Option<Settings> {
        let paths = self.path.clone().map_or_else(Config::default_paths, |path| vec![path]);
        paths.into_iter().find_map(|path| {
            let text = last_good.read(&path)?;
            let config = Config::parse_last_good(text.as_bytes(), &path, self.mode).ok()?;
            Some(Self { path: Some(path), ..self.clone() }.complete(config, text))
        })
    }

    /// Makes settings of a file's text, without the picture that it names.
    pub fn parse(self, text: String) -> Result<Settings> {
        let path = self.path.as_deref().unwrap_or("no config file".as_ref());
        let config = Config::parse(text.as_bytes(), path, self.mode)?;
        Ok(self.complete(config, text))
    }

    /// Applies the command line and the environment to a file's config.
    fn complete(self, mut config: Config, text: String) -> Settings {
        self.cameras.iter().for_each(|device| config.show_camera(device));
        if service::is_system_service() {
            config.withdraw_login_defaults();
        }
        if self.fakes_cameras {
            fake_cameras(&mut config);
        }
        Settings { origin: self, config, pictures: Pictures::default(), text, refusal: None }
    }
}

fn read_text(path: &Path) -> Result<String> {
    let is_pipe = path.metadata().is_ok_and(|file| file.file_type().is_fifo());
    ensure!(!is_pipe, "{} is a pipe; save the config in a regular file", path.display());
    Ok(dormer_config::read_text(path)?)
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

//! Where outputs and input come from: monitors, a window, or nothing.

pub mod drm;
mod heads;
mod nested;

use std::env;
use std::time::Duration;

use anyhow::Result;
use dormer_config::{Config, VideoMode};
use dormer_devices::Allocator;
use smithay::utils::{Physical, Size};

use self::drm::{Drm, Handover};
pub use self::heads::{Head, HeadSettings};
use self::nested::Nested;
use crate::cli::{BackendChoice, RunOptions};
use crate::input::DeviceId;
use crate::output::{Offscreen, Outputs, SIXTY_HERTZ};
use crate::render::{Node, Renderer, gpu};
use crate::state::{Dormer, Loop};

const HEADLESS_MODE: VideoMode = VideoMode { width: 1920, height: 1080, hertz: None };

pub enum Backend {
    /// With the size that `--size` gives.
    Headless(Option<VideoMode>),
    Nested(Box<Nested>),
    Drm(Box<Drm>),
}

/// What `--backend auto` stands for here.
pub fn resolve(options: &RunOptions) -> BackendChoice {
    let is_set = |name| env::var_os(name).is_some_and(|value| !value.is_empty());
    match options.backend {
        BackendChoice::Auto if options.device.is_some() => BackendChoice::Drm,
        BackendChoice::Auto if is_set("WAYLAND_DISPLAY") || is_set("DISPLAY") => {
            BackendChoice::Nested
        }
        BackendChoice::Auto if !Node::paths("card").is_empty() => BackendChoice::Drm,
        BackendChoice::Auto => BackendChoice::Headless,
        chosen => chosen,
    }
}

pub fn open(
    options: &RunOptions,
    event_loop: &Loop,
    handover: Handover,
) -> Result<(Backend, Renderer)> {
    Ok(match resolve(options) {
        BackendChoice::Drm => {
            let (drm, renderer) = Drm::open(options, event_loop, handover)?;
            (Backend::Drm(Box::new(drm)), renderer)
        }
        BackendChoice::Nested => {
            let (nested, renderer) = Nested::open(options, event_loop)?;
            (Backend::Nested(Box::new(nested)), renderer)
        }
        BackendChoice::Headless | BackendChoice::Auto => {
            if options.backend == BackendChoice::Auto {
                tracing::info!("found no desktop and no KMS device, so running headless");
            }
            let renderer = Renderer::choose(&options.gpu, |wanted| gpu::open(wanted, &[]))?;
            (Backend::Headless(options.size), renderer)
        }
    })
}

impl Backend {
    /// Makes be-alloc buffers that the renderer can import.
    pub fn allocator(&self) -> Option<Box<dyn Allocator>> {
        match self {
            Self::Drm(drm) => drm.allocator(),
            _ => None,
        }
    }

    /// Decides which monitors keep their picture if the process ends. Call it before they draw.
    pub fn update_handover(&mut self, outputs: &Outputs) {
        self.drm().into_iter().for_each(|drm| drm.update_handover(outputs));
    }

    /// The names that an output can have here, whether or not it is plugged in or enabled.
    pub fn output_names(&self, config: &Config, outputs: &Outputs) -> Vec<String> {
        let disabled = config.outputs.iter().filter(|it| !it.enabled).map(|it| &it.name);
        match self {
            Self::Drm(drm) => drm.connector_names(),
            _ => outputs.values().map(|output| &output.name).chain(disabled).cloned().collect(),
        }
    }

    pub fn input_device_names(&self) -> Vec<String> {
        match self {
            Self::Drm(drm) => drm.input_devices.iter().map(|it| it.name().to_owned()).collect(),
            _ => Vec::new(),
        }
    }

    /// Has the nested window show the output's newest frame.
    pub fn follow_frames(&mut self, outputs: &Outputs) {
        if let (Self::Nested(nested), Some(output)) = (self, outputs.values().next()) {
            nested.follow_frames(output.frames);
        }
    }

    /// What `--size` has given, where that overrides the config's modes.
    fn size(&mut self) -> Option<&mut Option<VideoMode>> {
        match self {
            Self::Headless(size) => Some(size),
            Self::Drm(drm) => Some(&mut drm.size),
            Self::Nested(_) => None,
        }
    }

    /// The name of the output that the config or udev gives to an input device.
    pub fn output_of(&self, device: DeviceId) -> Option<&String> {
        match self {
            Self::Drm(drm) => drm.device_outputs.get(&device),
            _ => None,
        }
    }

    /// The seat, for what only a real one can do.
    pub fn drm(&mut self) -> Option<&mut Drm> {
        match self {
            Self::Drm(drm) => Some(drm),
            _ => None,
        }
    }
}

impl Dormer {
    /// Creates the outputs that are missing.
    pub fn create_outputs(&mut self) -> Result<()> {
        let outputs = match &self.backend {
            Backend::Drm(_) => return self.create_monitors(),
            Backend::Nested(nested) => {
                vec![("NESTED-1".to_owned(), nested.size(), nested.interval())]
            }
            Backend::Headless(size) => headless_outputs(&self.config, *size),
        };
        for (name, size, interval) in outputs {
            if self.outputs.named(Some(&name)).is_none() {
                let sink = Offscreen::create(&mut self.renderer, size)?;
                self.outputs.add(name, size, interval, sink);
                self.configure_outputs();
            }
        }
        Ok(())
    }

    /// Goes on with the software renderer. A GPU that has been lost once is not tried again.
    pub fn replace_renderer(&mut self) {
        tracing::warn!("GL has stopped working, so the software renderer takes over");
        self.remove_outputs(|_| true);
        let replaced = Renderer::software().map(|renderer| self.renderer = renderer);
        if let Err(error) = replaced.and_then(|()| self.create_outputs()) {
            self.failure = Some(error.context("there is nothing left to draw with"));
        }
    }

    /// Sets up again the outputs whose mode a reload has changed, and leaves the rest alone.
    pub fn update_outputs(&mut self, old: &Config) -> Result<()> {
        let setup =
            |config: &Config, name: &str| (config.output(name).enabled, config.output(name).mode);
        let names =
            old.outputs.iter().chain(&self.config.outputs).map(|output| output.name.clone());
        let changed: Vec<_> =
            names.filter(|name| setup(old, name) != setup(&self.config, name)).collect();
        if changed.is_empty() {
            // An [[output]] that only names a non-desktop monitor turns it on.
            let is_drm = matches!(self.backend, Backend::Drm(_));
            let must_scan = is_drm && old.outputs != self.config.outputs;
            return if must_scan { self.create_outputs() } else { Ok(()) };
        }
        let headless = match self.backend {
            Backend::Headless(size) => Some(headless_outputs(&self.config, size)),
            _ => None,
        };
        let is_unwanted =
            |name: &String| headless.as_ref().is_some_and(|all| all.iter().all(|it| it.0 != *name));
        self.remove_outputs(|output| changed.contains(&output.name) || is_unwanted(&output.name));
        self.create_outputs()
    }
}

/// Lists each output that the config gives a mode, so that a setup can be tried without screens.
fn headless_outputs(
    config: &Config,
    size: Option<VideoMode>,
) -> Vec<(String, Size<i32, Physical>, Duration)> {
    let configured = config.outputs.iter().filter(|output| output.enabled);
    let mut outputs: Vec<_> =
        configured.filter_map(|output| Some((output.name.as_str(), output.mode?))).collect();
    if outputs.is_empty() {
        outputs.push(("HEADLESS-1", HEADLESS_MODE));
    }
    outputs[0].1 = size.unwrap_or(outputs[0].1);
    let describe = |(name, mode): (&str, VideoMode)| {
        let interval = mode.hertz.map_or(SIXTY_HERTZ, |hertz| Duration::from_secs_f64(1.0 / hertz));
        (name.to_owned(), (i32::from(mode.width), i32::from(mode.height)).into(), interval)
    };
    outputs.into_iter().map(describe).collect()
}

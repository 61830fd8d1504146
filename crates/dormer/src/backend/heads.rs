//! The monitors that are plugged in, whether on or off, for programs that arrange them.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use dormer_config::{Output as Section, VideoMode};
use dormer_layout::{Mode, Rotation};

use super::{Backend, HEADLESS_MODE};
use crate::state::Dormer;

#[derive(Clone, PartialEq)]
pub struct Head {
    pub name: String,
    /// The preferred one comes first.
    pub modes: Vec<VideoMode>,
    /// `None` while it is off.
    pub settings: Option<HeadSettings>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct HeadSettings {
    pub mode: VideoMode,
    pub position: (i16, i16),
    pub rotation: Rotation,
    pub scale: f64,
}

type Wishes = BTreeMap<String, Option<HeadSettings>>;

impl Head {
    pub fn default_settings(&self) -> Option<HeadSettings> {
        let mode = *self.modes.first()?;
        Some(HeadSettings { mode, position: (0, 0), rotation: Rotation::None, scale: 1.0 })
    }
}

impl Dormer {
    pub fn heads(&self) -> Vec<Head> {
        let settings = |name: &str| {
            let (_, output) = self.outputs.named(Some(name))?;
            let (position, rotation) =
                ((output.position.0 as i16, output.position.1 as i16), output.rotation);
            Some(HeadSettings {
                mode: output.video_mode(),
                position,
                rotation,
                scale: output.scale,
            })
        };
        let own_mode = |name: String| {
            let mode = settings(&name).map(|it| it.mode).or(self.config.output(&name).mode);
            (name, vec![mode.unwrap_or(HEADLESS_MODE)])
        };
        let monitors: BTreeMap<_, _> = match &self.backend {
            Backend::Drm(drm) => drm.monitor_modes().collect(),
            backend => backend
                .output_names(&self.config, &self.outputs)
                .into_iter()
                .map(own_mode)
                .collect(),
        };
        monitors
            .into_iter()
            .map(|(name, modes)| Head { settings: settings(&name), name, modes })
            .collect()
    }

    pub fn check_heads(&self, wishes: &Wishes) -> Result<()> {
        let layout = &self.config.layout;
        let mut slots = layout.scenes.iter().flat_map(|scene| &scene.slots);
        let is_critical = layout.mode == Mode::Ivi && slots.any(|slot| slot.safety_critical);
        ensure!(!is_critical, "with a safety-critical slot, only the config sets them");
        ensure!(wishes.values().any(Option::is_some), "one of them has to stay on");
        for Head { name, modes, settings } in self.heads() {
            let Some(&Some(HeadSettings { mode, .. })) = wishes.get(&name) else { continue };
            let has_mode = match self.backend {
                Backend::Drm(_) => {
                    modes.iter().any(|it| (it.width, it.height) == (mode.width, mode.height))
                }
                Backend::Nested(_) => settings.is_some_and(|it| it.mode == mode),
                Backend::Headless(_) => true,
            };
            ensure!(has_mode, "{name} has no mode of {}x{}", mode.width, mode.height);
        }
        Ok(())
    }

    /// Overrides the config's `[[output]]` sections. If that fails, nothing changes.
    pub fn set_heads(&mut self, wishes: &Wishes) -> Result<()> {
        self.check_heads(wishes)?;
        // A headless output exists only if it has a mode, and `--size` would override a new one.
        let is_headless = matches!(self.backend, Backend::Headless(_));
        let has_size = self.backend.size().and_then(Option::take).is_some();
        for Head { name, settings, .. } in self.heads() {
            if is_headless || has_size {
                let mode = settings.map(|it| it.mode).or(self.config.output(&name).mode);
                self.set_section(Section { mode, ..self.config.output(&name) }, &name);
            }
        }

        let old = self.config.clone();
        for Head { name, settings, .. } in self.heads() {
            let Some(&wish) = wishes.get(&name) else { continue };
            let mut section = Section { enabled: wish.is_some(), ..self.config.output(&name) };
            if let Some(HeadSettings { mode, position, rotation, scale }) = wish {
                (section.position, section.rotation, section.scale) =
                    (Some(position), Some(rotation), scale);
                section.mode = if settings.is_some_and(|it| it.mode == mode) {
                    section.mode
                } else {
                    Some(mode)
                };
            }
            self.set_section(section, &name);
        }
        let result = self.update_outputs(&old).and_then(|()| {
            let mut wanted = wishes.iter().filter(|(_, wish)| wish.is_some());
            wanted.try_for_each(|(name, _)| {
                ensure!(self.outputs.named(Some(name)).is_some(), "{name} cannot be set up so");
                Ok(())
            })
        });
        if result.is_err() {
            let failed = std::mem::replace(&mut self.config, old);
            self.update_outputs(&failed)?;
        }
        self.configure_outputs();
        self.update_layout();
        result
    }

    fn set_section(&mut self, section: Section, name: &str) {
        let (sections, section) =
            (&mut self.config.outputs, Section { name: name.into(), ..section });
        match sections.iter_mut().find(|it| it.name == name) {
            Some(known) => *known = section,
            None => sections.push(section),
        }
    }
}

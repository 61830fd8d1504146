//! Keeps the outputs in line with the cards and monitors that are plugged in.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use dormer_config::Config;
use rustix::fs::Dev;
use smithay::backend::udev::UdevEvent;
use smithay::reexports::drm::control::crtc;

use super::card::Card;
use super::connector::{Connector, match_crtcs};
use super::framebuffer::KmsDevice;
use super::mode::{choose_mode, describe_modes, interval};
use super::{Drm, Monitor};
use crate::state::Dormer;

impl Dormer {
    pub(super) fn drm(&mut self) -> &mut Drm {
        self.backend.drm().expect("only the DRM backend makes these events")
    }

    pub fn create_monitors(&mut self) -> Result<()> {
        let failures = self.scan_cards();
        let has_outputs = self.outputs.named(None).is_some();
        ensure!(failures == 0 || has_outputs, "none of the monitors can be used");
        if !has_outputs {
            tracing::info!("no monitor is connected; waiting for one");
        }
        Ok(())
    }

    /// Returns how many monitors could not be set up.
    pub(super) fn scan_cards(&mut self) -> usize {
        let drm = self.drm();
        let mut cards: Vec<_> = drm.cards.keys().copied().collect();
        cards.sort_by_key(|&card| card != drm.primary);
        cards.into_iter().map(|card| self.scan_card(card)).sum()
    }

    pub(super) fn handle_udev(&mut self, event: UdevEvent) {
        match event {
            UdevEvent::Added { device_id, path } => {
                self.add_card(&path);
                self.scan_card(device_id);
            }
            UdevEvent::Changed { device_id } => _ = self.scan_card(device_id),
            UdevEvent::Removed { device_id } => {
                self.remove_outputs(|output| {
                    Monitor::of(&*output.sink).is_some_and(|m| m.card == device_id)
                });
                self.drm().cards.remove(&device_id);
            }
        }
    }

    pub(super) fn add_card(&mut self, path: &Path) {
        let event_loop = self.event_loop.clone();
        let drm = self.drm();
        let is_open =
            rustix::fs::stat(path).is_ok_and(|node| drm.cards.contains_key(&node.st_rdev));
        if !drm.exclusive && !is_open {
            match Card::open(&mut drm.session, path, &event_loop, &drm.handover) {
                Ok(card) => drm.cards.extend(card.map(|card| (card.id(), card))),
                Err(error) => tracing::warn!("{error:#}"),
            }
        }
    }

    /// Adds and removes outputs to match the card's connectors. A monitor that stays keeps its
    /// CRTC. Returns how many failed.
    fn scan_card(&mut self, id: Dev) -> usize {
        let Some(card) = self.drm().cards.get_mut(&id).filter(|card| card.device.is_active())
        else {
            return 0;
        };
        let mut wanted = match Connector::scan(&card.device) {
            Ok(all) => all,
            Err(error) => {
                tracing::warn!("cannot list the connectors: {error}");
                return 0;
            }
        };
        card.connector_names = wanted.iter().map(|connector| connector.name.clone()).collect();
        wanted.retain(Connector::is_connected);
        card.monitor_modes =
            wanted.iter().map(|it| (it.name.clone(), describe_modes(it.info.modes()))).collect();
        wanted.retain(|connector| is_wanted(&self.config, connector));
        let is_current = |monitor: &Monitor| wanted.iter().any(|it| monitor.suits(it));
        self.remove_outputs(|output| {
            Monitor::of(&*output.sink).is_some_and(|it| it.card == id && !is_current(it))
        });
        if let Some(card) = self.drm().cards.get(&id) {
            wanted.iter().for_each(|connector| connector.retrain_if_bad(&card.device));
        }

        let monitors = self.outputs.values().filter_map(|output| Monitor::of(&*output.sink));
        let taken: Vec<_> = monitors.filter(|it| it.card == id).map(Monitor::crtc).collect();
        wanted.retain(|connector| self.outputs.named(Some(&connector.name)).is_none());
        let free = |connector: &Connector| {
            connector.crtcs.iter().copied().filter(|crtc| !taken.contains(crtc)).collect()
        };
        let crtcs = match_crtcs(&wanted.iter().map(free).collect::<Vec<_>>());
        if let Some(card) = self.drm().cards.get_mut(&id) {
            let kept = wanted.iter().zip(&crtcs).filter(|(it, crtc)| it.current_crtc == **crtc);
            card.take_over(&kept.filter_map(|(_, &crtc)| crtc).collect::<Vec<_>>());
        }
        let mut failures = 0;
        for (connector, crtc) in wanted.iter().zip(crtcs) {
            if let Err(error) = self.add_monitor(id, connector, crtc) {
                tracing::warn!("cannot use {}: {error:#}", connector.name);
                failures += 1;
            }
        }
        failures
    }

    fn add_monitor(
        &mut self,
        id: Dev,
        connector: &Connector,
        crtc: Option<crtc::Handle>,
    ) -> Result<()> {
        let (name, modes) = (&connector.name, connector.info.modes());
        let settings = self.config.output(name);
        let Some(drm) = self.backend.drm() else { return Ok(()) };
        let card = drm.cards.get_mut(&id).context("its device is gone")?;
        let mode = match choose_mode(modes, drm.size.or(settings.mode)) {
            // A screen in the wrong mode is better than a dark one after a change of monitor.
            Err(error) if drm.size.is_none() && settings.mode.is_some() => {
                tracing::warn!("{name} gets its preferred mode: {error}");
                choose_mode(modes, None)?
            }
            mode => mode?,
        };
        let crtc = crtc.context("its device has no CRTC left")?;
        let surface = card.device.create_surface(crtc, mode, &[connector.info.handle()])?;
        let gpu = self.renderer.gl().and_then(|gl| gl.device.as_ref());
        let gbm = gpu.filter(|gpu| gpu.node.fd == card.node.fd).map(|gpu| gpu.gbm.clone());
        let device =
            KmsDevice { node: card.node.clone(), drm: card.device.device_fd().clone(), gbm };
        let monitor = Monitor::new(&card.device, device, connector, surface, &mut self.renderer)?;
        let size = (i32::from(mode.size().0), i32::from(mode.size().1)).into();
        self.outputs.add(name.clone(), size, interval(&mode), Box::new(monitor));
        self.configure_outputs();
        Ok(())
    }
}

fn is_wanted(config: &Config, connector: &Connector) -> bool {
    let name = &connector.name;
    if connector.is_non_desktop() && config.outputs.iter().all(|it| it.name != *name) {
        tracing::info!("leaving {name} alone, as it is no desktop; an [[output]] would use it");
        return false;
    }
    config.output(name).enabled
}

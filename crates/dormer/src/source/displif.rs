//! The connectors of guests' displif devices. The same backend serves kbdif and cameraif.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Context, Result};
use dormer_base::Waker;
use dormer_capture::Cameras;
use dormer_config::Config;
use dormer_devices::{Allocator, Backend, Connector, ConnectorId, Policy};
use dormer_ipc::{self as ipc, TileKind};
use dormer_layout::{Identity, Placement, Rect, TileId};
use dormer_persist::Persistence;
use dormer_pixels::Picture;
use dormer_xen::Hypervisor;

use super::{Change, Event, Frame, PointerInfo, Screen, ScreenInfo, Source, new_tile_id};

pub struct Displif {
    connectors: BTreeMap<ConnectorId, (TileId, Arc<Connector>)>,
    backend: Rc<Backend>,
}

/// Starts answering guests. Their pictures wait until a [`Displif`] takes them.
pub fn start_backend(
    xen: Arc<dyn Hypervisor>,
    config: &Config,
    cameras: Arc<Cameras>,
    persistence: Persistence,
) -> Result<Backend> {
    let backend = Backend::start(xen, policy(config), config.domains.clone(), cameras, persistence);
    let backend = backend.context("cannot serve guests")?;
    tracing::info!("serving guests from domain {}", backend.domain());
    Ok(backend)
}

impl Displif {
    pub fn new(
        backend: Rc<Backend>,
        config: &Config,
        allocator: Option<Box<dyn Allocator>>,
        waker: Waker,
    ) -> Self {
        backend.attach(allocator, waker);
        let mut displif = Self { connectors: BTreeMap::new(), backend };
        displif.apply_config(config);
        displif
    }

    fn info(&self, connector: &Connector) -> ScreenInfo {
        let ConnectorId { domain, device, connector: index } = connector.id;
        let identity = Identity {
            domain: self.backend.name_of(domain),
            unique_id: connector.unique_id.clone(),
            // displ_be takes a number there as the IVI id.
            ivi_id: connector.unique_id.as_ref().and_then(|id| id.parse().ok()),
            ..Identity::default()
        };
        let guest = identity.domain.clone().unwrap_or_else(|| format!("dom{domain}"));
        let id = identity.unique_id.clone().unwrap_or_else(|| format!("vdispl{device}.{index}"));
        ScreenInfo {
            mode: Some((connector.width as i32, connector.height as i32)),
            ..ScreenInfo::new(format!("{guest}/{id}"), TileKind::Guest, identity, Some(domain))
        }
    }

    /// The guest's connectors laid left to right, measured from the corner of this one.
    fn desktop(&self, own: ConnectorId) -> Rect {
        let connectors = self.connectors.iter().filter(|(id, _)| id.domain == own.domain);
        connectors.fold(Rect::default(), |desktop, (&id, (_, other))| Rect {
            x: desktop.x - if id < own { other.width as i32 } else { 0 },
            y: 0,
            width: desktop.width + other.width as i32,
            height: desktop.height.max(other.height as i32),
        })
    }
}

impl Source for Displif {
    fn take_events(&mut self) -> Vec<Event> {
        let updates = self.backend.take_updates();
        let (mut changes, mut replugged) = (Vec::new(), BTreeSet::new());
        for (id, screen) in updates.screens {
            // Each connection has a connector of its own, and gets a new tile.
            let known = self.connectors.get(&id).map(|(_, connector)| Arc::as_ptr(connector));
            if known != screen.as_ref().map(|screen| Arc::as_ptr(&screen.connector)) {
                replugged.insert(id.domain);
                changes
                    .extend(self.connectors.remove(&id).map(|(tile, _)| (tile, Change::Removed)));
                if let Some(connector) = screen.as_ref().map(|screen| &screen.connector) {
                    let (tile, handle) = (new_tile_id(), Box::new(connector.clone()));
                    changes.push((tile, Change::Added(self.info(connector), handle)));
                    self.connectors.insert(id, (tile, connector.clone()));
                }
            }
            let Some(dormer_devices::Screen { picture, damage, flip, .. }) = screen else {
                continue;
            };
            let picture = picture.map(|it| Picture {
                crop: it.crop,
                is_viewport: true,
                ..Picture::whole(it.framebuffer)
            });
            changes.push((self.connectors[&id].0, Change::Frame(Frame { picture, damage, flip })));
        }
        for (&id, (tile, connector)) in &self.connectors {
            if updates.has_renamed {
                changes.push((*tile, Change::Info(self.info(connector))));
            }
            if replugged.contains(&id.domain) {
                let pointer = PointerInfo { desktop: Some(self.desktop(id)), cursor: None };
                changes.push((*tile, Change::Pointer(pointer)));
            }
        }
        let inputs = updates.inputs.into_iter().map(|(id, input)| Event::Input(id, input));
        let screens = changes.into_iter().map(|(tile, change)| Event::Screen(tile, change));
        screens.chain(inputs).collect()
    }

    fn apply_config(&mut self, config: &Config) {
        self.backend.set_policy(policy(config));
        self.backend.set_names(config.domains.clone());
    }

    fn describe(&self, ipc::FullStatus { status, .. }: &mut ipc::FullStatus) {
        let policy = self.backend.policy();
        let describe = |device: &dormer_devices::DeviceStatus| ipc::Device {
            kind: device.kind.into(),
            number: device.number,
            state: format!("{:?}", device.state),
        };
        status.guests.extend(self.backend.guests().into_iter().map(|guest| ipc::Guest {
            name: guest.label(),
            domain: guest.domain,
            devices: guest.devices.iter().map(describe).collect(),
            buffers: guest.buffers,
            bytes: guest.bytes,
            max_buffers: policy.buffers,
            max_bytes: policy.bytes,
            overwritten_events: guest.overwritten_events,
            last_error: guest.last_error,
            // The caller sums these up from the guest's tiles, whichever source they come from.
            rate_hz: 0,
            missed: 0,
            latency_us: None,
        }));
    }
}

impl Screen for Arc<Connector> {
    fn set_place(&self, _: Option<Placement>, is_visible: bool) {
        self.set_visible(is_visible);
    }

    fn set_watched(&self, is_watched: bool) {
        self.watch(is_watched);
    }

    fn set_wants_damage(&self, wants_damage: bool) {
        self.search_flips(wants_damage);
    }

    fn presented(&self, flip: u64) {
        self.complete_flip(flip);
    }
}

fn policy(Config { guests, graphics, .. }: &Config) -> Policy {
    Policy {
        buffers: guests.max_buffers as usize,
        bytes: guests.max_bytes(),
        connectors: guests.max_connectors as usize,
        devices: guests.max_devices as usize,
        dmabuf_guests: guests.dmabuf_guests().to_vec(),
        export_grants: graphics.export_grants,
        clean_caches: !graphics.cache_coherent,
    }
}

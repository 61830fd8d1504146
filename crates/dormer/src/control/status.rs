//! The compositor's state as control clients see it.

use std::time::Duration;

use dormer_capture::{Signal, Source};
use dormer_devices::{GuestStatus, Policy};
use dormer_ipc as ipc;
use dormer_protocol::cameraif::fourcc_name;
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::utils::with_renderer_surface_state;
use smithay::wayland::dmabuf::get_dmabuf;

use crate::backend::drm::Monitor;
use crate::clock;
use crate::output::Output;
use crate::render::Route;
use crate::render::dmabuf::Backing;
use crate::state::Dormer;
use crate::tile::{Content, Tile, TileId};

impl Dormer {
    pub fn status(&mut self) -> ipc::Status {
        let ids: Vec<_> = self.tiles.all.keys().copied().collect();
        let tiles: Vec<_> = ids.into_iter().map(|id| self.describe_tile(id)).collect();
        let describe_guest = |guest: GuestStatus| {
            let owners = self.tiles.all.values().map(Tile::domain);
            let its = owners.zip(&tiles).filter(|(owner, _)| *owner == Some(guest.domain));
            describe_guest(&guest, self.policy(), &Vec::from_iter(its.map(|(_, tile)| tile)))
        };
        ipc::Status {
            mode: format!("{:?}", self.config.layout.mode).to_lowercase(),
            scene: self.layout.scene().map(str::to_owned),
            renderer: self.renderer.name().into(),
            outputs: self.outputs.values().map(describe_output).collect(),
            guests: self.guests.iter().flat_map(|all| all.guests()).map(describe_guest).collect(),
            cameras: self.cameras.all.list().into_iter().map(describe_camera).collect(),
            tiles,
        }
    }

    pub fn graphics(&self) -> ipc::Graphics {
        let mut graphics = self.renderer.describe(&self.config);
        let monitors = self.outputs.values().filter_map(|output| output.sink.monitor());
        graphics.monitors = monitors.map(Monitor::describe).collect();
        graphics
    }

    /// How a tile's pixels get to the screen. `None` while it has no picture.
    pub fn route_of(&mut self, id: TileId) -> Option<Route> {
        let (source, owner, mut route) = match &self.tiles.all.get(&id)?.content {
            Content::Window(window) => {
                let is_dmabuf = with_renderer_surface_state(&window.surface, |state| {
                    Some(get_dmabuf(state.buffer()?).is_ok())
                })??;
                let path = if is_dmabuf { ipc::Path::Dmabuf } else { ipc::Path::Mapped };
                (Id::from_wayland_resource(&window.surface), None, Route { path, reason: None })
            }
            content => {
                let feed = content.feed()?;
                let backing = Backing::of(&feed.picture.as_ref()?.pixels).ok();
                (feed.id.clone(), backing.map(|it| it.owner), self.renderer.route(feed)?)
            }
        };
        let showing = self.outputs.values().filter(|output| output.progress.contains_key(&id));
        let monitors: Vec<_> = showing.map(|output| output.sink.monitor()).collect();
        let scans_out =
            |it: &Option<&Monitor>| it.is_some_and(|monitor| monitor.scans_out(&source));
        if !monitors.is_empty() && monitors.iter().all(scans_out) {
            return Some(Route { path: ipc::Path::Scanout, reason: None });
        }
        let refusal = monitors.iter().flatten().find_map(|it| it.refusal(owner.as_ref()?));
        if let Some((reason, refusal)) = route.reason.as_mut().zip(refusal) {
            *reason = format!("{reason}, and KMS refuses it: {refusal}");
        }
        Some(route)
    }

    fn describe_tile(&mut self, id: TileId) -> ipc::Tile {
        let route = self.route_of(id);
        let (tile, now) = (&self.tiles.all[&id], clock::now());
        let kind = match &tile.content {
            Content::Guest(_) => ipc::TileKind::Guest,
            Content::Vbva(_) => ipc::TileKind::Vbva,
            Content::Camera(_) => ipc::TileKind::Camera,
            Content::Window(_) => ipc::TileKind::Window,
        };
        let place = self.view_of(id).map(|(output, view)| {
            (
                output.name.clone(),
                view.projection.map_or(view.place.area, |projection| projection.target),
            )
        });
        let shown_since = self.outputs.values().filter_map(|it| it.progress.get(&id)?.shown_since);
        let (output, rect) = place.unzip();
        let dormer_layout::Rect { x, y, width, height } = rect.unwrap_or_default();
        ipc::Tile {
            name: tile.name.clone(),
            kind,
            visible: self.is_visible(id),
            focused: self.layout.focused() == Some(id),
            output,
            rect: ipc::Rect { x, y, width, height },
            path: route.as_ref().map(|route| route.path),
            uploaded_bytes: tile.content.feeds().map(|it| self.renderer.uploaded_bytes(it)).sum(),
            reason: route.and_then(|route| route.reason),
            frames: tile.frames,
            missed: tile.missed,
            rate_hz: tile.meter.rate(now),
            latency_us: tile.meter.latency(now).map(|time| time.as_micros() as u64),
            shown_since_ns: shown_since.min().map(|time| time.as_nanos() as u64),
        }
    }
}

fn describe_output(output: &Output) -> ipc::Output {
    ipc::Output {
        name: output.name.clone(),
        width: output.area().width,
        height: output.area().height,
        x: output.position.0,
        y: output.position.1,
        rotation: output.rotation.degrees(),
        scale: output.scale,
        refresh_hz: hertz(output.clock.interval),
        active: output.active,
        frames: output.frames,
        scanout_frames: output.scanout_frames,
    }
}

fn describe_guest(guest: &GuestStatus, policy: Policy, tiles: &[&ipc::Tile]) -> ipc::Guest {
    let describe = |device: &dormer_devices::DeviceStatus| ipc::Device {
        kind: device.kind.into(),
        number: device.number,
        state: format!("{:?}", device.state),
    };
    ipc::Guest {
        name: guest.label(),
        domain: guest.domain,
        devices: guest.devices.iter().map(describe).collect(),
        buffers: guest.buffers,
        bytes: guest.bytes,
        max_buffers: policy.buffers,
        max_bytes: policy.bytes,
        rate_hz: tiles.iter().map(|tile| tile.rate_hz).max().unwrap_or(0),
        missed: tiles.iter().map(|tile| tile.missed).sum(),
        latency_us: tiles.iter().filter_map(|tile| tile.latency_us).max(),
        overwritten_events: guest.overwritten_events,
        last_error: guest.last_error.clone(),
    }
}

fn describe_camera(
    (name, source, status): (String, Source, dormer_capture::Status),
) -> ipc::Camera {
    let (signal, reason) = match status.signal {
        Signal::Idle => (ipc::Signal::Idle, None),
        Signal::Starting => (ipc::Signal::Starting, None),
        Signal::Live => (ipc::Signal::Live, None),
        Signal::Lost(reason) => (ipc::Signal::Lost, Some(reason)),
    };
    let capture = status.mode.map(|mode| ipc::Capture {
        format: fourcc_name(mode.fourcc),
        width: mode.width,
        height: mode.height,
        rate_hz: hertz(mode.interval),
    });
    let (device, frames, watchers) = (source.to_string(), status.frames, status.watchers);
    ipc::Camera { name, device, signal, reason, capture, frames, watchers }
}

fn hertz(interval: Duration) -> f64 {
    (1e3 / interval.as_secs_f64()).round() / 1e3
}

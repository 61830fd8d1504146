//! The config's cameras. A camera's tile shows a fresh frame or none, and never a frozen one.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::Instant;

use anyhow::{Context, Result};
use dormer_base::Waker;
use dormer_base::clock::{self, Time};
use dormer_capture::{self as capture, Cameras, Settings, Setup, Signal, Viewer};
use dormer_config::Config;
use dormer_ipc::{self as ipc, TileKind};
use dormer_layout::{Placement, TileId};
use dormer_pixels::{Damage, Picture};
use dormer_protocol::cameraif::fourcc_name;

use super::{Change, Event, Frame, Screen, ScreenInfo, Source, new_tile_id};
use crate::render::geometry::to_pixel_rect;

pub struct HostCameras {
    all: Arc<Cameras>,
    waker: Waker,
    tiles: Vec<CameraTile>,
    /// The events that a new config has caused.
    pending: Vec<Event>,
    /// When the first frame goes stale. A capture thread that is stuck in its driver wakes nobody.
    deadline: Option<Time>,
}

struct CameraTile {
    id: TileId,
    config: dormer_config::Camera,
    camera: Arc<capture::Camera>,
    watcher: Rc<Watcher>,
    shown: Option<Weak<capture::Frame>>,
    has_lost_signal: bool,
    pixel_aspect: f64,
}

struct Watcher {
    viewer: Viewer,
    waker: Waker,
    /// A warm camera's tile always has its picture ready.
    is_warm: Cell<bool>,
    is_watching: Cell<bool>,
}

/// Sets up the config's cameras, and returns them in its order. If it fails, nothing changes.
pub fn configure(all: &Cameras, config: &Config) -> Result<Vec<Arc<capture::Camera>>> {
    let setup = |camera: &dormer_config::Camera| Setup {
        name: camera.name.clone(),
        settings: Settings {
            clean_caches: camera.tile && !config.graphics.cache_coherent,
            ..camera.capture_in(&config.layout.scenes)
        },
    };
    let cameras = all.configure(&config.cameras.iter().map(setup).collect::<Vec<_>>());
    cameras.context("cannot start a camera")
}

impl HostCameras {
    pub fn new(all: Arc<Cameras>, waker: Waker) -> Self {
        Self { all, waker, tiles: Vec::new(), pending: Vec::new(), deadline: None }
    }

    fn add_tile(&mut self, config: dormer_config::Camera, camera: Arc<capture::Camera>) {
        let watcher = Rc::new(Watcher {
            viewer: camera.viewer(self.waker.clone()),
            waker: self.waker.clone(),
            is_warm: config.capture.warm.into(),
            is_watching: false.into(),
        });
        let (id, screen) = (new_tile_id(), Box::new(watcher.clone()));
        let tile = CameraTile {
            id,
            config,
            camera,
            watcher,
            shown: None,
            has_lost_signal: false,
            pixel_aspect: 1.0,
        };
        self.pending.push(Event::Screen(id, Change::Added(tile.info(), screen)));
        self.tiles.push(tile);
    }
}

impl Source for HostCameras {
    fn take_events(&mut self) -> Vec<Event> {
        // First, so that a frame which goes stale in between is not left on show.
        let stale_at = self.tiles.iter().filter_map(|tile| tile.watcher.viewer.stale_at()).min();
        self.deadline =
            stale_at.map(|time| time.saturating_duration_since(Instant::now()) + clock::now());
        let mut events = std::mem::take(&mut self.pending);
        for tile in &mut self.tiles {
            let (event, old_aspect) = (tile.follow_signal(), tile.pixel_aspect);
            let frame = tile.new_frame();
            if event.is_some() || tile.pixel_aspect != old_aspect {
                events.extend(event.map(Event::Broadcast));
                events.push(Event::Screen(tile.id, Change::Info(tile.info())));
            }
            events.extend(frame.map(|frame| Event::Screen(tile.id, Change::Frame(frame))));
        }
        events
    }

    fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    /// Starts and stops cameras to match the config. A tile whose camera stays keeps its place.
    fn apply_config(&mut self, config: &Config) {
        let cameras = match configure(&self.all, config) {
            Ok(cameras) => cameras,
            Err(error) => return tracing::warn!("{error:#}"),
        };
        let wanted = config.cameras.iter().cloned().zip(cameras);
        let mut wanted: Vec<_> = wanted.filter(|(config, _)| config.tile).collect();
        self.tiles.retain_mut(|tile| {
            let kept = wanted.iter().position(|(config, camera)| {
                config.name == tile.config.name && Arc::ptr_eq(camera, &tile.camera)
            });
            if let Some(index) = kept {
                tile.config = wanted.remove(index).0;
                tile.watcher.is_warm.set(tile.config.capture.warm);
                // The crop may have changed, so no frame counts as the one on show.
                tile.shown = Some(Weak::new());
            }
            let change = kept.map_or(Change::Removed, |_| Change::Info(tile.info()));
            self.pending.push(Event::Screen(tile.id, change));
            kept.is_some()
        });
        wanted.into_iter().for_each(|(config, camera)| self.add_tile(config, camera));
    }

    fn describe(&self, ipc::FullStatus { status, .. }: &mut ipc::FullStatus) {
        status.cameras.extend(self.all.list().into_iter().map(describe_camera));
    }
}

impl CameraTile {
    fn info(&self) -> ScreenInfo {
        let dormer_config::Camera { name, rotation, mirror, .. } = &self.config;
        ScreenInfo {
            // The config mirrors after it rotates, and a renderer before.
            rotation: if *mirror { rotation.inverse() } else { *rotation },
            has_lost_signal: self.has_lost_signal,
            pixel_aspect: self.pixel_aspect,
            ..ScreenInfo::new(name.clone(), TileKind::Camera, self.config.identity(), None)
        }
    }

    /// Returns the event for a change between having a signal and having none.
    fn follow_signal(&mut self) -> Option<ipc::Event> {
        let camera = || self.config.name.clone();
        let event = match (self.watcher.viewer.signal(), self.has_lost_signal) {
            (Signal::Lost(reason), false) => ipc::Event::SignalLost { camera: camera(), reason },
            (Signal::Live, true) => ipc::Event::SignalRestored { camera: camera() },
            _ => return None,
        };
        self.has_lost_signal = !self.has_lost_signal;
        Some(event)
    }

    /// Returns the camera's newest frame, or an empty one to take the last away, if that is a change.
    fn new_frame(&mut self) -> Option<Frame> {
        let frame = self.watcher.viewer.frame().filter(|_| self.watcher.is_watching.get());
        let shown = std::mem::replace(&mut self.shown, frame.as_ref().map(Arc::downgrade));
        if shown.as_ref().map(Weak::as_ptr) == frame.as_ref().map(Arc::as_ptr) {
            return None;
        }
        let Some(frame) = frame else { return Some(Frame::default()) };
        self.pixel_aspect = frame.pixel_aspect();
        let mut picture = Picture { is_mirrored: self.config.mirror, ..Picture::whole(frame) };
        // A crop that misses the frame must not blank a rear view.
        let crop = self.config.crop.and_then(|it| picture.crop.intersection(to_pixel_rect(it)));
        picture.crop = crop.unwrap_or(picture.crop);
        Some(Frame { damage: Damage::whole(picture.size()), picture: Some(picture), flip: None })
    }
}

impl Screen for Rc<Watcher> {
    fn set_place(&self, _: Option<Placement>, is_visible: bool) {
        let is_watching = is_visible || self.is_warm.get();
        if self.is_watching.replace(is_watching) != is_watching {
            self.viewer.set_watching(is_watching);
            (self.waker)();
        }
    }
}

fn describe_camera(
    (name, source, status): (String, capture::Source, capture::Status),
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
        rate_hz: clock::hertz(mode.interval),
    });
    let (device, frames, watchers) = (source.to_string(), status.frames, status.watchers);
    ipc::Camera { name, device, signal, reason, capture, frames, watchers }
}

//! Turns the config's cameras into tiles, and keeps their pictures fresh or gone.

use std::sync::Arc;
use std::time::Instant;

use dormer_capture::{Cameras, Frame, Settings, Setup, Signal, Viewer};
use dormer_ipc::Event;
use dormer_layout::Rotation;
use dormer_pixels::Rect;
use smithay::reexports::calloop::ping::Ping;

use crate::clock::{self, Time};
use crate::feed::{Feed, Picture, Pixels};
use crate::render::geometry::to_pixel_rect;
use crate::state::Dormer;
use crate::tile::{Content, TileId};

pub struct HostCameras {
    pub all: Arc<Cameras>,
    /// It only wakes the loop, which looks at the cameras each time round.
    pub waker: Ping,
}

pub struct CameraTile {
    pub config: dormer_config::Camera,
    pub feed: Feed,
    /// Why the signal was lost, until there is a picture again.
    pub loss: Option<String>,
    camera: Arc<dormer_capture::Camera>,
    viewer: Viewer,
    is_watching: bool,
}

impl CameraTile {
    /// A warm camera's tile always has its picture ready.
    pub fn set_visible(&mut self, visible: bool) {
        self.is_watching = visible || self.config.capture.warm;
        self.viewer.set_watching(self.is_watching);
    }

    /// The turn that follows the mirroring, which the config has the other way round.
    pub fn rotation(&self) -> Rotation {
        if self.config.mirror { self.config.rotation.inverse() } else { self.config.rotation }
    }

    fn is_showing(&self, frame: Option<&Arc<Frame>>) -> bool {
        match (&self.feed.picture, frame) {
            (Some(Picture { pixels: Pixels::Camera(shown), .. }), Some(frame)) => {
                Arc::ptr_eq(shown, frame)
            }
            (shown, frame) => shown.is_none() && frame.is_none(),
        }
    }

    fn show(&mut self, frame: Option<Arc<Frame>>) {
        let picture = frame.map(|frame| {
            let whole = frame.layout().area();
            let crop = self.config.crop.and_then(|crop| whole.intersection(to_pixel_rect(crop)));
            // A crop that misses the frame must not blank a rear view.
            let crop = crop.unwrap_or(whole);
            Picture { pixels: Pixels::Camera(frame), crop, is_mirrored: self.config.mirror }
        });
        let damage = picture.as_ref().map(|picture| Rect { x: 0, y: 0, ..picture.crop });
        self.feed.show(picture, damage);
    }

    /// The event for a change between having a signal and having none.
    fn follow_signal(&mut self) -> Option<Event> {
        let camera = || self.config.name.clone();
        match self.viewer.signal() {
            Signal::Lost(reason) if self.loss.is_none() => {
                self.loss = Some(reason.clone());
                Some(Event::SignalLost { camera: camera(), reason })
            }
            Signal::Live => self.loss.take().map(|_| Event::SignalRestored { camera: camera() }),
            _ => None,
        }
    }
}

impl Dormer {
    /// A tile whose camera stays keeps its place.
    pub fn configure_cameras(&mut self) {
        let wanted = self.config.cameras.clone();
        let setup = |camera: &dormer_config::Camera| Setup {
            name: camera.name.clone(),
            settings: Settings {
                clean_caches: camera.tile && !self.config.graphics.cache_coherent,
                ..camera.capture.clone()
            },
            is_locked: camera.is_locked(&self.config.layout.scenes),
        };
        let cameras = self.cameras.all.configure(&wanted.iter().map(setup).collect::<Vec<_>>());
        let cameras = cameras.inspect_err(|error| tracing::warn!("cannot start a camera: {error}"));
        let mut new: Vec<_> = wanted.into_iter().zip(cameras.unwrap_or_default()).collect();
        new.retain(|(config, _)| config.tile);

        for id in self.camera_tiles() {
            let kept = self.tiles.all[&id].camera().and_then(|tile| {
                let is_it = |(config, camera): &(dormer_config::Camera, _)| {
                    config.name == tile.config.name && Arc::ptr_eq(camera, &tile.camera)
                };
                new.iter().position(is_it)
            });
            match kept.map(|index| new.remove(index)) {
                Some((config, _)) => self.update_camera(id, |tile| {
                    tile.config = config;
                    tile.show(None);
                }),
                None => self.remove_tile(id),
            }
        }
        for (config, camera) in new {
            let (name, waker) = (config.name.clone(), self.cameras.waker.clone());
            let (viewer, feed) = (camera.viewer(move || waker.ping()), Feed::default());
            let tile = CameraTile { config, feed, loss: None, camera, viewer, is_watching: false };
            self.add_tile(&name, Content::Camera(tile));
        }
    }

    /// Takes each camera's newest frame, or its last one away. Returns when one will go stale.
    pub fn follow_cameras(&mut self) -> Option<Time> {
        let mut stale_at: Option<Instant> = None;
        for id in self.camera_tiles() {
            let content = self.tiles.all.get_mut(&id).map(|tile| &mut tile.content);
            let Some(Content::Camera(tile)) = content else { continue };
            // First, so that a frame which goes stale in between is not left on show.
            stale_at = stale_at.into_iter().chain(tile.viewer.stale_at()).min();
            if let Some(event) = tile.follow_signal() {
                self.events.send(&event);
                self.needs_arranging = true;
            }
            let frame = tile.viewer.frame().filter(|_| tile.is_watching);
            if !tile.is_showing(frame.as_ref()) {
                self.update_camera(id, |tile| tile.show(frame));
                self.renderer.drop_retired();
            }
        }
        stale_at.map(|time| clock::now() + time.saturating_duration_since(Instant::now()))
    }

    fn camera_tiles(&self) -> Vec<TileId> {
        let cameras = self.tiles.all.iter().filter(|(_, tile)| tile.camera().is_some());
        cameras.map(|(&id, _)| id).collect()
    }

    fn update_camera(&mut self, id: TileId, change: impl FnOnce(&mut CameraTile)) {
        self.update_tile(id, |content, _| {
            if let Content::Camera(tile) = content {
                change(tile);
            }
        });
    }
}

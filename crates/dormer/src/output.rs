//! An output, whichever backend it belongs to.

use std::collections::BTreeMap;
use std::time::Duration;

pub use dormer_layout::OutputId;
use dormer_layout::{Rect, Rotation};
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::sync::SyncPoint;
use smithay::desktop::layer_map_for_output;
use smithay::desktop::utils::OutputPresentationFeedback;
use smithay::output::{Mode, PhysicalProperties, Scale, Subpixel};
use smithay::reexports::wayland_server::backend::GlobalId;
use smithay::reexports::wayland_server::protocol::wl_output::WlOutput;
use smithay::utils::{Physical, Size, Transform};

use crate::backend::Frame;
use crate::backend::drm::Monitor;
use crate::chrome::Chrome;
use crate::clock::{self, FrameClock, Time};
use crate::placement::View;
use crate::render::Surface;
use crate::render::geometry::to_transform;
use crate::state::Dormer;
use crate::tile::TileId;

/// Where an output's frames go.
pub enum Sink {
    /// One buffer, which is shown as soon as it is drawn.
    Offscreen {
        surface: Surface,
        age: usize,
        /// Signals when the last frame is in it.
        fence: SyncPoint,
    },
    Monitor(Box<Monitor>),
}

/// How far one of a tile's pictures has got on an output.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub drawn: u64,
    /// When the version that was drawn arrived.
    pub arrived: Time,
    /// Whether that version shows anything.
    pub has_picture: bool,
    pub presented: u64,
    pub shown_since: Option<Time>,
}

pub struct Output {
    pub name: String,
    /// The size of its buffers, before any rotation.
    pub mode: Size<i32, Physical>,
    pub rotation: Rotation,
    pub scale: f64,
    /// Among the other outputs, in logical pixels.
    pub position: (i32, i32),
    pub sink: Sink,
    pub wayland: smithay::output::Output,
    global: GlobalId,
    pub tracker: OutputDamageTracker,
    pub clock: FrameClock,
    /// The frame that has been drawn and not yet submitted.
    pub frame: Option<Frame>,
    /// False while another virtual terminal has the screen.
    pub active: bool,
    /// Set when more than the tiles' own pictures has changed.
    pub stale: bool,
    /// Whether its last frame had the cursor.
    pub has_cursor: bool,
    /// Whether the last frame failed, so that a lasting fault is logged once.
    pub failing: bool,
    /// From back to front.
    pub views: Vec<View>,
    pub chrome: Chrome,
    /// An entry for each tile that is placed here.
    pub progress: BTreeMap<TileId, Progress>,
    /// Programs that wait to hear when the frame on its way is shown.
    pub feedback: Option<OutputPresentationFeedback>,
    pub frames: u64,
    /// Those of them for which nothing was composited.
    pub scanout_frames: u64,
}

impl Output {
    /// All of it, in pixels as the user sees them.
    pub fn area(&self) -> Rect {
        Rect::from_size(self.rotation.turn_size(self.mode.into()))
    }

    /// Its place among the other outputs, in logical pixels.
    pub fn logical(&self) -> Rect {
        let [width, height] = [self.area().width, self.area().height]
            .map(|side| (f64::from(side) / self.scale).round() as i32);
        Rect { x: self.position.0, y: self.position.1, width, height }
    }

    /// The part of [`Self::area`] that no panel has claimed.
    pub fn free_area(&self) -> Rect {
        let zone = layer_map_for_output(&self.wayland).non_exclusive_zone();
        let [x, y, width, height] =
            [zone.loc.x, zone.loc.y, zone.size.w, zone.size.h].map(|it| self.to_pixels(it));
        Rect { x, y, width, height }.intersection(self.area()).unwrap_or(self.area())
    }

    pub fn to_pixels(&self, units: i32) -> i32 {
        (f64::from(units) * self.scale).round() as i32
    }

    pub fn transform(&self) -> Transform {
        to_transform(self.rotation.inverse())
    }

    /// Tells Wayland programs and the damage tracker of its geometry.
    fn publish(&mut self) {
        let mode = Mode {
            size: self.mode,
            refresh: (1e3 / self.clock.interval.as_secs_f64()).round() as i32,
        };
        let transform = self.transform();
        self.wayland.modes().into_iter().for_each(|old| self.wayland.delete_mode(old));
        self.wayland.set_preferred(mode);
        let scale = Some(Scale::Fractional(self.scale));
        self.wayland.change_current_state(
            Some(mode),
            Some(transform),
            scale,
            Some(self.position.into()),
        );
        layer_map_for_output(&self.wayland).arrange();
        self.damage_all();
    }

    /// Has the next frame drawn whole.
    pub fn damage_all(&mut self) {
        self.tracker = OutputDamageTracker::new(self.mode, 1.0, self.transform());
        self.stale = true;
    }
}

impl Dormer {
    pub fn add_output(
        &mut self,
        name: String,
        mode: Size<i32, Physical>,
        interval: Duration,
        sink: Sink,
    ) {
        tracing::info!(
            "output {name}: {}x{} at {:.2} Hz",
            mode.w,
            mode.h,
            1.0 / interval.as_secs_f64()
        );
        let properties = PhysicalProperties {
            size: (0, 0).into(),
            subpixel: Subpixel::Unknown,
            make: "Dormer".into(),
            model: name.clone(),
        };
        let wayland = smithay::output::Output::new(name.clone(), properties);
        let output = Output {
            name,
            mode,
            rotation: Rotation::None,
            scale: 1.0,
            position: (0, 0),
            sink,
            global: wayland.create_global::<Self>(&self.wayland.display),
            tracker: OutputDamageTracker::new(mode, 1.0, Transform::Normal),
            wayland,
            clock: FrameClock::new(interval, clock::now()),
            frame: None,
            active: true,
            stale: true,
            has_cursor: false,
            failing: false,
            views: Vec::new(),
            chrome: Chrome::default(),
            progress: BTreeMap::new(),
            feedback: None,
            frames: 0,
            scanout_frames: 0,
        };
        // The lowest free one, so that a monitor which comes back is first again if it was.
        let id = (0..).map(OutputId).find(|id| !self.outputs.contains_key(id));
        self.outputs.extend(id.map(|id| (id, output)));
        self.configure_outputs();
    }

    pub fn remove_outputs(&mut self, which: impl Fn(&Output) -> bool) {
        for (_, output) in self.outputs.extract_if(.., |_, output| which(output)) {
            tracing::info!("output {} is gone", output.name);
            layer_map_for_output(&output.wayland)
                .layers()
                .for_each(|layer| layer.layer_surface().send_close());
            self.wayland.retire_global(output.global, &self.event_loop);
        }
        self.configure_outputs();
        // At once: its id can go to another monitor, which must not inherit its views.
        self.arrange();
    }

    /// Gives each output the rotation, scale and position that the config has for it.
    pub fn configure_outputs(&mut self) {
        let mut outputs: Vec<_> =
            self.outputs.values_mut().map(|it| (self.config.output(&it.name), it)).collect();
        outputs.sort_by_key(|(settings, _)| settings.position.is_none());
        let mut right = 0;
        for (settings, output) in outputs {
            let mounting = output.sink.monitor().map(|monitor| monitor.orientation);
            output.rotation = settings.rotation.or(mounting).unwrap_or_default();
            output.scale = settings.scale;
            output.position = settings.position.map_or((right, 0), |(x, y)| (x.into(), y.into()));
            right = right.max(output.logical().right());
            output.publish();
        }
        self.needs_arranging = true;
    }

    pub fn has_output(&self, name: &str) -> bool {
        self.outputs.values().any(|output| output.name == name)
    }

    pub fn output_of(&self, resource: &WlOutput) -> Option<OutputId> {
        self.outputs.iter().find(|(_, output)| output.wayland.owns(resource)).map(|(&id, _)| id)
    }
}

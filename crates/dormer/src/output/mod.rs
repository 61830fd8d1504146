//! Outputs, whichever backend they belong to: what is on each, and when it is drawn.

mod compose;
mod frame_clock;
mod frames;
mod list;
mod panels;
mod paths;
mod sink;
mod stalls;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::time::Duration;

use dormer_base::clock::{self, Time};
use dormer_config::VideoMode;
pub use dormer_layout::OutputId;
use dormer_layout::{Placement, Projection, Rect, Rotation};
use smithay::backend::renderer::damage::OutputDamageTracker;
use smithay::backend::renderer::element::Id;
use smithay::desktop::utils::OutputPresentationFeedback;
use smithay::output::{Mode, PhysicalProperties, Scale, Subpixel};
use smithay::utils::{Physical, Size, Transform};
use smithay::wayland::session_lock::LockSurface;

pub use self::compose::{Decorations, PopupOwner, item_of};
use self::frame_clock::FrameClock;
pub use self::frame_clock::SIXTY_HERTZ;
pub use self::list::{OutputPosition, Outputs};
pub use self::panels::Panel;
pub use self::sink::{Frame, Offscreen, Sink, Submission};
use crate::render::geometry::to_transform;
use crate::render::{Item, surface_tree};
use crate::tile::{TileId, Version};

/// A monitor, a window or a headless buffer. Only [`Outputs`] can change one.
pub struct Output {
    pub name: String,
    /// The size of its buffers, before any rotation.
    pub mode: Size<i32, Physical>,
    pub rotation: Rotation,
    pub scale: f64,
    /// Among the other outputs, in logical pixels.
    pub position: (i32, i32),
    pub sink: Box<dyn Sink>,
    pub wayland: smithay::output::Output,
    /// From back to front.
    pub views: Vec<View>,
    pub decorations: Decorations,
    /// How many frames it has submitted.
    pub frames: u64,
    /// Those of them for which nothing was composited.
    scanout_frames: u64,
    /// What panels leave free, in logical pixels.
    unclaimed: Cell<Rect>,
    layout_mode: dormer_layout::Mode,
    cursor: Option<Item<'static>>,
    drag_icon: Option<Item<'static>>,
    lock: Lock,
    tracker: OutputDamageTracker,
    clock: FrameClock,
    /// The frame that has been drawn and not yet submitted.
    frame: Option<Frame>,
    /// False while another virtual terminal has the screen.
    is_active: bool,
    is_asleep: bool,
    /// Set for a laptop's panel under its lid, if there is another output for its tiles.
    pub is_shut: bool,
    /// Set when more than the tiles' own pictures has changed.
    needs_redraw: bool,
    /// Whether the last frame failed, so that a lasting fault is logged once.
    is_failing: bool,
    /// An entry for each tile that is placed here.
    progress: BTreeMap<TileId, Progress>,
    /// The programs that wait to hear when the frame on its way is shown.
    feedback: Option<OutputPresentationFeedback>,
    has_presented: bool,
    live_picture: LivePicture,
}

/// Whether there is a picture that must never freeze, at each step of a frame's way. That is a
/// safety-critical camera, or a safety-critical tile with a timeout.
#[derive(Default)]
struct LivePicture {
    is_placed: bool,
    is_drawn: bool,
    is_presented: bool,
}

/// Whether the session is locked, at each step of a frame's way.
#[derive(Default)]
struct Lock {
    surface: Option<LockSurface>,
    is_placed: bool,
    is_drawn: bool,
    is_presented: bool,
}

/// A place on an output, and how its tile's picture gets there.
pub struct View {
    id: Id,
    pub place: Placement,
    /// `None` while there is no picture, or the slot's fallback stands in for a stalled one.
    pub projection: Option<Projection>,
    pub is_stalled: bool,
}

/// How far a tile's pictures have got on an output.
#[derive(Clone, Copy, Debug, Default)]
struct Progress {
    drawn: Version,
    presented: Version,
    /// Since when the tile has had a picture here.
    shown_since: Option<Time>,
}

impl Output {
    fn new(
        name: String,
        mode: Size<i32, Physical>,
        interval: Duration,
        sink: Box<dyn Sink>,
    ) -> Self {
        let properties = PhysicalProperties {
            size: (0, 0).into(),
            subpixel: Subpixel::Unknown,
            make: "Dormer".into(),
            model: name.clone(),
        };
        let output = Self {
            wayland: smithay::output::Output::new(name.clone(), properties),
            name,
            mode,
            rotation: Rotation::None,
            scale: 1.0,
            position: (0, 0),
            sink,
            views: Vec::new(),
            decorations: Decorations::default(),
            frames: 0,
            scanout_frames: 0,
            unclaimed: Cell::default(),
            layout_mode: Default::default(),
            cursor: None,
            drag_icon: None,
            lock: Lock::default(),
            is_asleep: false,
            is_shut: false,
            tracker: OutputDamageTracker::new(mode, 1.0, Transform::Normal),
            clock: FrameClock::new(interval, clock::now()),
            frame: None,
            is_active: true,
            needs_redraw: true,
            is_failing: false,
            progress: BTreeMap::new(),
            feedback: None,
            has_presented: false,
            live_picture: LivePicture::default(),
        };
        output.detach_layer_map();
        output
    }

    /// Whether its first frame is behind it, or another virtual terminal has the screen.
    pub fn has_started(&self) -> bool {
        self.has_presented || !self.is_lit()
    }

    /// Whether it has taken a frame and has not failed since, or another virtual terminal has the screen.
    pub fn is_working(&self) -> bool {
        self.frames > 0 && !self.is_failing || !self.is_lit()
    }

    pub fn is_asleep(&self) -> bool {
        self.is_asleep
    }

    /// Whether it shows what is drawn for it.
    fn is_lit(&self) -> bool {
        self.is_active && !self.is_asleep
    }

    /// Whether all that the lock hides is off its screen.
    pub fn shows_lock(&self) -> bool {
        self.lock.is_presented || !self.is_lit()
    }

    pub fn has_critical_slot(&self) -> bool {
        self.views.iter().any(|view| view.place.safety_critical)
    }

    pub fn video_mode(&self) -> VideoMode {
        VideoMode::with_interval((self.mode.w as u16, self.mode.h as u16), self.clock.interval)
    }

    /// Whether a picture that must never freeze is on the screen, or on its way there.
    pub fn has_live_picture(&self) -> bool {
        let LivePicture { is_placed, is_drawn, is_presented } = self.live_picture;
        is_placed || is_drawn || is_presented
    }

    /// The whole output, in pixels as the user sees them.
    pub fn area(&self) -> Rect {
        Rect::from_size(self.rotation.turn_size(self.mode.into()))
    }

    /// Its place among the other outputs, in logical pixels.
    pub fn logical(&self) -> Rect {
        let [width, height] = [self.area().width, self.area().height]
            .map(|side| (f64::from(side) / self.scale).round() as i32);
        Rect { x: self.position.0, y: self.position.1, width, height }
    }

    /// Whether a view has the whole of a desktop's output, as after Super+F.
    pub fn is_filled_by(&self, view: &View) -> bool {
        self.layout_mode == dormer_layout::Mode::Tiled && view.place.frame.is_none()
    }

    pub fn to_pixels(&self, units: i32) -> i32 {
        (f64::from(units) * self.scale).round() as i32
    }

    /// Converts a point in logical pixels, which may be outside it, to its own pixels.
    pub fn point_at(&self, (x, y): (f64, f64)) -> (f64, f64) {
        let (left, top) = self.position;
        ((x - f64::from(left)) * self.scale, (y - f64::from(top)) * self.scale)
    }

    fn transform(&self) -> Transform {
        to_transform(self.rotation.inverse())
    }

    pub fn describe(&self) -> dormer_ipc::Output {
        dormer_ipc::Output {
            name: self.name.clone(),
            width: self.area().width,
            height: self.area().height,
            x: self.position.0,
            y: self.position.1,
            rotation: self.rotation.degrees(),
            scale: self.scale,
            refresh_hz: clock::hertz(self.clock.interval),
            active: self.is_active,
            frames: self.frames,
            scanout_frames: self.scanout_frames,
        }
    }

    /// Tells Wayland programs and the damage tracker of its geometry.
    fn publish(&mut self) {
        let refresh = (1e3 / self.clock.interval.as_secs_f64()).round() as i32;
        let mode = Mode { size: self.mode, refresh };
        let (transform, position) = (Some(self.transform()), Some(self.position.into()));
        self.wayland.modes().into_iter().for_each(|old| self.wayland.delete_mode(old));
        self.wayland.set_preferred(mode);
        let scale = Some(Scale::Fractional(self.scale));
        self.wayland.change_current_state(Some(mode), transform, scale, position);
        self.arrange_panels();
        self.configure_lock_surface();
        self.damage_all();
    }

    fn configure_lock_surface(&self) {
        if let Some(surface) = self.lock.surface.as_ref().filter(|surface| surface.alive()) {
            let size = (self.logical().width as u32, self.logical().height as u32);
            surface.with_pending_state(|state| state.size = Some(size.into()));
            surface.send_configure();
            surface_tree::move_between(surface.wl_surface(), None, Some(&self.wayland));
        }
    }

    /// Has the next frame drawn whole.
    fn damage_all(&mut self) {
        self.tracker = OutputDamageTracker::new(self.mode, 1.0, self.transform());
        self.needs_redraw = true;
    }
}

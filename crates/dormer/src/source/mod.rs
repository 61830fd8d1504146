//! Where pictures come from, apart from Wayland programs.
//!
//! A [`Source`] has any number of screens, each of which becomes a tile. It reports them through
//! [`Event`]s, and hears back through each one's [`Screen`]. Nothing outside this folder knows which
//! source a picture came from. `tests.rs` has the smallest example.

pub mod camera;
pub mod console;
pub mod displif;
pub mod downscale;
#[cfg(test)]
pub mod tests;
pub mod vbva;

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use anyhow::Result;
use dormer_base::Waker;
use dormer_base::clock::{self, Time};
use dormer_config::Config;
use dormer_console::Leds;
pub use dormer_devices::Flip;
use dormer_devices::{Input, InputId, InputQueue};
use dormer_ipc::{FullStatus, TileKind};
use dormer_layout::{Identity, Placement, Rect, Rotation, TileId};
use dormer_pixels::{Damage, Picture};
use dormer_xen::DomainId;
use image::RgbaImage;

/// Every method runs on the compositor's loop, so none may block.
pub trait Source {
    /// Returns what has changed. The loop calls it once at the start, after each call of the source's
    /// waker, after a new config, and at the source's deadline.
    fn take_events(&mut self) -> Vec<Event>;

    /// When there will be events even if nothing calls the waker.
    fn deadline(&self) -> Option<Time> {
        None
    }

    fn apply_config(&mut self, _: &Config) {}

    /// Adds the source's own rows to the status. Its tiles are there already.
    fn describe(&self, _: &mut FullStatus) {}
}

/// What the compositor tells a source about one of its screens.
pub trait Screen {
    /// Gives the screen's first place on any output, after each change of layout.
    fn set_place(&self, _: Option<Placement>, _is_visible: bool) {}

    /// Says whether the screen is in a slot that is safety-critical or has a timeout. No change to
    /// its picture may then go unseen.
    fn set_watched(&self, _: bool) {}

    /// Says whether exact damage would save work. It would not for a picture that a device reads in
    /// place, or that is downscaled.
    fn set_wants_damage(&self, _: bool) {}

    /// Says that the flip with this number, and each before it, has been on the screen.
    fn presented(&self, _flip: u64) {}

    /// Asks for a picture of this moment, if the source can tell one from an older one.
    fn refresh(&self) -> Option<Refresh> {
        None
    }

    /// The screen's own keyboard and pointer. A guest's kbdif devices come as [`Event::Input`].
    fn input(&self) -> Option<&Arc<InputQueue>> {
        None
    }
}

/// Returns whether the tile has the picture that [`Screen::refresh`] has asked for.
pub type Refresh = Box<dyn Fn() -> bool>;

pub enum Event {
    /// The id comes from [`new_tile_id`].
    Screen(TileId, Change),
    /// A guest's input device has connected, or with `None` has gone.
    Input(InputId, Option<Arc<Input>>),
    /// An event for the subscribers on the control socket.
    Broadcast(dormer_ipc::Event),
}

pub enum Change {
    Added(ScreenInfo, Box<dyn Screen>),
    Info(ScreenInfo),
    Frame(Frame),
    Pointer(PointerInfo),
    Removed,
}

#[derive(Clone, PartialEq)]
pub struct ScreenInfo {
    /// The tile's name, which gets a number if it is taken.
    pub name: String,
    pub kind: TileKind,
    /// What the config's rules match.
    pub identity: Identity,
    /// The guest whose kbdif devices get the tile's input.
    pub domain: Option<DomainId>,
    /// The screen's size while it has no picture, if that is known.
    pub mode: Option<(i32, i32)>,
    /// The rotation that makes the picture upright.
    pub rotation: Rotation,
    /// A pixel's width over its height.
    pub pixel_aspect: f64,
    /// Whether "No signal" stands in for a missing picture.
    pub has_lost_signal: bool,
    pub is_console: bool,
    /// What the keyboard's lights show while the tile has it, if the guest says.
    pub leds: Option<Leds>,
}

impl ScreenInfo {
    pub fn new(name: String, kind: TileKind, identity: Identity, domain: Option<DomainId>) -> Self {
        let (mode, rotation, has_lost_signal, is_console, leds) = Default::default();
        Self {
            name,
            kind,
            identity,
            domain,
            mode,
            rotation,
            pixel_aspect: 1.0,
            has_lost_signal,
            is_console,
            leds,
        }
    }

    /// The name of the guest that the screen belongs to, and that pays for downscaling it.
    pub fn guest(&self) -> Option<&str> {
        let is_guests = self.domain.is_some() || self.is_console;
        self.name.split('/').next().filter(|_| is_guests)
    }
}

#[derive(Default)]
pub struct Frame {
    /// `None` while the screen is off.
    pub picture: Option<Picture>,
    /// Measured from the corner of the picture's crop.
    pub damage: Damage,
    /// Set if the source waits for [`Screen::presented`].
    pub flip: Option<Flip>,
}

#[derive(Default)]
pub struct PointerInfo {
    /// What the axes of the guest's absolute pointer span, measured from this screen's corner.
    pub desktop: Option<Rect>,
    /// The guest's hardware cursor. Without one, the guest draws its cursor into its picture.
    pub cursor: Option<Rc<CursorImage>>,
}

pub struct CursorImage {
    /// With premultiplied alpha.
    pub image: RgbaImage,
    pub hotspot: (u32, u32),
}

impl CursorImage {
    /// Takes blue, green, red and alpha for each pixel.
    pub fn from_bgra((width, height): (u32, u32), hotspot: (u32, u32), pixels: &[u8]) -> Self {
        let rgba = pixels.as_chunks().0.iter().flat_map(|&[b, g, r, a]| [r, g, b, a]).collect();
        let image =
            RgbaImage::from_raw(width, height, rgba).unwrap_or_else(|| RgbaImage::new(1, 1));
        Self { image, hotspot }
    }
}

/// The size to ask of a guest so that it fills a place. `None` if a crop counts on the size it has.
fn size_to_fill(place: Placement) -> Option<(u32, u32)> {
    let (width, height) = place.rotation.turn_size(place.area.size());
    place.crop.is_none().then_some((width.unsigned_abs(), height.unsigned_abs()))
}

/// Ids count up, so their order is the order of arrival.
pub fn new_tile_id() -> TileId {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    TileId(NEXT.fetch_add(1, Ordering::Relaxed))
}

/// The running sources, each with a flag that its waker sets.
pub struct Sources {
    all: Vec<(Box<dyn Source>, Arc<AtomicBool>)>,
    wake_loop: Waker,
}

impl Sources {
    pub fn new(wake_loop: Waker) -> Self {
        Self { all: Vec::new(), wake_loop }
    }

    /// Adds the source that `start` makes with its waker.
    pub fn start<S: Source + 'static>(
        &mut self,
        start: impl FnOnce(Waker) -> Result<S>,
    ) -> Result<()> {
        let is_woken = Arc::new(AtomicBool::new(true));
        let (flag, wake_loop) = (is_woken.clone(), self.wake_loop.clone());
        let source = start(Arc::new(move || {
            flag.store(true, Ordering::Release);
            wake_loop();
        }))?;
        self.all.push((Box::new(source), is_woken));
        Ok(())
    }

    /// Collects the events of the sources that are due. Returns `None` if none is.
    pub fn take_events(&mut self) -> Option<Vec<Event>> {
        let mut events = None::<Vec<_>>;
        for (source, is_woken) in &mut self.all {
            if is_woken.swap(false, Ordering::Acquire)
                || source.deadline().is_some_and(|deadline| deadline <= clock::now())
            {
                events.get_or_insert_default().extend(source.take_events());
            }
        }
        events
    }

    pub fn deadline(&self) -> Option<Time> {
        self.all.iter().filter_map(|(source, _)| source.deadline()).min()
    }

    pub fn apply_config(&mut self, config: &Config) {
        for (source, is_woken) in &mut self.all {
            source.apply_config(config);
            is_woken.store(true, Ordering::Release);
        }
    }

    pub fn describe(&self, status: &mut FullStatus) {
        self.all.iter().for_each(|(source, _)| source.describe(status));
    }
}

//! Tiles: everything that can be put on an output. A tile shows a window or a source's screen.

mod list;
mod screen;
mod stats;
#[cfg(test)]
mod tests;
mod window;

use std::time::Duration;

use dormer_base::clock::{self, Time};
use dormer_ipc::TileKind;
pub use dormer_layout::TileId;
use dormer_layout::{Identity, Rect, Rotation};
use dormer_xen::DomainId;

pub use self::list::Tiles;
pub use self::screen::SourceScreen;
use self::stats::FrameStats;
pub use self::window::{Shell, Use, Window, WindowState};
use crate::render::surface_tree;

/// A window or a source's screen, with its frame counts. Only [`Tiles`] can change one.
pub struct Tile {
    pub name: String,
    pub content: Content,
    pub latest: Version,
    /// How long the latest version took to get from its owner to the outputs.
    pub delay: Duration,
    /// The count of the newest version that its owner has been told is on the screen.
    pub completed: u64,
    /// When its owner was last told to draw another frame.
    pub released_at: Option<Time>,
    /// When a camera's next frame is expected.
    pub due: Option<Time>,
    /// When its owner last drew something, or else when the tile was added.
    pub drew_at: Time,
    /// Set when a slot's timeout passes, and cleared by the next frame.
    pub is_stalled: bool,
    /// Whether its frame callback is kept from it while it is hidden.
    pub is_held_back: bool,
    pub stats: FrameStats,
}

/// One state of a tile's picture.
#[derive(Clone, Copy, Debug, Default)]
pub struct Version {
    /// Goes up with each change to the picture.
    pub count: u64,
    /// The number of the source's frame that it shows.
    pub frame: u64,
    pub arrived: Time,
    /// When a camera took it.
    pub captured: Option<Time>,
    pub has_picture: bool,
}

pub enum Content {
    Screen(Box<SourceScreen>),
    Window(Box<Window>),
}

impl Tile {
    pub fn screen(&self) -> Option<&SourceScreen> {
        match &self.content {
            Content::Screen(screen) => Some(screen),
            Content::Window(_) => None,
        }
    }

    pub fn window(&self) -> Option<&Window> {
        match &self.content {
            Content::Window(window) => Some(window),
            Content::Screen(_) => None,
        }
    }

    pub fn kind(&self) -> TileKind {
        self.screen().map_or(TileKind::Window, |screen| screen.info.kind)
    }

    /// The guest whose screen this is.
    pub fn domain(&self) -> Option<DomainId> {
        self.screen()?.info.domain
    }

    /// Whether it is a window that stands for no guest.
    pub fn is_local_window(&self) -> bool {
        self.window().is_some_and(|window| window.identity().domain.is_none())
    }

    /// Whether it is a window that stands for a guest.
    pub fn is_guests_window(&self) -> bool {
        self.window().is_some() && !self.is_local_window()
    }

    pub fn is_console(&self) -> bool {
        self.screen().is_some_and(|screen| screen.info.is_console)
    }

    /// The rotation that makes its picture upright.
    pub fn rotation(&self) -> Rotation {
        self.screen().map(|screen| screen.info.rotation).unwrap_or_default()
    }

    /// The size that a part of its picture has in square pixels. It keeps its height.
    pub fn square_size(&self, part: Rect) -> (i32, i32) {
        let pixel_aspect = self.screen().map_or(1.0, |screen| screen.info.pixel_aspect);
        (((f64::from(part.width) * pixel_aspect).round() as i32).max(1), part.height)
    }

    /// The picture, in its owner's coordinates. `None` while it has nothing to show.
    pub fn bounds(&self) -> Option<Rect> {
        match &self.content {
            Content::Window(window) => window.bounds,
            Content::Screen(screen) => {
                let (width, height) = screen.stream.picture()?.size();
                Some(Rect::from_size((width as i32, height as i32)))
            }
        }
    }

    pub fn identity(&self) -> Identity {
        match &self.content {
            Content::Screen(screen) => screen.info.identity.clone(),
            Content::Window(window) => window.identity(),
        }
    }

    /// Makes the content's present state the latest version, which outputs then draw.
    fn publish(&mut self) {
        let now = clock::now();
        let (frame, arrived) = self.screen().map_or((0, now), |screen| screen.ready);
        let (count, has_picture) = (self.latest.count + 1, self.bounds().is_some());
        let captured = self.screen().and_then(|it| it.stream.picture()?.buffer.captured());
        self.due =
            captured.zip(self.latest.captured).map(|(new, old)| now + new.saturating_sub(old));
        (self.latest, self.delay) =
            (Version { count, frame, arrived, captured, has_picture }, now - arrived);
    }

    /// Tells the tile's owner that a version has been shown, so that it draws the next.
    fn complete(&mut self, version: Version, time: Time) {
        self.completed = version.count;
        if std::mem::take(&mut self.is_held_back) {
            self.drew_at = time;
        }
        let was_waiting = match &mut self.content {
            Content::Screen(screen) => screen.complete(version.frame),
            Content::Window(window) => surface_tree::send_frame_callbacks(&window.surface, time),
        };
        if was_waiting {
            self.released_at = Some(time);
        }
    }
}

//! What the compositor draws of its own: frames, the bar, overlays and the holding picture.

mod clock;
mod decorations;
mod fallback;
mod help;
mod notice;
mod overlay;
mod painter;
mod text;
mod widget;

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use dormer_base::Waker;
use dormer_base::clock::{Time, now};
use dormer_config::Config;
use image::RgbaImage;

use self::clock::Clock;
use self::decorations::Builder;
pub use self::help::keys_for;
pub use self::notice::{Notice, NoticeKind, Question};
pub use self::painter::to_sprite;
pub use self::widget::{CURSOR_SIZE, HOTSPOT, Widget};
use crate::output::{OutputId, Outputs};
use crate::tile::{TileId, Tiles};

pub const BAR_HEIGHT: i32 = 30;

/// A change shows when the layout is next recomputed.
pub struct Chrome {
    wake_loop: Waker,
    clock: Clock,
    pictures: Pictures,
    shows_help: bool,
    notice: Option<Notice>,
    sprites: BTreeMap<OutputId, Vec<decorations::Sprite>>,
}

/// The config's PNG files, with premultiplied alpha.
#[derive(Clone, Default)]
pub struct Pictures {
    pub holding: Option<Arc<RgbaImage>>,
    /// The slots' overlays and fallbacks.
    pub of_slots: Vec<Arc<RgbaImage>>,
}

/// What the decorations show.
pub struct Desktop<'a> {
    pub config: &'a Config,
    pub tiles: &'a Tiles,
    /// The tile that has the keyboard.
    pub keyboard: Option<TileId>,
    /// The tile that the pointer is locked to.
    pub pointer_lock: Option<TileId>,
    pub has_xen: bool,
    pub has_locker: bool,
}

impl Chrome {
    pub fn new(wake_loop: Waker) -> Self {
        let (clock, pictures, shows_help, notice, sprites) = Default::default();
        Self { wake_loop, clock, pictures, shows_help, notice, sprites }
    }

    pub fn set_pictures(&mut self, pictures: Pictures) {
        self.pictures = pictures;
    }

    pub fn set_notice(&mut self, notice: Option<Notice>) {
        self.notice = notice;
    }

    pub fn notice(&self) -> Option<&Notice> {
        self.notice.as_ref()
    }

    /// Follows the time and the fonts that have been found. Returns when something next changes.
    pub fn update(&mut self, tiles: &mut Tiles, has_bar: bool) -> Option<Time> {
        let has_new_fonts = text::take_fonts();
        if has_new_fonts {
            self.sprites.clear();
        }
        let has_expired = self.notice.take_if(|notice| notice.has_expired(tiles)).is_some();
        let (is_new_minute, rest) = has_bar.then(|| self.clock.update()).unzip();
        if has_new_fonts || has_expired || is_new_minute == Some(true) {
            tiles.invalidate_layout();
        }
        let minute = rest.map(|rest| now() + rest);
        self.notice.iter().flat_map(|notice| notice.until).chain(minute).min()
    }

    pub fn toggle_help(&mut self) {
        self.shows_help = !self.shows_help;
        self.notice.take_if(|notice| notice.is_on_screen());
    }

    /// Takes the list of keys or the notice off the screen, and returns the question if it was one.
    pub fn dismiss_overlays(&mut self, tiles: &mut Tiles) -> Option<Question> {
        let notice = self.notice.take_if(|notice| notice.is_on_screen());
        if mem::take(&mut self.shows_help) || notice.is_some() {
            tiles.invalidate_layout();
        }
        notice?.question()
    }

    pub fn decorate(&mut self, outputs: &mut Outputs, desktop: &Desktop) {
        let mut old = mem::take(&mut self.sprites);
        outputs.decorate(|id, output| {
            let old = old.remove(&id).unwrap_or_default();
            let (decorations, sprites) = Builder::new(self, desktop, output, old).build(id);
            self.sprites.insert(id, sprites);
            decorations
        });
        text::search_fonts(&self.wake_loop);
    }
}

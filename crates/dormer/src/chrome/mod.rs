//! What the compositor draws of its own: frames, the bar, overlays and the holding picture.

mod decorations;
mod help;
mod painter;
mod widget;

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use dormer_base::clock::{self, Time};
use dormer_config::Config;
use image::RgbaImage;

use self::decorations::Builder;
pub use self::painter::to_sprite;
pub use self::widget::{CURSOR_SIZE, HOTSPOT, Widget};
use crate::output::{OutputId, Outputs};
use crate::tile::{TileId, Tiles};

pub const BAR_HEIGHT: i32 = 30;

/// A change shows when the layout is next recomputed.
#[derive(Default)]
pub struct Chrome {
    holding_picture: Option<Arc<RgbaImage>>,
    shows_help: bool,
    notice: Option<Notice>,
    sprites: BTreeMap<OutputId, Vec<decorations::Sprite>>,
}

/// A fault of the config. It shows until the user has seen it, or until its time is up.
pub struct Notice {
    pub heading: &'static str,
    pub text: String,
    pub until: Option<Time>,
}

/// What the decorations show.
pub struct Desktop<'a> {
    pub config: &'a Config,
    pub tiles: &'a Tiles,
    /// The tile that has the keyboard.
    pub keyboard: Option<TileId>,
    /// The tile that the pointer is locked to.
    pub pointer_lock: Option<TileId>,
}

impl Chrome {
    pub fn set_holding_picture(&mut self, picture: Option<Arc<RgbaImage>>) {
        self.holding_picture = picture;
    }

    pub fn set_notice(&mut self, notice: Option<Notice>) {
        self.notice = notice;
    }

    /// Takes the notice down if its time is up, and otherwise returns that time.
    pub fn expire_notice(&mut self, tiles: &mut Tiles) -> Option<Time> {
        let until = self.notice.as_ref()?.until?;
        if until > clock::now() {
            return Some(until);
        }
        self.notice = None;
        tiles.invalidate_layout();
        None
    }

    pub fn toggle_help(&mut self) {
        (self.shows_help, self.notice) = (!self.shows_help, None);
    }

    /// Takes the list of keys or the notice off the screen, and returns whether there was one.
    pub fn dismiss_overlays(&mut self, tiles: &mut Tiles) -> bool {
        let had_one = mem::take(&mut self.shows_help) | self.notice.take().is_some();
        if had_one {
            tiles.invalidate_layout();
        }
        had_one
    }

    pub fn decorate(&mut self, outputs: &mut Outputs, desktop: &Desktop) {
        let mut old = mem::take(&mut self.sprites);
        outputs.decorate(|id, output| {
            let old = old.remove(&id).unwrap_or_default();
            let (decorations, sprites) = Builder::new(self, desktop, output, old).build(id);
            self.sprites.insert(id, sprites);
            decorations
        });
    }
}

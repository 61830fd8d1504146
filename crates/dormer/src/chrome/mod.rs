//! What the compositor draws of its own: frames, the bar, cards and the holding picture.

mod art;
mod help;
mod pen;

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use dormer_config::Command;
use dormer_layout::{Mode, Placement, Rect};
use image::RgbaImage;
use image::imageops::{self, FilterType};
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;

pub use self::art::{Art, CURSOR_SIZE, HOTSPOT};
use self::pen::Rgb;
pub use self::pen::to_sprite;
use crate::output::{Output, OutputId};
use crate::render::Item;
use crate::state::Dormer;
use crate::tile::{Content, Tile};

pub const BAR_HEIGHT: i32 = 30;
pub const DESKTOP: Color32F = Color32F::new(0.055, 0.06, 0.08, 1.0);

/// For domains that no rule gives a colour. Windows and cameras have ones that no domain gets by default.
const PALETTE: [Rgb; 8] = [
    [0xf2, 0x9e, 0x4c],
    [0x5c, 0xc9, 0x8a],
    [0x62, 0xa8, 0xf7],
    [0xc4, 0x8c, 0xf5],
    [0xf2, 0x7a, 0x8e],
    [0x4f, 0xcf, 0xd0],
    [0xe6, 0xcc, 0x5a],
    [0xa3, 0xcf, 0x5c],
];
const WINDOW_COLOUR: Rgb = [0xb4, 0xbc, 0xcf];
const CAMERA_COLOUR: Rgb = [0xe3, 0xdc, 0xcb];

#[derive(Clone, PartialEq)]
enum Motif {
    Art(Art),
    Holding(Arc<RgbaImage>),
}

/// One output's share, in three tiers.
#[derive(Default)]
pub struct Chrome {
    pub below: Vec<Item<'static>>,
    pub above: Vec<Item<'static>>,
    pub below_critical: Vec<Item<'static>>,
    /// What stands in for a camera without a picture, by the index of its view.
    pub stand_ins: BTreeMap<usize, Vec<Item<'static>>>,
    /// The bar's buttons, each with its workspace.
    pub buttons: Vec<(Rect, usize)>,
    /// What has been drawn, by motif, size and scale, so that little need be drawn again.
    sprites: Vec<Sprite>,
}

type Sprite = ((Motif, (i32, i32), f64), MemoryRenderBuffer);

fn is_holding_picture(((motif, ..), _): &Sprite) -> bool {
    matches!(motif, Motif::Holding(_))
}

struct Builder<'a> {
    state: &'a Dormer,
    output: &'a Output,
    old: Chrome,
    new: Chrome,
}

impl Dormer {
    pub fn decorate(&mut self) {
        for id in self.outputs.keys().copied().collect::<Vec<_>>() {
            let old = self
                .outputs
                .get_mut(&id)
                .map(|output| mem::take(&mut output.chrome))
                .unwrap_or_default();
            let chrome =
                Builder { state: self, output: &self.outputs[&id], old, new: Chrome::default() }
                    .build(id);
            self.outputs
                .entry(id)
                .and_modify(|output| (output.chrome, output.stale) = (chrome, true));
        }
    }
}

impl Builder<'_> {
    fn build(mut self, id: OutputId) -> Chrome {
        let (state, output) = (self.state, self.output);
        let is_tiled = state.config.layout.mode == Mode::Tiled;
        if state.config.bar && output.views.iter().all(|view| view.place.frame.is_some()) {
            self.bar(id);
        }
        for (index, view) in output.views.iter().enumerate() {
            let backdrop = Item::fill(view.place.area, Color32F::BLACK);
            let tile = view.place.tile.and_then(|tile| state.tiles.all.get(&tile));
            let lost = tile.and_then(Tile::camera).filter(|camera| camera.loss.is_some());
            if let Some(camera) = lost.filter(|_| view.projection.is_none()) {
                let notice = self.no_signal(&camera.config.name, view.place.area);
                self.new.stand_ins.insert(index, notice);
            }
            match tile {
                _ if view.place.safety_critical => self.new.below_critical.push(backdrop),
                Some(tile) if is_tiled => {
                    self.new.below.push(backdrop);
                    self.frame(tile, &view.place);
                }
                _ if view.projection.is_none() && state.config.layout.mode == Mode::Kiosk => {
                    self.holding_picture()
                }
                _ => {}
            }
        }
        let has_keyboard =
            state.layout.workspaces().iter().all(|it| !it.focused || it.output == Some(id));
        if let Some(notice) = state.notice.as_ref().filter(|_| has_keyboard) {
            let rows =
                notice.lines().take(1).map(|line| (String::new(), line.to_owned())).collect();
            self.card("The config was not reloaded", rows, true);
        } else if state.shows_help && has_keyboard {
            self.card("Keys", help::rows(&state.config.bindings), false);
        }
        // Scaling it is slow, and a guest can bring it back at will.
        if !self.new.sprites.iter().any(is_holding_picture) {
            self.new.sprites.extend(self.old.sprites.into_iter().filter(is_holding_picture));
        }
        self.new
    }

    fn frame(&mut self, tile: &Tile, place: &Placement) {
        let (Some(frame), state) = (place.frame, self.state) else { return };
        let size = || match tile.bounds() {
            Some(Rect { width, height, .. }) => format!("{width}×{height}"),
            None => "no picture".to_owned(),
        };
        let (name, detail, remark, fallback) = match &tile.content {
            Content::Window(window) => {
                (tile.name.clone(), window.title(), String::new(), WINDOW_COLOUR)
            }
            Content::Camera(_) => (tile.name.clone(), "camera".to_owned(), size(), CAMERA_COLOUR),
            Content::Guest(_) | Content::Vbva(_) => {
                let (domain, detail) = tile.name.split_once('/').unwrap_or_default();
                let release = help::keys_for(&state.config.bindings, &Command::ReleasePointer);
                let release = release.filter(|_| state.pointer.captor() == place.tile);
                let remark =
                    release.map_or_else(size, |keys| format!("{keys} releases the pointer"));
                // By name, so that a domain keeps its colour from boot to boot.
                let digest = domain
                    .bytes()
                    .fold(0usize, |sum, byte| sum.wrapping_mul(33) ^ usize::from(byte));
                (
                    domain.to_owned(),
                    detail.to_owned(),
                    remark,
                    PALETTE[digest % 251 % PALETTE.len()],
                )
            }
        };
        let identity = tile.identity();
        let ruled = state.config.colours.iter().find(|(wanted, _)| wanted.accepts(&identity));
        let colour = ruled.map_or(fallback, |(_, colour)| colour.0);
        let focused = state.keyboard.tile == place.tile;

        let (area, [r, g, b]) =
            (place.area, art::frame_colour(colour, focused).map(|it| f32::from(it) / 255.0));
        let sides = Rect { y: area.y, height: area.height, width: area.x - frame.x, ..frame };
        let bottom = Rect { y: area.bottom(), height: frame.bottom() - area.bottom(), ..frame };
        for border in [sides, Rect { x: area.right(), ..sides }, bottom] {
            self.new.below.push(Item::fill(border, Color32F::new(r, g, b, 1.0)));
        }
        let title = Motif::Art(Art::Title { name, detail, remark, colour, focused });
        let title = self.sprite(title, Rect { height: area.y - frame.y, ..frame });
        self.new.below.push(title);
    }

    fn bar(&mut self, id: OutputId) {
        let (state, output) = (self.state, self.output);
        let rect = Rect { height: output.to_pixels(BAR_HEIGHT), ..output.free_area() };
        let workspaces = state.layout.workspaces();
        for (index, workspace) in workspaces.iter().enumerate() {
            let (left, width) = art::pill(index);
            let (x, width) =
                (rect.x + output.to_pixels(left as i32), output.to_pixels(width as i32));
            self.new.buttons.push((Rect { x, width, ..rect }, workspace.number));
        }
        let here = workspaces.iter().find(|workspace| workspace.output == Some(id)).copied();
        let hint = help::keys_for(&state.config.bindings, &Command::Help)
            .map(|keys| format!("{keys} lists the keys"));
        let bar = self.sprite(
            Motif::Art(Art::Bar { workspaces, here, hint: hint.unwrap_or_default() }),
            rect,
        );
        self.new.below.push(bar);
    }

    fn card(&mut self, heading: &str, rows: Vec<(String, String)>, is_alarm: bool) {
        let ((width, height), area) = (art::card_size(heading, &rows), self.output.area());
        let [width, height] = [width, height].map(|side| self.output.to_pixels(side.ceil() as i32));
        let rect = area.fit((width.min(area.width), height.min(area.height)), 1.0);
        let card = self
            .sprite(Motif::Art(Art::Card { heading: heading.to_owned(), rows, is_alarm }), rect);
        self.new.above.push(card);
    }

    fn no_signal(&mut self, camera: &str, area: Rect) -> Vec<Item<'static>> {
        let (width, height) = art::NO_SIGNAL_SIZE;
        let [width, height] = [width, height].map(|side| self.output.to_pixels(side));
        let rect = area.fit((width.min(area.width), height.min(area.height)), 1.0);
        let notice = self.sprite(Motif::Art(Art::NoSignal { camera: camera.to_owned() }), rect);
        vec![Item::fill(area, Color32F::BLACK), notice]
    }

    fn holding_picture(&mut self) {
        if let Some(image) = &self.state.holding_picture {
            let rect = self
                .output
                .area()
                .fit((image.width() as i32, image.height() as i32), f64::INFINITY);
            let sprite = self.sprite(Motif::Holding(image.clone()), rect);
            self.new.below.push(sprite);
        }
    }

    fn sprite(&mut self, motif: Motif, rect: Rect) -> Item<'static> {
        let key = (motif, rect.size(), self.output.scale);
        let known = self
            .old
            .sprites
            .iter()
            .find(|(known, _)| *known == key)
            .map(|(_, buffer)| buffer.clone());
        let buffer = known.unwrap_or_else(|| match &key.0 {
            Motif::Art(art) => art.draw(rect.size(), self.output.scale),
            Motif::Holding(image) => {
                let scaled = imageops::resize(
                    &**image,
                    rect.width as u32,
                    rect.height as u32,
                    FilterType::Triangle,
                );
                pen::to_sprite(&scaled, scaled.dimensions())
            }
        });
        self.new.sprites.push((key, buffer.clone()));
        Item::Sprite { buffer, rect }
    }
}

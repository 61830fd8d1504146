//! Builds one output's decorations from its views.

use std::sync::Arc;

use dormer_config::Command;
use dormer_layout::{Identity, Mode, Placement, Rect};
use image::RgbaImage;
use smithay::backend::renderer::Color32F;
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;

use super::notice::NoticeKind;
use super::overlay::Overlay;
use super::painter::Rgb;
use super::widget::{self, Widget};
use super::{BAR_HEIGHT, Chrome, Desktop, Pictures, help};
use crate::output::{Decorations, Output, OutputId, View};
use crate::render::Item;
use crate::tile::{Content, Tile};

const BACKGROUND: Color32F = Color32F::new(0.055, 0.06, 0.08, 1.0);

/// Over a stalled picture. It has to stay readable, as it may hold the last warning lamps.
const DIMMING: Color32F = Color32F::new(0.0, 0.0, 0.0, 0.5);

/// The frame colours for domains that no rule gives one.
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
/// The height at the top of an output that a reply is centred in, in logical pixels.
const REPLY_ROOM: i32 = 240;

const WINDOW_COLOUR: Rgb = [0xb4, 0xbc, 0xcf];
const HOST_COLOUR: Rgb = [0xe3, 0xdc, 0xcb];

/// By name, so that a domain keeps its colour from boot to boot.
fn domain_colour(domain: &str) -> Rgb {
    let mix = |sum: usize, byte| sum.wrapping_mul(33) ^ usize::from(byte);
    PALETTE[domain.bytes().fold(0, mix) % 251 % PALETTE.len()]
}

#[derive(Clone, PartialEq)]
pub enum Image {
    Widget(Widget),
    Overlay(Overlay),
}

/// An image that has been drawn at a size and a scale.
pub type Sprite = ((Image, (i32, i32), f64), MemoryRenderBuffer);

fn picture_of(((image, ..), _): &Sprite) -> Option<&Arc<RgbaImage>> {
    match image {
        Image::Widget(_) => None,
        Image::Overlay(Overlay { picture, .. }) => Some(picture),
    }
}

pub struct Builder<'a> {
    chrome: &'a Chrome,
    desktop: &'a Desktop<'a>,
    output: &'a Output,
    old_sprites: Vec<Sprite>,
    sprites: Vec<Sprite>,
    new: Decorations,
}

impl<'a> Builder<'a> {
    /// The `old` sprites that have not changed are not drawn again.
    pub fn new(
        chrome: &'a Chrome,
        desktop: &'a Desktop,
        output: &'a Output,
        old: Vec<Sprite>,
    ) -> Self {
        let (sprites, new) = Default::default();
        Self { chrome, desktop, output, old_sprites: old, sprites, new }
    }

    pub fn build(mut self, id: OutputId) -> (Decorations, Vec<Sprite>) {
        let (desktop, output) = (self.desktop, self.output);
        let is_tiled = desktop.config.layout.mode == Mode::Tiled;
        self.new.background = if is_tiled { BACKGROUND } else { Color32F::BLACK };
        let is_locked = desktop.tiles.layout().is_locked();
        if !is_locked
            && desktop.config.bar
            && output.views.iter().all(|view| view.place.frame.is_some())
        {
            self.bar(id);
        }
        for (index, view) in output.views.iter().enumerate() {
            let backdrop = Item::fill(view.place.area, Color32F::BLACK);
            let tile = view.place.tile.and_then(|tile| desktop.tiles.get(tile));
            match view.projection {
                Some(projection) => self.mark_picture(index, view, tile, projection.target),
                None => self.stand_in(index, &view.place, tile),
            }
            match tile {
                _ if view.place.safety_critical => self.new.below_critical.push(backdrop),
                Some(tile) if view.place.is_dialog => {
                    let frame = self.frame(tile, &view.place);
                    self.new.behind.insert(index, [vec![backdrop], frame].concat());
                }
                Some(tile) if is_tiled => {
                    let frame = self.frame(tile, &view.place);
                    self.new.below.extend([backdrop].into_iter().chain(frame));
                }
                None if is_tiled => self.absent_guest(&view.place),
                _ if view.projection.is_none() && desktop.config.layout.mode == Mode::Kiosk => {
                    self.holding_picture()
                }
                _ => {}
            }
        }
        let workspaces = desktop.tiles.layout().workspaces();
        let has_keyboard = workspaces.iter().all(|it| !it.focused || it.output == Some(id));
        let (bindings, notice) = (&desktop.config.bindings, self.chrome.notice.as_ref());
        let whole = output.area();
        let room = desktop.tiles.layout().room(id, whole).unwrap_or(whole);
        let overlay = match notice.filter(|it| has_keyboard && it.is_on_screen()) {
            Some(it) => {
                // A reply stays clear of the place where the user is about to paste.
                let top = Rect { height: room.height.min(output.to_pixels(REPLY_ROOM)), ..room };
                let area = if it.kind == NoticeKind::Reply { top } else { room };
                Some(self.overlay(&it.heading, it.rows.clone(), it.kind == NoticeKind::Fault, area))
            }
            None if is_locked && !desktop.has_locker => {
                let advice = format!("Press a key to start {}.", desktop.config.session.locker());
                Some(self.overlay(
                    "The screen is locked",
                    vec![(String::new(), advice)],
                    false,
                    room,
                ))
            }
            None if self.chrome.shows_help && has_keyboard => {
                Some(self.overlay("Keys", help::rows(bindings), false, room))
            }
            None => None,
        };
        if overlay.is_none() && is_tiled && has_keyboard && !is_locked && output.views.is_empty() {
            let steps = self.overlay(
                "Nothing is open here",
                help::first_steps(bindings, desktop.has_xen),
                false,
                room,
            );
            self.new.below.push(steps);
        }
        self.new.above.extend(overlay);
        // Scaling a picture is slow, and a guest or the reverse gear can bring it back at any time.
        let Pictures { holding, of_slots } = &self.chrome.pictures;
        for picture in holding.iter().chain(of_slots) {
            let shows_it =
                |sprite: &Sprite| picture_of(sprite).is_some_and(|it| Arc::ptr_eq(it, picture));
            if !self.sprites.iter().any(shows_it) {
                self.sprites.extend(self.old_sprites.extract_if(.., |it| shows_it(it)));
            }
        }
        (self.new, self.sprites)
    }

    /// Puts the slot's overlay on a picture, and the mark of a stall.
    fn mark_picture(&mut self, index: usize, view: &View, tile: Option<&Tile>, picture: Rect) {
        let mut items = Vec::new();
        if let Some(overlay) =
            view.place.overlay.and_then(|it| self.chrome.pictures.of_slots.get(it))
        {
            items.push(self.sprite(Image::Overlay(Overlay::new(overlay, &view.place)), picture));
        }
        if view.is_stalled
            && let Some(tile) = tile
        {
            let height = self.output.to_pixels(widget::STALL_HEIGHT).min(picture.height);
            let band = Image::Widget(Widget::Stall { tile: tile.name.clone() });
            items.push(Item::fill(picture, DIMMING));
            items.push(self.sprite(band, Rect { height, ..picture }));
        }
        self.new.in_front.insert(index, items);
    }

    /// Shows the slot's fallback in a place that has no picture, or says that a camera has no signal.
    fn stand_in(&mut self, index: usize, place: &Placement, tile: Option<&Tile>) {
        let lost = tile.and_then(Tile::screen).filter(|screen| screen.info.has_lost_signal);
        if let Some(picture) = place.fallback.and_then(|it| self.chrome.pictures.of_slots.get(it)) {
            let size = place.rotation.turn_size((picture.width() as i32, picture.height() as i32));
            let image = Image::Overlay(Overlay::new(picture, place));
            let fallback = self.sprite(image, place.area.fit(size, f64::INFINITY));
            self.new.behind.insert(index, vec![fallback]);
        } else if let Some(screen) = lost {
            let notice = Widget::NoSignal { camera: screen.info.name.clone() };
            let notice = self.centred(notice, widget::NO_SIGNAL_SIZE, place.area);
            self.new.behind.insert(index, vec![Item::fill(place.area, Color32F::BLACK), notice]);
        }
    }

    /// The empty frame of a guest that went while it had the keyboard.
    fn absent_guest(&mut self, place: &Placement) {
        let Some(tile) = self.desktop.tiles.layout().awaited() else { return };
        let name = tile.identity.domain.clone().unwrap_or_default();
        let advice = "Keys go nowhere until it is back, or until you pick another tile.";
        let close = help::keys_for(&self.desktop.config.bindings, &Command::Close);
        let close = close.map(|keys| (keys, "Remove this frame".to_owned()));
        let rows = [(String::new(), advice.to_owned())].into_iter().chain(close).collect();
        let notice = self.overlay(&format!("{name} has gone"), rows, false, place.area);
        let colour = domain_colour(&name);
        let frame = self.frame_of(
            place,
            &tile.identity,
            [name, String::new(), "no picture".into()],
            colour,
        );
        let backdrop = Item::fill(place.area, Color32F::BLACK);
        self.new.below.extend([backdrop, notice].into_iter().chain(frame));
    }

    fn frame(&mut self, tile: &Tile, place: &Placement) -> Vec<Item<'static>> {
        let size = || match tile.bounds() {
            Some(Rect { width, height, .. }) => format!("{width}×{height}"),
            None => "no picture".to_owned(),
        };
        let (identity, guest) = (tile.identity(), tile.name.split_once('/').unwrap_or_default());
        let (name, detail, remark, fallback) = match &tile.content {
            Content::Window(window) => match &identity.domain {
                Some(domain) => (domain.clone(), window.title(), size(), domain_colour(domain)),
                None if place.is_dialog => {
                    (window.title(), String::new(), String::new(), WINDOW_COLOUR)
                }
                None => (tile.name.clone(), window.title(), String::new(), WINDOW_COLOUR),
            },
            Content::Screen(screen) if screen.info.guest().is_none() => {
                let kind = format!("{:?}", screen.info.kind).to_lowercase();
                (tile.name.clone(), kind, size(), HOST_COLOUR)
            }
            Content::Screen(_) => (guest.0.into(), guest.1.into(), size(), domain_colour(guest.0)),
        };
        self.frame_of(place, &identity, [name, detail, remark], fallback)
    }

    /// A rule's colour comes before `fallback`.
    fn frame_of(
        &mut self,
        place: &Placement,
        identity: &Identity,
        [name, detail, remark]: [String; 3],
        fallback: Rgb,
    ) -> Vec<Item<'static>> {
        let (Some(frame), desktop) = (place.frame, self.desktop) else { return Vec::new() };
        let release = help::keys_for(&desktop.config.bindings, &Command::ReleasePointer);
        let release =
            release.filter(|_| place.tile.is_some() && desktop.pointer_lock == place.tile);
        let remark = release.map_or(remark, |keys| format!("{keys} releases the pointer"));
        let ruled = desktop.config.colours.iter().find(|(wanted, _)| wanted.accepts(identity));
        let colour = ruled.map_or(fallback, |(_, colour)| colour.0);
        let focused = desktop.keyboard == place.tile;

        let (area, [r, g, b]) =
            (place.area, widget::frame_colour(colour, focused).map(|it| f32::from(it) / 255.0));
        let sides = Rect { y: area.y, height: area.height, width: area.x - frame.x, ..frame };
        let bottom = Rect { y: area.bottom(), height: frame.bottom() - area.bottom(), ..frame };
        let borders = [sides, Rect { x: area.right(), ..sides }, bottom];
        let borders = borders.map(|border| Item::fill(border, Color32F::new(r, g, b, 1.0)));
        let is_urgent = place.tile.is_some_and(|tile| desktop.tiles.layout().is_urgent(tile));
        let title = Widget::Title { name, detail, remark, colour, focused, is_urgent };
        let title = self.sprite(Image::Widget(title), Rect { height: area.y - frame.y, ..frame });
        borders.into_iter().chain([title]).collect()
    }

    fn bar(&mut self, id: OutputId) {
        let (desktop, output) = (self.desktop, self.output);
        let rect = Rect { height: output.to_pixels(BAR_HEIGHT), ..output.free_area() };
        let workspaces = desktop.tiles.layout().workspaces();
        for (index, workspace) in workspaces.iter().enumerate() {
            let (left, width) = widget::pill(index);
            let (x, width) =
                (rect.x + output.to_pixels(left as i32), output.to_pixels(width as i32));
            self.new.buttons.push((Rect { x, width, ..rect }, workspace.number));
        }
        let here = workspaces.iter().find(|workspace| workspace.output == Some(id)).copied();
        let keys = help::keys_for(&desktop.config.bindings, &Command::Help);
        let hint = keys.map(|keys| format!("{keys} lists the keys")).unwrap_or_default();
        let clock = self.chrome.clock.text.clone();
        let bar = self.sprite(Image::Widget(Widget::Bar { workspaces, here, hint, clock }), rect);
        self.new.below.push(bar);
    }

    fn overlay(
        &mut self,
        heading: &str,
        rows: Vec<(String, String)>,
        is_alarm: bool,
        area: Rect,
    ) -> Item<'static> {
        let size = widget::overlay_size(heading, &rows);
        let overlay = Widget::Overlay { heading: heading.to_owned(), rows, is_alarm };
        self.centred(overlay, size, area)
    }

    /// Draws a widget in the middle of `area`. Its size is in logical pixels.
    fn centred(&mut self, widget: Widget, size: (i32, i32), area: Rect) -> Item<'static> {
        let [width, height] = [size.0, size.1].map(|side| self.output.to_pixels(side));
        let rect = area.fit((width.min(area.width), height.min(area.height)), 1.0);
        self.sprite(Image::Widget(widget), rect)
    }

    fn holding_picture(&mut self) {
        if let Some(image) = &self.chrome.pictures.holding {
            let size = (image.width() as i32, image.height() as i32);
            let rect = self.output.area().fit(size, f64::INFINITY);
            let sprite = self.sprite(Image::Overlay(Overlay::upright(image)), rect);
            self.new.below.push(sprite);
        }
    }

    fn sprite(&mut self, image: Image, rect: Rect) -> Item<'static> {
        let key = (image, rect.size(), self.output.scale);
        let known = self.old_sprites.iter().find(|(known, _)| *known == key);
        let buffer = known.map(|(_, buffer)| buffer.clone()).unwrap_or_else(|| match &key.0 {
            Image::Widget(widget) => widget.draw(rect.size(), self.output.scale),
            Image::Overlay(overlay) => overlay.draw(rect.size()),
        });
        self.sprites.push((key, buffer.clone()));
        Item::Sprite { buffer, rect }
    }
}

//! Cursors from an Xcursor theme.

use std::collections::HashMap;
use std::{env, fs};

use dormer_config::CursorTheme;
use dormer_layout::Rect;
use smithay::backend::allocator::Fourcc;
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;
use smithay::input::pointer::CursorIcon;
use smithay::utils::Transform;
use xcursor::parser::{Image, parse_xcursor};

const DEFAULT_SIZE: u32 = 24;

/// A picture, and where it is when the pointer is at zero.
pub type Sprite = (MemoryRenderBuffer, Rect);

#[derive(Default)]
pub struct Theme {
    settings: CursorTheme,
    /// By the size in pixels. `None` where the theme has no such cursor.
    sprites: HashMap<(CursorIcon, u32), Option<Sprite>>,
}

impl Theme {
    /// `None` if there is no theme. An animated cursor stays at its first frame.
    pub fn sprite(
        &mut self,
        settings: &CursorTheme,
        icon: CursorIcon,
        scale: f64,
    ) -> Option<Sprite> {
        if self.settings != *settings {
            *self = Self { settings: settings.clone(), sprites: HashMap::new() };
        }
        let size = (f64::from(size(settings)) * scale) as u32;
        let load = || {
            let image =
                load(settings, icon, size).or_else(|| load(settings, CursorIcon::Default, size))?;
            let [x, y, width, height] =
                [image.xhot, image.yhot, image.width, image.height].map(|it| it as i32);
            // Despite their name, these are the file's own bytes, with blue first.
            let (pixels, format) = (&image.pixels_rgba, Fourcc::Argb8888);
            let buffer = MemoryRenderBuffer::from_slice(
                pixels,
                format,
                (width, height),
                1,
                Transform::Normal,
                None,
            );
            Some((buffer, Rect { x: -x, y: -y, width, height }))
        };
        self.sprites.entry((icon, size)).or_insert_with(load).clone()
    }
}

pub fn size(settings: &CursorTheme) -> u32 {
    settings.size.or_else(|| env::var("XCURSOR_SIZE").ok()?.parse().ok()).unwrap_or(DEFAULT_SIZE)
}

/// The theme's cursor of the nearest size.
pub fn load(settings: &CursorTheme, icon: CursorIcon, size: u32) -> Option<Image> {
    let name = settings.name.clone().or_else(|| env::var("XCURSOR_THEME").ok());
    let theme = xcursor::CursorTheme::load(name.as_deref().unwrap_or("default"));
    // The theme's own cursor under an old name is better than one that it inherits.
    let names = [icon.name()].into_iter().chain(icon.alt_names().iter().copied());
    let (path, _) =
        names.flat_map(|name| theme.load_icon_with_depth(name)).min_by_key(|it| it.1)?;
    let images = parse_xcursor(&fs::read(path).ok()?)?;
    images.into_iter().min_by_key(|image| image.size.abs_diff(size))
}

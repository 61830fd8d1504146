//! A changing picture in memory that is not a Wayland program's: a guest's or a camera's.

use std::sync::Arc;

use dormer_pixels::{Rect, View};
use smithay::backend::renderer::element::Id;
use smithay::backend::renderer::utils::DamageBag;
use smithay::utils::Buffer;

use crate::render::geometry::signed;

/// With its identity and history, for renderers to track.
pub struct Feed {
    pub id: Id,
    pub picture: Option<Picture>,
    /// Relative to the picture's crop.
    pub damage: DamageBag<i32, Buffer>,
}

pub struct Picture {
    pub pixels: Pixels,
    /// The part to show. Within the pixels, and not empty.
    pub crop: Rect,
    pub is_mirrored: bool,
}

#[derive(Clone)]
pub enum Pixels {
    Guest(Arc<dormer_devices::Framebuffer>),
    Miniature(Arc<dormer_devices::Miniature>),
    Camera(Arc<dormer_capture::Frame>),
    Vbva(Arc<dormer_vbva::Frame>),
}

impl Default for Feed {
    fn default() -> Self {
        Self { id: Id::new(), picture: None, damage: DamageBag::default() }
    }
}

impl Feed {
    pub fn show(&mut self, picture: Option<Picture>, damage: impl IntoIterator<Item = Rect>) {
        self.damage.add(damage.into_iter().map(signed));
        self.picture = picture;
    }
}

impl Picture {
    pub fn whole(pixels: Pixels) -> Self {
        Self { crop: pixels.view().layout().area(), pixels, is_mirrored: false }
    }
}

impl Pixels {
    pub fn view(&self) -> View<'_> {
        match self {
            Self::Guest(framebuffer) => framebuffer.view(),
            Self::Miniature(miniature) => miniature.view(),
            Self::Camera(frame) => frame.view(),
            Self::Vbva(frame) => frame.view(),
        }
    }
}

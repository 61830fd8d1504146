//! A picture of the config's: an overlay such as parking guide lines, a fallback or the holding picture.

use std::sync::Arc;

use dormer_layout::{Placement, Rotation};
use dormer_pixels::{Format, Layout, View};
use image::{RgbaImage, imageops};
use smithay::backend::renderer::element::memory::MemoryRenderBuffer;

use super::painter::to_sprite;

#[derive(Clone, PartialEq)]
pub struct Overlay {
    pub picture: Arc<RgbaImage>,
    rotation: Rotation,
    opacity: f32,
}

impl Overlay {
    pub fn new(picture: &Arc<RgbaImage>, place: &Placement) -> Self {
        Self { picture: picture.clone(), rotation: place.rotation, opacity: place.opacity }
    }

    pub fn upright(picture: &Arc<RgbaImage>) -> Self {
        Self { picture: picture.clone(), rotation: Rotation::None, opacity: 1.0 }
    }

    /// Scales with the SIMD kernels, because the first frame in reverse gear waits for this.
    pub fn draw(&self, (width, height): (i32, i32)) -> MemoryRenderBuffer {
        let mut turned = match self.rotation {
            Rotation::None => (*self.picture).clone(),
            Rotation::Quarter => imageops::rotate90(&*self.picture),
            Rotation::Half => imageops::rotate180(&*self.picture),
            Rotation::ThreeQuarters => imageops::rotate270(&*self.picture),
        };
        // Scaling treats all four channels alike, so their order does not matter.
        let from = Layout::packed(Format::Argb8888, turned.width(), turned.height());
        let to = Layout::packed(Format::Xrgb8888, width as u32, height as u32);
        let mut scaled = vec![0; to.size()];
        let views =
            (View::new((&mut *turned).into(), from), View::new(scaled.as_mut_slice().into(), to));
        if let (Ok(source), Ok(target)) = views {
            dormer_pixels::draw(&source, from.area(), &target, to.area(), to.area());
        }
        if self.opacity < 1.0 {
            scaled.iter_mut().for_each(|byte| *byte = (f32::from(*byte) * self.opacity) as u8);
        }
        to_sprite(&scaled, (to.width, to.height))
    }
}

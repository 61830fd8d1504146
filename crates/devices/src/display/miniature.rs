//! Shrinks a large picture on its guest's thread, so that what the compositor's loop spends on a
//! tile is set by the tile's size on the screen, and not by the guest.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use dormer_pixels::{Format, Layout, Rect, View};
use dormer_xen::Mapping;

use super::Picture;
use crate::device::Context;

/// What the compositor wants of a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reduction {
    /// Measured from the corner of the picture's crop.
    pub source: Rect,
    pub size: (u32, u32),
}

/// A picture at the size that it is shown at. Nothing writes to it while the compositor has it.
pub struct Miniature {
    pub reduction: Reduction,
    format: Format,
    memory: Mapping,
}

impl Miniature {
    pub fn view(&self) -> View<'_> {
        self.view_as(self.format)
    }

    fn view_as(&self, format: Format) -> View<'_> {
        let (width, height) = self.reduction.size;
        View::new(self.memory.bytes(), Layout::packed(format, width, height))
            .expect("its memory was made for its size")
    }
}

#[derive(Default)]
pub struct Shrinker {
    pub current: Option<Arc<Miniature>>,
    /// The picture has changed since `current` was made.
    pub is_stale: bool,
    pub shrunk_at: Option<Instant>,
    /// The compositor holds one and its mailbox another, so there are three at most.
    made: Vec<Arc<Miniature>>,
}

impl Shrinker {
    /// Makes a new miniature if one is needed and the guest's share of pixels allows, and returns
    /// whether it did.
    pub fn refresh(
        &mut self,
        context: &mut Context,
        picture: &Picture,
        reduction: Reduction,
    ) -> io::Result<bool> {
        if !self.is_stale && self.current.as_ref().is_some_and(|it| it.reduction == reduction) {
            return Ok(false);
        }
        if let Err(retry) = context.shrinking.take(context.now) {
            context.wake_at(retry);
            return Ok(false);
        }
        let pixels = reduction.source.width.saturating_mul(reduction.source.height);
        context.shrinking.charge(pixels / context.host.policy().megapixels_per_second);
        self.current = Some(self.shrink(picture, reduction)?);
        (self.is_stale, self.shrunk_at) = (false, Some(context.now));
        Ok(true)
    }

    fn shrink(&mut self, picture: &Picture, reduction: Reduction) -> io::Result<Arc<Miniature>> {
        let Reduction { source, size: (width, height) } = reduction;
        let original = picture.framebuffer.view();
        let format =
            if original.layout().format.has_alpha() { Format::Argb8888 } else { Format::Xrgb8888 };
        self.made.retain(|it| (it.reduction, it.format) == (reduction, format));
        let miniature = match self.made.iter_mut().position(|it| Arc::get_mut(it).is_some()) {
            Some(unused) => self.made[unused].clone(),
            None => {
                let memory = Mapping::anonymous(Layout::packed(format, width, height).size())?;
                self.made.push_mut(Arc::new(Miniature { reduction, format, memory })).clone()
            }
        };
        let source = Rect { x: picture.crop.x + source.x, y: picture.crop.y + source.y, ..source };
        let target = miniature.view_as(Format::Xrgb8888);
        let whole = target.layout().area();
        dormer_pixels::draw(&original, source, &target, whole, whole);
        Ok(miniature)
    }
}

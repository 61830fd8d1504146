//! Shrinks a large picture on its guest's thread, so that what the compositor's loop spends on a
//! tile is set by the tile's size on the screen, and not by the guest.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use dormer_pixels::{Format, Layout, Rect, View};
use dormer_xen::Mapping;

use super::Picture;
use crate::Policy;
use crate::device::Context;

/// What the compositor wants of a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reduction {
    /// Measured from the corner of the picture's crop.
    pub source: Rect,
    pub size: (u32, u32),
}

impl Reduction {
    /// How much of a guest's share one miniature takes.
    pub fn cost_in_microseconds(&self, policy: Policy) -> u32 {
        self.source.width.saturating_mul(self.source.height) / policy.megapixels_per_second
    }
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

/// The miniatures of one picture, whose memory is used again once nobody else holds them.
#[derive(Default)]
pub struct MiniaturePool(Vec<Arc<Miniature>>);

impl MiniaturePool {
    pub fn shrink(
        &mut self,
        original: &View,
        crop: Rect,
        reduction: Reduction,
    ) -> io::Result<Arc<Miniature>> {
        let Reduction { source, size: (width, height) } = reduction;
        let format =
            if original.layout().format.has_alpha() { Format::Argb8888 } else { Format::Xrgb8888 };
        self.0.retain(|it| (it.reduction, it.format) == (reduction, format));
        let miniature = match self.0.iter_mut().position(|it| Arc::get_mut(it).is_some()) {
            Some(unused) => self.0[unused].clone(),
            None => {
                let memory = Mapping::anonymous(Layout::packed(format, width, height).size())?;
                self.0.push_mut(Arc::new(Miniature { reduction, format, memory })).clone()
            }
        };
        let source = Rect { x: crop.x + source.x, y: crop.y + source.y, ..source };
        let target = miniature.view_as(Format::Xrgb8888);
        let whole = target.layout().area();
        dormer_pixels::draw(original, source, &target, whole, whole);
        Ok(miniature)
    }
}

#[derive(Default)]
pub struct Shrinker {
    pub current: Option<Arc<Miniature>>,
    /// The picture has changed since `current` was made.
    pub is_stale: bool,
    pub shrunk_at: Option<Instant>,
    /// The compositor holds one and its mailbox another, so there are three at most.
    pool: MiniaturePool,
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
        context.shrinking.charge(reduction.cost_in_microseconds(context.host.policy()));
        self.current =
            Some(self.pool.shrink(&picture.framebuffer.view(), picture.crop, reduction)?);
        (self.is_stale, self.shrunk_at) = (false, Some(context.now));
        Ok(true)
    }
}

//! The sizes that we would like the screens to have, and the interrupt that announces new ones.

use zerocopy::IntoBytes;

use super::Fault;
use crate::vram::{BadRange, Vram};
use crate::wire::{
    AREA_SIZE, CAPS_IRQ, CAPS_VIDEO_MODE_HINTS, HOST_FLAG_HOTPLUG, HOST_FLAG_IRQ, HOST_FLAGS_SIZE,
    MODE_HINT_MAGIC, ModeHint,
};
use crate::{BYTES_PER_PIXEL, Size};

const FIRST_SIZE: Size = (1024, 768);
/// Linux's smallest standard mode. Its console keeps the size of the first hint, and if that is
/// smaller than this, a later and larger hint leaves it no mode at all.
const LEAST_SIZE: Size = (640, 480);
const MAX_SIDE: u32 = 8192;
/// Linux rounds a width down to this. If we did not, it would misplace the next screen.
const WIDTH_STEP: u32 = 8;
/// One on show, one being drawn, and the console's or a third.
const BUFFERS_PER_SCREEN: u32 = 3;
const LISTENING: u32 = CAPS_IRQ | CAPS_VIDEO_MODE_HINTS;

pub struct Hints<'a> {
    vram: Vram<'a>,
    sizes: Vec<Size>,
    caps: u32,
    flags_at: Option<u64>,
    /// The guest has neither read the newest sizes nor been interrupted for them.
    is_fresh: bool,
    is_raised: bool,
}

impl<'a> Hints<'a> {
    pub fn new(vram: Vram<'a>, screens: usize) -> Self {
        let sizes = vec![FIRST_SIZE; screens];
        Self { vram, sizes, caps: 0, flags_at: None, is_fresh: false, is_raised: false }
    }

    pub fn is_raised(&self) -> bool {
        self.is_raised
    }

    pub fn set(&mut self, screen: usize, size: Size) -> Result<(), Fault> {
        let size = self.fit(size);
        self.is_fresh |= std::mem::replace(&mut self.sizes[screen], size) != size;
        self.announce()
    }

    pub fn set_caps(&mut self, caps: u32) -> Result<(), Fault> {
        self.caps = caps;
        self.announce()
    }

    pub fn set_flags_location(&mut self, offset: u64) -> Result<(), Fault> {
        self.vram.range(offset, HOST_FLAGS_SIZE.into())?;
        if !offset.is_multiple_of(4) {
            return Err(BadRange::Unaligned(offset).into());
        }
        self.flags_at = Some(offset);
        self.announce()
    }

    pub fn acknowledge(&mut self) -> Result<(), Fault> {
        self.is_raised = false;
        self.announce()
    }

    /// The driver has gone, and would leave an interrupt unanswered for ever.
    pub fn forget_driver(&mut self) -> Result<(), Fault> {
        self.caps = 0;
        self.acknowledge()?;
        self.flags_at = None;
        Ok(())
    }

    /// Fills in the guest's array. The screens lie left to right.
    pub fn answer(&mut self, entries: &mut [u8], entry_size: usize) {
        self.is_fresh = false;
        entries.fill(0xff);
        let mut dx = 0;
        for (entry, &(cx, cy)) in entries.chunks_mut(entry_size.max(1)).zip(&self.sizes) {
            let (magic, bpp) = (MODE_HINT_MAGIC, 8 * BYTES_PER_PIXEL);
            let hint = ModeHint { magic, cx, cy, bpp, display: !0, dx, dy: 0, enabled: 1 };
            entry.iter_mut().zip(hint.as_bytes()).for_each(|(to, &from)| *to = from);
            dx += cx;
        }
    }

    fn announce(&mut self) -> Result<(), Fault> {
        let Some(flags_at) = self.flags_at else { return Ok(()) };
        if self.is_fresh && !self.is_raised && self.caps & LISTENING == LISTENING {
            (self.is_fresh, self.is_raised) = (false, true);
        }
        let flags = if self.is_raised { HOST_FLAG_IRQ | HOST_FLAG_HOTPLUG } else { 0 };
        Ok(self.vram.store(flags_at, flags)?)
    }

    /// Scales a size to lie between the least and one screen's share of video memory. Only a
    /// sliver, which cannot do both, loses its proportions.
    fn fit(&self, (width, height): Size) -> Size {
        let screens = self.sizes.len() as u32;
        let framebuffers = self.vram.size().saturating_sub(AREA_SIZE * (screens + 1));
        let pixels = framebuffers / screens / BUFFERS_PER_SCREEN / BYTES_PER_PIXEL;
        let (width, height) = (f64::from(width.max(1)), f64::from(height.max(1)));
        let least = (f64::from(LEAST_SIZE.0) / width).max(f64::from(LEAST_SIZE.1) / height);
        let scale = least.max(1.0).min((f64::from(pixels) / (width * height)).sqrt());
        let side = |side: f64, least: u32, other: u32| {
            ((side * scale) as u32).min(pixels / other).clamp(least, MAX_SIDE)
        };
        let width = side(width, LEAST_SIZE.0, LEAST_SIZE.1) / WIDTH_STEP * WIDTH_STEP;
        (width, side(height, LEAST_SIZE.1, LEAST_SIZE.0))
    }
}

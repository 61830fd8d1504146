//! One screen: where its pixels are, and what the guest has said about changing them.

use std::mem;

use dormer_pixels::{Format, Layout};

use super::Fault;
use super::ring::Ring;
use crate::vram::Vram;
use crate::wire::{InfoScreen, SCREEN_F_BLANK, SCREEN_F_BLANK2, SCREEN_F_DISABLED};
use crate::{BYTES_PER_PIXEL, Size};
use dormer_pixels::Damage;

pub const DARK_FLAGS: u16 = SCREEN_F_DISABLED | SCREEN_F_BLANK | SCREEN_F_BLANK2;

/// A picture that is known to lie within video memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode {
    pub layout: Layout,
    /// Its corner in the guest's framebuffer, from whose corner records are measured.
    pan: (i64, i64),
}

impl Mode {
    /// `None` if the screen is blank or disabled, in which case its geometry can be anything.
    pub fn new(info: &InfoScreen, view_offset: u32, vram: Vram) -> Result<Option<Self>, Fault> {
        if info.flags & DARK_FLAGS != 0 {
            return Ok(None);
        }
        if u32::from(info.bits_per_pixel) != 8 * BYTES_PER_PIXEL {
            return Err(Fault::Depth(info.bits_per_pixel));
        }
        let layout = Layout {
            stride: info.line_size as usize,
            offset: view_offset as usize + info.start_offset as usize,
            ..Layout::packed(Format::Xrgb8888, info.width, info.height)
        };
        layout.check(vram.size() as usize)?;
        let (row, rest) = (info.start_offset / info.line_size, info.start_offset % info.line_size);
        Ok(Some(Self { layout, pan: ((rest / BYTES_PER_PIXEL).into(), row.into()) }))
    }

    pub fn size(&self) -> Size {
        (self.layout.width, self.layout.height)
    }

    pub fn bytes(&self) -> u64 {
        u64::from(self.layout.width * self.layout.height * BYTES_PER_PIXEL)
    }
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Change {
    pub damage: Damage,
    /// The guest updated the screen without saying where, so any pixel may differ.
    pub is_unbounded: bool,
}

#[derive(Default)]
pub struct Screen<'a> {
    pub origin: (i32, i32),
    /// Counts from the next INFO_SCREEN on, as the old geometry need not fit it.
    pub(super) view_offset: u32,
    mode: Option<Mode>,
    ring: Option<Ring<'a>>,
    change: Change,
    /// Linux announces each update with INFO_SCREEN, and only then writes its records, if any.
    awaits_records: bool,
}

impl<'a> Screen<'a> {
    pub fn mode(&self) -> Option<Mode> {
        self.mode
    }

    pub fn size(&self) -> Option<Size> {
        self.mode.as_ref().map(Mode::size)
    }

    pub fn has_changes(&self) -> bool {
        self.awaits_records || self.change != Change::default()
    }

    /// What has changed since the last call, as far as the ring has been drained.
    pub fn take_change(&mut self) -> Change {
        self.change.is_unbounded |= mem::take(&mut self.awaits_records);
        mem::take(&mut self.change)
    }

    /// Starts an update. The last one's records must have been drained.
    pub(super) fn show(&mut self, mode: Option<Mode>) {
        if mode == self.mode {
            self.change.is_unbounded |= mem::replace(&mut self.awaits_records, true);
        } else {
            self.mode = mode;
            self.change = Change { damage: Damage::default(), is_unbounded: true };
        }
    }

    pub(super) fn enable_ring(&mut self, vram: Vram<'a>, base: u64) -> Result<(), Fault> {
        self.ring = Some(Ring::enable(vram, base)?);
        Ok(())
    }

    pub(super) fn disable_ring(&mut self) -> Result<(), Fault> {
        self.drain()?;
        self.ring.take().map_or(Ok(()), Ring::disable)
    }

    /// Turns the ring's records into damage. A broken ring is switched off.
    pub fn drain(&mut self) -> Result<(), Fault> {
        let Some(mut ring) = self.ring.take() else { return Ok(()) };
        let drained = ring.drain(|record| {
            self.awaits_records = false;
            if let Some(mode @ Mode { pan, .. }) = self.mode {
                let corner = (i64::from(record.x) - pan.0, i64::from(record.y) - pan.1);
                let extent = (record.w.into(), record.h.into());
                self.change.damage.add_clipped(corner, extent, mode.size());
            }
        });
        match drained {
            Ok(()) => self.ring = Some(ring),
            Err(_) => {
                self.change.is_unbounded = true;
                ring.disable()?;
            }
        }
        drained
    }
}

//! The buffers in which one screen's frames go to the compositor. A busy one is never written.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use dormer_pixels::{Format, Layout};
use dormer_xen::{Access, Mapping};
use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, ftruncate, memfd_create};
use vm_memory::VolatileSlice;

use crate::link::SLOTS;
use crate::{BYTES_PER_PIXEL, Rect, Size};
use dormer_pixels::Damage;

const BAND_ROWS: u32 = 16;

/// Pixels in memory that their layout is known to fit.
#[derive(Clone, Copy)]
pub struct Picture<'a> {
    pub memory: VolatileSlice<'a>,
    pub layout: Layout,
}

impl<'a> Picture<'a> {
    fn rows(self, rect: Rect) -> impl Iterator<Item = VolatileSlice<'a>> {
        let left = self.layout.offset + (rect.x * BYTES_PER_PIXEL) as usize;
        let len = (rect.width * BYTES_PER_PIXEL) as usize;
        let starts = (rect.y..rect.y + rect.height).map(move |y| y as usize * self.layout.stride);
        starts.map_while(move |start| self.memory.subslice(left + start, len).ok())
    }

    fn copy_to(self, target: Picture, rect: Rect) {
        self.rows(rect)
            .zip(target.rows(rect))
            .for_each(|(from, to)| from.copy_to_volatile_slice(to));
    }

    /// The bands of rows in which two pictures of one size differ.
    fn differences(self, other: Picture) -> Damage {
        let whole = self.layout.area();
        let mut ours = vec![0_u8; (whole.width * BYTES_PER_PIXEL) as usize];
        let (mut theirs, mut damage) = (ours.clone(), Damage::default());
        for y in (0..whole.height).step_by(BAND_ROWS as usize) {
            let band = Rect { y, height: BAND_ROWS.min(whole.height - y), ..whole };
            let differs = self.rows(band).zip(other.rows(band)).any(|(our_row, their_row)| {
                our_row.copy_to(&mut ours);
                their_row.copy_to(&mut theirs);
                ours != theirs
            });
            if differs {
                damage.add(band);
            }
        }
        damage
    }
}

struct Buffer {
    mapping: Mapping,
    layout: Layout,
    /// Where it differs from the newest frame.
    stale: Damage,
    /// Until it has been sent.
    file: Option<OwnedFd>,
}

impl Buffer {
    fn new(size: Size) -> io::Result<Self> {
        let layout = Layout::packed(Format::Xrgb8888, size.0, size.1);
        let len = layout.stride * layout.height as usize;
        let file = memfd_create("dormer-vbva", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        ftruncate(&file, len as u64)?;
        let mapping = Mapping::new(file.as_fd(), 0, len, Access::ReadWrite)?;
        let seals = SealFlags::SHRINK | SealFlags::GROW | SealFlags::FUTURE_WRITE | SealFlags::SEAL;
        fcntl_add_seals(&file, seals)?;
        Ok(Self { mapping, layout, stale: Damage::whole(size), file: Some(file) })
    }

    fn picture(&self) -> Picture<'_> {
        Picture { memory: self.mapping.bytes(), layout: self.layout }
    }
}

#[derive(Default)]
pub struct Pool {
    buffers: [Option<Buffer>; SLOTS],
    /// This outlasts a change of size, so a compositor that returns nothing is sent no more.
    busy: [bool; SLOTS],
    newest: usize,
}

impl Pool {
    /// Forgets the frames, as the next has another size.
    pub fn clear(&mut self) {
        self.buffers = Default::default();
    }

    pub fn has_room(&self) -> bool {
        self.busy.contains(&false)
    }

    pub fn release(&mut self, returned: [bool; SLOTS]) {
        self.busy.iter_mut().zip(returned).for_each(|(busy, returned)| *busy &= !returned);
    }

    /// Where `source` differs from the newest frame.
    pub fn search(&self, source: Picture) -> Damage {
        match &self.buffers[self.newest] {
            Some(newest) => source.differences(newest.picture()),
            None => Damage::whole((source.layout.width, source.layout.height)),
        }
    }

    /// Changes the newest frame, first moving it to another buffer if its own is busy.
    pub fn write(&mut self, source: Picture, damage: &Damage) -> io::Result<()> {
        if damage.is_empty() {
            return Ok(());
        }
        let staleness = |&slot: &usize| {
            let pixels = self.buffers[slot].as_ref().map_or(u64::MAX, |it| it.stale.pixels());
            (pixels, slot != self.newest)
        };
        let slot = (0..SLOTS).filter(|&slot| !self.busy[slot]).min_by_key(staleness);
        let slot = slot.ok_or_else(|| io::Error::other("every buffer is busy"))?;
        let mut target = match self.buffers[slot].take() {
            Some(buffer) => buffer,
            None => Buffer::new((source.layout.width, source.layout.height))?,
        };
        // Not from the source, which may have changed there too: that would go unannounced.
        if let Some(newest) = &self.buffers[self.newest] {
            for &rect in target.stale.rects().iter().filter(|&&rect| !damage.covers(rect)) {
                newest.picture().copy_to(target.picture(), rect);
            }
        }
        damage.rects().iter().for_each(|&rect| source.copy_to(target.picture(), rect));
        target.stale = Damage::default();
        self.buffers.iter_mut().flatten().for_each(|other| other.stale.merge(damage));
        (self.buffers[slot], self.newest) = (Some(target), slot);
        Ok(())
    }

    /// Marks the newest frame's slot as busy. Returns it, and its memory if the compositor lacks that.
    pub fn attach(&mut self) -> (usize, Option<OwnedFd>) {
        self.busy[self.newest] = true;
        (self.newest, self.buffers[self.newest].as_mut().and_then(|buffer| buffer.file.take()))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const SIZE: Size = (20, 40);

    fn bytes(buffer: &Buffer) -> Vec<u8> {
        let mut bytes = vec![0; buffer.mapping.bytes().len()];
        buffer.mapping.bytes().copy_to(&mut bytes);
        bytes
    }

    proptest! {
        #[test]
        fn the_newest_frame_is_right_and_lent_ones_stay_as_they_were(
            steps in vec(((0..20_i64, 0..40_i64), (1..20_u32, 1..40_u32), any::<[bool; 4]>()), 1..30),
        ) {
            let (screen, mut pool) = (Buffer::new(SIZE)?, Pool::default());
            let mut attached: [Option<Vec<u8>>; SLOTS] = Default::default();
            pool.write(screen.picture(), &pool.search(screen.picture()))?;
            for (shade, (corner, extent, [is_reported, returned @ ..])) in (1_u8..).zip(steps) {
                pool.release(returned);
                if !pool.has_room() {
                    continue;
                }
                let mut damage = Damage::default();
                damage.add_clipped(corner, extent, SIZE);
                screen.picture().rows(damage.rects()[0]).for_each(|row| row.copy_from(&[shade; 80]));
                let damage = if is_reported { damage } else { pool.search(screen.picture()) };
                let was_busy = pool.busy;
                pool.write(screen.picture(), &damage)?;
                let (slot, _) = pool.attach();
                prop_assert!(!was_busy[slot]);
                attached[slot] = Some(bytes(&screen));
                for slot in (0..SLOTS).filter(|&slot| pool.busy[slot]) {
                    prop_assert_eq!(&pool.buffers[slot].as_ref().map(bytes), &attached[slot]);
                }
            }
        }
    }
}

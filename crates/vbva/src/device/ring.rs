//! A screen's ring of damage records. The guest sends no signal when it adds one.

use std::mem::offset_of;

use super::Fault;
use crate::vram::Vram;
use crate::wire::{
    F_MODE_ENABLED, F_RECORD_PARTIAL, MAX_RECORD_SIZE, MAX_RECORDS, Record, RingHeader,
};

const HOST_EVENTS: u64 = offset_of!(RingHeader, host_events) as u64;
const DATA_OFFSET: u64 = offset_of!(RingHeader, data_offset) as u64;
const RECORDS: u64 = offset_of!(RingHeader, records) as u64;
const FIRST_INDEX: u64 = offset_of!(RingHeader, record_first_index) as u64;
const FREE_INDEX: u64 = offset_of!(RingHeader, record_free_index) as u64;
const DATA: u64 = size_of::<RingHeader>() as u64;
const HEAD_LEN: u32 = size_of::<Record>() as u32;

/// Sizes and positions are kept here, and never read back from the guest.
pub struct Ring<'a> {
    vram: Vram<'a>,
    base: u64,
    data_len: u32,
    threshold: u32,
    data_offset: u32,
    first_index: u32,
    current: Progress,
}

/// How far the first record has come. One that is larger than the ring is taken in pieces.
#[derive(Default)]
struct Progress {
    seen: u32,
    taken: u32,
    head: [u8; HEAD_LEN as usize],
}

impl<'a> Ring<'a> {
    pub fn enable(vram: Vram<'a>, base: u64) -> Result<Self, Fault> {
        let RingHeader { data_len, partial_write_tresh: threshold, .. } = vram.read(base)?;
        vram.range(base + DATA, data_len.into())?;
        if !(1..data_len).contains(&threshold) {
            return Err(Fault::Threshold { threshold, data_len });
        }
        vram.store(base + DATA_OFFSET, 0)?;
        vram.store(base + FIRST_INDEX, 0)?;
        vram.store(base + HOST_EVENTS, F_MODE_ENABLED)?;
        let current = Progress::default();
        Ok(Self { vram, base, data_len, threshold, data_offset: 0, first_index: 0, current })
    }

    /// Tells the guest to write no more records.
    pub fn disable(self) -> Result<(), Fault> {
        Ok(self.vram.store(self.base + HOST_EVENTS, 0)?)
    }

    /// Takes the records that were complete at the start, so fewer than [`MAX_RECORDS`].
    pub fn drain(&mut self, mut each: impl FnMut(Record)) -> Result<(), Fault> {
        let free_index = self.vram.load(self.base + FREE_INDEX)?;
        if free_index >= MAX_RECORDS {
            return Err(Fault::RecordIndex(free_index));
        }
        while self.first_index != free_index && self.take_first()? {
            each(zerocopy::transmute!(std::mem::take(&mut self.current).head));
            self.first_index = (self.first_index + 1) % MAX_RECORDS;
            self.vram.store(self.base + FIRST_INDEX, self.first_index)?;
        }
        Ok(())
    }

    /// Takes what it should of the first record, and says whether that was the end of it.
    fn take_first(&mut self) -> Result<bool, Fault> {
        let word = self.vram.load(self.base + RECORDS + 4 * u64::from(self.first_index))?;
        let (len, is_whole) = (word & !F_RECORD_PARTIAL, word & F_RECORD_PARTIAL == 0);
        let Progress { seen, taken, .. } = self.current;
        let least = if is_whole { seen.max(HEAD_LEN) } else { seen };
        if !(least..=MAX_RECORD_SIZE).contains(&len) || len - taken >= self.data_len {
            return Err(Fault::RecordLength(len));
        }
        self.current.seen = len;
        if !is_whole && taken == 0 && len < self.data_len - self.threshold {
            return Ok(false);
        }
        for index in taken..len.min(HEAD_LEN) {
            let offset = (self.data_offset + index - taken) % self.data_len;
            self.current.head[index as usize] =
                self.vram.read(self.base + DATA + u64::from(offset))?;
        }
        self.current.taken = len;
        self.data_offset = (self.data_offset + len - taken) % self.data_len;
        self.vram.store(self.base + DATA_OFFSET, self.data_offset)?;
        Ok(is_whole)
    }
}

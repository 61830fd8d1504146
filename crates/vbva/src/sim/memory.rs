//! What a driver writes into video memory.

use std::mem::offset_of;

use zerocopy::{FromZeros, IntoBytes};

use crate::vram::{BadRange, Vram};
use crate::wire::{
    AREA_SIZE, F_MODE_ENABLED, F_RECORD_PARTIAL, Header, MAX_RECORDS, Record, RingHeader, Tail,
    checksum,
};

const HEADER_LEN: u32 = size_of::<RingHeader>() as u32;
const THRESHOLD: u32 = 256;

/// Writes a command at `offset`, and returns where its payload is.
pub fn write_command(
    vram: Vram,
    offset: u32,
    (channel, command): (u8, u16),
    payload: &[u8],
) -> Result<u64, BadRange> {
    let data_size = payload.len() as u32;
    let header = Header { data_size, flags: 0, channel, command, reserved: [0; 8] };
    let tail = Tail { reserved: 0, checksum: checksum(offset, &header, 0) };
    vram.write(offset.into(), [header.as_bytes(), payload, tail.as_bytes()].concat().as_slice())?;
    Ok(u64::from(offset) + size_of::<Header>() as u64)
}

/// Prepares a ring of Linux's size for ENABLE.
pub fn write_ring(vram: Vram, base: u64) -> Result<(), BadRange> {
    let (partial_write_tresh, data_len) = (THRESHOLD, AREA_SIZE - HEADER_LEN);
    vram.write(base, &RingHeader { partial_write_tresh, data_len, ..RingHeader::new_zeroed() })
}

/// Adds a record in Linux's steps, and says whether the ring was on and had room.
pub fn write_record(vram: Vram, base: u64, record: Record) -> Result<bool, BadRange> {
    let ring: RingHeader = vram.read(base)?;
    let next_index = (ring.record_free_index + 1) % MAX_RECORDS;
    if ring.host_events & F_MODE_ENABLED == 0 || next_index == ring.record_first_index {
        return Ok(false);
    }
    let field = |offset: usize| base + offset as u64;
    let length = field(offset_of!(RingHeader, records) + 4 * ring.record_free_index as usize);
    vram.store(length, F_RECORD_PARTIAL)?;
    vram.store(field(offset_of!(RingHeader, record_free_index)), next_index)?;
    let mut offset = ring.free_offset;
    for byte in record.as_bytes() {
        vram.write(field((HEADER_LEN + offset) as usize), byte)?;
        offset = (offset + 1) % ring.data_len;
    }
    vram.store(field(offset_of!(RingHeader, free_offset)), offset)?;
    vram.store(length, size_of::<Record>() as u32)?;
    Ok(true)
}

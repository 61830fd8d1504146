//! The envelope of a command: a checksummed buffer anywhere in video memory.

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::Fault;
use crate::vram::Vram;
use crate::wire::{Header, Tail, checksum};

/// Room for the largest cursor.
pub const MAX_PAYLOAD: u32 = 72 * 1024;

/// Our own copy of a command, whose framing has been checked.
pub struct Buffer<'a> {
    pub channel: u8,
    pub command: u16,
    pub payload: Vec<u8>,
    vram: Vram<'a>,
    payload_at: u64,
}

impl<'a> Buffer<'a> {
    pub fn fetch(vram: Vram<'a>, offset: u32) -> Result<Self, Fault> {
        let header: Header = vram.read(offset.into())?;
        if header.data_size > MAX_PAYLOAD {
            return Err(Fault::LongPayload(header.data_size));
        }
        let payload_at = u64::from(offset) + size_of::<Header>() as u64;
        let tail: Tail = vram.read(payload_at + u64::from(header.data_size))?;
        if tail.checksum != checksum(offset, &header, tail.reserved) {
            return Err(Fault::Checksum(offset));
        }
        if header.flags != 0 {
            return Err(Fault::Sequence(header.flags));
        }
        let mut payload = vec![0; header.data_size as usize];
        vram.range(payload_at, header.data_size.into())?.copy_to(&mut payload);
        Ok(Self { channel: header.channel, command: header.command, payload, vram, payload_at })
    }

    /// The start of the payload.
    pub fn parse<T: FromBytes>(&self) -> Result<T, Fault> {
        let parsed = T::read_from_prefix(&self.payload);
        parsed.map(|(value, _)| value).or(Err(self.too_short(size_of::<T>())))
    }

    /// The `len` bytes that follow a `T`.
    pub fn after<T>(&self, len: usize) -> Result<&[u8], Fault> {
        let needed = size_of::<T>() + len;
        self.payload.get(size_of::<T>()..needed).ok_or(self.too_short(needed))
    }

    /// Overwrites the start of the guest's payload.
    pub fn reply<T: IntoBytes + Immutable + ?Sized>(&self, reply: &T) -> Result<(), Fault> {
        if size_of_val(reply) > self.payload.len() {
            return Err(self.too_short(size_of_val(reply)));
        }
        Ok(self.vram.write(self.payload_at, reply)?)
    }

    fn too_short(&self, needed: usize) -> Fault {
        Fault::ShortPayload { found: self.payload.len(), needed }
    }
}

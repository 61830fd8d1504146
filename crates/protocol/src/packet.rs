//! The 64-byte envelope that displif and cameraif share.

use serde::{Deserialize, Serialize};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

pub const PACKET_SIZE: usize = 64;

/// A request, response or event.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, Serialize, Deserialize,
)]
#[serde(from = "[u64; 8]", into = "[u64; 8]")]
#[repr(C)]
pub struct Packet {
    pub id: u16,
    /// The operation of a request or response, or the type of an event.
    pub operation: u8,
    reserved: u8,
    /// In a response, zero or a negated [`Errno`].
    pub status: i32,
    pub payload: [u8; 56],
}

impl Packet {
    pub fn new<T: IntoBytes + Immutable>(operation: u8, payload: &T) -> Self {
        const { assert!(size_of::<T>() <= 56) };
        let mut packet = Self { operation, ..Self::new_zeroed() };
        packet.payload[..size_of::<T>()].copy_from_slice(payload.as_bytes());
        packet
    }

    /// The response to this request. Linux ignores one that does not echo the id and operation.
    pub fn response<T: IntoBytes + Immutable>(&self, payload: &T) -> Self {
        Self { id: self.id, ..Self::new(self.operation, payload) }
    }

    pub fn refusal(&self, errno: Errno) -> Self {
        Self { status: errno.status(), ..self.response(&()) }
    }

    pub fn payload<T: FromBytes>(&self) -> T {
        const { assert!(size_of::<T>() <= 56) };
        T::read_from_prefix(&self.payload).expect("the size is checked at compile time").0
    }

    pub(crate) fn from_bytes(bytes: [u8; PACKET_SIZE]) -> Self {
        zerocopy::transmute!(bytes)
    }
}

impl From<[u64; 8]> for Packet {
    fn from(words: [u64; 8]) -> Self {
        zerocopy::transmute!(words)
    }
}

impl From<Packet> for [u64; 8] {
    fn from(packet: Packet) -> Self {
        zerocopy::transmute!(packet)
    }
}

/// The values of Xen's `errno.h` that backends answer with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Errno {
    NoEntry = 2,
    NoMemory = 12,
    Busy = 16,
    Exists = 17,
    Invalid = 22,
    NotSupported = 95,
}

impl Errno {
    pub fn status(self) -> i32 {
        -(self as i32)
    }
}

//! What a guest can get wrong. None of it stops the device.

use dormer_pixels::LayoutError;

use super::cursor;
use crate::vram::BadRange;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Range(#[from] BadRange),
    #[error("PCI configuration space has no {size}-byte register at {offset:#x}")]
    Register { offset: u32, size: u32 },
    #[error("video memory cannot move to {0:#x}, outside the PCI hole")]
    Address(u32),
    #[error("there is no DISPI register {0:#x}")]
    Dispi(u16),
    #[error("a command of {0} bytes is too long")]
    LongPayload(u32),
    #[error("a command has {found} bytes where it needs {needed}")]
    ShortPayload { found: usize, needed: usize },
    #[error("the command at {0:#x} has a wrong checksum")]
    Checksum(u32),
    #[error("commands in several buffers (flags {0:#x}) are not supported")]
    Sequence(u8),
    #[error("command {command} of channel {channel} is not supported")]
    Unsupported { channel: u8, command: u16 },
    #[error("there is no screen {0}; `--screens` sets how many there are")]
    NoScreen(u32),
    #[error("a screen has {0} bits a pixel, and only 32 are supported")]
    Depth(u16),
    #[error("a screen cannot be shown: {0}")]
    Geometry(#[from] LayoutError),
    #[error("the screens add up to more than twice the video memory; raise `videoram`")]
    ScreensTooLarge,
    #[error("the flags {0:#x} must either enable or disable a ring")]
    EnableFlags(u32),
    #[error("a ring of {data_len} bytes cannot have a threshold of {threshold}")]
    Threshold { threshold: u32, data_len: u32 },
    #[error("a ring has no record {0}, and is now off")]
    RecordIndex(u32),
    #[error("a ring's record cannot have {0} bytes, and the ring is now off")]
    RecordLength(u32),
    #[error("a cursor of {0}x{1} is not between 1 and {max} pixels a side", max = cursor::MAX_SIDE)]
    CursorSize(u32, u32),
}

//! The card's PCI configuration space.

use std::ops::Range;

use super::Fault;
use crate::wire::{PCI_DEVICE, PCI_VENDOR};

/// Where an HVM guest has no RAM and nothing of its firmware. Video memory that moves onto RAM
/// destroys it.
pub const PCI_HOLE: Range<u32> = 0xf000_0000..0xfc00_0000;

const SIZE: usize = 256;
const COMMAND: usize = 0x04;
const CLASS: usize = 0x08;
const BAR0: usize = 0x10;
const INTERRUPT: usize = 0x3c;

const COMMAND_IO: u32 = 1 << 0;
const COMMAND_MEMORY: u32 = 1 << 1;
const COMMAND_MASTER: u32 = 1 << 2;
const COMMAND_INTX_DISABLE: u32 = 1 << 10;
const CLASS_VGA: u32 = 0x0300_0000;
const BAR_PREFETCHABLE: u32 = 0x8;
const INTERRUPT_LINE: u32 = 0xff;
const INTERRUPT_PIN_A: u32 = 0x100;

pub struct ConfigSpace {
    bytes: [u8; SIZE],
    writable: [u8; SIZE],
    vram_size: u32,
    vram_address: u32,
}

impl ConfigSpace {
    /// `vram_size` is a power of two.
    pub fn new(vram_size: u32) -> Self {
        let (mut bytes, mut writable) = ([0; SIZE], [0; SIZE]);
        for (offset, value, mask) in [
            (0, u32::from(PCI_DEVICE) << 16 | u32::from(PCI_VENDOR), 0),
            (COMMAND, 0, COMMAND_IO | COMMAND_MEMORY | COMMAND_MASTER | COMMAND_INTX_DISABLE),
            (CLASS, CLASS_VGA, 0),
            (BAR0, BAR_PREFETCHABLE, !(vram_size - 1)),
            (INTERRUPT, INTERRUPT_PIN_A, INTERRUPT_LINE),
        ] {
            bytes[offset..][..4].copy_from_slice(&value.to_le_bytes());
            writable[offset..][..4].copy_from_slice(&mask.to_le_bytes());
        }
        Self { bytes, writable, vram_size, vram_address: PCI_HOLE.start }
    }

    pub fn read(&self, offset: u32, size: u32) -> Result<u32, Fault> {
        Ok(self.value(register(offset, size)?))
    }

    pub fn write(&mut self, offset: u32, size: u32, value: u32) -> Result<(), Fault> {
        for (at, byte) in register(offset, size)?.zip(value.to_le_bytes()) {
            self.bytes[at] = self.bytes[at] & !self.writable[at] | byte & self.writable[at];
        }
        // With decoding off, the BAR may hold anything: that is how its size is found.
        if self.command() & COMMAND_MEMORY != 0 {
            let address = self.value(BAR0..BAR0 + 4) & !BAR_PREFETCHABLE;
            if !(PCI_HOLE.start..=PCI_HOLE.end - self.vram_size).contains(&address) {
                return Err(Fault::Address(address));
            }
            self.vram_address = address;
        }
        Ok(())
    }

    pub fn vram_address(&self) -> u32 {
        self.vram_address
    }

    pub fn may_interrupt(&self) -> bool {
        self.command() & COMMAND_INTX_DISABLE == 0
    }

    fn command(&self) -> u32 {
        self.value(COMMAND..COMMAND + 2)
    }

    fn value(&self, range: Range<usize>) -> u32 {
        self.bytes[range].iter().rfold(0, |value, &byte| value << 8 | u32::from(byte))
    }
}

fn register(offset: u32, size: u32) -> Result<Range<usize>, Fault> {
    if !matches!(size, 1 | 2 | 4) || offset > SIZE as u32 - size {
        return Err(Fault::Register { offset, size });
    }
    Ok(offset as usize..(offset + size) as usize)
}

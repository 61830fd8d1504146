mod bus;
mod commands;
mod hints;
mod model;
mod random;
mod ring;

use dormer_xen::Mapping;
use proptest::test_runner::{Config, RngSeed};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::*;
use crate::sim::memory::write_command;
use crate::vram::BadRange;
use crate::wire::{self, CHANNEL_VBVA, Enable, EnableEx, InfoScreen};
use crate::{MIB, Rect};

const VRAM: u32 = 16 * MIB;
const HEAP: u32 = VRAM - 128 * 1024;
const RING: u32 = HEAP - wire::AREA_SIZE;

/// Runs a test on a new card with two screens.
fn with_device(test: impl FnOnce(&mut Device)) {
    let memory = Mapping::anonymous(VRAM as usize).unwrap();
    test(&mut Device::new(Vram(memory.bytes()), 2));
}

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn mode(width: u32, height: u32) -> InfoScreen {
    let (line_size, flags) = (4 * width, wire::SCREEN_F_ACTIVE);
    InfoScreen { line_size, width, height, bits_per_pixel: 32, flags, ..InfoScreen::new_zeroed() }
}

fn enable(screen_id: u32, flags: u32, offset: u32) -> EnableEx {
    let flags = flags | wire::F_EXTENDED | wire::F_ABSOFFSET;
    EnableEx { base: Enable { flags, offset, result: -37 }, screen_id }
}

fn is_outside<T>(outcome: Result<T, Fault>) -> bool {
    matches!(outcome, Err(Fault::Range(BadRange::Outside { .. })))
}

impl Device<'_> {
    fn port(&mut self, address: u32, size: u32, written: Option<u32>) -> Result<u32, Fault> {
        self.access(Access { space: Space::Port, address, size, written })
    }

    fn config(&mut self, address: u32, size: u32, written: Option<u32>) -> Result<u32, Fault> {
        self.access(Access { space: Space::Config, address, size, written })
    }

    fn kick(&mut self, offset: u32) -> Result<(), Fault> {
        self.port(wire::PORT_HGSMI_GUEST, 4, Some(offset)).map(drop)
    }

    fn submit(&mut self, command: (u8, u16), payload: &[u8]) -> Result<(), Fault> {
        write_command(self.vram, HEAP, command, payload).unwrap();
        self.kick(HEAP)
    }

    /// The start of the last command's payload, as it is now.
    fn reply<T: FromBytes + IntoBytes>(&self) -> T {
        self.vram.read(u64::from(HEAP) + 16).unwrap()
    }

    fn send<T>(&mut self, command: u16, payload: T) -> Result<T, Fault>
    where
        T: FromBytes + IntoBytes + Immutable,
    {
        self.submit((CHANNEL_VBVA, command), payload.as_bytes()).map(|()| self.reply())
    }
}

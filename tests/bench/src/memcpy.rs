//! The floor: one `memcpy` of each frame.

use std::time::Duration;

use anyhow::Result;
use dormer_xen::{Access, Mapping};
use rustix::time::ClockId;

use crate::clock::{self, Vblanks};
use crate::turns::{Contender, Turn};
use crate::workload::{self, Screen};

/// Copies a guest's two frames in turn to one buffer, once a vblank.
///
/// That is Dormer's own pattern. A tight loop would find the caches warmer than Dormer does.
pub struct Memcpy {
    frames: Mapping,
    output: Mapping,
}

impl Memcpy {
    pub fn new(screen: &Screen) -> Result<Self> {
        let frames = workload::map(&workload::share(std::slice::from_ref(screen))?, Access::Read)?;
        Ok(Self { frames, output: Mapping::anonymous(screen.frames.pixels[0].len())? })
    }
}

impl Contender for Memcpy {
    fn take_turn(&mut self, length: Duration) -> Result<Turn> {
        let (start, output) = (clock::now(), self.output.bytes());
        let mut turn = Turn { cpu: Duration::ZERO, part: Duration::ZERO, frames: 0 };
        while clock::now() < start + length {
            clock::sleep_until(Vblanks(start).after(clock::now()))?;
            let offset = turn.frames as usize % 2 * output.len();
            let frame = self.frames.bytes().subslice(offset, output.len())?;
            let before = clock::read(ClockId::ThreadCPUTime);
            frame.copy_to_volatile_slice(output);
            turn.cpu += clock::read(ClockId::ThreadCPUTime) - before;
            turn.frames += 1;
        }
        Ok(turn)
    }
}

//! The card itself. It knows nothing of how accesses reach it, or of who looks at its screens.

mod commands;
mod cursor;
mod fault;
mod hgsmi;
mod hints;
mod pci;
mod ring;
mod screen;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;
use std::sync::Arc;

pub use self::cursor::Cursor;
pub use self::fault::Fault;
use self::hgsmi::Buffer;
use self::hints::Hints;
use self::pci::ConfigSpace;
pub use self::pci::PCI_HOLE;
pub use self::screen::{Change, Screen};
use crate::Size;
use crate::vram::Vram;
use crate::wire::{
    DISPI_REGISTERS, InputMapping, PORT_DISPI_DATA, PORT_DISPI_INDEX, PORT_HGSMI_GUEST,
    PORT_HGSMI_HOST,
};

/// Every port that an access to the card can touch.
pub const PORTS: [RangeInclusive<u32>; 3] = [
    PORT_DISPI_INDEX..=PORT_DISPI_DATA + 3,
    PORT_HGSMI_HOST..=PORT_HGSMI_HOST + 3,
    PORT_HGSMI_GUEST..=PORT_HGSMI_GUEST + 3,
];

/// What a read gives when nothing answers it.
pub const OPEN_BUS: u32 = u32::MAX;

/// Screens can show the same memory, and each is copied. Together they may be this many times
/// the size of video memory.
pub const SCREENS_PER_VRAM: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    Port,
    Config,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub space: Space,
    pub address: u32,
    pub size: u32,
    /// `None` for a read.
    pub written: Option<u32>,
}

pub struct Device<'a> {
    pub vram: Vram<'a>,
    pub screens: Vec<Screen<'a>>,
    pci: ConfigSpace,
    dispi_index: u16,
    /// Linux checks that these hold a value. INFO_SCREEN says all that they say.
    dispi: [u16; DISPI_REGISTERS],
    hints: Hints<'a>,
    cursor: Option<Arc<Cursor>>,
    shows_cursor: bool,
    input_mapping: Option<InputMapping>,
}

impl<'a> Device<'a> {
    /// `vram` is zeroed, and a power of two in size.
    pub fn new(vram: Vram<'a>, screens: usize) -> Self {
        Self {
            vram,
            screens: (0..screens).map(|_| Screen::default()).collect(),
            pci: ConfigSpace::new(vram.size()),
            dispi_index: 0,
            dispi: [0; DISPI_REGISTERS],
            hints: Hints::new(vram, screens),
            cursor: None,
            shows_cursor: false,
            input_mapping: None,
        }
    }

    /// Carries out one access, and returns what a read gives.
    pub fn access(&mut self, access: Access) -> Result<u32, Fault> {
        let Access { space, address, size, written } = access;
        match (space, written) {
            (Space::Config, None) => return self.pci.read(address, size),
            (Space::Config, Some(value)) => self.pci.write(address, size, value)?,
            (Space::Port, _) => match (address, size, written) {
                (PORT_DISPI_DATA, 2, None) => return Ok((*self.dispi_register()?).into()),
                (PORT_DISPI_DATA, 4, None) => return Ok(self.vram.size()),
                (PORT_DISPI_DATA, 2, Some(value)) => *self.dispi_register()? = value as u16,
                (PORT_DISPI_INDEX, 2, Some(index)) => self.dispi_index = index as u16,
                (PORT_HGSMI_HOST, 4, Some(u32::MAX)) => self.hints.acknowledge()?,
                (PORT_HGSMI_GUEST, 4, Some(at)) => self.execute(&Buffer::fetch(self.vram, at)?)?,
                _ => {}
            },
        }
        Ok(OPEN_BUS)
    }

    /// Asks the guest for a size, or for the nearest that its memory allows.
    pub fn hint(&mut self, screen: usize, size: Size) -> Result<(), Fault> {
        self.hints.set(screen, size)
    }

    /// The level that INTA should have.
    pub fn is_interrupting(&self) -> bool {
        self.hints.is_raised() && self.pci.may_interrupt()
    }

    /// Where the guest should see video memory.
    pub fn vram_address(&self) -> u32 {
        self.pci.vram_address()
    }

    pub fn cursor(&self) -> Option<&Arc<Cursor>> {
        self.cursor.as_ref().filter(|_| self.shows_cursor)
    }

    /// What an absolute pointer's axes span: as reported, or else the box around the screens.
    pub fn input_mapping(&self) -> Option<InputMapping> {
        self.input_mapping.or_else(|| {
            let shown = || self.screens.iter().filter_map(|it| Some((it.origin, it.size()?)));
            let (x, cx) = extent(shown().map(|(origin, size)| (origin.0, size.0)))?;
            let (y, cy) = extent(shown().map(|(origin, size)| (origin.1, size.1)))?;
            Some(InputMapping { x, y, cx, cy })
        })
    }

    fn dispi_register(&mut self) -> Result<&mut u16, Fault> {
        self.dispi.get_mut(usize::from(self.dispi_index)).ok_or(Fault::Dispi(self.dispi_index))
    }
}

/// The start and length of the run that covers some others.
fn extent(runs: impl Iterator<Item = (i32, u32)>) -> Option<(i32, u32)> {
    let ends = runs.map(|(start, len)| (start, start.saturating_add_unsigned(len)));
    let (start, end) = ends.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
    Some((start, end.abs_diff(start).max(1)))
}

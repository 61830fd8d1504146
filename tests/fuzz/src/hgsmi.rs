//! A guest that sends the VirtualBox card any command and any access.

use std::collections::BTreeSet;

use arbitrary::{Result, Unstructured};
use dormer_vbva::device::{Access, Device, Fault, PCI_HOLE, SCREENS_PER_VRAM, Screen, Space};
use dormer_vbva::vram::Vram;
use dormer_vbva::wire::{self, CHANNEL_SETUP, CHANNEL_VBVA, Header, Tail};
use zerocopy::IntoBytes;

use crate::input::{steps, word};
use crate::shadow::Shadow;
use crate::vbva_ring::{HOST_FIELDS, take_damage};

/// Enough for the longest command.
const VRAM: u32 = 128 * 1024;
const SCREENS: usize = 3;
const PORTS: [u32; 4] =
    [wire::PORT_DISPI_INDEX, wire::PORT_DISPI_DATA, wire::PORT_HGSMI_HOST, wire::PORT_HGSMI_GUEST];

pub fn run(input: &mut Unstructured) -> Result<()> {
    Shadow::with(VRAM as usize, |shadow| {
        let device = Device::new(Vram(shadow.memory), SCREENS);
        let mut guest = Guest { device, shadow, views: [0].into(), lent: BTreeSet::new() };
        steps(input, 48, |input| guest.step(input).map(|()| guest.check()))
    })
}

/// Writes a command with a sound checksum, whose payload begins with `start`.
pub fn write_buffer(shadow: &mut Shadow, at: u32, header: Header, start: &[u8]) {
    let payload = at as usize + size_of::<Header>();
    let tail = Tail { reserved: 0, checksum: wire::checksum(at, &header, 0) };
    shadow.write(at as usize, &header);
    shadow.write(payload, start);
    shadow.write(payload + header.data_size as usize, &tail);
}

pub fn kick(at: u32) -> Access {
    Access { space: Space::Port, address: wire::PORT_HGSMI_GUEST, size: 4, written: Some(at) }
}

struct Guest<'a> {
    device: Device<'a>,
    shadow: Shadow<'a>,
    /// Every offset that a view has been given.
    views: BTreeSet<usize>,
    /// The words that the card has been invited to write at any time.
    lent: BTreeSet<usize>,
}

impl Guest<'_> {
    fn step(&mut self, input: &mut Unstructured) -> Result<()> {
        match input.int_in_range(0..=7)? {
            0 => self.shadow.write(word(input, VRAM)? as usize, words(input)?.as_slice()),
            1 => {
                let (space, address) = match input.arbitrary()? {
                    true => (Space::Port, *input.choose(&PORTS)?),
                    false => (Space::Config, word(input, 256)?),
                };
                let size = word(input, 0)?;
                let written = input.arbitrary::<bool>()?.then_some(word(input, 0)?);
                self.access(Access { space, address, size, written });
            }
            2 => {
                let size = (word(input, 8192)?, word(input, 8192)?);
                self.device.hint(input.choose_index(SCREENS)?, size).unwrap();
            }
            3 => {
                let screen = &mut self.device.screens[input.choose_index(SCREENS)?];
                let _ = screen.drain();
                take_damage(screen);
            }
            _ => {
                let (at, start) = (word(input, VRAM)?, words(input)?);
                let header = Header {
                    data_size: word(input, 0)?.wrapping_add(start.as_bytes().len() as u32),
                    flags: input.arbitrary::<u8>()? / 250,
                    channel: *input.choose(&[CHANNEL_VBVA, CHANNEL_VBVA, CHANNEL_SETUP, 0])?,
                    command: input.int_in_range(0..=22)?,
                    reserved: [0; 8],
                };
                write_buffer(&mut self.shadow, at, header, start.as_bytes());
                self.access(kick(at));
            }
        }
        Ok(())
    }

    fn access(&mut self, access: Access) {
        let outcome = self.device.access(access);
        let Some(at) = access.written.filter(|&at| access == kick(at)) else { return };
        let Some(header) = self.framed(at) else {
            use Fault::{Checksum, LongPayload, Range, Sequence};
            assert!(matches!(outcome, Err(Range(_) | LongPayload(_) | Checksum(_) | Sequence(_))));
            return self.shadow.check();
        };
        assert!(!matches!(outcome, Err(Fault::Checksum(_) | Fault::Sequence(_))));

        let (payload, len) = (at as usize + size_of::<Header>(), header.data_size as usize);
        let field = |offset| self.shadow.word(payload + offset) as usize;
        match (header.channel, header.command) {
            (CHANNEL_SETUP, wire::HOST_FLAGS_LOCATION) if outcome.is_ok() => {
                self.lent.insert(field(0));
            }
            (CHANNEL_VBVA, wire::INFO_VIEW) => {
                self.views.extend((0..len / 16).map(|view| field(16 * view + 4)));
            }
            (CHANNEL_VBVA, wire::ENABLE) if outcome.is_ok() => {
                let rings = self.views.iter().map(|view| view + field(4));
                self.lent.extend(rings.flat_map(|ring| HOST_FIELDS.map(|offset| ring + offset)));
            }
            _ => {}
        }
        self.shadow.allow(payload, len);
    }

    /// The header at `at`, if a whole command is there.
    fn framed(&self, at: u32) -> Option<Header> {
        let header: Header = self.shadow.get(at as usize)?;
        let tail = at as usize + size_of::<Header>() + header.data_size as usize;
        let Tail { reserved, checksum } = self.shadow.get(tail)?;
        (header.flags == 0 && checksum == wire::checksum(at, &header, reserved)).then_some(header)
    }

    fn check(&mut self) {
        self.lent.iter().for_each(|&offset| self.shadow.allow(offset, 4));
        self.shadow.check();

        let device = &self.device;
        let modes = || device.screens.iter().filter_map(Screen::mode);
        modes().for_each(|mode| mode.layout.check(VRAM as usize).unwrap());
        assert!(modes().map(|it| it.bytes()).sum::<u64>() <= SCREENS_PER_VRAM * u64::from(VRAM));
        assert!(device.input_mapping().is_none_or(|mapping| mapping.cx > 0 && mapping.cy > 0));
        assert!((PCI_HOLE.start..=PCI_HOLE.end - VRAM).contains(&device.vram_address()));
        if let Some(cursor) = device.cursor() {
            assert!(cursor.hotspot.0 < cursor.width && cursor.hotspot.1 < cursor.height);
            assert_eq!(cursor.pixels.len(), (4 * cursor.width * cursor.height) as usize);
            assert!(cursor.width.max(cursor.height) <= 128);
            let is_premultiplied = |&[b, g, r, alpha]: &[u8; 4]| b.max(g).max(r) <= alpha;
            assert!(cursor.pixels.as_chunks().0.iter().take(64).all(is_premultiplied));
        }
    }
}

fn words(input: &mut Unstructured) -> Result<Vec<u32>> {
    (0..input.int_in_range(0..=15)?).map(|_| word(input, VRAM)).collect()
}

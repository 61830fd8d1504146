//! The lower half of a driver: ports, commands, and Linux's probe.

use std::sync::Arc;

use dormer_xen::Mapping;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::memory::{write_command, write_record, write_ring};
use super::transport::Vcpu;
use crate::device::{PCI_HOLE, Space};
use crate::vram::Vram;
use crate::wire::{
    self, AREA_SIZE, BufferLocation, CHANNEL_SETUP, CHANNEL_VBVA, Caps, Conf32, Enable, EnableEx,
    HOST_FLAGS_SIZE, ModeHint, QueryModeHints, Record, SUCCESS,
};

const NOT_SUPPORTED: i32 = -37;
const DISPI_ID_HGSMI: u32 = 0xbe01;

pub struct Card {
    pub vcpu: Vcpu,
    pub memory: Arc<Mapping>,
    pub screens: u32,
}

impl Card {
    pub fn vram(&self) -> Vram<'_> {
        Vram(self.memory.bytes())
    }

    /// Where the framebuffers end and the rings begin.
    pub fn framebuffers_len(&self) -> u32 {
        self.vram().size() - AREA_SIZE * (self.screens + 1)
    }

    /// Does what firmware and then Linux do, and returns the first hints.
    pub fn probe(&self) -> Vec<ModeHint> {
        let config = |offset, written| self.vcpu.access(Space::Config, offset, 4, written);
        assert_eq!(config(0, None), 0xbeef_80ee);
        config(0x10, Some(PCI_HOLE.start));
        config(0x04, Some(0b111));
        let port = |port, size, written| self.vcpu.access(Space::Port, port, size, written);
        port(wire::PORT_DISPI_INDEX, 2, Some(0));
        port(wire::PORT_DISPI_DATA, 2, Some(DISPI_ID_HGSMI));
        assert_eq!(port(wire::PORT_DISPI_DATA, 2, None), DISPI_ID_HGSMI);
        assert_eq!(port(wire::PORT_DISPI_DATA, 4, None), self.vram().size());

        let query = |index| self.send(wire::QUERY_CONF32, Conf32 { index, value: !0 }).value;
        assert_eq!([!0, 0, 2, 3].map(query), [!0, self.screens, 0, 0]);
        for screen_id in 0..self.screens {
            let offset = self.ring(screen_id);
            write_ring(self.vram(), offset.into()).unwrap();
            let flags = wire::F_ENABLE | wire::F_EXTENDED | wire::F_ABSOFFSET;
            let base = Enable { flags, offset, result: NOT_SUPPORTED };
            assert_eq!(self.send(wire::ENABLE, EnableEx { base, screen_id }).base.result, SUCCESS);
        }
        let hints = self.query_hints();
        let location = BufferLocation { offset: self.host_flags(), len: HOST_FLAGS_SIZE };
        self.submit((CHANNEL_SETUP, wire::HOST_FLAGS_LOCATION), location.as_bytes());
        for caps in [0x1a, 0x1e] {
            assert_eq!(self.send(wire::INFO_CAPS, Caps { rc: NOT_SUPPORTED, caps }).rc, SUCCESS);
        }
        hints
    }

    /// Runs a command, and returns where its reply is.
    pub fn submit(&self, command: (u8, u16), payload: &[u8]) -> u64 {
        let heap = self.vram().size() - AREA_SIZE;
        let reply = write_command(self.vram(), heap, command, payload).unwrap();
        self.vcpu.access(Space::Port, wire::PORT_HGSMI_GUEST, 4, Some(heap));
        reply
    }

    pub fn send<T: FromBytes + IntoBytes + Immutable>(&self, command: u16, payload: T) -> T {
        self.vram().read(self.submit((CHANNEL_VBVA, command), payload.as_bytes())).unwrap()
    }

    pub fn add_record(&self, screen: u32, record: Record) {
        let add = || write_record(self.vram(), self.ring(screen).into(), record).unwrap();
        if !add() {
            self.send(wire::FLUSH, 0_u32);
            assert!(add(), "a flush freed no record");
        }
    }

    /// Answers the interrupt if it is raised, and returns the hints that it announced.
    pub fn take_interrupt(&self) -> Option<Vec<ModeHint>> {
        self.vcpu.is_interrupted().then(|| {
            assert_eq!(self.vram().load(self.host_flags().into()), Ok(0x22));
            self.vcpu.access(Space::Port, wire::PORT_HGSMI_HOST, 4, Some(!0));
            self.query_hints()
        })
    }

    fn query_hints(&self) -> Vec<ModeHint> {
        let (count, entry_size) = (self.screens as u16, size_of::<ModeHint>() as u16);
        let mut query = QueryModeHints { count, entry_size, rc: NOT_SUPPORTED }.as_bytes().to_vec();
        query.resize(query.len() + usize::from(count * entry_size), 0);
        let reply = self.submit((CHANNEL_VBVA, wire::QUERY_MODE_HINTS), &query);
        assert_eq!(self.vram().read::<QueryModeHints>(reply).unwrap().rc, SUCCESS);
        let entries = (reply + size_of::<QueryModeHints>() as u64..).step_by(entry_size.into());
        entries.take(count.into()).map(|at| self.vram().read(at).unwrap()).collect()
    }

    fn ring(&self, screen: u32) -> u32 {
        self.framebuffers_len() + AREA_SIZE * screen
    }

    fn host_flags(&self) -> u32 {
        self.vram().size() - HOST_FLAGS_SIZE
    }
}

//! The page in which Xen leaves each vCPU's access. The guest cannot reach it.

use std::io;
use std::mem::offset_of;
use std::sync::atomic::Ordering;

use dormer_xen::{Mapping, Port};
use vm_memory::Bytes;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use crate::device::{Access, Space};

pub const STATE_READY: u8 = 1;
pub const STATE_IN_PROCESS: u8 = 2;
pub const STATE_ANSWERED: u8 = 3;
pub const TYPE_PORT: u8 = 0;
pub const TYPE_CONFIG: u8 = 2;
const STATE: u8 = 0x0f;
const DATA_IS_POINTER: u8 = 0x10;
const IS_READ: u8 = 0x20;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Ioreq {
    pub addr: u64,
    pub data: u64,
    pub count: u32,
    pub size: u32,
    pub vp_eport: u32,
    pub pad: u16,
    pub flags: u8,
    pub r#type: u8,
}

impl Ioreq {
    /// `None` for what is not the device's business, which still has to be completed: string I/O,
    /// and the notices that go to every server.
    pub fn access(&self) -> Option<Access> {
        let space = match self.r#type {
            _ if self.flags & DATA_IS_POINTER != 0 || self.count != 1 => return None,
            TYPE_PORT => Space::Port,
            TYPE_CONFIG => Space::Config,
            _ => return None,
        };
        let written = (self.flags & IS_READ == 0).then_some(self.data as u32);
        // The upper half of a configuration address names the device.
        Some(Access { space, address: self.addr as u32, size: self.size, written })
    }
}

pub struct Page(pub Mapping);

impl Page {
    pub fn port(&self, vcpu: usize) -> io::Result<Port> {
        Ok(self.read(vcpu)?.vp_eport)
    }

    /// The vCPU's request, if it has a new one.
    pub fn take(&self, vcpu: usize) -> io::Result<Option<Ioreq>> {
        let flags = self.0.bytes().load::<u8>(flags_at(vcpu), Ordering::Acquire);
        if flags.map_err(io::Error::other)? & STATE != STATE_READY {
            return Ok(None);
        }
        let request = self.read(vcpu)?;
        self.set_state(vcpu, &request, STATE_IN_PROCESS)?;
        Ok(Some(request))
    }

    pub fn answer(&self, vcpu: usize, value: u32) -> io::Result<()> {
        let request = self.read(vcpu)?;
        if request.flags & (IS_READ | DATA_IS_POINTER) == IS_READ {
            let at = vcpu * size_of::<Ioreq>() + offset_of!(Ioreq, data);
            self.0.bytes().write_obj(u64::from(value), at).map_err(io::Error::other)?;
        }
        self.set_state(vcpu, &request, STATE_ANSWERED)
    }

    fn read(&self, vcpu: usize) -> io::Result<Ioreq> {
        let (mut request, at) = (Ioreq::new_zeroed(), vcpu * size_of::<Ioreq>());
        self.0.bytes().read_slice(request.as_mut_bytes(), at).map_err(io::Error::other)?;
        Ok(request)
    }

    fn set_state(&self, vcpu: usize, request: &Ioreq, state: u8) -> io::Result<()> {
        let flags = request.flags & !STATE | state;
        self.0.bytes().store(flags, flags_at(vcpu), Ordering::Release).map_err(io::Error::other)
    }
}

fn flags_at(vcpu: usize) -> usize {
    vcpu * size_of::<Ioreq>() + offset_of!(Ioreq, flags)
}

#[cfg(test)]
mod tests {
    use super::*;

    const READ: Ioreq = Ioreq {
        addr: 0xf0 << 32 | 0x10,
        data: 0,
        count: 1,
        size: 4,
        vp_eport: 0,
        pad: 0,
        flags: IS_READ | STATE_READY,
        r#type: TYPE_CONFIG,
    };

    #[test]
    fn a_request_is_taken_once_and_answered_in_its_own_slot() {
        let page = Page(Mapping::anonymous(4096).unwrap());
        page.0.bytes().write_slice(READ.as_bytes(), 32).unwrap();
        assert!(page.take(0).unwrap().is_none());
        let access = page.take(1).unwrap().unwrap().access().unwrap();
        assert_eq!(access, Access { space: Space::Config, address: 0x10, size: 4, written: None });
        assert!(page.take(1).unwrap().is_none());
        page.answer(1, 7).unwrap();
        let answered = page.read(1).unwrap();
        assert_eq!((answered.data, answered.flags), (7, IS_READ | STATE_ANSWERED));
    }

    #[test]
    fn repeats_strings_and_notices_do_not_reach_the_device() {
        assert_eq!(Ioreq { count: 4096, ..READ }.access(), None);
        assert_eq!(Ioreq { flags: DATA_IS_POINTER, ..READ }.access(), None);
        assert_eq!(Ioreq { r#type: 8, ..READ }.access(), None);
    }
}

//! The ioctls of privcmd and evtchn that a device model needs.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;

use dormer_xen::{Access, Mapping, PAGE_SIZE, Port};
use zerocopy::IntoBytes;

/// These opcodes have a size but no direction.
const fn opcode<Argument>(group: u8, number: u8) -> u32 {
    (size_of::<Argument>() as u32) << 16 | (group as u32) << 8 | number as u32
}

pub const HYPERCALL: u32 = opcode::<[u64; 6]>(b'P', 0);
pub const MMAPBATCH_V2: u32 = opcode::<MmapBatch>(b'P', 4);
pub const DM_OP: u32 = opcode::<DmOp>(b'P', 5);
pub const RESTRICT: u32 = opcode::<u16>(b'P', 6);
pub const MMAP_RESOURCE: u32 = opcode::<MmapResource>(b'P', 7);
pub const BIND_INTERDOMAIN: u32 = opcode::<[u32; 2]>(b'E', 1);
pub const NOTIFY: u32 = opcode::<Port>(b'E', 4);
pub const RESTRICT_DOMID: u32 = opcode::<u16>(b'E', 6);

pub const MEMORY_OP: u64 = 12;
pub const POPULATE_PHYSMAP: u64 = 6;
pub const RESOURCE_IOREQ_SERVER: u32 = 0;
pub const FRAME_IOREQ: u32 = 1;
const FRAMES_PER_POPULATE: usize = 4096;

#[repr(C)]
pub struct MmapBatch {
    pub num: u32,
    pub dom: u16,
    pub addr: u64,
    pub arr: *const u64,
    pub err: *mut i32,
}

#[repr(C)]
pub struct DmOp {
    pub dom: u16,
    pub num: u16,
    pub ubufs: *const libc::iovec,
}

#[repr(C)]
pub struct MmapResource {
    pub dom: u16,
    pub r#type: u32,
    pub id: u32,
    pub idx: u32,
    pub num: u64,
    pub addr: u64,
}

#[derive(IntoBytes, zerocopy::Immutable)]
#[repr(C)]
pub struct Reservation {
    pub extent_start: u64,
    pub nr_extents: u64,
    pub extent_order: u32,
    pub mem_flags: u32,
    pub domid: u16,
    pub pad: [u16; 3],
}

/// The hypervisor, for matters of one guest.
pub struct Privcmd {
    device: File,
    domain: u16,
}

impl Privcmd {
    pub fn open(domain: u16) -> io::Result<Self> {
        Ok(Self { device: open("privcmd", "privcmd", 0)?, domain })
    }

    /// From now on this descriptor makes no hypercalls, and reaches no other domain.
    pub fn restrict(&self) -> io::Result<()> {
        // SAFETY: the argument is a plain domain id.
        unsafe { call(&self.device, RESTRICT, &mut { self.domain }) }.map(drop)
    }

    /// Runs a device model operation, which Xen overwrites with its results.
    pub fn dm_op(&self, operation: &mut [u8]) -> io::Result<()> {
        let buffer =
            libc::iovec { iov_base: operation.as_mut_ptr().cast(), iov_len: operation.len() };
        let mut argument = DmOp { dom: self.domain, num: 1, ubufs: &raw const buffer };
        // SAFETY: Xen stays within the one buffer, which is borrowed for the whole call.
        unsafe { call(&self.device, DM_OP, &mut argument) }.map(drop)
    }

    /// Gives the guest new memory at these frames.
    pub fn populate(&self, frames: &[u64]) -> io::Result<()> {
        // Xen cannot fault pages in, so its arguments go in memory that the kernel never moves.
        let len = PAGE_SIZE + FRAMES_PER_POPULATE * size_of::<u64>();
        let device = open("hypercall", "privcmd", 0)?;
        let memory = Mapping::new(device.as_fd(), 0, len, Access::ReadWrite)?;
        let (head, list) = memory.bytes().split_at(PAGE_SIZE).map_err(io::Error::other)?;
        for frames in frames.chunks(FRAMES_PER_POPULATE) {
            let reservation = Reservation {
                extent_start: address(&memory) + PAGE_SIZE as u64,
                nr_extents: frames.len() as u64,
                extent_order: 0,
                mem_flags: 0,
                domid: self.domain,
                pad: [0; 3],
            };
            head.copy_from(reservation.as_bytes());
            list.copy_from(frames.as_bytes());
            let mut hypercall = [MEMORY_OP, POPULATE_PHYSMAP, address(&memory), 0, 0, 0];
            // SAFETY: the reservation and its list of frames both lie within `memory`.
            let done = unsafe { call(&self.device, HYPERCALL, &mut hypercall) }?;
            if done as usize != frames.len() {
                return Err(io::ErrorKind::OutOfMemory.into());
            }
        }
        Ok(())
    }

    pub fn map_frames(&self, frames: &[u64]) -> io::Result<Mapping> {
        let (mapping, mut errors) = (self.reserve(frames.len())?, vec![0; frames.len()]);
        let mut batch = MmapBatch {
            num: frames.len() as u32,
            dom: self.domain,
            addr: address(&mapping),
            arr: frames.as_ptr(),
            err: errors.as_mut_ptr(),
        };
        // SAFETY: both arrays have `num` entries, and the new mapping has as many pages.
        unsafe { call(&self.device, MMAPBATCH_V2, &mut batch) }?;
        match errors.into_iter().find(|&error| error != 0) {
            Some(error) => Err(io::Error::from_raw_os_error(-error)),
            None => Ok(mapping),
        }
    }

    /// Maps the page that holds an ioreq server's requests.
    pub fn map_requests(&self, server: u16) -> io::Result<Mapping> {
        let mapping = self.reserve(1)?;
        let mut resource = MmapResource {
            dom: self.domain,
            r#type: RESOURCE_IOREQ_SERVER,
            id: server.into(),
            idx: FRAME_IOREQ,
            num: 1,
            addr: address(&mapping),
        };
        // SAFETY: the kernel fills only the one page of the new mapping.
        unsafe { call(&self.device, MMAP_RESOURCE, &mut resource) }?;
        Ok(mapping)
    }

    fn reserve(&self, pages: usize) -> io::Result<Mapping> {
        Mapping::new(self.device.as_fd(), 0, pages * PAGE_SIZE, Access::ReadWrite)
    }
}

/// Event channels to one guest. Reading gives the ports that fired; writing those unmasks them.
pub struct Evtchn {
    pub device: File,
    domain: u16,
}

impl Evtchn {
    /// Opens a descriptor that can bind to no other domain.
    pub fn open(domain: u16) -> io::Result<Self> {
        let device = open("evtchn", "evtchn", libc::O_NONBLOCK)?;
        // SAFETY: the argument is a plain domain id.
        unsafe { call(&device, RESTRICT_DOMID, &mut { domain }) }?;
        Ok(Self { device, domain })
    }

    pub fn bind(&self, remote: Port) -> io::Result<Port> {
        // SAFETY: the argument is two plain numbers.
        unsafe { call(&self.device, BIND_INTERDOMAIN, &mut [self.domain.into(), remote]) }
    }

    pub fn notify(&self, mut port: Port) -> io::Result<()> {
        // SAFETY: the argument is a plain port.
        unsafe { call(&self.device, NOTIFY, &mut port) }.map(drop)
    }
}

fn open(name: &str, module: &str, flags: i32) -> io::Result<File> {
    let path = format!("/dev/xen/{name}");
    File::options().read(true).write(true).custom_flags(flags).open(&path).map_err(|error| {
        let fix = format!("run this as root in dom0, after `modprobe xen-{module}`");
        io::Error::new(error.kind(), format!("cannot open {path}: {error}; {fix}"))
    })
}

fn address(mapping: &Mapping) -> u64 {
    mapping.bytes().ptr_guard_mut().as_ptr().expose_provenance() as u64
}

/// # Safety
///
/// `argument` must be what `opcode` takes, and all that it points at must be valid for the call.
unsafe fn call<T>(device: &File, opcode: u32, argument: &mut T) -> io::Result<u32> {
    // SAFETY: the caller vouches for the argument.
    let result = unsafe { libc::ioctl(device.as_raw_fd(), opcode as _, &raw mut *argument) };
    u32::try_from(result).map_err(|_| io::Error::last_os_error())
}

//! The ioctls of gntdev, gntalloc and evtchn.
//!
//! Their arguments hold integers only, some with an array at the end, so each is built here as a
//! run of 32-bit words.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

use rustix::io::Errno;
use rustix::ioctl::{self, Direction, Opcode};

use crate::{Access, DomainId, GrantRef, Port};

/// These opcodes have a size but no direction, and count one entry of a trailing array.
const fn opcode(group: u8, number: u8, size: usize) -> Opcode {
    ioctl::opcode::from_components(Direction::None, group, number, size)
}

const MAP_GRANT_REF: Opcode = opcode(b'G', 0, 24);
const UNMAP_GRANT_REF: Opcode = opcode(b'G', 1, 16);
const ALLOC_GREF: Opcode = opcode(b'G', 5, 24);
const DEALLOC_GREF: Opcode = opcode(b'G', 6, 16);
const DMABUF_EXP_FROM_REFS: Opcode = opcode(b'G', 9, 20);
const DMABUF_EXP_WAIT_RELEASED: Opcode = opcode(b'G', 10, 8);
const DMABUF_IMP_TO_REFS: Opcode = opcode(b'G', 11, 20);
const DMABUF_IMP_RELEASE: Opcode = opcode(b'G', 12, 8);
const BIND_INTERDOMAIN: Opcode = opcode(b'E', 1, 8);
const BIND_UNBOUND_PORT: Opcode = opcode(b'E', 2, 4);
const NOTIFY: Opcode = opcode(b'E', 4, 4);

/// Records `refs`, and returns the offset at which `mmap` maps them.
pub fn map_grants(gntdev: &File, owner: DomainId, refs: &[GrantRef]) -> io::Result<u64> {
    let mut words = vec![count(refs.len())?, 0, 0, 0];
    words.extend(refs.iter().flat_map(|&grant| [owner.into(), grant]));
    call(gntdev, MAP_GRANT_REF, &mut words)?;
    Ok(join(words[2], words[3]))
}

pub fn unmap_grants(gntdev: &File, offset: u64, pages: usize) -> io::Result<()> {
    call(gntdev, UNMAP_GRANT_REF, &mut range(offset, pages)?).map(drop)
}

/// Returns the offset at which `mmap` maps the new pages, and their references.
pub fn allocate_grants(
    gntalloc: &File,
    peer: DomainId,
    pages: usize,
    access: Access,
) -> io::Result<(u64, Vec<GrantRef>)> {
    let writable = u32::from(access == Access::ReadWrite);
    let mut words = vec![u32::from(peer) | writable << 16, count(pages)?, 0, 0];
    // The struct is padded to a multiple of eight bytes.
    words.resize(4 + pages + 1, 0);
    call(gntalloc, ALLOC_GREF, &mut words)?;
    Ok((join(words[2], words[3]), words[4..4 + pages].to_vec()))
}

pub fn deallocate_grants(gntalloc: &File, offset: u64, pages: usize) -> io::Result<()> {
    call(gntalloc, DEALLOC_GREF, &mut range(offset, pages)?).map(drop)
}

pub fn export_dmabuf(gntdev: &File, owner: DomainId, refs: &[GrantRef]) -> io::Result<OwnedFd> {
    let mut words = [&[0, count(refs.len())?, 0, owner.into()], refs].concat();
    call(gntdev, DMABUF_EXP_FROM_REFS, &mut words)?;
    // SAFETY: the call succeeded, so the kernel put a new descriptor here that nobody else owns.
    Ok(unsafe { OwnedFd::from_raw_fd(words[2].cast_signed()) })
}

/// `number` is the one that the dma-buf's descriptor had when it was exported.
pub fn wait_released(gntdev: &File, number: RawFd, timeout_ms: u32) -> io::Result<()> {
    call(gntdev, DMABUF_EXP_WAIT_RELEASED, &mut [number.cast_unsigned(), timeout_ms]).map(drop)
}

pub fn import_dmabuf(
    gntdev: &File,
    dmabuf: RawFd,
    peer: DomainId,
    pages: usize,
) -> io::Result<Vec<GrantRef>> {
    let mut words = vec![dmabuf.cast_unsigned(), count(pages)?, peer.into(), 0];
    words.resize(4 + pages, 0);
    call(gntdev, DMABUF_IMP_TO_REFS, &mut words)?;
    Ok(words.split_off(4))
}

pub fn release_import(gntdev: &File, dmabuf: RawFd) -> io::Result<()> {
    call(gntdev, DMABUF_IMP_RELEASE, &mut [dmabuf.cast_unsigned(), 0]).map(drop)
}

pub fn bind_port(evtchn: &File, peer: DomainId, port: Port) -> io::Result<Port> {
    call(evtchn, BIND_INTERDOMAIN, &mut [peer.into(), port])
}

pub fn offer_port(evtchn: &File, peer: DomainId) -> io::Result<Port> {
    call(evtchn, BIND_UNBOUND_PORT, &mut [peer.into()])
}

pub fn notify(evtchn: &File, port: Port) -> io::Result<()> {
    call(evtchn, NOTIFY, &mut [port]).map(drop)
}

/// Converts a page count. Zero is refused, as the kernel reads one entry whatever the count.
fn count(pages: usize) -> io::Result<u32> {
    u32::try_from(pages).ok().filter(|&pages| pages > 0).ok_or(io::ErrorKind::InvalidInput.into())
}

fn join(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

fn range(offset: u64, pages: usize) -> io::Result<[u32; 4]> {
    Ok([offset as u32, (offset >> 32) as u32, count(pages)?, 0])
}

fn call(device: &File, opcode: Opcode, words: &mut [u32]) -> io::Result<u32> {
    Ok(rustix::io::retry_on_intr(|| {
        // SAFETY: each caller above sizes `words` for its opcode and for the count that it passes,
        // and no argument holds a pointer, so the kernel touches nothing but `words`.
        let result = unsafe { libc::ioctl(device.as_raw_fd(), opcode as _, words.as_mut_ptr()) };
        let errno = |_| Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::IO);
        u32::try_from(result).map_err(errno)
    })?)
}

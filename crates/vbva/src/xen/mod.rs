//! The card's way into an HVM guest: an ioreq server beside QEMU's.

#[cfg(test)]
mod headers;
mod ioctl;
mod ioreq;
mod ops;

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Instant;

use anyhow::Context;
use dormer_xen::{Mapping, PAGE_SIZE, Port};

use self::ioctl::{Evtchn, Privcmd};
use self::ioreq::Page;
use self::ops::{
    Claim, CountVcpus, CreateServer, DestroyServer, Operation, PinCache, Relocate, ServerInfo,
    SetIntx, SetState,
};
use crate::device::{Access, OPEN_BUS, PCI_HOLE, PORTS};
use crate::server::{HEARTBEAT, Transport};

/// All that is needed after [`Xen::attach`].
pub const RUNNING_IOCTLS: [u32; 2] = [ioctl::DM_OP, ioctl::NOTIFY];

/// QEMU does not know that the slot is taken, and fills the bus from the other end.
const PCI_SLOT: u8 = 0x1e;
const MAX_VCPUS: usize = 128;

pub struct Xen {
    privcmd: Privcmd,
    evtchn: Evtchn,
    id: u16,
    page: Page,
    /// By vCPU.
    ports: Vec<Port>,
    vram_pages: u32,
    check_at: Instant,
}

impl Xen {
    /// Plugs the card into a guest that has not run yet, and returns its video memory as well.
    /// Afterwards the descriptors reach that guest only.
    pub fn attach(domain: u16, vram_size: u32) -> anyhow::Result<(Self, Mapping)> {
        let (privcmd, evtchn) = (Privcmd::open(domain)?, Evtchn::open(domain)?);
        let vram_pages = vram_size / PAGE_SIZE as u32;
        let frames: Vec<_> = (frame(PCI_HOLE.start)..).take(vram_pages as usize).collect();
        privcmd.populate(&frames).context("cannot give the guest its video memory")?;
        privcmd.restrict().context("cannot restrict /dev/xen/privcmd")?;
        let vram = privcmd.map_frames(&frames).context("cannot map the video memory")?;
        // Xen scrubs only the memory that a dead domain leaves.
        for offset in (0..vram.bytes().len()).step_by(PAGE_SIZE) {
            vram.bytes().offset(offset)?.copy_from(&[0_u8; PAGE_SIZE]);
        }

        let id = CreateServer::default().run(&privcmd)?.id;
        let page = Page(privcmd.map_requests(id).context("cannot map the ioreq page")?);
        let check_at = Instant::now();
        let mut xen = Self { privcmd, evtchn, id, page, ports: Vec::new(), vram_pages, check_at };
        xen.pin(PCI_HOLE.start, ops::CACHE_WRITE_BACK)?;
        xen.enable()?;
        Ok((xen, vram))
    }

    fn enable(&mut self) -> io::Result<()> {
        let (id, function) = (self.id, u32::from(PCI_SLOT) << 3);
        let ports = PORTS.into_iter().map(|ports| (ops::RANGE_PORT, ports));
        for (r#type, range) in ports.chain([(ops::RANGE_PCI, function..=function)]) {
            let (start, end) = ((*range.start()).into(), (*range.end()).into());
            Claim { id, pad: 0, r#type, start, end }.run(&self.privcmd)?;
        }
        // Only this makes Xen fill in the vCPUs' ports.
        SetState { id, enabled: 1, pad: 0 }.run(&self.privcmd)?;
        for vcpu in 0..CountVcpus::default().run(&self.privcmd)?.vcpus as usize {
            self.ports.push(self.evtchn.bind(self.page.port(vcpu)?)?);
        }
        Ok(())
    }

    /// The guest would map video memory uncached, and so disagree with our cached view of it.
    fn pin(&self, address: u32, r#type: u32) -> io::Result<()> {
        let start = frame(address);
        let end = start + u64::from(self.vram_pages) - 1;
        PinCache { start, end, r#type, pad: 0 }.run(&self.privcmd).map(drop)
    }

    /// Xen removes a dying domain's servers. Asking after ours needs no XenStore connection, which
    /// would give this process power over every guest.
    fn has_gone(&mut self) -> bool {
        let now = Instant::now();
        if now < self.check_at {
            return false;
        }
        self.check_at = now + HEARTBEAT;
        let info = ServerInfo { id: self.id, flags: ops::NO_GFNS, ..ServerInfo::default() };
        info.run(&self.privcmd).is_err()
    }
}

impl Transport for Xen {
    fn take_requests(&mut self) -> io::Result<Option<Vec<(usize, Access)>>> {
        if self.has_gone() {
            return Ok(None);
        }
        let mut fired = [0; MAX_VCPUS * size_of::<Port>()];
        match (&self.evtchn.device).read(&mut fired) {
            Ok(len) => (&self.evtchn.device).write_all(&fired[..len])?,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
        let mut requests = Vec::new();
        for vcpu in 0..self.ports.len() {
            match self.page.take(vcpu)?.map(|request| request.access()) {
                Some(Some(access)) => requests.push((vcpu, access)),
                Some(None) => self.complete(vcpu, OPEN_BUS)?,
                None => {}
            }
        }
        Ok(Some(requests))
    }

    fn complete(&mut self, vcpu: usize, value: u32) -> io::Result<()> {
        self.page.answer(vcpu, value)?;
        self.evtchn.notify(self.ports[vcpu])
    }

    fn set_interrupt(&mut self, level: bool) -> io::Result<()> {
        let intx = SetIntx { device: PCI_SLOT, level: level.into(), ..SetIntx::default() };
        intx.run(&self.privcmd).map(drop)
    }

    fn move_vram(&mut self, from: u32, to: u32) -> io::Result<()> {
        // One call moves up to 65535 pages, which is more than there can be.
        let (src_gfn, dst_gfn) = (frame(from), frame(to));
        let moved = Relocate { size: self.vram_pages, pad: 0, src_gfn, dst_gfn }.run(&self.privcmd);
        // Whatever came of that, so that Xen's list of pinned ranges cannot grow.
        self.pin(from, ops::CACHE_UNPIN)?;
        self.pin(to, ops::CACHE_WRITE_BACK).and(moved.map(drop))
    }
}

impl AsFd for Xen {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.evtchn.device.as_fd()
    }
}

/// An ioreq server outlives its process, and a guest would wait for it for ever. If the guest has
/// gone these fail, and nothing is left to undo.
impl Drop for Xen {
    fn drop(&mut self) {
        let _ = self.set_interrupt(false);
        let _ = DestroyServer { id: self.id, pad: 0 }.run(&self.privcmd);
    }
}

fn frame(address: u32) -> u64 {
    u64::from(address) / PAGE_SIZE as u64
}

//! One simulated vCPU's way to a server on another thread.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::io::Errno;
use rustix::net::{self, AddressFamily, Shutdown, SocketFlags, SocketType};

use crate::device::{Access, Space};
use crate::server::Transport;

/// An access as it travels: whether it is to configuration space, its address and size, whether it
/// is a write, and the value.
type Packet = [u32; 5];
const PACKET_LEN: usize = size_of::<Packet>();

pub struct Vcpu {
    socket: OwnedFd,
    interrupt: Arc<AtomicBool>,
}

pub struct Simulated {
    socket: OwnedFd,
    interrupt: Arc<AtomicBool>,
}

pub fn pair() -> io::Result<(Vcpu, Simulated)> {
    let (near, far) =
        net::socketpair(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None)?;
    rustix::io::ioctl_fionbio(&far, true)?;
    let interrupt = Arc::new(AtomicBool::new(false));
    Ok((Vcpu { socket: near, interrupt: interrupt.clone() }, Simulated { socket: far, interrupt }))
}

impl Vcpu {
    /// Waits for the answer with no time limit, as a real one does.
    pub fn access(&self, space: Space, address: u32, size: u32, written: Option<u32>) -> u32 {
        let (is_config, is_write) = ((space == Space::Config).into(), written.is_some().into());
        let packet: Packet = [is_config, address, size, is_write, written.unwrap_or(0)];
        let (packet, mut answer): ([u8; PACKET_LEN], _) = (zerocopy::transmute!(packet), [0; 4]);
        let len = rustix::io::write(&self.socket, &packet).and_then(|_| {
            rustix::io::retry_on_intr(|| rustix::io::read(&self.socket, &mut answer))
        });
        assert_eq!(len, Ok(answer.len()), "the server has died");
        u32::from_ne_bytes(answer)
    }

    pub fn is_interrupted(&self) -> bool {
        self.interrupt.load(Ordering::Acquire)
    }

    pub fn destroy(&self) {
        let _ = net::shutdown(&self.socket, Shutdown::Both);
    }
}

impl Transport for Simulated {
    fn take_requests(&mut self) -> io::Result<Option<Vec<(usize, Access)>>> {
        let mut packet = [0_u8; PACKET_LEN];
        match rustix::io::read(&self.socket, &mut packet) {
            Ok(0) => return Ok(None),
            Err(Errno::AGAIN) => return Ok(Some(Vec::new())),
            read => read?,
        };
        let [is_config, address, size, is_write, value]: Packet = zerocopy::transmute!(packet);
        let space = if is_config != 0 { Space::Config } else { Space::Port };
        let written = (is_write != 0).then_some(value);
        Ok(Some(vec![(0, Access { space, address, size, written })]))
    }

    fn complete(&mut self, _: usize, value: u32) -> io::Result<()> {
        Ok(rustix::io::write(&self.socket, &value.to_ne_bytes()).map(drop)?)
    }

    fn set_interrupt(&mut self, level: bool) -> io::Result<()> {
        self.interrupt.store(level, Ordering::Release);
        Ok(())
    }

    /// A simulated guest has no address space.
    fn move_vram(&mut self, _: u32, _: u32) -> io::Result<()> {
        Ok(())
    }
}

impl AsFd for Simulated {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

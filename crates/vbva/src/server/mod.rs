//! One guest's server: the device between a transport and the compositor's socket.
//!
//! One thread both answers the guest and copies its frames. A flip therefore cannot complete, and
//! free its old buffer for drawing, while that buffer is being read.

mod peer;
mod pool;
mod producer;
pub mod sandbox;
mod schedule;

use std::fs::{self, DirBuilder};
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, fchown, lchown};
use std::path::Path;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::fs::{Mode, fchmod};
use rustix::net;

use self::peer::Peer;
use crate::device::{Access, Device, OPEN_BUS, PCI_HOLE};
use crate::folder;
use crate::link::{self, Link};
use dormer_base::log::LimitedLog;
use dormer_base::{TokenBucket, poll_until};

/// The longest that a transport goes without a chance to notice that its guest has gone.
pub const HEARTBEAT: Duration = Duration::from_millis(500);
const MOVE_INTERVAL: Duration = Duration::from_secs(1);
const MOVE_BURST: u32 = 8;
const BACKLOG: i32 = 16;

/// The way from a guest to the device. Its descriptor is readable when requests wait.
pub trait Transport: AsFd {
    /// The waiting accesses, each with its vCPU, or `None` once the guest has gone.
    fn take_requests(&mut self) -> io::Result<Option<Vec<(usize, Access)>>>;

    /// Lets a vCPU go on, with `value` as the result if it was reading.
    fn complete(&mut self, vcpu: usize, value: u32) -> io::Result<()>;

    fn set_interrupt(&mut self, level: bool) -> io::Result<()>;

    /// Moves video memory within the guest's address space. Our own view of it stays.
    fn move_vram(&mut self, from: u32, to: u32) -> io::Result<()>;
}

/// Records a guest's name and makes its socket, both for the compositor's user only. The socket
/// gets its path once it takes connections.
pub fn listen(directory: &Path, domain: u16, name: &str) -> io::Result<OwnedFd> {
    let path = folder::socket_path(directory, domain);
    let draft = path.with_extension("new");
    let bind = || -> io::Result<OwnedFd> {
        DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
        // Root runs the server, and the service's own user has the runtime folder.
        let (own, runtime) = (rustix::process::geteuid(), fs::metadata(directory.join(".."))?);
        let user = if own.is_root() { runtime.uid() } else { own.as_raw() };
        folder::check(directory, user)?;
        let record = folder::record_name(directory, domain, name)?;
        let _ = fs::remove_file(&draft);
        let socket = link::socket()?;
        fchmod(&socket, Mode::RUSR | Mode::WUSR)?;
        net::bind(&socket, &net::SocketAddrUnix::new(&draft)?)?;
        if own.is_root() {
            fchown(record, Some(user), None)?;
            [directory, &draft].into_iter().try_for_each(|it| lchown(it, Some(user), None))?;
        }
        net::listen(&socket, BACKLOG)?;
        fs::rename(&draft, &path)?;
        Ok(socket)
    };
    bind().map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen at {}: {error}", path.display()))
    })
}

pub struct Server<'a, T> {
    name: &'a str,
    device: Device<'a>,
    transport: T,
    listener: OwnedFd,
    /// A second compositor waits in the listener's queue until this one has gone.
    peer: Option<Peer>,
    log: LimitedLog,
    is_interrupting: bool,
    vram_address: u32,
    moves: TokenBucket,
}

impl<'a, T: Transport> Server<'a, T> {
    pub fn new(name: &'a str, device: Device<'a>, transport: T, listener: OwnedFd) -> Self {
        Self {
            name,
            device,
            transport,
            listener,
            peer: None,
            log: LimitedLog::new(name),
            is_interrupting: false,
            vram_address: PCI_HOLE.start,
            moves: TokenBucket::new(MOVE_INTERVAL, MOVE_BURST, Instant::now()),
        }
    }

    /// Serves the guest until it has gone.
    pub fn run(mut self) -> io::Result<()> {
        loop {
            let has_input = self.wait()?;
            let Some(requests) = self.transport.take_requests()? else { return Ok(()) };
            for (vcpu, access) in requests {
                let value = self.device.access(access).inspect_err(|fault| self.log.warn(fault));
                // The guest must find the effects of its access in place when it goes on.
                self.follow_device();
                self.transport.complete(vcpu, value.unwrap_or(OPEN_BUS))?;
            }
            if let Err(error) = self.serve_compositor(has_input) {
                self.peer = None;
                if !link::is_hang_up(&error) {
                    self.log.warn(format_args!("dropped the compositor: {error}"));
                }
            }
            self.follow_device();
        }
    }

    /// Says whether the compositor's side needs attention.
    fn wait(&self) -> io::Result<bool> {
        let heartbeat = Instant::now() + HEARTBEAT;
        let (compositor, due) = match &self.peer {
            Some(peer) => (peer.interest(), peer.due(&self.device)),
            None => (PollFd::new(&self.listener, PollFlags::IN), None),
        };
        let mut descriptors = [compositor, PollFd::new(&self.transport, PollFlags::IN)];
        poll_until(&mut descriptors, Some(due.map_or(heartbeat, |due| due.min(heartbeat))))?;
        Ok(!descriptors[0].revents().is_empty())
    }

    fn serve_compositor(&mut self, has_input: bool) -> io::Result<()> {
        if has_input && self.peer.is_none() {
            let link = Link::new(net::accept_with(&self.listener, link::FLAGS)?);
            self.peer = Some(Peer::new(link, self.name, self.device.screens.len()));
        }
        let Some(peer) = &mut self.peer else { return Ok(()) };
        if has_input {
            peer.receive(&mut self.device)?;
        }
        peer.update(&mut self.device, &mut self.log)
    }

    /// Passes on the device's interrupt and address. A guest can make either fail, to its own cost.
    fn follow_device(&mut self) {
        let level = self.device.is_interrupting();
        if std::mem::replace(&mut self.is_interrupting, level) != level
            && let Err(error) = self.transport.set_interrupt(level)
        {
            self.log.warn(error);
        }
        let (from, to) = (self.vram_address, self.device.vram_address());
        if from != to && self.moves.take(Instant::now()).is_ok() {
            self.vram_address = to;
            if let Err(error) = self.transport.move_vram(from, to) {
                self.log.warn(error);
            }
        }
    }
}

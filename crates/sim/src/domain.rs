//! The client side of the simulator: a process that acts as one domain.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Arc, Mutex};

use dormer_xen::{
    Access, Channel, DomainId, GrantRef, Grants, Hypervisor, Mapping, PAGE_SIZE, Pages, Port,
    Shared, Store,
};
use rustix::event::Timespec;
use rustix::event::epoll::{self, EventData, EventFlags};

use crate::hypercall::{self, Call, Reply};

/// One domain's view of a [`Machine`](crate::Machine).
#[derive(Clone)]
pub struct Domain {
    socket: Arc<Mutex<UnixStream>>,
}

impl Domain {
    pub fn connect(machine: &Path, id: DomainId) -> io::Result<Self> {
        let socket = UnixStream::connect(machine.join(hypercall::SOCKET))?;
        hypercall::send(&socket, &id, &[])?;
        hypercall::receive::<()>(&socket)?;
        Ok(Self { socket: Arc::new(Mutex::new(socket)) })
    }

    fn call<const FDS: usize>(&self, call: &Call) -> io::Result<(Reply, [OwnedFd; FDS])> {
        let socket = self.socket.lock().unwrap();
        hypercall::send(&socket, call, &[])?;
        let (result, fds): (Result<Reply, i32>, _) = hypercall::receive(&socket)?;
        let reply = result.map_err(io::Error::from_raw_os_error)?;
        // The kernel drops descriptors that the receiver has no room for.
        Ok((reply, fds.try_into().map_err(|_| rustix::io::Errno::MFILE)?))
    }

    /// Releases what a call has returned, when it is dropped.
    fn hold(&self, &Reply { handle, .. }: &Reply) -> Box<dyn Send + Sync> {
        let release = move |domain: Self| _ = domain.call::<0>(&Call::Release(handle));
        Box::new(scopeguard::guard(self.clone(), release))
    }

    fn pages(&self, call: &Call, access: Access) -> io::Result<Shared> {
        let (reply, [memory]) = self.call(call)?;
        let held = self.hold(&reply);
        let mapping = gather(&memory, &reply.pages, access)?;
        Ok(Shared { pages: Pages::new(mapping, held), refs: reply.refs })
    }

    fn channel(&self, call: &Call) -> io::Result<(Port, Box<dyn Channel>)> {
        let (reply, [incoming, outgoing]) = self.call(call)?;
        let held = self.hold(&reply);
        let gate = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        epoll::add(&gate, &incoming, EventData::new_u64(0), UNMASKED)?;
        Ok((reply.port, Box::new(EventChannel { gate, incoming, outgoing, _held: held })))
    }
}

impl Hypervisor for Domain {
    fn store(&self) -> io::Result<Store> {
        let (_, [socket]) = self.call(&Call::OpenStore)?;
        Ok(Store::new(socket))
    }

    fn map(&self, owner: DomainId, refs: &[GrantRef], access: Access) -> io::Result<Pages> {
        let call = Call::Map { owner, refs: refs.to_vec(), writable: access == Access::ReadWrite };
        Ok(self.pages(&call, access)?.pages)
    }

    fn export(&self, _: DomainId, _: &[GrantRef]) -> io::Result<Box<dyn AsFd + Send + Sync>> {
        Err(no_dmabufs())
    }

    fn share(&self, peer: DomainId, pages: usize, access: Access) -> io::Result<Shared> {
        let call = Call::Share { peer, pages, writable: access == Access::ReadWrite };
        self.pages(&call, Access::ReadWrite)
    }

    fn grant_new(&self, peer: DomainId, pages: usize) -> io::Result<Grants> {
        let (Reply { refs, .. }, [fd]) = self.call(&Call::GrantNew { peer, pages })?;
        Ok(Grants { fd, refs })
    }

    fn grant_dmabuf(&self, _: DomainId, _: BorrowedFd, _: usize) -> io::Result<Grants> {
        Err(no_dmabufs())
    }

    fn map_granted(&self, parts: &[(BorrowedFd, &[GrantRef])]) -> io::Result<Pages> {
        let refs = parts.iter().flat_map(|&(_, refs)| refs).copied().collect();
        let (Reply { pages, .. }, [memory]) = self.call(&Call::Locate(refs))?;
        Ok(Pages::new(gather(&memory, &pages, Access::ReadWrite)?, ()))
    }

    fn offer(&self, peer: DomainId) -> io::Result<(Port, Box<dyn Channel>)> {
        self.channel(&Call::Offer { peer })
    }

    fn bind(&self, peer: DomainId, port: Port) -> io::Result<Box<dyn Channel>> {
        Ok(self.channel(&Call::Bind { peer, port })?.1)
    }
}

/// Maps these pages of a domain's memory side by side.
fn gather(memory: &OwnedFd, pages: &[u32], access: Access) -> io::Result<Mapping> {
    let runs = pages.chunk_by(|&a, &b| a.checked_add(1) == Some(b));
    let runs = runs
        .map(|run| (memory.as_fd(), u64::from(run[0]) * PAGE_SIZE as u64, run.len() * PAGE_SIZE));
    Mapping::join(&runs.collect::<Vec<_>>(), access)
}

fn no_dmabufs() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "the simulator makes no dma-bufs")
}

const UNMASKED: EventFlags = EventFlags::IN.union(EventFlags::ONESHOT);

struct EventChannel {
    /// A one-shot epoll on `incoming`, which masks it after each event as evtchn does.
    gate: OwnedFd,
    incoming: OwnedFd,
    outgoing: OwnedFd,
    _held: Box<dyn Send + Sync>,
}

impl Channel for EventChannel {
    fn notify(&self) -> io::Result<()> {
        rustix::io::write(&self.outgoing, &1u64.to_ne_bytes())?;
        Ok(())
    }

    fn take(&self) -> io::Result<bool> {
        let mut events = [MaybeUninit::uninit()];
        let (ready, _) = epoll::wait(&self.gate, &mut events, Some(&Timespec::default()))?;
        if !ready.is_empty() {
            rustix::io::read(&self.incoming, &mut [0; 8])?;
        }
        Ok(!ready.is_empty())
    }

    fn unmask(&self) -> io::Result<()> {
        Ok(epoll::modify(&self.gate, &self.incoming, EventData::new_u64(0), UNMASKED)?)
    }
}

impl AsFd for EventChannel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.gate.as_fd()
    }
}

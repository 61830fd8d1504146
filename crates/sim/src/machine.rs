//! The server side of the simulator.

use std::collections::HashMap;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use dormer_xen::{DomainId, Store};
use rustix::io::Errno;
use rustix::net::{Shutdown, shutdown};
use tempfile::TempDir;

use crate::hypercall::{self, Call, Handle, Reply};
use crate::hypervisor::{Hypervisor, Resource, Usage, has_hung_up};
use crate::store::StoreServer;
use crate::{Domain, Toolstack};

const STORE_SOCKET: &str = "xenstore";

/// A simulated Xen host. It starts with dom0 alone.
pub struct Machine {
    directory: TempDir,
    hypervisor: Arc<Mutex<Hypervisor>>,
    listeners: Vec<UnixListener>,
}

impl Machine {
    pub fn start() -> io::Result<Self> {
        let directory = TempDir::with_prefix("dormer-sim-")?;
        let mut machine = Self { directory, hypervisor: Arc::default(), listeners: Vec::new() };
        let store = StoreServer::default();
        let (hypervisor, guests_store) = (machine.hypervisor.clone(), store.clone());
        machine.listen(STORE_SOCKET, move |socket| store.serve(0, socket))?;
        let mut processes = Vec::<(Arc<UnixStream>, JoinHandle<_>)>::new();
        machine.listen(hypercall::SOCKET, move |socket| {
            // A kernel has released a dead process's ports before its successor can start.
            let dead = processes.extract_if(.., |(socket, _)| has_hung_up(socket));
            dead.for_each(|(_, thread)| _ = thread.join());
            let (hypervisor, store) = (hypervisor.clone(), guests_store.clone());
            let socket = Arc::new(socket);
            let served = socket.clone();
            let thread = thread::spawn(move || {
                let _ = serve(&hypervisor, &store, &served);
                let _ = shutdown(&served, Shutdown::Both);
            });
            processes.push((socket, thread));
        })?;
        machine.toolstack()?.create_domain("Domain-0")?;
        Ok(machine)
    }

    /// What another process passes to [`Domain::connect`].
    pub fn directory(&self) -> &Path {
        self.directory.path()
    }

    /// XenStore, with dom0's rights.
    pub fn store_socket(&self) -> PathBuf {
        self.directory().join(STORE_SOCKET)
    }

    pub fn toolstack(&self) -> io::Result<Toolstack> {
        Ok(Toolstack::new(self.hypervisor.clone(), Store::connect(&self.store_socket())?))
    }

    /// Acts as domain `id` from within this process.
    pub fn domain(&self, id: DomainId) -> io::Result<Arc<Domain>> {
        Domain::connect(self.directory(), id).map(Arc::new)
    }

    pub fn usage(&self, domain: DomainId) -> Usage {
        self.hypervisor.lock().unwrap().usage(domain)
    }

    fn listen(
        &mut self,
        name: &str,
        accept: impl FnMut(UnixStream) + Send + 'static,
    ) -> io::Result<()> {
        let listener = UnixListener::bind(self.directory().join(name))?;
        self.listeners.push(listener.try_clone()?);
        thread::spawn(move || listener.incoming().map_while(Result::ok).for_each(accept));
        Ok(())
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        for listener in &self.listeners {
            let _ = shutdown(listener, Shutdown::Both);
        }
    }
}

/// Serves one process. When it dies, all that it held is released, as its kernel would.
fn serve(
    hypervisor: &Mutex<Hypervisor>,
    store: &StoreServer,
    socket: &UnixStream,
) -> io::Result<()> {
    let (domain, _) = hypercall::receive(socket)?;
    hypercall::send(socket, &(), &[])?;
    let mut process = Process { hypervisor, store, domain, held: HashMap::new(), last_handle: 0 };
    loop {
        let (result, fds) = match process.call(hypercall::receive(socket)?.0) {
            Ok((reply, fds)) => (Ok(reply), fds),
            Err(error) => (Err(error.raw_os_error().unwrap_or(Errno::IO.raw_os_error())), vec![]),
        };
        hypercall::send(socket, &result, &fds)?;
    }
}

struct Process<'a> {
    hypervisor: &'a Mutex<Hypervisor>,
    store: &'a StoreServer,
    domain: DomainId,
    held: HashMap<Handle, Resource>,
    last_handle: Handle,
}

impl Process<'_> {
    fn call(&mut self, call: Call) -> io::Result<(Reply, Vec<OwnedFd>)> {
        let mut xen = self.hypervisor.lock().unwrap();
        let (resource, reply, fds) = match call {
            Call::Map { owner, refs, writable } => xen.map(self.domain, owner, refs, writable)?,
            Call::Share { peer, pages, writable } => {
                xen.share(self.domain, peer, pages, writable)?
            }
            Call::Offer { peer } => xen.offer(self.domain, peer)?,
            Call::Bind { peer, port } => xen.bind(self.domain, peer, port)?,
            Call::GrantNew { peer, pages } => return xen.grant_new(self.domain, peer, pages),
            Call::Locate(refs) => return xen.locate(self.domain, &refs),
            Call::OpenStore => {
                let (ours, theirs) = UnixStream::pair()?;
                self.store.serve(self.domain, ours);
                return Ok((Reply::default(), vec![theirs.into()]));
            }
            Call::Release(handle) => {
                xen.release(self.domain, self.held.remove(&handle).ok_or(Errno::INVAL)?)?;
                return Ok(Default::default());
            }
        };
        self.last_handle += 1;
        self.held.insert(self.last_handle, resource);
        Ok((Reply { handle: self.last_handle, ..reply }, fds))
    }
}

impl Drop for Process<'_> {
    fn drop(&mut self) {
        let mut xen = self.hypervisor.lock().unwrap();
        for (_, resource) in self.held.drain() {
            let _ = xen.release(self.domain, resource);
        }
    }
}

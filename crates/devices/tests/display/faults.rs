//! Faults of the backend's own, and of its host.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use dormer_xen::{Channel, GrantRef, Grants, Pages, Port, Shared, Store};

use super::*;

/// dom0 of a simulator, with faults that a test can set off.
struct Faulty {
    xen: Arc<dyn Hypervisor>,
    next_map_panics: AtomicBool,
    stores: Mutex<Vec<UnixStream>>,
}

impl Hypervisor for Faulty {
    fn store(&self) -> io::Result<Store> {
        let store = self.xen.store()?;
        self.stores.lock().unwrap().push(store.as_fd().try_clone_to_owned()?.into());
        Ok(store)
    }

    fn map(&self, owner: DomainId, refs: &[GrantRef], access: Access) -> io::Result<Pages> {
        assert!(!self.next_map_panics.swap(false, Ordering::SeqCst), "the test asked for this");
        self.xen.map(owner, refs, access)
    }

    fn export(
        &self,
        owner: DomainId,
        refs: &[GrantRef],
    ) -> io::Result<Box<dyn AsFd + Send + Sync>> {
        self.xen.export(owner, refs)
    }

    fn share(&self, peer: DomainId, pages: usize, access: Access) -> io::Result<Shared> {
        self.xen.share(peer, pages, access)
    }

    fn grant_new(&self, peer: DomainId, pages: usize) -> io::Result<Grants> {
        self.xen.grant_new(peer, pages)
    }

    fn grant_dmabuf(&self, peer: DomainId, fd: BorrowedFd, pages: usize) -> io::Result<Grants> {
        self.xen.grant_dmabuf(peer, fd, pages)
    }

    fn map_granted(&self, parts: &[(BorrowedFd, &[GrantRef])]) -> io::Result<Pages> {
        self.xen.map_granted(parts)
    }

    fn offer(&self, peer: DomainId) -> io::Result<(Port, Box<dyn Channel>)> {
        self.xen.offer(peer)
    }

    fn bind(&self, peer: DomainId, port: Port) -> io::Result<Box<dyn Channel>> {
        self.xen.bind(peer, port)
    }
}

fn faulty_host() -> (Host, Arc<Faulty>) {
    let machine = Machine::start().unwrap();
    let (next_map_panics, stores) = Default::default();
    let faulty = Arc::new(Faulty { xen: machine.domain(0).unwrap(), next_map_panics, stores });
    (Host::through(faulty.clone(), machine), faulty)
}

#[test]
fn a_panic_costs_one_guest_its_devices_and_it_can_connect_again() {
    let (mut host, faulty) = faulty_host();
    let ((mut unlucky, device), (mut bystander, _)) = (host.display(), host.display());
    let _held = framebuffer(&mut unlucky);
    faulty.next_map_panics.store(true, Ordering::SeqCst);
    let create =
        DbufCreate { dbuf_cookie: 9, buffer_sz: 1, gref_directory: 1, ..Default::default() };
    unlucky.connectors[0].link.send(&Request::DbufCreate(create).encode()).unwrap();

    host.toolstack.wait_for(&device, State::InitWait).unwrap();
    host.take_updates();
    assert_eq!(Vec::from_iter(host.screens.keys().map(|id| id.domain)), [2]);
    assert_eq!((host.guest().buffers, host.guest().connectors), (0, 0));
    assert!(host.last_error().contains("panicked"));
    framebuffer(&mut bystander);
    framebuffer(&mut host.connect(1, None).unwrap());
}

#[test]
fn old_and_new_guests_are_served_after_xenstore_has_hung_up() {
    let (mut host, faulty) = faulty_host();
    let (_before, device) = host.display();
    for socket in faulty.stores.lock().unwrap().drain(..) {
        socket.shutdown(std::net::Shutdown::Both).unwrap();
    }
    framebuffer(&mut host.display().0);
    host.toolstack.wait_for(&device, State::InitWait).unwrap();
    framebuffer(&mut host.connect(1, None).unwrap());
}

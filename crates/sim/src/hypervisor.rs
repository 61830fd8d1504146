//! The simulated machine's memory, grant tables and event channels.

use std::collections::HashMap;
use std::io;
use std::os::fd::{AsFd, OwnedFd};

use dormer_base::EventFd;
use dormer_xen::{DomainId, GrantRef, PAGE_SIZE, Port};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{FallocateFlags, MemfdFlags, fallocate, ftruncate, memfd_create};
use rustix::io::Errno;

use crate::hypercall::Reply;

/// Xen's defaults.
const GRANT_ENTRIES: u32 = 64 * 512;
const RESERVED_ENTRIES: u32 = 8;
const MAPTRACK_ENTRIES: usize = 1024 * 256;

/// Pages are scattered in runs, as a mapping of single pages soon exhausts `vm.max_map_count`.
const RUN_PAGES: usize = 16;

/// What a domain holds in the hypervisor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub mapped_pages: usize,
    pub granted_pages: usize,
    pub ports: usize,
    /// How many of its grants it revoked while they were still mapped.
    pub revoked_while_mapped: usize,
}

/// Something that a domain must release.
pub enum Resource {
    Mapping { owner: DomainId, refs: Vec<GrantRef> },
    Grants(Vec<GrantRef>),
    Offer(Port),
    Binding { peer: DomainId, port: Port },
}

pub type Outcome = io::Result<(Resource, Reply, Vec<OwnedFd>)>;

#[derive(Default)]
pub struct Hypervisor {
    domains: HashMap<DomainId, Domain>,
    /// Grants that belong to a descriptor and not to a process, each with the other end of that pipe.
    lasting: Vec<(io::PipeReader, DomainId, Resource)>,
}

struct Domain {
    /// A sparse file. Pages are handed out once and become holes when freed.
    memory: OwnedFd,
    next_page: u32,
    grants: HashMap<GrantRef, Grant>,
    free_refs: Vec<GrantRef>,
    offers: HashMap<Port, Offer>,
    next_port: Port,
    usage: Usage,
}

struct Grant {
    peer: DomainId,
    page: u32,
    writable: bool,
    mappings: u32,
    revoked: bool,
}

struct Offer {
    peer: DomainId,
    bound: bool,
    to_owner: OwnedFd,
    to_peer: OwnedFd,
}

impl Hypervisor {
    pub fn create_domain(&mut self) -> io::Result<DomainId> {
        let id = DomainId::try_from(self.domains.len()).map_err(|_| Errno::NOSPC)?;
        let memory = memfd_create("dormer-sim-domain", MemfdFlags::CLOEXEC)?;
        ftruncate(&memory, u64::from(u32::MAX) * PAGE_SIZE as u64)?;
        // An odd factor permutes the table, so consecutive pages never get consecutive references.
        let shuffled = (0..GRANT_ENTRIES).map(|entry| entry * 7919 % GRANT_ENTRIES);
        let domain = Domain {
            memory,
            next_page: 0,
            grants: HashMap::new(),
            free_refs: shuffled.filter(|&entry| entry >= RESERVED_ENTRIES).collect(),
            offers: HashMap::new(),
            next_port: 1,
            usage: Usage::default(),
        };
        self.domains.insert(id, domain);
        Ok(id)
    }

    pub fn usage(&mut self, domain: DomainId) -> Usage {
        self.release_closed();
        self.domains.get(&domain).map(|domain| domain.usage).unwrap_or_default()
    }

    fn domain(&mut self, id: DomainId) -> io::Result<&mut Domain> {
        Ok(self.domains.get_mut(&id).ok_or(Errno::SRCH)?)
    }

    pub fn share(
        &mut self,
        caller: DomainId,
        peer: DomainId,
        count: usize,
        writable: bool,
    ) -> Outcome {
        let domain = self.domain(caller)?;
        if count == 0 {
            return Err(Errno::INVAL.into());
        }
        let kept = domain.free_refs.len().checked_sub(count).ok_or(Errno::NOSPC)?;
        let end = domain.next_page.checked_add(count as u32).ok_or(Errno::NOMEM)?;
        let in_order: Vec<u32> = (domain.next_page..end).collect();
        let pages: Vec<u32> = in_order.rchunks(RUN_PAGES).flatten().copied().collect();
        let fds = vec![domain.memory.try_clone()?];
        let refs = domain.free_refs.split_off(kept);
        for (&grant, &page) in refs.iter().zip(&pages) {
            let entry = Grant { peer, page, writable, mappings: 0, revoked: false };
            domain.grants.insert(grant, entry);
        }
        domain.next_page = end;
        domain.usage.granted_pages += count;
        Ok((Resource::Grants(refs.clone()), Reply { pages, refs, ..Reply::default() }, fds))
    }

    /// Returns the references, and the descriptor that keeps them.
    pub fn grant_new(
        &mut self,
        caller: DomainId,
        peer: DomainId,
        count: usize,
    ) -> io::Result<(Reply, Vec<OwnedFd>)> {
        self.release_closed();
        let (reader, writer) = io::pipe()?;
        let (grants, reply, _) = self.share(caller, peer, count, true)?;
        self.lasting.push((reader, caller, grants));
        Ok((reply, vec![writer.into()]))
    }

    pub fn locate(
        &mut self,
        caller: DomainId,
        refs: &[GrantRef],
    ) -> io::Result<(Reply, Vec<OwnedFd>)> {
        self.release_closed();
        let domain = self.domain(caller)?;
        let page_of = |grant| domain.grants.get(grant).filter(|it| !it.revoked).map(|it| it.page);
        let pages = refs.iter().map(page_of).collect::<Option<_>>().ok_or(Errno::NOENT)?;
        Ok((Reply { pages, ..Reply::default() }, vec![domain.memory.try_clone()?]))
    }

    /// Releases the grants whose descriptor every process has closed.
    fn release_closed(&mut self) {
        let closed: Vec<_> = self.lasting.extract_if(.., |(pipe, ..)| has_hung_up(pipe)).collect();
        closed.into_iter().for_each(|(_, domain, grants)| _ = self.release(domain, grants));
    }

    pub fn map(
        &mut self,
        caller: DomainId,
        owner: DomainId,
        refs: Vec<GrantRef>,
        writable: bool,
    ) -> Outcome {
        let mapped_pages = self.domain(caller)?.usage.mapped_pages + refs.len();
        if refs.is_empty() || mapped_pages > MAPTRACK_ENTRIES {
            return Err(Errno::INVAL.into());
        }
        let domain = self.domain(owner)?;
        let allowed = |grant: &&Grant| {
            grant.peer == caller && !grant.revoked && (grant.writable || !writable)
        };
        let page_of = |grant| domain.grants.get(grant).filter(allowed).map(|grant| grant.page);
        let pages = refs.iter().map(page_of).collect::<Option<_>>().ok_or(Errno::INVAL)?;
        let fds = vec![domain.memory.try_clone()?];
        domain.update_grants(&refs, |grant, _| grant.mappings += 1);
        self.domain(caller)?.usage.mapped_pages = mapped_pages;
        Ok((Resource::Mapping { owner, refs }, Reply { pages, ..Reply::default() }, fds))
    }

    pub fn offer(&mut self, caller: DomainId, peer: DomainId) -> Outcome {
        let domain = self.domain(caller)?;
        let (to_owner, to_peer) = (EventFd::new()?.0, EventFd::new()?.0);
        let fds = vec![to_owner.try_clone()?, to_peer.try_clone()?];
        let port = domain.next_port;
        domain.offers.insert(port, Offer { peer, bound: false, to_owner, to_peer });
        domain.next_port += 1;
        domain.usage.ports += 1;
        Ok((Resource::Offer(port), Reply { port, ..Reply::default() }, fds))
    }

    pub fn bind(&mut self, caller: DomainId, peer: DomainId, port: Port) -> Outcome {
        let offer = self.domain(peer)?.offers.get_mut(&port);
        let offer =
            offer.filter(|offer| offer.peer == caller && !offer.bound).ok_or(Errno::INVAL)?;
        let fds = vec![offer.to_peer.try_clone()?, offer.to_owner.try_clone()?];
        rustix::io::write(&offer.to_peer, &1u64.to_ne_bytes())?;
        offer.bound = true;
        self.domain(caller)?.usage.ports += 1;
        Ok((Resource::Binding { peer, port }, Reply::default(), fds))
    }

    pub fn release(&mut self, caller: DomainId, resource: Resource) -> io::Result<()> {
        match resource {
            Resource::Mapping { owner, refs } => {
                self.domain(owner)?.update_grants(&refs, |grant, _| grant.mappings -= 1);
                self.domain(caller)?.usage.mapped_pages -= refs.len();
            }
            Resource::Grants(refs) => self.domain(caller)?.update_grants(&refs, |grant, usage| {
                grant.revoked = true;
                usage.revoked_while_mapped += usize::from(grant.mappings > 0);
            }),
            Resource::Offer(port) => {
                let domain = self.domain(caller)?;
                domain.offers.remove(&port);
                domain.usage.ports -= 1;
            }
            Resource::Binding { peer, port } => {
                self.domain(peer)?.offers.entry(port).and_modify(|offer| offer.bound = false);
                self.domain(caller)?.usage.ports -= 1;
            }
        }
        Ok(())
    }
}

/// Whether the other end of a pipe or socket has been closed.
pub fn has_hung_up(end: &impl AsFd) -> bool {
    let mut polled = [PollFd::new(end, PollFlags::empty())];
    poll(&mut polled, Some(&Timespec::default())).is_ok_and(|ready| ready > 0)
}

impl Domain {
    /// Changes grants, and frees those that are then both revoked and unmapped.
    fn update_grants(&mut self, refs: &[GrantRef], change: impl Fn(&mut Grant, &mut Usage)) {
        for reference in refs {
            let grant = self.grants.get_mut(reference).expect("a resource keeps its grants");
            change(grant, &mut self.usage);
            if grant.revoked && grant.mappings == 0 {
                let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
                let size = PAGE_SIZE as u64;
                let _ = fallocate(&self.memory, hole, u64::from(grant.page) * size, size);
                self.grants.remove(reference);
                self.free_refs.push(*reference);
                self.usage.granted_pages -= 1;
            }
        }
    }
}

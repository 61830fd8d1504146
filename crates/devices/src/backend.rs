//! Finds the guests that have devices for us, and keeps a thread running for each.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use calloop::generic::Generic;
use calloop::ping::{Ping, PingSource, make_ping};
use calloop::{EventLoop, Interest, Mode, PostAction};
use dormer_capture::Cameras;
use dormer_protocol::xenbus::backend_root;
use dormer_xen::{DomainId, Hypervisor, Store};

use crate::account::Account;
use crate::device::Kind;
use crate::guest::GuestThread;
use crate::mailbox::{Mailbox, Updates};
use crate::{Allocator, GuestStatus, Policy};

/// What all guests' threads share.
pub struct Host {
    pub xen: Arc<dyn Hypervisor>,
    pub domain: DomainId,
    /// Where be-alloc buffers come from. Without one, or if it fails, they come from gntalloc.
    pub allocator: Option<Box<dyn Allocator>>,
    pub cameras: Arc<Cameras>,
    policy: Mutex<Policy>,
    pub mailbox: Mailbox,
    accounts: Mutex<BTreeMap<DomainId, Arc<Account>>>,
}

impl Host {
    pub fn policy(&self) -> Policy {
        *self.policy.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn open_account(&self, guest: DomainId) -> Arc<Account> {
        let account = Arc::new(Account::new(guest));
        self.accounts().insert(guest, account.clone());
        account
    }

    pub fn close_account(&self, guest: DomainId) {
        self.accounts().remove(&guest);
    }

    fn accounts(&self) -> MutexGuard<'_, BTreeMap<DomainId, Arc<Account>>> {
        self.accounts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The backend of every guest. Dropping it closes their devices, so drop their pictures first.
pub struct Backend {
    host: Arc<Host>,
    stop: Ping,
    thread: Option<JoinHandle<()>>,
}

impl Backend {
    /// `news` is pinged when there are updates to take, or framebuffers have been retired.
    pub fn start(
        xen: Arc<dyn Hypervisor>,
        policy: Policy,
        allocator: Option<Box<dyn Allocator>>,
        cameras: Arc<Cameras>,
        news: Ping,
    ) -> io::Result<Self> {
        let mut store = xen.store()?;
        let domain = store.domain()?;
        let roots = Kind::ALL.map(|kind| backend_root(domain, kind.name())).to_vec();
        roots.iter().try_for_each(|root| store.watch(root))?;
        let (mailbox, accounts) = (Mailbox::new(news), Mutex::default());
        let host = Arc::new(Host {
            xen,
            domain,
            allocator,
            cameras,
            policy: policy.into(),
            mailbox,
            accounts,
        });
        let discovery = Discovery { host: host.clone(), store, roots, guests: BTreeMap::new() };
        let (stop, stops) = make_ping()?;
        let thread = thread::Builder::new().name("xenstore".into()).spawn(move || {
            if let Err(error) = discovery.run(stops) {
                tracing::warn!("no longer serving guests: {error}");
            }
        })?;
        Ok(Self { host, stop, thread: Some(thread) })
    }

    /// The domain that the backend runs in.
    pub fn domain(&self) -> DomainId {
        self.host.domain
    }

    /// Holds from now on. Guests keep what they already have.
    pub fn set_policy(&self, policy: Policy) {
        *self.host.policy.lock().unwrap_or_else(PoisonError::into_inner) = policy;
    }

    /// What has changed since the last call.
    pub fn take_updates(&self) -> Updates {
        self.host.mailbox.take()
    }

    pub fn guests(&self) -> Vec<GuestStatus> {
        self.host.accounts().values().map(|account| account.status().clone()).collect()
    }
}

impl Drop for Backend {
    fn drop(&mut self) {
        self.stop.ping();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Discovery {
    host: Arc<Host>,
    store: Store,
    roots: Vec<String>,
    guests: BTreeMap<DomainId, GuestThread>,
}

impl Discovery {
    fn run(mut self, stops: PingSource) -> io::Result<()> {
        let mut event_loop = EventLoop::<bool>::try_new()?;
        let (handle, store) = (event_loop.handle(), self.store.as_fd().try_clone_to_owned()?);
        let events = Generic::new(store, Interest::READ, Mode::Level);
        handle.insert_source(events, |_, _, _| Ok(PostAction::Continue)).map_err(|e| e.error)?;
        handle.insert_source(stops, |(), (), stopped| *stopped = true).map_err(|e| e.error)?;
        let mut stopped = false;
        while !stopped {
            let changes = self.store.changes(Duration::ZERO)?;
            for guest in self.guests_affected_by(&changes)? {
                self.update(guest)?;
            }
            event_loop
                .dispatch(self.store.has_changes().then_some(Duration::ZERO), &mut stopped)?;
        }
        Ok(())
    }

    fn guests_affected_by(&mut self, changes: &BTreeSet<String>) -> io::Result<BTreeSet<DomainId>> {
        let guest_of = |path: &String| {
            let rest = self.roots.iter().find_map(|root| path.strip_prefix(root.as_str()))?;
            rest.split('/').nth(1)?.parse().ok()
        };
        if let Some(guests) = changes.iter().map(guest_of).collect() {
            return Ok(guests);
        }
        // A change at or above a root can mean anything.
        let mut guests: BTreeSet<_> = self.guests.keys().copied().collect();
        for root in &self.roots {
            guests.extend(self.store.list(root)?.iter().flat_map(|id| id.parse::<DomainId>()));
        }
        Ok(guests)
    }

    fn update(&mut self, guest: DomainId) -> io::Result<()> {
        let mut has_devices = false;
        for root in &self.roots {
            has_devices |= !self.store.list(&format!("{root}/{guest}"))?.is_empty();
        }
        match self.guests.get(&guest) {
            Some(thread) if has_devices && thread.is_running() => thread.review(),
            _ if has_devices => match GuestThread::spawn(self.host.clone(), guest) {
                Ok(thread) => drop(self.guests.insert(guest, thread)),
                Err(error) => tracing::warn!("cannot serve dom{guest}: {error}"),
            },
            _ => drop(self.guests.remove(&guest)),
        }
        Ok(())
    }
}

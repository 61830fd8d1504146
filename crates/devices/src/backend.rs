//! Finds the guests that have devices for us, and keeps a thread running for each.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock};
use std::time::{Duration, Instant};

use dormer_base::{Mailbox, Waker, lock};
use dormer_capture::Cameras;
use dormer_persist::{Inherited, Persistence};
use dormer_protocol::xenbus::backend_root;
use dormer_xen::{DomainId, Hypervisor, Name, Obstacle, Store, Trust};

use crate::account::{Account, Charge};
use crate::device::Kind;
use crate::fault::Refusal;
use crate::guest::GuestThread;
use crate::registry::GuestRegistry;
use crate::worker::{Worker, WorkerLoop};
use crate::{Allocator, ConnectorId, GuestStatus, Input, InputId, Policy, Screen, saved};

const REPEAT_WARNING_AFTER: Duration = Duration::from_secs(60);

/// How long a be-alloc request waits for the compositor to attach. Linux waits three seconds.
const ATTACH_TIMEOUT: Duration = Duration::from_secs(2);

/// What has changed since the compositor last asked. `None` means that the device is gone.
pub struct Updates {
    pub screens: BTreeMap<ConnectorId, Option<Screen>>,
    pub inputs: BTreeMap<InputId, Option<Arc<Input>>>,
    /// Whether any guest's name has changed.
    pub has_renamed: bool,
}

/// What the last process left for guests.
pub struct Inheritance {
    pub inherited: Inherited,
    /// When the last of these has been dropped, every device that can be resumed has been.
    unsettled: Sender<Infallible>,
}

/// What all guests' threads share.
pub struct Host {
    pub xen: Arc<dyn Hypervisor>,
    pub trust: Trust,
    pub persistence: Persistence,
    allocator: OnceLock<Option<Box<dyn Allocator>>>,
    /// Signalled when the compositor has attached, and so has set the allocator.
    attached: (Mutex<()>, Condvar),
    pub cameras: Arc<Cameras>,
    policy: Mutex<Arc<Policy>>,
    pub screens: Mailbox<ConnectorId, Option<Screen>>,
    pub inputs: Mailbox<InputId, Option<Arc<Input>>>,
    pub wake_compositor: Waker,
    has_renamed: AtomicBool,
    registry: Mutex<GuestRegistry>,
}

impl Host {
    pub fn policy(&self) -> Arc<Policy> {
        lock(&self.policy).clone()
    }

    /// Takes pages from a guest's share of gntalloc. No guest gets more than it leaves free, so
    /// there are pages for one that comes later.
    pub fn charge_gntalloc(&self, account: &Arc<Account>, pages: usize) -> Result<Charge, Refusal> {
        let limit = self.xen.grant_limit();
        // Held until the pages are counted, so that two guests cannot both take the same ones.
        let registry = self.registry();
        let taken: usize = registry.accounts.values().map(|it| it.status().gntalloc_pages).sum();
        let held = account.status().gntalloc_pages + pages;
        let needed = taken + pages + held;
        if needed > limit {
            return Err(Refusal::OverShare { needed });
        }
        Ok(account.count_gntalloc(pages))
    }

    /// Where be-alloc buffers come from. Without one, or if it fails, they come from gntalloc.
    pub fn allocator(&self) -> Option<&dyn Allocator> {
        let (mutex, attached) = &self.attached;
        drop(
            attached.wait_timeout_while(lock(mutex), ATTACH_TIMEOUT, |()| {
                self.allocator.get().is_none()
            }),
        );
        self.allocator.get()?.as_deref()
    }

    pub fn open_account(&self, guest: DomainId) -> Arc<Account> {
        let account = Arc::new(Account::new(guest));
        self.change_registry(|registry| _ = registry.accounts.insert(guest, account.clone()));
        account
    }

    pub fn close_account(&self, guest: DomainId) {
        self.change_registry(|registry| {
            registry.accounts.remove(&guest);
            registry.names.stored.remove(&guest);
        });
    }

    pub fn set_stored_name(&self, guest: DomainId, name: Name) {
        self.change_registry(|registry| _ = registry.names.stored.insert(guest, name));
    }

    fn change_registry(&self, change: impl FnOnce(&mut GuestRegistry)) {
        let mut registry = self.registry();
        change(&mut registry);
        if registry.assign_names() {
            self.has_renamed.store(true, Ordering::Release);
            (self.wake_compositor)();
        }
    }

    fn registry(&self) -> MutexGuard<'_, GuestRegistry> {
        lock(&self.registry)
    }
}

/// The backend of every guest. Dropping it closes their devices, so drop their pictures first.
pub struct Backend {
    host: Arc<Host>,
    compositor_waker: Arc<OnceLock<Waker>>,
    settled: Receiver<Infallible>,
    _discovery: Worker,
}

impl Backend {
    /// Whether the last process left devices to resume.
    pub fn has_devices_to_resume(persistence: &Persistence) -> bool {
        persistence.checkpoint_names(saved::PREFIX).next().is_some()
    }

    /// Starts answering guests, even before there is a compositor to show them. `names` are those
    /// that the config gives to domains.
    pub fn start(
        xen: Arc<dyn Hypervisor>,
        policy: Policy,
        names: BTreeMap<DomainId, String>,
        cameras: Arc<Cameras>,
        persistence: Persistence,
    ) -> io::Result<Self> {
        let mut store = xen.store()?;
        let trust = Trust::read(&mut store)?;
        let kinds = Kind::ALL.map(Kind::name);
        if let Some(obstacle) = Obstacle::in_backend_folder(&mut store, trust, &kinds)? {
            tracing::warn!("{}", obstacle.with_fix());
        }
        let mut registry = GuestRegistry::default();
        registry.names.configured = names;
        let compositor_waker = Arc::new(OnceLock::<Waker>::new());
        let attached_waker = compositor_waker.clone();
        let waker: Waker = Arc::new(move || attached_waker.get().into_iter().for_each(|it| it()));
        let (unsettled, settled) = mpsc::channel();
        let inheritance =
            Some(Inheritance { inherited: persistence.inherit(saved::PREFIX), unsettled });
        let host = Arc::new(Host {
            xen,
            trust,
            persistence,
            allocator: OnceLock::new(),
            attached: Default::default(),
            cameras,
            policy: Arc::new(policy).into(),
            screens: Mailbox::new(waker.clone()),
            inputs: Mailbox::new(waker.clone()),
            wake_compositor: waker,
            has_renamed: false.into(),
            registry: registry.into(),
        });
        let roots = kinds.map(|kind| backend_root(trust.own, kind)).to_vec();
        let mut discovery =
            Discovery { host: host.clone(), roots, guests: BTreeMap::new(), inheritance };
        let discovery = Worker::spawn("xenstore".into(), move |restart_loop| {
            let mut warned_at = None::<Instant>;
            let report = |fault: &str| {
                if warned_at.is_none_or(|time| time.elapsed() > REPEAT_WARNING_AFTER) {
                    warned_at = Some(Instant::now());
                    tracing::warn!("cannot look for new guests, and will keep trying: {fault}");
                }
            };
            restart_loop.repeat(|worker_loop| discovery.run(worker_loop), report);
        })?;
        Ok(Self { host, compositor_waker, settled, _discovery: discovery })
    }

    /// Connects the compositor. `waker` is called when there are more updates to take, or framebuffers
    /// have been retired.
    pub fn attach(&self, allocator: Option<Box<dyn Allocator>>, waker: Waker) {
        let (mutex, attached) = &self.host.attached;
        let _waiters = lock(mutex);
        self.host.allocator.get_or_init(|| allocator);
        self.compositor_waker.get_or_init(|| waker);
        attached.notify_all();
    }

    /// Waits until each device that the last process left has been resumed or given up.
    pub fn wait_for_resume(&self, timeout: Duration) {
        let _ = self.settled.recv_timeout(timeout);
    }

    /// The domain that the backend runs in.
    pub fn domain(&self) -> DomainId {
        self.host.trust.own
    }

    pub fn policy(&self) -> Arc<Policy> {
        self.host.policy()
    }

    /// Sets the limits for later requests. Guests keep what they already have.
    pub fn set_policy(&self, policy: Policy) {
        *lock(&self.host.policy) = policy.into();
    }

    /// Replaces the names that the config gives to domains.
    pub fn set_names(&self, names: BTreeMap<DomainId, String>) {
        self.host.change_registry(|registry| registry.names.configured = names);
    }

    /// A guest's name, if it has one that can be believed.
    pub fn name_of(&self, guest: DomainId) -> Option<String> {
        self.host.registry().names.of(guest).ok()
    }

    /// What has changed since the last call.
    pub fn take_updates(&self) -> Updates {
        let Host { screens, inputs, has_renamed, .. } = &*self.host;
        let has_renamed = has_renamed.swap(false, Ordering::Acquire);
        Updates { screens: screens.take(), inputs: inputs.take(), has_renamed }
    }

    pub fn guests(&self) -> Vec<GuestStatus> {
        self.host.registry().accounts.values().map(|account| account.status().clone()).collect()
    }
}

struct Discovery {
    host: Arc<Host>,
    roots: Vec<String>,
    guests: BTreeMap<DomainId, GuestThread>,
    /// What no guest's thread has taken, until the first scan is over.
    inheritance: Option<Inheritance>,
}

impl Discovery {
    fn run(&mut self, mut worker_loop: WorkerLoop) -> io::Result<()> {
        let mut store = self.host.xen.store()?;
        self.roots.iter().try_for_each(|root| store.watch(root))?;
        worker_loop.listen(&store)?;
        let mut unscanned = self.roots.clone();
        while !worker_loop.is_stopped() {
            let mut changes = store.changes(Duration::ZERO)?;
            changes.extend(unscanned.drain(..));
            for guest in self.guests_affected_by(&mut store, &changes)? {
                self.update(&mut store, guest)?;
            }
            self.inheritance = None;
            worker_loop.sleep(store.has_changes().then_some(Duration::ZERO))?;
        }
        Ok(())
    }

    fn guests_affected_by(
        &self,
        store: &mut Store,
        changes: &BTreeSet<String>,
    ) -> io::Result<BTreeSet<DomainId>> {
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
            guests.extend(store.list(root)?.iter().flat_map(|id| id.parse::<DomainId>()));
        }
        Ok(guests)
    }

    fn update(&mut self, store: &mut Store, guest: DomainId) -> io::Result<()> {
        let mut has_devices = false;
        for root in &self.roots {
            has_devices |= !store.list(&format!("{root}/{guest}"))?.is_empty();
        }
        match self.guests.entry(guest) {
            Entry::Occupied(thread) if has_devices => thread.get().review(),
            Entry::Occupied(thread) => drop(thread.remove()),
            Entry::Vacant(place) if has_devices => {
                let inheritance = self.inheritance.as_mut().map(|all| Inheritance {
                    inherited: all.inherited.split_off(&saved::guest_prefix(guest)),
                    unsettled: all.unsettled.clone(),
                });
                place.insert(GuestThread::spawn(self.host.clone(), guest, inheritance)?);
            }
            Entry::Vacant(_) => {}
        }
        Ok(())
    }
}

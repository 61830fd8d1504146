//! The thread that serves one guest.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use dormer_base::TokenBucket;
use dormer_protocol::xenbus::backend_root;
use dormer_xen::{DomainId, Obstacle, name_path};

use crate::account::Account;
use crate::backend::{Host, Inheritance};
use crate::device::{Address, Context, Kind};
use crate::pool::Pool;
use crate::saved;
use crate::worker::{RETRY_AFTER_ERROR, Worker, WorkerLoop};
use crate::xenbus::Xenbus;

/// The request rate for each connector that a guest may have. More is slowed, never refused.
const REQUESTS_PER_SECOND: u32 = 250;
/// A guest that may have fewer connectors still has cameras, and buffers to map.
const CONNECTORS_MIN: u32 = 16;
/// How often a guest can make us look at its XenStore nodes.
const REVIEWS_PER_SECOND: u32 = 50;
const REVIEW_BURST: u32 = 100;

/// Dropping this closes the guest's devices and waits for its thread.
pub struct GuestThread {
    backend_changed: Arc<AtomicBool>,
    worker: Worker,
}

impl GuestThread {
    pub fn spawn(
        host: Arc<Host>,
        guest: DomainId,
        mut inheritance: Option<Inheritance>,
    ) -> io::Result<Self> {
        let backend_changed = Arc::new(AtomicBool::new(false));
        let changed = backend_changed.clone();
        let worker = Worker::spawn(format!("dom{guest}"), move |restart_loop| {
            // Both outlast a fault, or a guest could cause one to clear its debts.
            let (account, pool) = (host.open_account(guest), Rc::default());
            let work = |worker_loop: WorkerLoop| {
                Guest::new(&host, guest, &account, &pool, inheritance.take(), &worker_loop)?
                    .serve(worker_loop, &changed)
            };
            restart_loop
                .repeat(work, |it| account.warn(format_args!("starting its devices over: {it}")));
            host.close_account(guest);
        })?;
        Ok(Self { backend_changed, worker })
    }

    /// Has the thread read XenStore again, as something changed in this guest's backend directories.
    pub fn review(&self) {
        self.backend_changed.store(true, Ordering::Release);
        self.worker.wake();
    }
}

struct Guest {
    context: Context,
    devices: BTreeMap<(Kind, u32), Xenbus>,
    reviews: TokenBucket,
    review_at: Option<Instant>,
    /// Whether the next review has to read the guest's name again.
    is_name_stale: bool,
    /// What the last process left for this guest, until its devices have been resumed.
    inheritance: Option<Inheritance>,
}

impl Guest {
    fn new(
        host: &Arc<Host>,
        guest: DomainId,
        account: &Arc<Account>,
        pool: &Rc<RefCell<Pool>>,
        mut inheritance: Option<Inheritance>,
        worker_loop: &WorkerLoop,
    ) -> io::Result<Self> {
        let now = Instant::now();
        let rate = REQUESTS_PER_SECOND * CONNECTORS_MIN.max(host.policy().connectors as u32);
        let mut store = host.xen.store()?;
        store.watch(&name_path(guest))?;
        if host.trust.is_driver_domain()
            && let Some(obstacle) = Obstacle::in_policy(&*host.xen, guest)
        {
            account.warn(format_args!("{}", obstacle.with_fix()));
        }
        let context = Context {
            host: host.clone(),
            guest,
            account: account.clone(),
            store,
            event_loop: worker_loop.handle(),
            waker: worker_loop.waker(),
            pool: pool.clone(),
            requests: TokenBucket::per_second(rate, rate / 2, now),
            now,
            deadline: None,
            last_input: None,
            is_resuming: inheritance.is_some(),
        };
        if let Some(inheritance) = &mut inheritance {
            pool.borrow_mut().inherit(&context, &mut inheritance.inherited);
        }
        let reviews = TokenBucket::per_second(REVIEWS_PER_SECOND, REVIEW_BURST, now);
        let (devices, review_at) = (BTreeMap::new(), Some(now));
        Ok(Self { context, devices, reviews, review_at, is_name_stale: true, inheritance })
    }

    fn serve(mut self, mut worker_loop: WorkerLoop, changed: &AtomicBool) -> io::Result<()> {
        let store_is_readable = worker_loop.listen(&self.context.store)?;
        while !worker_loop.is_stopped() {
            let backend_changed = changed.swap(false, Ordering::Acquire);
            worker_loop.sleep(self.run_due_work(backend_changed, store_is_readable.take())?)?;
        }
        self.devices.into_values().try_for_each(|device| device.close(&mut self.context))
    }

    /// Reviews XenStore if that is due, services each device, and returns how long to sleep.
    fn run_due_work(
        &mut self,
        backend_changed: bool,
        store_is_readable: bool,
    ) -> io::Result<Option<Duration>> {
        let (now, store) = (Instant::now(), &mut self.context.store);
        self.context.now = now;
        let changes = match store_is_readable || store.has_changes() {
            true => store.changes(Duration::ZERO)?,
            false => BTreeSet::new(),
        };
        if backend_changed || !changes.is_empty() {
            self.devices.values_mut().for_each(|device| device.note_changes(&changes));
            self.is_name_stale |=
                backend_changed || changes.contains(&name_path(self.context.guest));
            self.review_at = Some(now);
        }
        if self.review_at.is_some_and(|time| time <= now) {
            self.review_at = match self.reviews.take(now).map(|()| self.review(now)) {
                Ok(Ok(next)) => next,
                Ok(Err(error)) => {
                    self.context.account.warn(format_args!("cannot follow its devices: {error}"));
                    Some(now + RETRY_AFTER_ERROR)
                }
                Err(retry) => Some(retry),
            };
        }
        self.devices.values_mut().try_for_each(|device| device.service(&mut self.context))?;

        let missed_changes = self.context.store.has_changes().then_some(now);
        let deadlines = [self.context.deadline.take(), self.review_at, missed_changes];
        let deadline = deadlines.into_iter().flatten().min();
        Ok(deadline.map(|time| time.saturating_duration_since(Instant::now())))
    }

    /// Brings the devices in line with XenStore, and returns when to do so again.
    fn review(&mut self, now: Instant) -> io::Result<Option<Instant>> {
        let Context { host, guest, store, .. } = &mut self.context;
        if self.is_name_stale {
            host.set_stored_name(*guest, host.trust.stored_name(store, *guest)?);
            self.is_name_stale = false;
        }
        let mut present = BTreeSet::new();
        for kind in Kind::ALL {
            let root = backend_root(self.context.host.trust.own, kind.name());
            let directory = format!("{root}/{}", self.context.guest);
            for number in self.context.store.list(&directory)?.iter().flat_map(|n| n.parse()) {
                present.insert((kind, number));
                self.adopt(kind, number, format!("{directory}/{number}"))?;
            }
        }
        for (_, device) in self.devices.extract_if(.., |key, _| !present.contains(key)) {
            device.close(&mut self.context)?;
        }
        for (&(kind, _), device) in &mut self.devices {
            device.review(&mut self.context, now)?;
            // Linux has been waiting for its display all through the restart.
            if self.context.is_resuming && kind == Kind::Display {
                self.context.now = Instant::now();
                device.service(&mut self.context)?;
            }
        }
        self.context.is_resuming = false;
        self.context.account.status().devices = self.devices.values().map(Xenbus::status).collect();
        // With no device resumed, the chunks may have the pictures of an earlier domain with this id.
        // They stay in the budget all the same, as the guest may have kept them mapped.
        if self.inheritance.take().is_some() && !self.devices.values().any(Xenbus::is_connected) {
            self.context.pool.borrow_mut().zero_free(&self.context);
        }
        Ok(self.devices.values().filter_map(|device| device.review_at).min())
    }

    fn adopt(&mut self, kind: Kind, number: u32, backend: String) -> io::Result<()> {
        if !self.devices.contains_key(&(kind, number))
            && let Some(frontend) = self.context.store.read(&format!("{backend}/frontend"))?
        {
            let address = Address { kind, number, backend, frontend };
            let name = saved::device_name(self.context.guest, &address);
            let checkpoint =
                self.inheritance.as_mut().and_then(|it| it.inherited.checkpoints.remove(&name));
            self.devices
                .insert((kind, number), Xenbus::open(&mut self.context, address, checkpoint)?);
        }
        Ok(())
    }
}

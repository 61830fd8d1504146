//! The thread that serves one guest.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use calloop::generic::Generic;
use calloop::ping::{Ping, PingSource, make_ping};
use calloop::{EventLoop, Interest, Mode, PostAction};
use dormer_protocol::xenbus::{backend_root, domain_path};
use dormer_xen::DomainId;

use crate::account::Account;
use crate::backend::Host;
use crate::device::{Address, Context, Kind};
use crate::nodes::label;
use crate::rate::RateLimit;
use crate::xenbus::Xenbus;

/// Sixteen connectors at 60 Hz take under half of this. More is slowed, never refused.
const REQUESTS_PER_SECOND: u32 = 4000;
const REQUEST_BURST: u32 = 2000;
/// How often a guest can make us look at its XenStore nodes.
const REVIEWS_PER_SECOND: u32 = 50;
const REVIEW_BURST: u32 = 100;
const RETRY_AFTER_ERROR: Duration = Duration::from_secs(1);

/// Dropping this closes the guest's devices and waits for its thread.
pub struct GuestThread {
    signals: Arc<Signals>,
    waker: Ping,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Signals {
    review: AtomicBool,
    stop: AtomicBool,
}

impl GuestThread {
    pub fn spawn(host: Arc<Host>, guest: DomainId) -> io::Result<Self> {
        let (waker, wakes) = make_ping()?;
        let signals = Arc::new(Signals::default());
        let (its_waker, its_signals) = (waker.clone(), signals.clone());
        let thread = thread::Builder::new().name(format!("dom{guest}")).spawn(move || {
            let account = host.open_account(guest);
            if let Err(error) = run(&host, guest, &account, &its_signals, its_waker, wakes) {
                account.warn(format_args!("cannot serve this guest: {error}"));
            }
            host.close_account(guest);
        })?;
        Ok(Self { signals, waker, thread: Some(thread) })
    }

    pub fn is_running(&self) -> bool {
        self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }

    /// Something changed in this guest's backend directories.
    pub fn review(&self) {
        self.signals.review.store(true, Ordering::Release);
        self.waker.ping();
    }
}

impl Drop for GuestThread {
    fn drop(&mut self) {
        self.signals.stop.store(true, Ordering::Release);
        self.waker.ping();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn run(
    host: &Arc<Host>,
    guest: DomainId,
    account: &Arc<Account>,
    signals: &Signals,
    waker: Ping,
    wakes: PingSource,
) -> io::Result<()> {
    let mut event_loop = EventLoop::try_new()?;
    let (handle, store, now) = (event_loop.handle(), host.xen.store()?, Instant::now());
    let store_events =
        Generic::new(store.as_fd().try_clone_to_owned()?, Interest::READ, Mode::Level);
    handle.insert_source(store_events, |_, _, ()| Ok(PostAction::Continue)).map_err(|e| e.error)?;
    handle.insert_source(wakes, |(), (), ()| {}).map_err(|e| e.error)?;
    let mut guest = Guest {
        context: Context {
            host: host.clone(),
            guest,
            account: account.clone(),
            store,
            event_loop: handle,
            waker,
            requests: RateLimit::new(REQUESTS_PER_SECOND, REQUEST_BURST, now),
            deadline: None,
            last_input: None,
        },
        devices: BTreeMap::new(),
        reviews: RateLimit::new(REVIEWS_PER_SECOND, REVIEW_BURST, now),
        review_at: Some(now),
    };
    while !signals.stop.load(Ordering::Acquire) {
        let timeout = guest.turn(signals.review.swap(false, Ordering::Acquire))?;
        event_loop.dispatch(timeout, &mut ())?;
    }
    guest.devices.into_values().try_for_each(|device| device.close(&mut guest.context))
}

struct Guest {
    context: Context,
    devices: BTreeMap<(Kind, u32), Xenbus>,
    reviews: RateLimit,
    review_at: Option<Instant>,
}

impl Guest {
    /// Does what is due, and returns how long to sleep.
    fn turn(&mut self, backend_changed: bool) -> io::Result<Option<Duration>> {
        let now = Instant::now();
        let changes = self.context.store.changes(Duration::ZERO)?;
        if backend_changed || !changes.is_empty() {
            self.devices.values_mut().for_each(|device| device.note_changes(&changes));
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
        self.read_name()?;
        let mut present = BTreeSet::new();
        for kind in Kind::ALL {
            let root = backend_root(self.context.host.domain, kind.name());
            let directory = format!("{root}/{}", self.context.guest);
            for number in self.context.store.list(&directory)?.iter().flat_map(|n| n.parse()) {
                present.insert((kind, number));
                self.adopt(kind, number, format!("{directory}/{number}"))?;
            }
        }
        for (_, device) in self.devices.extract_if(.., |key, _| !present.contains(key)) {
            device.close(&mut self.context)?;
        }
        self.devices.values_mut().try_for_each(|device| device.review(&mut self.context, now))?;
        self.context.account.status().devices = self.devices.values().map(Xenbus::status).collect();
        Ok(self.devices.values().filter_map(|device| device.review_at).min())
    }

    fn adopt(&mut self, kind: Kind, number: u32, backend: String) -> io::Result<()> {
        if !self.devices.contains_key(&(kind, number))
            && let Some(frontend) = self.context.store.read(&format!("{backend}/frontend"))?
        {
            let address = Address { kind, number, backend, frontend };
            self.devices.insert((kind, number), Xenbus::open(&mut self.context, address)?);
        }
        Ok(())
    }

    /// Only dom0 can write the name. A driver domain reads it once dom0 has allowed that.
    fn read_name(&mut self) -> io::Result<()> {
        let path = format!("{}/name", domain_path(self.context.guest));
        if let Some(name) = self.context.store.read(&path)? {
            self.context.account.status().name = Some(label(&name));
        }
        Ok(())
    }
}

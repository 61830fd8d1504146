//! What a sandbox's clients hold, and how fast they may go.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use dormer_base::{TokenBucket, lock};

use crate::{Fault, Trust};

const CLIENTS_MAX: u32 = 16;
/// A token is a microsecond of the sandbox's share.
const TOKENS_PER_SECOND: u32 = 1_000_000;
const TOKEN_BURST: u32 = 20_000;
/// A sandbox gets a third of the compositor's time, and 50 ms at once, which a new window can need.
const WORK_INTERVAL: Duration = Duration::from_micros(3);
const WORK_BURST_MICROS: u32 = 50_000;
/// A client that is held back waits at least this long, so that its requests come in batches.
const PAUSE_MIN: Duration = Duration::from_millis(4);

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub bytes: u64,
    pub surfaces: u64,
    pub windows: u64,
    pub megapixels_per_second: u32,
}

impl Budget {
    /// It holds 64 pictures of 3840x2160.
    pub(crate) const LOCAL: Self =
        Self { bytes: 2 << 30, surfaces: 1024, windows: 256, megapixels_per_second: u32::MAX };
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    Clients,
    /// Of the interface with this name.
    Objects(&'static str),
    BufferBytes,
    PoolBytes,
    /// A surface keeps its pixels after their buffer is destroyed, and GL copies them for each surface.
    SurfaceBytes,
}

/// What a request is expected to cost.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    pub tokens: u32,
    pub pixels: u64,
}

impl Cost {
    pub const REQUEST: Self = Self::of(50);
    pub const NEW_OBJECT: Self = Self::of(100);
    pub const COMMIT: Self = Self::of(1_000);
    /// For a request that makes the compositor lay out or redraw the frames of all tiles.
    pub const LAYOUT: Self = Self::of(15_000);
    pub const CONNECTION: Self = Self::of(20_000);

    const fn of(tokens: u32) -> Self {
        Self { tokens, pixels: 0 }
    }
}

pub struct Account(Arc<Mutex<Ledger>>);

struct Ledger {
    trust: Trust,
    budget: Budget,
    used: BTreeMap<Resource, u64>,
    requests: TokenBucket,
    pixels: TokenBucket,
    /// The microseconds that the compositor has really spent.
    work: TokenBucket,
}

/// An amount of a resource, which is given back when this is dropped.
pub struct Charge {
    ledger: Arc<Mutex<Ledger>>,
    resource: Resource,
    amount: u64,
}

impl Account {
    pub fn new(trust: Trust, budget: Budget) -> Self {
        let [requests, pixels] = [(); 2]
            .map(|()| TokenBucket::per_second(TOKENS_PER_SECOND, TOKEN_BURST, Instant::now()));
        let work = TokenBucket::new(WORK_INTERVAL, WORK_BURST_MICROS, Instant::now());
        let ledger = Ledger { trust, budget, used: BTreeMap::new(), requests, pixels, work };
        Self(Arc::new(ledger.into()))
    }

    pub fn set_budget(&self, budget: Budget) {
        lock(&self.0).budget = budget;
    }

    pub fn charge(&self, resource: Resource, amount: u64) -> Result<Charge, Fault> {
        let Ledger { trust, budget, used, .. } = &mut *lock(&self.0);
        let used = used.entry(resource).or_default();
        check(*trust, budget, resource, used.saturating_add(amount))?;
        *used += amount;
        Ok(Charge { ledger: self.0.clone(), resource, amount })
    }

    /// Returns how long a confined client has to wait before its next request.
    pub fn spend(&self, cost: Cost) -> Option<Duration> {
        let Ledger { trust: Trust::Confined, budget, requests, pixels, .. } = &mut *lock(&self.0)
        else {
            return None;
        };
        let now = Instant::now();
        let pixel_tokens = cost.pixels / u64::from(budget.megapixels_per_second);
        pause(now, requests.spend(cost.tokens.into(), now).max(pixels.spend(pixel_tokens, now)))
    }

    /// Returns how long a client has to wait now that the compositor has worked for it.
    pub fn spend_time(&self, time: Duration) -> Option<Duration> {
        let now = Instant::now();
        pause(now, lock(&self.0).work.spend(time.as_micros() as u64, now))
    }
}

fn pause(now: Instant, ready: Instant) -> Option<Duration> {
    (ready > now).then(|| (ready - now).max(PAUSE_MIN))
}

impl Drop for Charge {
    fn drop(&mut self) {
        lock(&self.ledger).used.entry(self.resource).and_modify(|used| *used -= self.amount);
    }
}

fn check(trust: Trust, budget: &Budget, resource: Resource, total: u64) -> Result<(), Fault> {
    let key = |key| (trust == Trust::Confined).then_some(key);
    let fixed = |name, confined| (name, trust.limit(confined).into(), None);
    let (what, limit, key) = match resource {
        Resource::BufferBytes | Resource::PoolBytes | Resource::SurfaceBytes => {
            let fault = || Fault::Memory { mib: budget.bytes >> 20, key: key("max-memory-mib") };
            return if total <= budget.bytes { Ok(()) } else { Err(fault()) };
        }
        Resource::Clients => fixed("connection", CLIENTS_MAX),
        Resource::Objects(name @ "xdg_toplevel") => (name, budget.windows, key("max-connectors")),
        Resource::Objects(name @ "wl_surface") => (name, budget.surfaces, key("max-buffers")),
        // Each of these keeps descriptors open.
        Resource::Objects(name @ ("wl_buffer" | "wl_shm_pool" | "zwp_linux_buffer_params_v1")) => {
            (name, 4 * budget.surfaces, key("max-buffers"))
        }
        // Each of these gets an offer of its own whenever a selection changes.
        Resource::Objects(
            name @ ("wl_data_device"
            | "zwp_primary_selection_device_v1"
            | "zwlr_data_control_device_v1"),
        ) => fixed(name, 2 * CLIENTS_MAX),
        Resource::Objects(name @ ("wl_callback" | "wp_presentation_feedback")) => fixed(name, 1024),
        Resource::Objects(name) => fixed(name, 256),
    };
    match total <= limit {
        true => Ok(()),
        false => Err(Fault::TooMany { what: format!("{what}s"), limit, key }),
    }
}

//! What a sandbox's clients hold, and how fast they may go.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use dormer_base::{TokenBucket, lock};

use crate::Fault;

const CLIENTS_MAX: u64 = 16;
/// A token is a microsecond of the sandbox's share.
const TOKENS_PER_SECOND: u32 = 1_000_000;
const TOKEN_BURST: u32 = 20_000;
/// A client that is held back waits at least this long, so that its requests come in batches.
const PAUSE_MIN: Duration = Duration::from_millis(4);

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub bytes: u64,
    pub surfaces: u64,
    pub windows: u64,
    pub megapixels_per_second: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    Clients,
    /// Of the interface with this name.
    Objects(&'static str),
    BufferBytes,
    /// A surface keeps its pixels after their buffer is destroyed, and GL copies them for each surface.
    SurfaceBytes,
}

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
    budget: Budget,
    used: BTreeMap<Resource, u64>,
    requests: TokenBucket,
    pixels: TokenBucket,
}

/// An amount of a resource, which is given back when this is dropped.
pub struct Charge {
    ledger: Arc<Mutex<Ledger>>,
    resource: Resource,
    amount: u64,
}

impl Account {
    pub fn new(budget: Budget) -> Self {
        let [requests, pixels] = [(); 2]
            .map(|()| TokenBucket::per_second(TOKENS_PER_SECOND, TOKEN_BURST, Instant::now()));
        Self(Arc::new(Ledger { budget, used: BTreeMap::new(), requests, pixels }.into()))
    }

    pub fn set_budget(&self, budget: Budget) {
        lock(&self.0).budget = budget;
    }

    pub fn charge(&self, resource: Resource, amount: u64) -> Result<Charge, Fault> {
        let Ledger { budget, used, .. } = &mut *lock(&self.0);
        let used = used.entry(resource).or_default();
        check(budget, resource, used.saturating_add(amount))?;
        *used += amount;
        Ok(Charge { ledger: self.0.clone(), resource, amount })
    }

    /// Returns how long the client has to wait before its next request.
    pub fn spend(&self, cost: Cost) -> Option<Duration> {
        let (Ledger { budget, requests, pixels, .. }, now) = (&mut *lock(&self.0), Instant::now());
        let pixel_tokens = cost.pixels / u64::from(budget.megapixels_per_second);
        let ready = requests.spend(cost.tokens.into(), now).max(pixels.spend(pixel_tokens, now));
        (ready > now).then(|| (ready - now).max(PAUSE_MIN))
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        lock(&self.ledger).used.entry(self.resource).and_modify(|used| *used -= self.amount);
    }
}

fn check(budget: &Budget, resource: Resource, total: u64) -> Result<(), Fault> {
    let (what, limit, key) = match resource {
        Resource::BufferBytes | Resource::SurfaceBytes if total <= budget.bytes => return Ok(()),
        Resource::BufferBytes | Resource::SurfaceBytes => {
            return Err(Fault::Memory(budget.bytes >> 20));
        }
        Resource::Clients => ("connection", CLIENTS_MAX, None),
        Resource::Objects(name @ "xdg_toplevel") => (name, budget.windows, Some("max-connectors")),
        Resource::Objects(name @ "wl_surface") => (name, budget.surfaces, Some("max-buffers")),
        // Each of these keeps descriptors open.
        Resource::Objects(name @ ("wl_buffer" | "wl_shm_pool" | "zwp_linux_buffer_params_v1")) => {
            (name, 4 * budget.surfaces, Some("max-buffers"))
        }
        // Each of these gets an offer of its own whenever a selection changes.
        Resource::Objects(name @ ("wl_data_device" | "zwp_primary_selection_device_v1")) => {
            (name, 2 * CLIENTS_MAX, None)
        }
        Resource::Objects(name @ ("wl_callback" | "wp_presentation_feedback")) => {
            (name, 1024, None)
        }
        Resource::Objects(name) => (name, 256, None),
    };
    match total <= limit {
        true => Ok(()),
        false => Err(Fault::TooMany { what: format!("{what}s"), limit, key }),
    }
}

//! What a guest uses, against what it may, and what has gone wrong with it.

use std::fmt::Arguments;
use std::sync::{Arc, Mutex, MutexGuard};

use dormer_base::lock;
use dormer_protocol::xenbus::State;
use dormer_xen::DomainId;

use crate::fault::{Fault, Refusal};
use dormer_base::log::LimitedLog;

/// What one guest may have, over all of its devices. Grant mappings are shared by all guests.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    pub buffers: usize,
    pub bytes: usize,
    pub connectors: usize,
    pub devices: usize,
    /// The names of the guests that be-alloc may grant dma-bufs to. The kernel reuses a freed
    /// dma-buf's pages even while a guest maps them.
    pub dmabuf_guests: Vec<String>,
    /// Whether its own pages are exported as dma-bufs.
    pub export_grants: bool,
    /// Whether what it draws into a dma-buf is written back from the CPU's caches.
    pub clean_caches: bool,
}

#[derive(Clone, Debug, Default)]
pub struct GuestStatus {
    pub domain: DomainId,
    /// `None` unless it has one that can be believed.
    pub name: Option<String>,
    pub devices: Vec<DeviceStatus>,
    pub buffers: usize,
    pub bytes: usize,
    /// The pages that be-alloc has taken from gntalloc for it.
    pub gntalloc_pages: usize,
    pub connectors: usize,
    pub connected_devices: usize,
    /// One frame of each connector, together.
    pub screen_bytes: usize,
    pub overwritten_events: u64,
    pub last_error: Option<String>,
}

impl GuestStatus {
    /// The domain's name, or else `dom<ID>`.
    pub fn label(&self) -> String {
        self.name.clone().unwrap_or_else(|| format!("dom{}", self.domain))
    }
}

#[derive(Clone, Debug)]
pub struct DeviceStatus {
    pub kind: &'static str,
    pub number: u32,
    pub state: State,
}

pub struct Account {
    status: Mutex<GuestStatus>,
    log: Mutex<LimitedLog>,
}

impl Account {
    pub fn new(domain: DomainId) -> Self {
        let status = Mutex::new(GuestStatus { domain, ..GuestStatus::default() });
        Self { status, log: Mutex::new(LimitedLog::new("")) }
    }

    pub fn status(&self) -> MutexGuard<'_, GuestStatus> {
        lock(&self.status)
    }

    pub fn charge_buffer(self: &Arc<Self>, policy: &Policy) -> Result<Charge, Refusal> {
        let mut status = self.status();
        if status.buffers >= policy.buffers {
            return Err(Refusal::TooManyBuffers(policy.buffers));
        }
        status.buffers += 1;
        Ok(self.charge(|status| status.buffers -= 1))
    }

    pub fn charge_bytes(
        self: &Arc<Self>,
        policy: &Policy,
        bytes: usize,
    ) -> Result<Charge, Refusal> {
        if bytes > policy.bytes.saturating_sub(self.status().bytes) {
            return Err(Refusal::TooManyBytes { wanted: bytes, limit: policy.bytes });
        }
        Ok(self.count_bytes(bytes))
    }

    /// Counts memory whatever the budget.
    pub fn count_bytes(self: &Arc<Self>, bytes: usize) -> Charge {
        self.status().bytes += bytes;
        self.charge(move |status| status.bytes -= bytes)
    }

    /// Counts pages from gntalloc whatever the guest's share.
    pub fn count_gntalloc(self: &Arc<Self>, pages: usize) -> Charge {
        self.status().gntalloc_pages += pages;
        self.charge(move |status| status.gntalloc_pages -= pages)
    }

    pub fn charge_connector(
        self: &Arc<Self>,
        policy: &Policy,
        bytes: usize,
    ) -> Result<Charge, Fault> {
        let mut status = self.status();
        if status.connectors >= policy.connectors {
            return Err(Fault::TooManyConnectors(policy.connectors));
        }
        // The renderer may keep a copy of each screen, and one buffer can be shown on all of them.
        if bytes > policy.bytes.saturating_sub(status.screen_bytes) {
            return Err(Fault::ScreensTooLarge(policy.bytes));
        }
        status.connectors += 1;
        status.screen_bytes += bytes;
        Ok(self.charge(move |status| {
            status.connectors -= 1;
            status.screen_bytes -= bytes;
        }))
    }

    pub fn charge_device(self: &Arc<Self>, policy: &Policy) -> Result<Charge, Fault> {
        let mut status = self.status();
        if status.connected_devices >= policy.devices {
            return Err(Fault::TooManyDevices(policy.devices));
        }
        status.connected_devices += 1;
        Ok(self.charge(|status| status.connected_devices -= 1))
    }

    fn charge(
        self: &Arc<Self>,
        refund: impl Fn(&mut GuestStatus) + Send + Sync + 'static,
    ) -> Charge {
        Charge { account: self.clone(), refund: Box::new(refund) }
    }

    pub fn info(&self, message: Arguments) {
        self.log().info(message);
    }

    /// Logs a warning, and keeps it for `status`.
    pub fn warn(&self, message: Arguments) {
        self.status().last_error = Some(message.to_string());
        self.log().warn(message);
    }

    fn log(&self) -> MutexGuard<'_, LimitedLog> {
        let mut log = lock(&self.log);
        // The guest's name can change.
        log.subject = self.status().label();
        log
    }
}

/// Part of a budget, given back when dropped.
pub struct Charge {
    account: Arc<Account>,
    refund: Box<dyn Fn(&mut GuestStatus) + Send + Sync>,
}

impl Drop for Charge {
    fn drop(&mut self) {
        (self.refund)(&mut self.account.status());
    }
}

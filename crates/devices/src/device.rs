//! What every kind of device has in common.

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use calloop::LoopHandle;
use calloop::ping::Ping;
use dormer_base::TokenBucket;
use dormer_protocol::packet::Packet;
use dormer_protocol::{cameraif, displif, kbdif};
use dormer_xen::{DomainId, Hypervisor, PAGE_SIZE, Store};

use crate::account::{Account, Charge};
use crate::backend::Host;
use crate::camera::CameraDevice;
use crate::display::Display;
use crate::fault::{Fault, Refusal};
use crate::input::InputDevice;
use crate::pool::Pool;
use crate::saved::{self, Connection};

/// gntdev maps with the whole process's address space locked, so this many count as a request.
const PAGES_PER_REQUEST: usize = 16;

/// A device whose rings are mapped. Dropping it unmaps everything of the guest's.
pub trait Device {
    /// Does a bounded amount of whatever is due. Called each time the guest's thread wakes.
    fn service(&mut self, context: &mut Context, connection: &mut Connection) -> Result<(), Fault>;

    fn save(&self) -> saved::Device;

    /// Brings a device that has just connected to a saved state. Each part of that state is checked
    /// as its request was.
    fn restore(&mut self, context: &mut Context, saved: saved::Device) -> Result<(), Fault>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Display,
    Input,
    Camera,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Display, Self::Input, Self::Camera];

    /// Returns the name of this kind's XenStore directory under `backend`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Display => displif::DEVICE,
            Self::Input => kbdif::BACKEND,
            Self::Camera => cameraif::DEVICE,
        }
    }

    /// The nodes that the backend writes before it waits for a frontend.
    pub fn announcement(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Display => &[("versions", displif::VERSIONS)],
            Self::Input => &[],
            Self::Camera => &[("versions", cameraif::VERSION)],
        }
    }

    pub fn connect(
        self,
        context: &mut Context,
        address: &Address,
    ) -> Result<Box<dyn Device>, Fault> {
        match self {
            Self::Display => Ok(Box::new(Display::connect(context, address)?)),
            Self::Input => Ok(Box::new(InputDevice::connect(context, address)?)),
            Self::Camera => Ok(Box::new(CameraDevice::connect(context, address)?)),
        }
    }
}

/// Where a device is in XenStore.
pub struct Address {
    pub kind: Kind,
    pub number: u32,
    pub backend: String,
    pub frontend: String,
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.kind.name(), self.number)
    }
}

/// What a guest's devices share.
pub struct Context {
    pub host: Arc<Host>,
    pub guest: DomainId,
    pub account: Arc<Account>,
    pub store: Store,
    pub event_loop: LoopHandle<'static, ()>,
    /// Lets another thread wake this guest's.
    pub waker: Ping,
    pub pool: Rc<RefCell<Pool>>,
    pub requests: TokenBucket,
    /// When the thread woke. On a PV kernel, each look at the clock is a system call through Xen.
    pub now: Instant,
    pub deadline: Option<Instant>,
    pub last_input: Option<Instant>,
    /// Set until each of the last process's devices has been resumed or given up.
    pub is_resuming: bool,
}

impl Context {
    pub fn xen(&self) -> &dyn Hypervisor {
        &*self.host.xen
    }

    /// Logs a refusal, and returns the response that tells the guest of it.
    pub fn refuse(&self, request: &Packet, name: &str, refusal: &Refusal) -> Packet {
        self.account.warn(format_args!("refused {name}: {refusal}"));
        request.refusal(refusal.errno())
    }

    /// Takes a token for one request. If the bucket is empty, schedules a wake-up and returns false.
    pub fn admit_request(&mut self) -> bool {
        self.requests.take(self.now).map_err(|retry| self.wake_at(retry)).is_ok()
    }

    /// Takes this many pages from the guest's budget of memory.
    pub fn charge_pages(&self, count: usize) -> Result<Charge, Refusal> {
        self.account.charge_bytes(&self.host.policy(), count * PAGE_SIZE)
    }

    /// Counts the mapping of this many pages against the guest's rate of requests.
    pub fn charge_for_mapping(&mut self, count: usize) {
        self.requests.charge((count / PAGES_PER_REQUEST) as u32);
    }

    /// Asks for the devices to be serviced again by `time`. It holds for one sleep only.
    pub fn wake_at(&mut self, time: Instant) {
        self.deadline = Some(self.deadline.map_or(time, |deadline| deadline.min(time)));
    }
}

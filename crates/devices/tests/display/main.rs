//! The display backend between a simulated guest and a test that stands in for the compositor.

mod buffers;
mod faults;
mod flips;
mod lifecycle;
mod requests;
mod trust;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use calloop::EventLoop;
use calloop::ping::make_ping;
use dormer_devices::{Backend, ConnectorId, GuestStatus, Policy, Screen};
use dormer_guest::Error;
use dormer_guest::display::{Display, Framebuffer, Geometry};
use dormer_pixels::{Format, Layout, PixelBuffer, Rect};
use dormer_protocol::displif::{DbufCreate, FbAttach, GetEdid, Request, SetConfig};
use dormer_protocol::packet::Errno;
use dormer_protocol::xenbus::State;
use dormer_protocol::{directory, ring};
use dormer_sim::{Device, DisplayConfig, Machine, Toolstack, Usage};
use dormer_xen::{Access, DomainId, Hypervisor};
use vm_memory::Bytes;

const PATIENCE: Duration = Duration::from_secs(20);
const LIMITS: Policy = Policy {
    buffers: 4,
    bytes: 8 << 20,
    connectors: 3,
    devices: 2,
    dmabuf_guests: Vec::new(),
    export_grants: true,
    clean_caches: true,
};
const SIZE: (u32, u32) = (64, 48);

struct Host {
    screens: BTreeMap<ConnectorId, Screen>,
    backend: Backend,
    event_loop: EventLoop<'static, ()>,
    toolstack: Toolstack,
    machine: Machine,
}

impl Host {
    fn new() -> Self {
        Self::on(Machine::start().unwrap(), 0)
    }

    fn on(machine: Machine, domain: DomainId) -> Self {
        Self::through(machine.domain(domain).unwrap(), machine)
    }

    fn through(xen: Arc<dyn Hypervisor>, machine: Machine) -> Self {
        let (ping, source) = make_ping().unwrap();
        let event_loop = EventLoop::try_new().unwrap();
        event_loop.handle().insert_source(source, |(), (), ()| {}).unwrap();
        let waker = Arc::new(move || ping.ping());
        let backend =
            Backend::start(xen, LIMITS, [].into(), Default::default(), Default::default()).unwrap();
        backend.attach(None, waker);
        let toolstack = machine.toolstack().unwrap();
        Self { screens: BTreeMap::new(), backend, event_loop, toolstack, machine }
    }

    fn add_guest(&mut self, connectors: usize, be_alloc: bool) -> (DomainId, Device) {
        let name = format!("guest{}", self.backend.guests().len());
        let guest = self.toolstack.create_domain(&name).unwrap();
        let connectors = (0..connectors).map(|index| (format!("id{index}"), SIZE)).collect();
        let config = DisplayConfig { backend: self.backend.domain(), be_alloc, connectors };
        (guest, self.toolstack.attach_display(guest, &config).unwrap())
    }

    fn connect(&self, guest: DomainId, version: Option<&str>) -> Result<Display, Error> {
        Display::connect(self.machine.domain(guest).unwrap(), 0, version)
    }

    /// A connected guest with one connector.
    fn display(&mut self) -> (Display, Device) {
        let (guest, device) = self.add_guest(1, false);
        (self.connect(guest, None).unwrap(), device)
    }

    fn take_updates(&mut self) {
        for (id, screen) in self.backend.take_updates().screens {
            match screen {
                Some(screen) => self.screens.insert(id, screen),
                None => self.screens.remove(&id),
            };
        }
    }

    /// The first screen, as of the last request that was answered.
    fn screen(&mut self) -> &Screen {
        self.take_updates();
        self.screens.values().next().unwrap()
    }

    #[track_caller]
    fn wait_until(&mut self, condition: impl Fn(&Self) -> bool) {
        let start = Instant::now();
        while !condition(self) {
            assert!(start.elapsed() < PATIENCE, "gave up waiting");
            self.event_loop.dispatch(Duration::from_millis(5), &mut ()).unwrap();
            self.take_updates();
        }
    }

    fn guest(&self) -> GuestStatus {
        self.backend.guests().remove(0)
    }

    fn last_error(&self) -> String {
        self.guest().last_error.unwrap()
    }
}

fn layout() -> Layout {
    Layout::packed(Format::Xrgb8888, SIZE.0, SIZE.1)
}

fn framebuffer(display: &mut Display) -> Framebuffer {
    display.create_framebuffer(layout(), Geometry::Stated).unwrap()
}

#[track_caller]
fn assert_refused<T>(result: Result<T, Error>, errno: Errno) {
    match result {
        Err(Error::Refused { status, .. }) => assert_eq!(status, errno.status()),
        Err(other) => panic!("{other}"),
        Ok(_) => panic!("it was accepted"),
    }
}

//! The kbdif backend.

mod backlog;
mod config;
mod queue;
mod ring;
mod sources;
mod translator;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use dormer_base::lock;
use dormer_persist::Unusable;
use dormer_xen::DomainId;

use self::config::Offer;
pub use self::config::{Features, Pointer, Touch};
pub use self::queue::InputQueue;
use self::ring::Ring;
pub use self::sources::{Role, Source};
pub use self::translator::{Action, Finger, Place};
use crate::backend::Host;
use crate::device::{Address, Context, Device};
use crate::doorbell::Doorbell;
use crate::fault::Fault;
use crate::link::Endpoint;
use crate::nodes::Nodes;
use crate::saved::{self, Connection};

/// The frontend's node with the grant reference of its page.
pub const PAGE_NODE: &str = "page-gref";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct InputId {
    pub domain: DomainId,
    pub device: u32,
}

/// What the compositor sees of a guest's input device, for the length of one connection.
pub struct Input {
    pub id: InputId,
    pub queue: Arc<InputQueue>,
    sources: [Source; 3],
}

impl Input {
    pub fn source(&self, role: Role) -> &Source {
        &self.sources[role as usize]
    }
}

pub struct InputDevice {
    input: Arc<Input>,
    host: Arc<Host>,
    /// Shared with the queue's waker, which can outlive the device. `None` once the device has gone.
    ring: Arc<Mutex<Option<Ring>>>,
    doorbell: Doorbell,
}

impl InputDevice {
    pub fn connect(context: &mut Context, address: &Address) -> Result<Self, Fault> {
        let (guest, trust) = (context.guest, context.host.trust);
        let (offer, features, endpoint) = context.store.transaction(|store| {
            let offer = Offer::read(&mut Nodes::new(store, &address.backend, trust));
            let frontend = &mut Nodes::new(store, &address.frontend, trust);
            Ok(offer.and_then(|offer| {
                let features = offer.accepted(frontend)?;
                let endpoint = Endpoint::read(frontend, PAGE_NODE.into(), "event-channel".into())?;
                Ok((offer, features, endpoint))
            }))
        })??;
        if features.keyboard && features.pointer.is_none() {
            context.account.warn(format_args!(
                "vinput {}: it gets no keys, as they crash Linux; take feature-disable-pointer out of xl.cfg",
                address.number
            ));
        }
        let (endpoint, (page, channel)) = (endpoint.save(), endpoint.open(context)?);
        let doorbell = Doorbell::new(channel, &context.event_loop)?;
        let ring = Arc::<Mutex<Option<Ring>>>::default();
        let (shared_ring, ping) = (ring.clone(), context.waker.clone());
        let send = move || {
            // If the ring is busy or full, or the channel fails, the guest's thread sees to it.
            if let Ok(mut ring) = shared_ring.try_lock()
                && let Some(ring) = ring.as_mut().filter(|ring| ring.checkpoint.is_some())
            {
                let _ = ring.flush();
            }
            ping.ping();
        };
        let queue = Arc::new(InputQueue::new(features, Arc::new(send)));
        *lock(&ring) = Some(Ring::new(queue.clone(), page, doorbell.channel.clone(), endpoint));
        let id = InputId { domain: guest, device: address.number };
        let input = Arc::new(Input { id, queue, sources: offer.sources });
        context.host.inputs.post(input.id, Some(input.clone()), |_, _| {});
        Ok(Self { input, host: context.host.clone(), ring, doorbell })
    }

    fn with_ring<T>(&self, work: impl FnOnce(&mut Ring) -> T) -> T {
        work(lock(&self.ring).as_mut().expect("the ring goes only with the device"))
    }
}

impl Device for InputDevice {
    fn service(&mut self, context: &mut Context, connection: &mut Connection) -> Result<(), Fault> {
        // The guest rings when it has made room.
        if self.doorbell.has_rung() && context.admit_request() {
            self.doorbell.rearm()?;
        }
        let has_sent = self.with_ring(|ring| {
            ring.checkpoint.get_or_insert_with(|| connection.writer(context));
            ring.flush().map(|()| std::mem::take(&mut ring.has_sent))
        })?;
        if has_sent {
            context.last_input = Some(Instant::now());
            // So that its displays, which were serviced first, start looking for its reaction.
            context.wake_at(Instant::now());
        }
        Ok(())
    }

    fn save(&self) -> saved::Device {
        self.with_ring(|ring| ring.save())
    }

    fn restore(&mut self, _: &mut Context, saved: saved::Device) -> Result<(), Fault> {
        let saved::Device::Input(saved) = saved else { return Err(Unusable::Damaged.into()) };
        self.with_ring(|ring| {
            if saved.endpoint != ring.endpoint {
                return Err(Fault::Stale("the guest has published another ring"));
            }
            ring.held = saved.held.clone();
            self.input.queue.translator().release(saved.held);
            // The last process may have died between publishing an event and telling the guest.
            ring.must_notify = true;
            Ok(())
        })
    }
}

impl Drop for InputDevice {
    fn drop(&mut self) {
        self.host.inputs.post(self.input.id, None, |_, _| {});
        // Linux keeps its input devices when the backend goes, and their keys with them.
        let ring = lock(&self.ring).take();
        self.input.queue.translator().release_all();
        let _ = ring.map(|mut ring| ring.flush());
    }
}

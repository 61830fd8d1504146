//! The kbdif backend.

mod backlog;
mod config;
mod queue;
mod sources;
mod translator;

use std::sync::Arc;
use std::time::Instant;

use dormer_persist::Unusable;
use dormer_protocol::kbdif::{self, Event};
use dormer_xen::{DomainId, Pages};

use self::config::Offer;
pub use self::config::{Features, Pointer, Touch};
pub use self::queue::InputQueue;
pub use self::sources::{Role, Source};
pub use self::translator::{Action, Finger, Place};
use crate::backend::Host;
use crate::device::{Address, Context, Device};
use crate::doorbell::Doorbell;
use crate::fault::Fault;
use crate::link::Endpoint;
use crate::nodes::Nodes;
use crate::saved::{self, Connection, Held};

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
    ring: kbdif::Producer,
    page: Pages,
    doorbell: Doorbell,
    endpoint: saved::Endpoint,
    /// What is down, by the events that are on the ring.
    held: Held,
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
        let ping = context.waker.clone();
        let input = Arc::new(Input {
            id: InputId { domain: guest, device: address.number },
            queue: Arc::new(InputQueue::new(features, Arc::new(move || ping.ping()))),
            sources: offer.sources,
        });
        context.host.inputs.post(input.id, Some(input.clone()), |_, _| {});
        let ring = kbdif::Producer::attach(page.first());
        let (host, held) = (context.host.clone(), Held::default());
        Ok(Self { input, host, ring, page, doorbell, endpoint, held })
    }

    /// Moves as many events to the ring as it has room for, and returns whether there were any.
    ///
    /// `commit` writes the checkpoint. It comes before a press and after a release, so the checkpoint
    /// never lacks a key that is down. A guest ignores the release of a key that is up.
    fn flush(&mut self, mut commit: impl FnMut(&Self)) -> Result<bool, Fault> {
        let mut sent = false;
        while self.ring.has_room(self.page.first()) {
            let Some(event) = self.input.queue.pop() else { break };
            let is_press = match event {
                Event::Key { code, pressed: true } => self.held.keys.insert(code),
                Event::TouchDown { contact, .. } => self.held.contacts.insert(contact),
                _ => false,
            };
            if is_press {
                commit(self);
            }
            self.ring.send(self.page.first(), event);
            let is_release = match event {
                Event::Key { code, pressed: false } => self.held.keys.remove(&code),
                Event::TouchUp { contact } => self.held.contacts.remove(&contact),
                _ => false,
            };
            if is_release {
                commit(self);
            }
            sent = true;
        }
        if sent {
            self.doorbell.notify()?;
        }
        Ok(sent)
    }
}

impl Device for InputDevice {
    fn service(&mut self, context: &mut Context, connection: &mut Connection) -> Result<(), Fault> {
        // The guest rings when it has made room.
        if self.doorbell.has_rung() && context.admit_request() {
            self.doorbell.rearm()?;
        }
        if self.flush(|device| connection.commit(context, || device.save()))? {
            context.last_input = Some(Instant::now());
            // So that its displays, which were serviced first, start looking for its reaction.
            context.wake_at(Instant::now());
        }
        Ok(())
    }

    fn save(&self) -> saved::Device {
        saved::Device::Input(saved::Input { endpoint: self.endpoint, held: self.held.clone() })
    }

    fn restore(&mut self, _: &mut Context, saved: saved::Device) -> Result<(), Fault> {
        let saved::Device::Input(saved) = saved else { return Err(Unusable::Damaged.into()) };
        if saved.endpoint != self.endpoint {
            return Err(Fault::Stale("the guest has published another ring"));
        }
        self.held = saved.held.clone();
        self.input.queue.translator().release(saved.held);
        // The last process may have died between publishing an event and telling the guest.
        Ok(self.doorbell.notify()?)
    }
}

impl Drop for InputDevice {
    fn drop(&mut self) {
        self.host.inputs.post(self.input.id, None, |_, _| {});
        // Linux keeps its input devices when the backend goes, and their keys with them.
        self.input.queue.translator().release_all();
        let _ = self.flush(|_| {});
    }
}

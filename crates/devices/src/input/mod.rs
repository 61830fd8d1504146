//! The kbdif backend.

mod backlog;
mod config;
mod sources;
mod translator;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use calloop::ping::Ping;
use dormer_base::lock;
use dormer_protocol::kbdif;
use dormer_xen::{DomainId, Pages};

use self::config::Offer;
pub use self::config::{Features, Pointer, Touch};
pub use self::sources::{Role, Source};
use self::translator::Translator;
pub use self::translator::{Action, Finger, Place};
use crate::backend::Host;
use crate::device::{Address, Context, Device};
use crate::doorbell::Doorbell;
use crate::fault::Fault;
use crate::link::Endpoint;
use crate::nodes::Nodes;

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
    pub features: Features,
    sources: [Source; 3],
    translator: Mutex<Translator>,
    waker: Ping,
}

impl Input {
    pub fn source(&self, role: Role) -> &Source {
        &self.sources[role as usize]
    }

    /// Queues an action without blocking, and drops it if this guest cannot take it.
    pub fn send(&self, action: Action) {
        self.translator().apply(action);
        self.waker.ping();
    }

    fn translator(&self) -> MutexGuard<'_, Translator> {
        lock(&self.translator)
    }
}

pub struct InputDevice {
    input: Arc<Input>,
    host: Arc<Host>,
    ring: kbdif::Producer,
    page: Pages,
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
        let (page, channel) = endpoint.open(context)?;
        let doorbell = Doorbell::new(channel, &context.event_loop)?;
        let input = Arc::new(Input {
            id: InputId { domain: guest, device: address.number },
            features,
            sources: offer.sources,
            translator: Mutex::new(Translator::new(features)),
            waker: context.waker.clone(),
        });
        context.host.inputs.post(input.id, Some(input.clone()), |_, _| {});
        let ring = kbdif::Producer::attach(page.first());
        Ok(Self { input, host: context.host.clone(), ring, page, doorbell })
    }

    /// Moves as many events to the ring as it has room for, and returns whether there were any.
    fn flush(&mut self) -> Result<bool, Fault> {
        let page = self.page.first();
        let mut sent = false;
        while self.ring.has_room(page) {
            let Some(event) = self.input.translator().backlog.pop() else { break };
            self.ring.send(page, event);
            sent = true;
        }
        if sent {
            self.doorbell.notify()?;
        }
        Ok(sent)
    }
}

impl Device for InputDevice {
    fn service(&mut self, context: &mut Context) -> Result<(), Fault> {
        // The guest rings when it has made room.
        if self.doorbell.has_rung() && context.admit_request() {
            self.doorbell.rearm()?;
        }
        if self.flush()? {
            context.last_input = Some(Instant::now());
            // So that its displays, which were serviced first, start looking for its reaction.
            context.wake_at(Instant::now());
        }
        Ok(())
    }
}

impl Drop for InputDevice {
    fn drop(&mut self) {
        self.host.inputs.post(self.input.id, None, |_, _| {});
        // Linux keeps its input devices when the backend goes, and their keys with them.
        self.input.translator().release_all();
        let _ = self.flush();
    }
}

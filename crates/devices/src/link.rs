//! A request ring and an event page, each with its event channel.

use dormer_protocol::packet::Packet;
use dormer_protocol::{events, ring};
use dormer_xen::{Access, Channel, GrantRef, Pages, Port};

use crate::device::Context;
use crate::doorbell::Doorbell;
use crate::fault::Fault;
use crate::nodes::Nodes;

/// A page and a port that a frontend has published.
pub struct Endpoint {
    page: (String, GrantRef),
    port: (String, Port),
}

impl Endpoint {
    pub fn read(nodes: &mut Nodes, page_key: String, port_key: String) -> Result<Self, Fault> {
        let (page, port) = (nodes.number(&page_key)?, nodes.number(&port_key)?);
        Ok(Self { page: (page_key, page), port: (port_key, port) })
    }

    pub fn open(self, context: &Context) -> Result<(Pages, Box<dyn Channel>), Fault> {
        let Self { page: (page_key, page), port: (port_key, port) } = self;
        let page = context.xen().map(context.guest, &[page], Access::ReadWrite);
        let page = page.map_err(|error| Fault::Map(page_key, error))?;
        let channel = context.xen().bind(context.guest, port);
        Ok((page, channel.map_err(|error| Fault::Bind(port_key, error))?))
    }
}

pub struct LinkNodes {
    requests: Endpoint,
    events: Endpoint,
}

impl LinkNodes {
    /// Reads the four nodes that start with `prefix`.
    pub fn read(nodes: &mut Nodes, prefix: &str) -> Result<Self, Fault> {
        let mut endpoint = |kind| {
            let page_key = format!("{prefix}{kind}-ring-ref");
            Endpoint::read(nodes, page_key, format!("{prefix}{kind}-event-channel"))
        };
        Ok(Self { requests: endpoint("req")?, events: endpoint("evt")? })
    }
}

pub struct Link {
    ring: ring::Back,
    ring_page: Pages,
    doorbell: Doorbell,
    /// Taken from the ring, and waiting for a token of the guest's.
    next: Option<Packet>,
    events: events::Producer,
    event_page: Pages,
    event_channel: Box<dyn Channel>,
}

impl Link {
    pub fn open(context: &Context, nodes: LinkNodes) -> Result<Self, Fault> {
        let (ring_page, ring_channel) = nodes.requests.open(context)?;
        let (event_page, event_channel) = nodes.events.open(context)?;
        Ok(Self {
            ring: ring::Back::attach(ring_page.first()),
            ring_page,
            doorbell: Doorbell::new(ring_channel, &context.event_loop)?,
            next: None,
            events: events::Producer::attach(event_page.first()),
            event_page,
            event_channel,
        })
    }

    /// The next request, if there is one and the guest is within its rate. It must be answered
    /// before the next call.
    ///
    /// The channel stays masked until the ring is empty, so a guest that is held back cannot wake
    /// us, and a notification with no request behind it costs a token too.
    pub fn request(&mut self, context: &mut Context) -> Result<Option<Packet>, Fault> {
        if !self.doorbell.has_rung() || !context.admit_request() {
            return Ok(None);
        }
        if self.next.is_none() {
            self.fetch()?;
        }
        Ok(self.next.take())
    }

    pub fn respond(&mut self, context: &mut Context, response: &Packet) -> Result<(), Fault> {
        if self.ring.respond(self.ring_page.first(), response) {
            self.doorbell.notify()?;
        }
        // Finding the ring empty now saves a turn of the loop for each flip.
        self.fetch()?;
        if self.next.is_some() {
            context.wake_at(context.now);
        }
        Ok(())
    }

    fn fetch(&mut self) -> Result<(), Fault> {
        self.next = self.ring.request(self.ring_page.first())?;
        if self.next.is_none() {
            self.doorbell.rearm()?;
        }
        Ok(())
    }

    pub fn send_event(&mut self, context: &Context, event: Packet) -> Result<(), Fault> {
        if self.events.send(self.event_page.first(), event) {
            context.account.status().overwritten_events += 1;
        }
        Ok(self.event_channel.notify()?)
    }
}

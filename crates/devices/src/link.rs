//! A request ring and an event page, each with its event channel.

use dormer_protocol::packet::Packet;
use dormer_protocol::{events, ring};
use dormer_xen::{Access, Channel, GrantRef, Pages, Port};

use crate::device::Context;
use crate::doorbell::Doorbell;
use crate::fault::Fault;
use crate::nodes::Nodes;
use crate::saved::{self, Outbox};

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

    pub fn save(&self) -> saved::Endpoint {
        (self.page.1, self.port.1)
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
    endpoints: [saved::Endpoint; 2],
    outbox: Outbox,
}

impl Link {
    pub fn open(context: &Context, nodes: LinkNodes) -> Result<Self, Fault> {
        let endpoints = [nodes.requests.save(), nodes.events.save()];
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
            endpoints,
            outbox: Outbox::default(),
        })
    }

    /// The next request, if there is one and the guest is within its rate. Its response must be
    /// published before the next call.
    ///
    /// The channel stays masked until the ring is empty, so a guest that is held back cannot wake
    /// us, and a notification with no request behind it costs a token too.
    pub fn request(&mut self, context: &mut Context) -> Result<Option<Packet>, Fault> {
        self.request_unless(context, |_| false)
    }

    /// The same, but it leaves a request that `has_to_wait` for a later call.
    pub fn request_unless(
        &mut self,
        context: &mut Context,
        has_to_wait: impl FnOnce(&Packet) -> bool,
    ) -> Result<Option<Packet>, Fault> {
        if !self.doorbell.has_rung() || !context.admit_request() {
            return Ok(None);
        }
        if self.next.is_none() {
            self.fetch()?;
        }
        Ok(self.next.take_if(|request| !has_to_wait(request)))
    }

    /// Puts the response to the last request in the outbox.
    pub fn respond(&mut self, response: Packet) {
        self.outbox.response = Some(response);
    }

    /// Puts an event in the outbox.
    pub fn send_event(&mut self, event: Packet) {
        self.outbox.events.push(event);
    }

    pub fn has_response(&self) -> bool {
        self.outbox.response.is_some()
    }

    pub fn has_unpublished(&self) -> bool {
        self.outbox.response.is_some() || !self.outbox.events.is_empty()
    }

    /// Lets the guest see the outbox. The device's checkpoint must account for it first.
    pub fn publish(&mut self, context: &mut Context) -> Result<(), Fault> {
        if let Some(response) = self.outbox.response.take() {
            if self.ring.respond(self.ring_page.first(), &response) {
                self.doorbell.notify()?;
            }
            // Finding the ring empty now saves a turn of the loop for each flip.
            self.fetch()?;
            if self.next.is_some() {
                context.wake_at(context.now);
            }
        }
        for event in self.outbox.events.drain(..) {
            if self.events.send(self.event_page.first(), event) {
                context.account.status().overwritten_events += 1;
            }
            self.event_channel.notify()?;
        }
        Ok(())
    }

    pub fn save(&self) -> saved::Link {
        saved::Link {
            endpoints: self.endpoints,
            response_index: self.ring.index(),
            event_index: self.events.index(),
            next_event_id: self.events.next_id,
            outbox: self.outbox.clone(),
        }
    }

    /// Goes on from a checkpoint. The packets that the last process did not publish go back into
    /// the outbox.
    ///
    /// Up to `owed` more events may have gone out with no new checkpoint. Returns how many did.
    pub fn restore(&mut self, saved: saved::Link, owed: usize) -> Result<usize, Fault> {
        let Outbox { response, mut events } = saved.outbox;
        let responses_sent = self.ring.index().wrapping_sub(saved.response_index);
        let events_sent = self.events.index().wrapping_sub(saved.event_index) as usize;
        if saved.endpoints != self.endpoints {
            return Err(Fault::Stale("the guest has published other rings"));
        } else if responses_sent > response.is_some().into() || events_sent > events.len() + owed {
            return Err(Fault::Stale("its rings are not where they were left"));
        }
        let owed_sent = events_sent.saturating_sub(events.len());
        events.drain(..events_sent - owed_sent);
        self.events.next_id = saved.next_event_id.wrapping_add(events_sent as u16);
        self.outbox = Outbox { response: response.filter(|_| responses_sent == 0), events };
        // A request may be waiting, and the loop has yet to see the channel's first event.
        self.doorbell.poll()?;
        // That process may have died between publishing a packet and telling the guest.
        self.doorbell.notify()?;
        self.event_channel.notify()?;
        Ok(owed_sent)
    }

    fn fetch(&mut self) -> Result<(), Fault> {
        self.next = self.ring.request(self.ring_page.first())?;
        if self.next.is_none() {
            self.doorbell.rearm()?;
        }
        Ok(())
    }
}

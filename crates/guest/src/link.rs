//! A request ring and an event page, each with its event channel.

use std::io;
use std::time::{Duration, Instant};

use dormer_protocol::packet::Packet;
use dormer_protocol::{events, ring};
use dormer_xen::{Access, Channel, Shared};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::xenbus::Frontend;
use crate::{Error, PATIENCE, Result};

pub struct Link {
    ring: ring::Front,
    requests: Endpoint,
    events: Endpoint,
    last_request_id: u16,
    next_event_id: u16,
}

impl Link {
    /// Creates the pages and names them in the nodes that start with `prefix`.
    pub(crate) fn publish(frontend: &mut Frontend, prefix: &str) -> Result<Self> {
        let mut endpoint = |kind| {
            let keys =
                [format!("{prefix}{kind}-ring-ref"), format!("{prefix}{kind}-event-channel")];
            Endpoint::publish(frontend, &keys[0], &keys[1])
        };
        let (requests, events) = (endpoint("req")?, endpoint("evt")?);
        let ring = ring::Front::create(requests.page.pages.first());
        Ok(Self { ring, requests, events, last_request_id: 0, next_event_id: 0 })
    }

    /// Sends a request and waits for its response.
    pub fn call(&mut self, mut request: Packet) -> Result<Packet> {
        self.last_request_id = self.last_request_id.wrapping_add(1);
        request.id = self.last_request_id;
        self.send(&request)?;
        let response = self.response()?;
        if (response.id, response.operation) != (request.id, request.operation) {
            return Err(Error::Protocol(format!("it answered request {} instead", response.id)));
        }
        Ok(response)
    }

    /// The same, with a status other than zero as an error.
    pub fn request(&mut self, name: &'static str, request: Packet) -> Result<Packet> {
        let response = self.call(request)?;
        match response.status {
            0 => Ok(response),
            status => Err(Error::Refused { request: name, status }),
        }
    }

    /// Sends a request without waiting, and without looking whether the ring has room.
    pub fn send(&mut self, request: &Packet) -> Result<()> {
        if self.ring.request(self.requests.page.pages.first(), request) {
            self.requests.channel.notify()?;
        }
        Ok(())
    }

    pub fn response(&mut self) -> Result<Packet> {
        loop {
            match self.try_response()? {
                Some(response) => return Ok(response),
                None => self.requests.wait()?,
            }
        }
    }

    pub fn try_response(&mut self) -> Result<Option<Packet>> {
        let response = self.ring.response(self.requests.page.pages.first());
        response.map_err(|overrun| Error::Protocol(overrun.to_string()))
    }

    /// Waits for the next event.
    pub fn event(&mut self) -> Result<Packet> {
        self.event_within(PATIENCE)?.ok_or(Error::Silent)
    }

    /// The next event, if one comes in time.
    pub fn event_within(&mut self, timeout: Duration) -> Result<Option<Packet>> {
        let end = Instant::now() + timeout;
        loop {
            let event = self.try_event()?;
            let left = end.saturating_duration_since(Instant::now());
            if event.is_some() || !self.events.wait_for(left)? {
                return Ok(event);
            }
        }
    }

    /// Like Linux, insists that event ids count up from zero.
    pub fn try_event(&mut self) -> Result<Option<Packet>> {
        let Some(event) = events::receive(self.events.page.pages.first()) else { return Ok(None) };
        if event.id != self.next_event_id {
            let expected = self.next_event_id;
            return Err(Error::Protocol(format!("event {} came in place of {expected}", event.id)));
        }
        self.next_event_id = self.next_event_id.wrapping_add(1);
        Ok(Some(event))
    }

    /// The request ring's page and channel, for a frontend that means to misuse them.
    pub fn raw_ring(&self) -> (&Shared, &dyn Channel) {
        (&self.requests.page, &*self.requests.channel)
    }
}

/// A shared page, and the channel that tells of changes to it.
pub(crate) struct Endpoint {
    pub page: Shared,
    pub channel: Box<dyn Channel>,
}

impl Endpoint {
    pub fn publish(frontend: &mut Frontend, page_key: &str, port_key: &str) -> Result<Self> {
        let page = frontend.xen.share(frontend.backend, 1, Access::ReadWrite)?;
        let (port, channel) = frontend.xen.offer(frontend.backend)?;
        frontend.write(page_key, page.refs[0])?;
        frontend.write(port_key, port)?;
        Ok(Self { page, channel })
    }

    pub fn wait(&self) -> Result<()> {
        self.wait_for(PATIENCE)?.then_some(()).ok_or(Error::Silent)
    }

    /// Returns whether a notification came in time.
    fn wait_for(&self, timeout: Duration) -> io::Result<bool> {
        let timeout = Timespec::try_from(timeout).map_err(io::Error::other)?;
        let mut readable = [PollFd::from_borrowed_fd(self.channel.as_fd(), PollFlags::IN)];
        let is_ready = rustix::io::retry_on_intr(|| poll(&mut readable, Some(&timeout)))? > 0;
        if is_ready && self.channel.take()? {
            self.channel.unmask()?;
        }
        Ok(is_ready)
    }
}

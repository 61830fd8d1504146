//! The kbdif frontend.

use std::sync::Arc;

use dormer_protocol::kbdif::{self, Event};
use dormer_xen::Hypervisor;

use crate::link::Endpoint;
use crate::xenbus::Frontend;
use crate::{Error, Result};

/// A connected input device.
pub struct Input {
    ring: Endpoint,
}

impl Input {
    /// Connects device `number`. Like Linux, it asks for an absolute pointer and multi-touch.
    pub fn connect(xen: Arc<dyn Hypervisor>, number: u32) -> Result<Self> {
        let mut frontend = Frontend::open(xen, kbdif::DEVICE, number)?;
        frontend.write("request-abs-pointer", 1)?;
        frontend.write("request-multi-touch", 1)?;
        let ring = Endpoint::publish(&mut frontend, "page-gref", "event-channel")?;
        frontend.connect()?;
        Ok(Self { ring })
    }

    /// The events that have come and have not been read.
    pub fn pending(&mut self) -> Result<Vec<Event>> {
        std::iter::from_fn(|| self.next().transpose()).collect()
    }

    /// Waits for the next event.
    pub fn event(&mut self) -> Result<Event> {
        loop {
            match self.next()? {
                Some(event) => return Ok(event),
                None => self.ring.wait()?,
            }
        }
    }

    fn next(&mut self) -> Result<Option<Event>> {
        let Some(slot) = kbdif::receive(self.ring.page.pages.first()) else { return Ok(None) };
        self.ring.channel.notify()?;
        Event::decode(slot).map(Some).ok_or_else(|| Error::Protocol(format!("it sent {slot:?}")))
    }
}

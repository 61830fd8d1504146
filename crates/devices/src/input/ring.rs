//! A kbdif ring, which the compositor's thread writes itself so that input waits for no other thread.

use std::io;
use std::sync::Arc;

use dormer_protocol::kbdif::{self, Event};
use dormer_xen::{Channel, Pages};

use super::InputQueue;
use crate::saved::{self, CheckpointWriter, Held};

pub struct Ring {
    queue: Arc<InputQueue>,
    producer: kbdif::Producer,
    page: Pages,
    channel: Arc<dyn Channel>,
    pub endpoint: saved::Endpoint,
    /// What is down, by the events that are on the ring.
    pub held: Held,
    /// `None` until the device has been connected or resumed in full.
    pub checkpoint: Option<CheckpointWriter>,
    /// Set while the guest has not been told of an event.
    pub must_notify: bool,
    /// Set by each event, and cleared by the guest's thread.
    pub has_sent: bool,
}

impl Ring {
    pub fn new(
        queue: Arc<InputQueue>,
        page: Pages,
        channel: Arc<dyn Channel>,
        endpoint: saved::Endpoint,
    ) -> Self {
        let producer = kbdif::Producer::attach(page.first());
        let (held, checkpoint, must_notify, has_sent) = Default::default();
        Self { queue, producer, page, channel, endpoint, held, checkpoint, must_notify, has_sent }
    }

    /// Moves as many events from the queue as the ring has room for. It never blocks.
    ///
    /// The checkpoint is written before a press and after a release, so it never lacks a key that is
    /// down. A guest ignores the release of a key that is up.
    pub fn flush(&mut self) -> io::Result<()> {
        while self.producer.has_room(self.page.first()) {
            let Some(event) = self.queue.pop() else { break };
            let is_press = match event {
                Event::Key { code, pressed: true } => self.held.keys.insert(code),
                Event::TouchDown { contact, .. } => self.held.contacts.insert(contact),
                _ => false,
            };
            if is_press {
                self.commit();
            }
            self.producer.send(self.page.first(), event);
            let is_release = match event {
                Event::Key { code, pressed: false } => self.held.keys.remove(&code),
                Event::TouchUp { contact } => self.held.contacts.remove(&contact),
                _ => false,
            };
            if is_release {
                self.commit();
            }
            (self.must_notify, self.has_sent) = (true, true);
        }
        if self.must_notify {
            self.channel.notify()?;
            self.must_notify = false;
        }
        Ok(())
    }

    pub fn save(&self) -> saved::Device {
        saved::Device::Input(saved::Input { endpoint: self.endpoint, held: self.held.clone() })
    }

    fn commit(&self) {
        self.checkpoint.iter().for_each(|checkpoint| checkpoint.commit(|| self.save()));
    }
}

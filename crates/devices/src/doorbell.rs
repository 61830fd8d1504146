//! An event channel on a guest thread's loop.

use std::cell::Cell;
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use calloop::generic::Generic;
use calloop::{Interest, LoopHandle, Mode, PostAction, RegistrationToken};
use dormer_xen::Channel;

/// Wakes the loop once, and stays masked until [`Doorbell::rearm`].
pub struct Doorbell {
    pub channel: Arc<dyn Channel>,
    rung: Rc<Cell<bool>>,
    event_loop: LoopHandle<'static, ()>,
    token: RegistrationToken,
}

impl Doorbell {
    pub fn new(
        channel: Box<dyn Channel>,
        event_loop: &LoopHandle<'static, ()>,
    ) -> io::Result<Self> {
        let channel = Arc::<dyn Channel>::from(channel);
        let rung = Rc::new(Cell::new(false));
        let source = Generic::new(channel.clone(), Interest::READ, Mode::Level);
        let ring = rung.clone();
        let token = event_loop.insert_source(source, move |_, channel, ()| {
            ring.set(channel.take()? || ring.get());
            Ok(PostAction::Continue)
        });
        let token = token.map_err(|error| io::Error::from(error.error))?;
        Ok(Self { channel, rung, event_loop: event_loop.clone(), token })
    }

    /// Takes a pending event without waiting for the loop.
    pub fn poll(&self) -> io::Result<()> {
        self.rung.set(self.channel.take()? || self.rung.get());
        Ok(())
    }

    pub fn has_rung(&self) -> bool {
        self.rung.get()
    }

    pub fn rearm(&self) -> io::Result<()> {
        self.rung.set(false);
        self.channel.unmask()
    }

    pub fn notify(&self) -> io::Result<()> {
        self.channel.notify()
    }
}

impl Drop for Doorbell {
    fn drop(&mut self) {
        self.event_loop.remove(self.token);
    }
}

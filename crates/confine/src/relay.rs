//! The two threads of one client: one carries its requests, and the other its events.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::{io, thread};

use dormer_base::{lock, poll_until};
use rustix::event::{PollFd, PollFlags};

use crate::account::Charge;
use crate::filter::Ruling;
use crate::wire::{self, DESCRIPTORS_MAX, DISPLAY_ID, IMPLEMENTATION_ERROR, Message};
use crate::{Fault, Filter, Sandbox, Trust, Turn, Verdict, descriptors};

/// How many bytes of events are kept for a client that is too busy to read them. A fast mouse fills
/// the client's socket in half a second.
pub const BACKLOG_MAX: usize = 1 << 20;

/// A batch ends when its requests are expected to cost this much, which is four commits.
const BATCH_TOKENS: u32 = 4_000;

/// `wl_display.error`.
const ERROR_EVENT: usize = 0;

struct Relay {
    sandbox: Arc<Sandbox>,
    client: UnixStream,
    compositor: UnixStream,
    turn: Arc<Turn>,
    filter: Mutex<Filter>,
    /// What the client is told before it is disconnected.
    complaint: Mutex<Option<String>>,
    _charge: Charge,
}

pub fn start(
    sandbox: &Arc<Sandbox>,
    client: UnixStream,
    compositor: UnixStream,
    charge: Charge,
) -> io::Result<Arc<Turn>> {
    client.set_nonblocking(false)?;
    let turn = Arc::new(Turn::default());
    let relay = Arc::new(Relay {
        sandbox: sandbox.clone(),
        client,
        compositor,
        turn: turn.clone(),
        filter: Filter::new(sandbox.clone()).into(),
        complaint: None.into(),
        _charge: charge,
    });
    let events = relay.clone();
    sandbox.spawn(move || {
        let Err(fault) = events.carry_events();
        events.end(&fault);
        events.complain();
    })?;
    sandbox.spawn(move || {
        let Err(fault) = relay.carry_requests();
        relay.end(&fault);
    })?;
    Ok(turn)
}

/// Messages that have passed the filter and have yet to be sent.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    descriptors: Vec<OwnedFd>,
    tokens: u32,
}

impl Batch {
    fn add(&mut self, message: Message, verdict: &Verdict) {
        match verdict {
            Verdict::Forward => self.bytes.extend(message.bytes),
            Verdict::Replace(bytes) => self.bytes.extend(bytes),
            Verdict::Discard => {}
        }
    }

    fn send(&mut self, socket: &UnixStream) -> io::Result<()> {
        let sent = wire::send(socket, &self.bytes, &self.descriptors);
        self.bytes.clear();
        self.descriptors.clear();
        sent
    }
}

impl Relay {
    fn carry_requests(&self) -> Result<Infallible, Fault> {
        let (mut received, mut descriptors) = (Vec::new(), VecDeque::new());
        let mut batch = Batch::default();
        loop {
            wire::receive(&self.client, &mut received, &mut descriptors)?;
            let mut rest = &received[..];
            while let Some(message) = Message::split_off(&mut rest)? {
                let Ruling { verdict, descriptors: count, cost } =
                    lock(&self.filter).request(message, descriptors.front().map(AsFd::as_fd))?;
                // A descriptor goes on only with its request, or the compositor would keep it.
                for _ in 0..count {
                    let descriptor: OwnedFd = descriptors.pop_front().ok_or(Fault::Malformed)?;
                    if self.sandbox.trust == Trust::Confined {
                        descriptors::check(descriptor.as_fd())?;
                    }
                    batch.descriptors.extend((verdict == Verdict::Forward).then_some(descriptor));
                }
                batch.add(message, &verdict);
                let pause = self.sandbox.account.spend(cost);
                batch.tokens += cost.tokens;
                let is_full =
                    batch.tokens >= BATCH_TOKENS || batch.descriptors.len() >= DESCRIPTORS_MAX / 2;
                if is_full || pause.is_some() {
                    self.have_served(&mut batch)?;
                }
                pause.into_iter().for_each(thread::sleep);
            }
            self.have_served(&mut batch)?;
            received.drain(..received.len() - rest.len());
            if descriptors.len() > 4 * DESCRIPTORS_MAX {
                return Err(Fault::StrayDescriptors);
            }
        }
    }

    /// Hands requests to the compositor, and waits for it and then for the client's share.
    fn have_served(&self, batch: &mut Batch) -> io::Result<()> {
        if !batch.bytes.is_empty() {
            let cost = self.turn.take(|| batch.send(&self.compositor))?;
            self.sandbox.account.spend_time(cost).into_iter().for_each(thread::sleep);
        }
        batch.tokens = 0;
        Ok(())
    }

    fn carry_events(&self) -> Result<Infallible, Fault> {
        let (mut received, mut batch) = (Vec::new(), Batch::default());
        loop {
            wire::receive(&self.compositor, &mut received, &mut batch.descriptors)?;
            let mut rest = &received[..];
            while let Some(message) = Message::split_off(&mut rest)? {
                batch.add(message, &lock(&self.filter).event(message)?);
            }
            received.drain(..received.len() - rest.len());
            let may_grow = batch.descriptors.is_empty() && batch.bytes.len() < BACKLOG_MAX;
            if !(may_grow && self.wait_for_events_or_room()?) {
                // A client that has hung up may have left requests, which still count.
                let _ = batch.send(&self.client);
            }
        }
    }

    /// Returns true if more events have come while the client's socket is still full.
    fn wait_for_events_or_room(&self) -> io::Result<bool> {
        let mut both = [
            PollFd::new(&self.compositor, PollFlags::IN),
            PollFd::new(&self.client, PollFlags::OUT),
        ];
        poll_until(&mut both, None)?;
        Ok(both.map(|it| it.revents()) == [PollFlags::IN, PollFlags::empty()])
    }

    /// Takes the client away from the compositor. The thread for events then ends too.
    fn end(&self, fault: &Fault) {
        if !matches!(fault, Fault::Io(_)) {
            self.sandbox.report("disconnected", fault);
            lock(&self.complaint).get_or_insert(format!("Dormer disconnects this client: {fault}"));
        }
        self.turn.end();
        let _ = self.compositor.shutdown(Shutdown::Both);
    }

    fn complain(&self) {
        if let Some(text) = lock(&self.complaint).take() {
            let body = [vec![DISPLAY_ID, IMPLEMENTATION_ERROR], wire::string(&text)].concat();
            let bytes = wire::encode(DISPLAY_ID, ERROR_EVENT, &body);
            let _ = Batch { bytes, ..Batch::default() }.send(&self.client);
        }
        let _ = self.client.shutdown(Shutdown::Both);
    }
}

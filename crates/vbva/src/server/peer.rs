//! The server's side of a connection to the compositor. It sends the present state whenever there
//! is room, so nothing piles up behind a compositor that has stopped reading.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Instant;

use rustix::event::PollFd;

use super::producer::FrameProducer;
use super::schedule::FRAME;
use crate::Cursor;
use crate::device::Device;
use crate::link::{ClientState, Desktop, Link, ServerMessage, VERSION};
use dormer_base::TokenBucket;
use dormer_base::log::LimitedLog;

pub struct Peer {
    link: Link,
    /// Filled only when it is empty.
    unsent: VecDeque<(ServerMessage, Option<OwnedFd>)>,
    producers: Vec<FrameProducer>,
    desktop: Desktop,
    cursor: Option<Arc<Cursor>>,
    /// Limits the messages about the desktop and the cursor.
    state_messages: TokenBucket,
}

impl Peer {
    pub fn new(link: Link, name: &str, screens: usize) -> Self {
        let now = Instant::now();
        let hello = ServerMessage::Hello { version: VERSION, name: name.to_owned(), screens };
        Self {
            link,
            unsent: [(hello, None)].into(),
            producers: (0..screens)
                .map(|screen| FrameProducer::new(screen, screens, now))
                .collect(),
            desktop: Desktop::default(),
            cursor: None,
            state_messages: TokenBucket::new(FRAME, 1, now),
        }
    }

    pub fn interest(&self) -> PollFd<'_> {
        self.link.interest(!self.unsent.is_empty())
    }

    /// When [`Self::update`] next has something to do, unless the socket brings it first.
    pub fn due(&self, device: &Device) -> Option<Instant> {
        let producers = self.producers.iter().filter_map(|producer| producer.due(device));
        let rest = self.is_behind(device).then(|| self.state_messages.ready_at());
        producers.chain(rest).min().filter(|_| self.unsent.is_empty())
    }

    pub fn receive(&mut self, device: &mut Device) -> io::Result<()> {
        let Some((client_states, _)) = self.link.receive::<Vec<ClientState>>()? else {
            return Ok(());
        };
        for (screen, (producer, client_state)) in
            self.producers.iter_mut().zip(client_states).enumerate()
        {
            producer.apply(&client_state);
            if let Some(size) = client_state.size {
                device.hint(screen, size).map_err(io::Error::other)?;
            }
        }
        Ok(())
    }

    pub fn update(&mut self, device: &mut Device, log: &mut LimitedLog) -> io::Result<()> {
        if self.unsent.is_empty() {
            if self.is_behind(device) && self.state_messages.take(Instant::now()).is_ok() {
                self.catch_up(device);
            }
            for producer in &mut self.producers {
                self.unsent.extend(producer.update(device, log)?);
            }
        }
        while let Some((message, file)) = self.unsent.front()
            && self.link.send(message, file.as_ref().map(AsFd::as_fd))?
        {
            self.unsent.pop_front();
        }
        Ok(())
    }

    fn is_behind(&self, device: &Device) -> bool {
        self.lacks_cursor(device) || self.desktop != desktop(device)
    }

    fn lacks_cursor(&self, device: &Device) -> bool {
        self.cursor.as_ref().map(Arc::as_ptr) != device.cursor().map(Arc::as_ptr)
    }

    fn catch_up(&mut self, device: &Device) {
        if self.lacks_cursor(device) {
            self.cursor = device.cursor().cloned();
            self.unsent.push_back((ServerMessage::Cursor(self.cursor.as_deref().cloned()), None));
        }
        let desktop = desktop(device);
        if self.desktop != desktop {
            self.desktop = desktop.clone();
            self.unsent.push_back((ServerMessage::Desktop(desktop), None));
        }
    }
}

fn desktop(device: &Device) -> Desktop {
    let mapping = device.input_mapping();
    let (left, top) = mapping.map_or((0, 0), |mapping| (mapping.x, mapping.y));
    let origins = device.screens.iter().map(|screen| screen.origin);
    Desktop {
        origins: origins.map(|(x, y)| (x.saturating_sub(left), y.saturating_sub(top))).collect(),
        input_size: mapping.map(|mapping| (mapping.cx, mapping.cy)),
    }
}

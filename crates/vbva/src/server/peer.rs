//! The server's side of a connection to the compositor. It sends the present state whenever there
//! is room, so nothing piles up behind a compositor that has stopped reading.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Instant;

use rustix::event::PollFd;

use super::feed::Feed;
use super::pace::FRAME;
use crate::Cursor;
use crate::device::Device;
use crate::link::{Desktop, Link, News, VERSION, Wish};
use crate::rate::{Log, Turns};

pub struct Peer {
    link: Link,
    /// Filled only when it is empty.
    unsent: VecDeque<(News, Option<OwnedFd>)>,
    feeds: Vec<Feed>,
    desktop: Desktop,
    cursor: Option<Arc<Cursor>>,
    /// For news of those two.
    turns: Turns,
}

impl Peer {
    pub fn new(link: Link, name: &str, screens: usize) -> Self {
        let now = Instant::now();
        let hello = News::Hello { version: VERSION, name: name.to_owned(), screens };
        Self {
            link,
            unsent: [(hello, None)].into(),
            feeds: (0..screens).map(|screen| Feed::new(screen, screens, now)).collect(),
            desktop: Desktop::default(),
            cursor: None,
            turns: Turns::new(FRAME, 1, now),
        }
    }

    pub fn interest(&self) -> PollFd<'_> {
        self.link.interest(!self.unsent.is_empty())
    }

    /// When [`Self::update`] next has something to do, unless the socket brings it first.
    pub fn due(&self, device: &Device) -> Option<Instant> {
        let feeds = self.feeds.iter().filter_map(|feed| feed.due(device));
        let rest = self.is_behind(device).then(|| self.turns.next());
        feeds.chain(rest).min().filter(|_| self.unsent.is_empty())
    }

    pub fn receive(&mut self, device: &mut Device) -> io::Result<()> {
        let Some((wishes, _)) = self.link.receive::<Vec<Wish>>()? else { return Ok(()) };
        for (screen, (feed, wish)) in self.feeds.iter_mut().zip(wishes).enumerate() {
            feed.obey(&wish);
            if let Some(size) = wish.size {
                device.hint(screen, size).map_err(io::Error::other)?;
            }
        }
        Ok(())
    }

    pub fn update(&mut self, device: &mut Device, log: &mut Log) -> io::Result<()> {
        if self.unsent.is_empty() {
            if self.is_behind(device) && self.turns.take(Instant::now()) {
                self.catch_up(device);
            }
            for feed in &mut self.feeds {
                self.unsent.extend(feed.update(device, log)?);
            }
        }
        while let Some((news, file)) = self.unsent.front()
            && self.link.send(news, file.as_ref().map(AsFd::as_fd))?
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
            self.unsent.push_back((News::Cursor(self.cursor.as_deref().cloned()), None));
        }
        let desktop = desktop(device);
        if self.desktop != desktop {
            self.desktop = desktop.clone();
            self.unsent.push_back((News::Desktop(desktop), None));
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

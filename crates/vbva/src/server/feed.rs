//! Turns one screen's changes into frames for the compositor.

use std::io;
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use super::pace::{Look, Pace};
use super::pool::{Picture, Pool};
use crate::damage::Damage;
use crate::device::{Change, Device};
use crate::link::{FrameNews, News, Wish};
use crate::rate::{Log, Turns};
use crate::{BYTES_PER_PIXEL, Size};

/// A new size costs new buffers here, and a new layout in the compositor.
const RESIZE_INTERVAL: Duration = Duration::from_millis(200);
const RESIZE_BURST: u32 = 10;

pub struct Feed {
    screen: usize,
    /// As the compositor knows it.
    size: Option<Size>,
    is_hidden: bool,
    pool: Pool,
    pace: Pace,
    resizes: Turns,
    copied_bytes: u64,
}

impl Feed {
    pub fn new(screen: usize, screens: usize, now: Instant) -> Self {
        Self {
            screen,
            size: None,
            is_hidden: false,
            pool: Pool::default(),
            pace: Pace::new(screens, now),
            resizes: Turns::new(RESIZE_INTERVAL, RESIZE_BURST, now),
            copied_bytes: 0,
        }
    }

    pub fn obey(&mut self, wish: &Wish) {
        self.is_hidden = wish.is_hidden;
        self.pool.take_back(wish.returned);
    }

    pub fn due(&self, device: &Device) -> Option<Instant> {
        match device.screens[self.screen].size() {
            Some(_) if !self.pool.has_room() => None,
            // Even when hidden: whether it is shown may depend on its having a picture.
            size if size != self.size => Some(self.resizes.next()),
            Some(_) if !self.is_hidden => Some(self.pace.due()),
            _ => None,
        }
    }

    pub fn update(
        &mut self,
        device: &mut Device,
        log: &mut Log,
    ) -> io::Result<Option<(News, Option<OwnedFd>)>> {
        let now = Instant::now();
        if device.screens[self.screen].has_news() {
            self.pace.note_news(now);
        }
        if self.due(device).is_none_or(|due| due > now) {
            return Ok(None);
        }
        let screen = &mut device.screens[self.screen];
        screen.drain().unwrap_or_else(|fault| log.warn(fault));
        let mut change = screen.take_change();
        if screen.size() != self.size {
            self.resizes.take(now);
            self.size = screen.size();
            self.pool.clear();
            change = Change { damage: Damage::default(), is_vague: true };
        }
        let Some(mode) = screen.mode() else {
            return Ok(Some((News::Blank { screen: self.screen }, None)));
        };

        let damage =
            self.copy(Picture { memory: device.vram.0, layout: mode.layout }, change, now)?;
        if damage.is_empty() {
            return Ok(None);
        }
        let (slot, file) = self.pool.lend();
        let frame = FrameNews {
            screen: self.screen,
            slot,
            size: mode.size(),
            damage: damage.rects().iter().map(|it| ((it.x, it.y), (it.width, it.height))).collect(),
            copied_bytes: self.copied_bytes,
        };
        Ok(Some((News::Frame(frame), file)))
    }

    /// Brings the newest frame up to date, and returns where it changed.
    fn copy(&mut self, source: Picture, change: Change, now: Instant) -> io::Result<Damage> {
        let Change { mut damage, is_vague } = change;
        self.pool.write(source, &damage)?;
        let searched = is_vague || self.pace.wants_search(now);
        let found = if searched { self.pool.search(source) } else { Damage::default() };
        self.pool.write(source, &found)?;

        let had_news = is_vague || !damage.is_empty();
        let look = Look { had_news, searched, found_unreported: !is_vague && !found.is_empty() };
        self.pace.note_look(look, now, Instant::now());
        self.copied_bytes += (damage.pixels() + found.pixels()) * u64::from(BYTES_PER_PIXEL);
        damage.merge(&found);
        Ok(damage)
    }
}

//! Turns one screen's changes into frames for the compositor.

use std::io;
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use super::pool::{Picture, Pool};
use super::schedule::{CopyOutcome, FrameSchedule};
use crate::device::{Change, Device};
use crate::link::{ClientState, FrameMessage, ServerMessage};
use crate::{BYTES_PER_PIXEL, Rect, Size};
use dormer_base::TokenBucket;
use dormer_base::log::LimitedLog;
use dormer_pixels::Damage;

/// A new size costs new buffers here, and a new layout in the compositor.
const RESIZE_INTERVAL: Duration = Duration::from_millis(200);
const RESIZE_BURST: u32 = 10;

pub struct FrameProducer {
    screen: usize,
    /// As the compositor knows it.
    size: Option<Size>,
    is_hidden: bool,
    pool: Pool,
    schedule: FrameSchedule,
    resizes: TokenBucket,
    copied_bytes: u64,
}

impl FrameProducer {
    pub fn new(screen: usize, screens: usize, now: Instant) -> Self {
        let (pool, schedule) = (Pool::default(), FrameSchedule::new(screens, now));
        let resizes = TokenBucket::new(RESIZE_INTERVAL, RESIZE_BURST, now);
        Self { screen, size: None, is_hidden: false, pool, schedule, resizes, copied_bytes: 0 }
    }

    pub fn apply(&mut self, client_state: &ClientState) {
        self.is_hidden = client_state.is_hidden;
        self.pool.release(client_state.returned);
    }

    pub fn due(&self, device: &Device) -> Option<Instant> {
        match device.screens[self.screen].size() {
            Some(_) if !self.pool.has_room() => None,
            // Even when hidden: whether it is shown may depend on its having a picture.
            size if size != self.size => Some(self.resizes.ready_at()),
            Some(_) if !self.is_hidden => Some(self.schedule.due()),
            _ => None,
        }
    }

    pub fn update(
        &mut self,
        device: &mut Device,
        log: &mut LimitedLog,
    ) -> io::Result<Option<(ServerMessage, Option<OwnedFd>)>> {
        let now = Instant::now();
        if device.screens[self.screen].has_changes() {
            self.schedule.note_report(now);
        }
        if self.due(device).is_none_or(|due| due > now) {
            return Ok(None);
        }
        let screen = &mut device.screens[self.screen];
        screen.drain().unwrap_or_else(|fault| log.warn(fault));
        let mut change = screen.take_change();
        if screen.size() != self.size {
            let _ = self.resizes.take(now);
            self.size = screen.size();
            self.pool.clear();
            change = Change { damage: Damage::default(), is_unbounded: true };
        }
        let Some(mode) = screen.mode() else {
            return Ok(Some((ServerMessage::Blank { screen: self.screen }, None)));
        };

        let damage =
            self.copy(Picture { memory: device.vram.0, layout: mode.layout }, change, now)?;
        if damage.is_empty() {
            return Ok(None);
        }
        let (slot, file) = self.pool.attach();
        let frame = FrameMessage {
            screen: self.screen,
            slot,
            size: mode.size(),
            damage: damage.rects().iter().map(|it| ((it.x, it.y), (it.width, it.height))).collect(),
            copied_bytes: self.copied_bytes,
        };
        Ok(Some((ServerMessage::Frame(frame), file)))
    }

    /// Brings the newest frame up to date, and returns where it changed.
    fn copy(&mut self, source: Picture, change: Change, now: Instant) -> io::Result<Damage> {
        let Change { mut damage, is_unbounded } = change;
        self.pool.write(source, &damage)?;
        let searched = is_unbounded || self.schedule.wants_search(now);
        let found = if searched { self.pool.search(source) } else { Damage::default() };
        self.pool.write(source, &found)?;

        let had_report = is_unbounded || !damage.is_empty();
        let found_unreported = !is_unbounded && !found.is_empty();
        let outcome = CopyOutcome { had_report, searched, found_unreported };
        self.schedule.note_copy(outcome, now, Instant::now());
        self.copied_bytes += (damage.pixels() + found.pixels()) * u64::from(BYTES_PER_PIXEL);
        damage.merge(&found);
        // A flip to the same picture shows that the guest lives, so it has to reach the compositor.
        if is_unbounded && damage.is_empty() {
            damage.add(Rect { x: 0, y: 0, width: 1, height: 1 });
            self.pool.write(source, &damage)?;
        }
        Ok(damage)
    }
}

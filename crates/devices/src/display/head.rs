//! One connector: what it shows, and the flips that it owes events for.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use dormer_base::clock::{self, Time};
use dormer_base::log::{FLIP_TARGET, trace_flip};
use dormer_pixels::{Damage, Layout, PixelBuffer, Rect};
use dormer_protocol::displif::{self, Cookie, SetConfig};
use dormer_protocol::packet::Packet;

use super::buffers::Buffers;
use super::config::ConnectorConfig;
use super::flip_damage::FlipDamage;
use super::front_buffer::FrontBufferPoller;
use super::{Connector, ConnectorId, Flip, Framebuffer, Picture, Screen};
use crate::account::Charge;
use crate::backend::Host;
use crate::device::Context;
use crate::fault::{Fault, Refusal};
use crate::link::Link;
use crate::saved;

/// With this many flips waiting for a vblank, the ring waits too.
const PENDING_FLIPS_MAX: usize = 32;
/// A flip gets its event after this long even if it has not been shown, as when the compositor is
/// stuck or still starting. Linux logs an error after three seconds.
const FLIP_TIMEOUT: Duration = Duration::from_secs(2);
/// The longest chain of buffers that counts as page flipping.
const CHAIN_MAX: usize = 4;

/// A flip that waits for its event.
struct PendingFlip {
    flip: Flip,
    cookie: Cookie,
    deadline: Time,
}

pub struct Head {
    pub connector: Arc<Connector>,
    pub link: Link,
    host: Arc<Host>,
    /// The part of a framebuffer to show. `None` while the connector is off.
    viewport: Option<Rect>,
    picture: Option<Picture>,
    last_flip: u64,
    pending_flips: VecDeque<PendingFlip>,
    /// The last few framebuffers on show, the newest first.
    recent: VecDeque<Cookie>,
    flip_damage: FlipDamage,
    /// `None` while there is no need to look.
    poller: Option<FrontBufferPoller>,
    _charge: Charge,
}

impl Head {
    pub fn open(
        context: &Context,
        id: ConnectorId,
        config: ConnectorConfig,
    ) -> Result<Self, Fault> {
        let bytes = config.width as usize * config.height as usize * 4;
        let charge = context.account.charge_connector(&context.host.policy(), bytes)?;
        let connector = Connector {
            id,
            unique_id: config.unique_id,
            width: config.width,
            height: config.height,
            completed_flip: 0.into(),
            visible: false.into(),
            is_watched: false.into(),
            wants_damage: true.into(),
            waker: context.waker.clone(),
        };
        Ok(Self {
            connector: Arc::new(connector),
            link: Link::open(context, config.link)?,
            host: context.host.clone(),
            viewport: None,
            picture: None,
            last_flip: 0,
            pending_flips: VecDeque::new(),
            recent: VecDeque::new(),
            flip_damage: FlipDamage::default(),
            poller: None,
            _charge: charge,
        })
    }

    pub fn save(&self) -> saved::Head {
        saved::Head {
            link: self.link.save(),
            viewport: self.viewport.map(|Rect { x, y, width, height }| [x, y, width, height]),
            recent: self.recent.iter().copied().collect(),
            has_picture: self.picture.is_some(),
            pending_flips: self
                .pending_flips
                .iter()
                .map(|it| (it.cookie, it.deadline.as_nanos() as u64))
                .collect(),
        }
    }

    /// Shows the saved picture again. The flips that were pending complete when it is on the screen.
    pub fn restore(&mut self, buffers: &Buffers, saved: saved::Head) -> Result<(), Fault> {
        let completed = self.link.restore(saved.link, saved.pending_flips.len())?;
        self.viewport = saved.viewport.map(|[x, y, width, height]| Rect { x, y, width, height });
        let Connector { width, height, .. } = *self.connector;
        if self.viewport.is_some_and(|it| it.width > width || it.height > height) {
            return Err(Fault::Stale("a connector has become smaller"));
        }
        let shown = saved.recent.first().filter(|_| saved.has_picture);
        let framebuffer = shown.map(|&cookie| buffers.framebuffer(cookie)).transpose()?;
        self.recent = saved.recent.into();
        let mut newest = None;
        for (cookie, deadline) in saved.pending_flips.into_iter().skip(completed) {
            newest = Some(self.queue_flip(cookie, Time::from_nanos(deadline)));
        }
        self.show(framebuffer, newest);
        Ok(())
    }

    pub fn picture_size(&self) -> Option<(u32, u32)> {
        self.picture.as_ref().map(|picture| (picture.crop.width, picture.crop.height))
    }

    pub fn is_congested(&self) -> bool {
        self.pending_flips.len() >= PENDING_FLIPS_MAX
    }

    pub fn enable(
        &mut self,
        context: &mut Context,
        framebuffer: Arc<Framebuffer>,
        config: SetConfig,
    ) -> Result<(), Refusal> {
        let (SetConfig { x, y, .. }, layout) = (config, framebuffer.layout());
        // Linux sends the framebuffer's size here, which can be more than the connector shows.
        let width = self.connector.width.min(config.width).min(layout.width.saturating_sub(x));
        let height = self.connector.height.min(config.height).min(layout.height.saturating_sub(y));
        if width == 0 || height == 0 {
            return Err(Refusal::EmptyViewport);
        }
        framebuffer.clean_caches(context, *self.viewport.insert(Rect { x, y, width, height }));
        self.recent = [config.fb_cookie].into();
        self.show(Some(framebuffer), None);
        Ok(())
    }

    pub fn disable(&mut self) {
        self.viewport = None;
        self.show(None, None);
    }

    /// Shows a framebuffer and queues its event. Linux also flips a connector that is off.
    pub fn flip(&mut self, context: &mut Context, framebuffer: Arc<Framebuffer>, cookie: Cookie) {
        let flip = self.queue_flip(cookie, clock::to_time(context.now) + FLIP_TIMEOUT);
        if let Some(viewport) = self.viewport {
            framebuffer.clean_caches(context, fit(viewport, framebuffer.layout()));
        }
        self.recent.truncate(CHAIN_MAX);
        self.recent.push_front(cookie);
        self.show(Some(framebuffer), Some(flip));
    }

    /// Has the compositor let go of any framebuffer that the guest has detached.
    pub fn drop_retired(&mut self) {
        if self.picture.as_ref().is_some_and(|picture| picture.framebuffer.is_retired()) {
            self.show(None, None);
        }
    }

    /// Puts the events of the completed flips in the link's outbox.
    pub fn send_flip_events(&mut self, now: Instant) {
        let completed = self.connector.completed_flip.load(Ordering::Acquire);
        let is_due = |it: &mut PendingFlip| {
            it.flip.number <= completed || it.deadline <= clock::to_time(now)
        };
        while let Some(PendingFlip { flip, cookie, .. }) = self.pending_flips.pop_front_if(is_due) {
            self.link.send_event(Packet::new(displif::EVT_PG_FLIP, &cookie));
            trace_flip(&flip.span, "event sent to the guest");
        }
    }

    /// When the oldest pending flip times out.
    pub fn flip_deadline(&self, now: Instant) -> Option<Instant> {
        Some(now + self.pending_flips.front()?.deadline.saturating_sub(clock::to_time(now)))
    }

    /// Looks for drawing that came without a flip.
    pub fn poll(&mut self, context: &mut Context) {
        let Some(picture) = &self.picture else { return };
        if !self.pending_flips.is_empty() {
            return;
        }
        let is_page_flipping = self.is_page_flipping();
        let start = || FrontBufferPoller::new(context.now, is_page_flipping);
        let poller = self.poller.get_or_insert_with(start);
        // The first poll reports the whole picture. Left until the connector is shown, that would
        // pass for a new frame of a guest that has hung.
        if poller.has_polled() && !self.connector.visible.load(Ordering::Acquire) {
            return;
        }
        poller.is_watched = self.connector.is_watched.load(Ordering::Acquire);
        if let Some(input) = context.last_input {
            poller.expect_change(input);
        }
        let mut damage = Damage::default();
        if poller.due() <= context.now {
            let (start, framebuffer) = (Instant::now(), &picture.framebuffer);
            framebuffer.clean_caches(context, picture.crop);
            damage = poller.poll(&framebuffer.view(), picture.crop, start);
            let connectors = context.account.status().connectors;
            poller.note_cost(start, start.elapsed(), connectors, framebuffer.is_device_memory());
        }
        context.wake_at(poller.due());
        if !damage.is_empty() {
            self.flip_damage.forget();
            self.post(damage, None);
        }
    }

    fn queue_flip(&mut self, cookie: Cookie, deadline: Time) -> Flip {
        self.last_flip += 1;
        let (ConnectorId { domain, device, connector }, number) =
            (self.connector.id, self.last_flip);
        let span =
            tracing::debug_span!(target: FLIP_TARGET, "flip", domain, device, connector, number);
        trace_flip(&span, "taken from the ring");
        let flip = Flip { number, span };
        self.pending_flips.push_back(PendingFlip { flip: flip.clone(), cookie, deadline });
        flip
    }

    /// Whether the guest has come back to a buffer that it showed a moment ago.
    fn is_page_flipping(&self) -> bool {
        let [shown, before] = [0, 1].map(|age| self.recent.get(age));
        shown != before && self.recent.iter().skip(2).any(|earlier| Some(earlier) == shown)
    }

    fn show(&mut self, framebuffer: Option<Arc<Framebuffer>>, flip: Option<Flip>) {
        let picture = framebuffer.zip(self.viewport).map(|(framebuffer, viewport)| Picture {
            crop: fit(viewport, framebuffer.layout()),
            framebuffer,
        });
        let old = mem::replace(&mut self.picture, picture);
        self.poller = None;
        let damage = old.filter(|_| flip.is_some()).and_then(|old| self.find_changes(&old));
        let damage = damage.unwrap_or_else(|| {
            self.flip_damage.forget();
            Damage::whole((self.connector.width, self.connector.height))
        });
        self.post(damage, flip);
    }

    /// Searches a flip for damage. Returns `None` where that would be wasted: if the compositor has no
    /// use for it, on a hidden picture, and on a flip that replaces one not yet shown.
    fn find_changes(&mut self, old: &Picture) -> Option<Damage> {
        let Picture { framebuffer, crop } = self.picture.as_ref()?;
        let pays = self.connector.wants_damage.load(Ordering::Relaxed)
            && framebuffer.layout().format == old.framebuffer.layout().format
            && self.connector.visible.load(Ordering::Acquire)
            && self.pending_flips.len() == 1;
        let is_same_buffer = Arc::ptr_eq(framebuffer, &old.framebuffer);
        pays.then(|| self.flip_damage.compare(&framebuffer.view(), *crop, is_same_buffer))
    }

    fn post(&self, damage: Damage, flip: Option<Flip>) {
        let (connector, picture) = (self.connector.clone(), self.picture.clone());
        let screen = Some(Screen { connector, picture, damage, flip });
        self.host.screens.post(self.connector.id, screen, |screen, unread| {
            if let (Some(screen), Some(unread)) = (screen, unread) {
                screen.absorb(unread);
            }
        });
    }
}

impl Drop for Head {
    fn drop(&mut self) {
        self.host.screens.post(self.connector.id, None, |_, _| {});
    }
}

/// A flip can name a framebuffer smaller than the viewport, and must not be refused.
fn fit(viewport: Rect, layout: Layout) -> Rect {
    let (width, height) = (viewport.width.min(layout.width), viewport.height.min(layout.height));
    let (x, y) = (viewport.x.min(layout.width - width), viewport.y.min(layout.height - height));
    Rect { x, y, width, height }
}

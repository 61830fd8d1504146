//! One connector: what it shows, and the flips that it owes events for.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use dormer_pixels::{Layout, Rect};
use dormer_protocol::displif::{self, Cookie, SetConfig};
use dormer_protocol::packet::Packet;

use super::config::ConnectorConfig;
use super::differ::Differ;
use super::miniature::Shrinker;
use super::poller::Poller;
use super::{Connector, Damage, Framebuffer, Picture, Screen, ScreenId};
use crate::account::Charge;
use crate::backend::Host;
use crate::device::Context;
use crate::fault::{Fault, Refusal};
use crate::link::Link;

/// With this many flips waiting for a vblank, the ring waits too.
const PENDING_FLIPS_MAX: usize = 32;
/// The longest chain of buffers that counts as page flipping.
const CHAIN_MAX: usize = 4;

pub struct Head {
    pub connector: Arc<Connector>,
    pub link: Link,
    host: Arc<Host>,
    /// The part of a framebuffer to show. `None` while the connector is off.
    viewport: Option<Rect>,
    picture: Option<Picture>,
    last_flip: u64,
    pending_flips: VecDeque<(u64, Cookie)>,
    /// The last few framebuffers on show, the newest first.
    recent: VecDeque<Cookie>,
    differ: Differ,
    /// `None` while there is no need to look.
    poller: Option<Poller>,
    shrinker: Shrinker,
    /// A flip that the compositor will hear of with its miniature, and when it came.
    withheld_flip: Option<(u64, Instant)>,
    _charge: Charge,
}

impl Head {
    pub fn open(context: &Context, id: ScreenId, config: ConnectorConfig) -> Result<Self, Fault> {
        let charge = context.account.charge_connector(
            context.host.policy(),
            config.width as usize * config.height as usize * 4,
        )?;
        let connector = Connector {
            id,
            unique_id: config.unique_id,
            width: config.width,
            height: config.height,
            completed_flip: 0.into(),
            visible: false.into(),
            zero_copy: false.into(),
            reduction: None.into(),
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
            differ: Differ::default(),
            poller: None,
            shrinker: Shrinker::default(),
            withheld_flip: None,
            _charge: charge,
        })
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

    /// Linux also flips a connector that is off, in the middle of a mode change.
    pub fn flip(&mut self, context: &mut Context, framebuffer: Arc<Framebuffer>, cookie: Cookie) {
        if let Some(viewport) = self.viewport {
            framebuffer.clean_caches(context, fit(viewport, framebuffer.layout()));
        }
        self.last_flip += 1;
        self.pending_flips.push_back((self.last_flip, cookie));
        self.recent.truncate(CHAIN_MAX);
        self.recent.push_front(cookie);
        self.show(Some(framebuffer), Some(self.last_flip));
    }

    /// Has the compositor let go of any framebuffer that the guest has detached. While a flip is
    /// withheld, that may be the one before it.
    pub fn drop_retired(&mut self) {
        if self.picture.as_ref().is_some_and(|picture| picture.framebuffer.is_retired()) {
            self.show(None, None);
        } else if self.withheld_flip.is_some() {
            self.post(self.screen(self.whole()));
        }
    }

    pub fn send_flip_events(&mut self, context: &Context) -> Result<(), Fault> {
        let completed = self.connector.completed_flip.load(Ordering::Acquire);
        while let Some((_, cookie)) =
            self.pending_flips.pop_front_if(|(flip, _)| *flip <= completed)
        {
            self.link.send_event(context, Packet::new(displif::EVT_PG_FLIP, &cookie))?;
        }
        Ok(())
    }

    /// Looks for drawing that came without a flip.
    pub fn poll(&mut self, context: &mut Context) {
        let Some(picture) = &self.picture else { return };
        if !self.connector.visible.load(Ordering::Acquire) || !self.pending_flips.is_empty() {
            self.poller = None;
            return;
        }
        let is_page_flipping = self.is_page_flipping();
        let poller = self.poller.get_or_insert_with(|| Poller::new(context.now, is_page_flipping));
        if let Some(input) = context.last_input {
            poller.expect_change(input);
        }
        let mut damage = Damage::default();
        if poller.due <= context.now {
            let (start, framebuffer) = (Instant::now(), &picture.framebuffer);
            framebuffer.clean_caches(context, picture.crop);
            damage = poller.poll(&framebuffer.view(), picture.crop, start);
            let connectors = context.account.status().connectors;
            poller.note_cost(start, start.elapsed(), connectors, framebuffer.is_device_memory());
        }
        context.wake_at(poller.due);
        if !damage.is_empty() {
            self.differ.forget();
            self.shrinker.is_stale = true;
            self.post(self.screen(damage));
        }
    }

    pub fn shrunk_at(&self) -> Option<Instant> {
        self.shrinker.shrunk_at
    }

    /// Brings the miniature in line with the picture, and with what the compositor wants.
    pub fn shrink(&mut self, context: &mut Context) -> Result<(), Fault> {
        let has_news = match self.picture.as_ref().zip(self.connector.reduction()) {
            Some((picture, reduction)) => self.shrinker.refresh(context, picture, reduction)?,
            None => mem::take(&mut self.shrinker).current.is_some() || self.withheld_flip.is_some(),
        };
        if has_news {
            let (flip, since) = self.withheld_flip.take().unzip();
            let delay = since.map(|time| time.elapsed()).unwrap_or_default();
            self.post(Screen { flip, delay, ..self.screen(self.whole()) });
        }
        Ok(())
    }

    /// Whether the guest has come back to a buffer that it showed a moment ago.
    fn is_page_flipping(&self) -> bool {
        let [shown, before] = [0, 1].map(|age| self.recent.get(age));
        shown != before && self.recent.iter().skip(2).any(|earlier| Some(earlier) == shown)
    }

    fn show(&mut self, framebuffer: Option<Arc<Framebuffer>>, flip: Option<u64>) {
        let picture = framebuffer.zip(self.viewport).map(|(framebuffer, viewport)| Picture {
            crop: fit(viewport, framebuffer.layout()),
            framebuffer,
        });
        let old = mem::replace(&mut self.picture, picture);
        (self.poller, self.shrinker.is_stale) = (None, true);
        if self.picture.is_none() {
            self.shrinker = Shrinker::default();
        } else if let Some(flip) = flip.filter(|_| self.connector.reduction().is_some()) {
            self.differ.forget();
            self.withheld_flip = Some((flip, Instant::now()));
            return;
        }
        let damage = old.filter(|_| flip.is_some()).and_then(|old| self.find_changes(&old));
        let damage = damage.unwrap_or_else(|| {
            self.differ.forget();
            self.whole()
        });
        let withheld = self.withheld_flip.take().map(|(flip, _)| flip);
        self.post(Screen { flip: flip.or(withheld), ..self.screen(damage) });
    }

    fn whole(&self) -> Damage {
        Damage::whole(self.connector.width, self.connector.height)
    }

    /// `None` where a search would be wasted: on a picture that a device reads in place, on a
    /// hidden one, and on a flip that replaces one not yet shown.
    fn find_changes(&mut self, old: &Picture) -> Option<Damage> {
        let Picture { framebuffer, crop } = self.picture.as_ref()?;
        let pays = !self.connector.zero_copy.load(Ordering::Relaxed)
            && framebuffer.layout().format == old.framebuffer.layout().format
            && self.connector.visible.load(Ordering::Acquire)
            && self.pending_flips.len() == 1;
        let is_same_buffer = Arc::ptr_eq(framebuffer, &old.framebuffer);
        pays.then(|| self.differ.compare(&framebuffer.view(), *crop, is_same_buffer))
    }

    fn screen(&self, damage: Damage) -> Screen {
        Screen {
            connector: self.connector.clone(),
            picture: self.picture.clone(),
            miniature: self.shrinker.current.clone(),
            damage,
            flip: None,
            delay: Duration::ZERO,
        }
    }

    fn post(&self, screen: Screen) {
        self.host.mailbox.post(self.connector.id, Some(screen));
    }
}

impl Drop for Head {
    fn drop(&mut self) {
        self.host.mailbox.post(self.connector.id, None);
    }
}

/// A flip can name a framebuffer smaller than the viewport, and must not be refused.
fn fit(viewport: Rect, layout: Layout) -> Rect {
    let (width, height) = (viewport.width.min(layout.width), viewport.height.min(layout.height));
    let (x, y) = (viewport.x.min(layout.width - width), viewport.y.min(layout.height - height));
    Rect { x, y, width, height }
}

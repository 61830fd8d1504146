//! One connector: what it shows, and the flips that it owes events for.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use dormer_pixels::{Layout, Rect};
use dormer_protocol::displif::{self, Cookie, SetConfig};
use dormer_protocol::packet::Packet;

use super::config::ConnectorConfig;
use super::differ::Differ;
use super::poller::Poller;
use super::{Connector, Damage, Framebuffer, Origin, Picture, Screen, ScreenId};
use crate::account::Charge;
use crate::backend::Host;
use crate::device::Context;
use crate::fault::{Fault, Refusal};
use crate::link::Link;

/// With this many flips waiting for a vblank, the ring waits too.
const PENDING_FLIPS_MAX: usize = 32;

pub struct Head {
    pub connector: Arc<Connector>,
    pub link: Link,
    host: Arc<Host>,
    /// The part of a framebuffer to show. `None` while the connector is off.
    viewport: Option<Rect>,
    picture: Option<Picture>,
    last_flip: u64,
    pending_flips: VecDeque<(u64, Cookie)>,
    differ: Differ,
    poller: Poller,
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
            domain_name: context.account.status().name.clone(),
            unique_id: config.unique_id,
            width: config.width,
            height: config.height,
            completed_flip: 0.into(),
            visible: false.into(),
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
            differ: Differ::default(),
            poller: Poller::new(Instant::now()),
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
        self.viewport = Some(Rect { x, y, width, height });
        self.show(Some(framebuffer), None);
        Ok(())
    }

    pub fn disable(&mut self) {
        self.viewport = None;
        self.show(None, None);
    }

    /// Linux also flips a connector that is off, in the middle of a mode change.
    pub fn flip(&mut self, framebuffer: Arc<Framebuffer>, cookie: Cookie) {
        self.last_flip += 1;
        self.pending_flips.push_back((self.last_flip, cookie));
        self.show(Some(framebuffer), Some(self.last_flip));
    }

    pub fn drop_retired_picture(&mut self) {
        if self.picture.as_ref().is_some_and(|picture| picture.framebuffer.is_retired()) {
            self.show(None, None);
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
        let now = Instant::now();
        if !self.connector.visible.load(Ordering::Acquire) || !self.pending_flips.is_empty() {
            self.poller = Poller::new(now);
            return;
        }
        if let Some(input) = context.last_input {
            self.poller.expect_change(input);
        }
        if self.poller.due <= now {
            let damage = self.poller.poll(&picture.framebuffer.view(), picture.crop, now);
            let is_ours =
                picture.framebuffer.dmabuf().is_ok_and(|it| it.origin == Origin::Allocated);
            self.poller.note_cost(now, now.elapsed(), context.account.status().connectors, is_ours);
            if !damage.is_empty() {
                self.differ.forget();
                self.post(damage, None);
            }
        }
        context.wake_at(self.poller.due);
    }

    fn show(&mut self, framebuffer: Option<Arc<Framebuffer>>, flip: Option<u64>) {
        let picture = framebuffer.zip(self.viewport).map(|(framebuffer, viewport)| Picture {
            crop: fit(viewport, framebuffer.layout()),
            framebuffer,
        });
        let old = std::mem::replace(&mut self.picture, picture);
        let damage = old.filter(|_| flip.is_some()).and_then(|old| self.find_changes(&old));
        let damage = damage.unwrap_or_else(|| {
            self.differ.forget();
            Damage::whole(self.connector.width, self.connector.height)
        });
        self.poller = Poller::new(Instant::now());
        self.post(damage, flip);
    }

    /// `None` where a search would be wasted: on a dma-buf, which needs no copying, on a hidden
    /// picture, and on a flip that replaces one not yet shown.
    fn find_changes(&mut self, old: &Picture) -> Option<Damage> {
        let Picture { framebuffer, crop } = self.picture.as_ref()?;
        let pays = framebuffer.dmabuf().is_err()
            && framebuffer.layout().format == old.framebuffer.layout().format
            && self.connector.visible.load(Ordering::Acquire)
            && self.pending_flips.len() == 1;
        let is_same_buffer = Arc::ptr_eq(framebuffer, &old.framebuffer);
        pays.then(|| self.differ.compare(&framebuffer.view(), *crop, is_same_buffer))
    }

    fn post(&self, damage: Damage, flip: Option<u64>) {
        let (connector, picture) = (self.connector.clone(), self.picture.clone());
        self.host
            .mailbox
            .post(self.connector.id, Some(Screen { connector, picture, damage, flip }));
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

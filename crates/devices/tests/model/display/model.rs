//! What displif.h and our budget ask of a display.

use std::collections::BTreeMap;

use Errno::{Exists, Invalid, NoEntry, NoMemory, NotSupported};

use super::*;

#[derive(Default)]
pub struct Model {
    pub ledger: Ledger,
    is_version_1: bool,
    be_alloc: bool,
    buffers: BTreeMap<Cookie, DbufCreate>,
    /// Each with its buffer.
    framebuffers: BTreeMap<Cookie, (Cookie, Layout)>,
    /// `None` while the connector is off.
    viewports: [Option<Rect>; CONNECTORS],
    shown: [Option<Cookie>; CONNECTORS],
}

impl Model {
    pub fn new(is_version_1: bool, be_alloc: bool) -> Self {
        Self { is_version_1, be_alloc, ..Self::default() }
    }

    pub fn faults(&self, request: Request) -> Vec<i32> {
        let lacks_buffer = |cookie| (!self.buffers.contains_key(&cookie), NoEntry);
        let lacks_framebuffer = |cookie| (!self.framebuffers.contains_key(&cookie), NoEntry);
        match request {
            Request::DbufCreate(create @ DbufCreate { dbuf_cookie, gref_directory, .. }) => {
                faults([
                    (dbuf_cookie == 0 || gref_directory != SOUND, Invalid),
                    (self.offset(&create) >= create.buffer_sz as usize, Invalid),
                    (self.buffers.contains_key(&dbuf_cookie), Exists),
                    (self.ledger.refuses(pages(&create), self.origin(&create)), NoMemory),
                ])
            }
            Request::DbufDestroy(cookie) => faults([lacks_buffer(cookie)]),
            Request::FbAttach(attach @ FbAttach { dbuf_cookie, fb_cookie, .. }) => faults([
                lacks_buffer(dbuf_cookie),
                (fb_cookie == 0, Invalid),
                (self.buffers.contains_key(&dbuf_cookie) && self.layout(attach).is_none(), Invalid),
                (self.framebuffers.contains_key(&fb_cookie), Exists),
                (self.framebuffers.len() == 4 * BUFFERS_MAX, NoMemory),
            ]),
            Request::FbDetach(cookie) | Request::PgFlip(cookie) => {
                faults([lacks_framebuffer(cookie)])
            }
            Request::SetConfig(SetConfig { fb_cookie: 0, .. }) => Vec::new(),
            Request::SetConfig(config) => {
                let is_empty = |it: Rect| it.width == 0 || it.height == 0;
                let is_empty = self.viewport(config).is_some_and(is_empty);
                faults([lacks_framebuffer(config.fb_cookie), (is_empty, Invalid)])
            }
            Request::GetEdid(GetEdid { buffer_sz, gref_directory }) => faults([
                (self.is_version_1, NotSupported),
                (buffer_sz < displif::EDID_MAX_SIZE || gref_directory != SOUND, Invalid),
            ]),
            Request::Unknown(_) => faults([(true, NotSupported)]),
        }
    }

    pub fn apply(&mut self, head: usize, request: Request) {
        match request {
            Request::DbufCreate(create) => {
                self.buffers.insert(create.dbuf_cookie, create);
                self.ledger.add(create.dbuf_cookie, pages(&create), self.origin(&create));
            }
            Request::DbufDestroy(cookie) => {
                self.buffers.remove(&cookie);
                self.ledger.retain(|buffer| buffer != cookie);
                self.framebuffers.retain(|_, (buffer, _)| *buffer != cookie);
            }
            Request::FbAttach(attach) => {
                let framebuffer = (attach.dbuf_cookie, self.layout(attach).unwrap());
                self.framebuffers.insert(attach.fb_cookie, framebuffer);
            }
            Request::FbDetach(cookie) => _ = self.framebuffers.remove(&cookie),
            Request::SetConfig(config) => {
                self.viewports[head] = self.viewport(config);
                self.shown[head] = Some(config.fb_cookie);
            }
            Request::PgFlip(cookie) => self.shown[head] = Some(cookie),
            Request::GetEdid(_) | Request::Unknown(_) => {}
        }
        self.shown = self.shown.map(|shown| shown.filter(|it| self.framebuffers.contains_key(it)));
    }

    /// A viewport that a smaller framebuffer cannot fill moves back, and then shrinks.
    pub fn picture(&self, head: usize) -> Option<(Layout, Rect)> {
        let (viewport, (_, layout)) =
            (self.viewports[head]?, self.framebuffers[&self.shown[head]?]);
        let fit = |start: u32, len: u32, side: u32| {
            let end = side.min(start + len);
            (end.saturating_sub(len), len.min(end))
        };
        let (x, width) = fit(viewport.x, viewport.width, layout.width);
        let (y, height) = fit(viewport.y, viewport.height, layout.height);
        Some((layout, Rect { x, y, width, height }))
    }

    pub fn origin(&self, create: &DbufCreate) -> Origin {
        let is_asked = create.flags & displif::DBUF_FLG_REQ_ALLOC != 0;
        if self.be_alloc && is_asked { Origin::Granted } else { Origin::Mapped }
    }

    fn offset(&self, create: &DbufCreate) -> usize {
        if self.is_version_1 { 0 } else { create.data_ofs as usize }
    }

    /// `None` unless all of its pixels are in its buffer.
    fn layout(&self, attach: FbAttach) -> Option<Layout> {
        let FbAttach { dbuf_cookie, width, height, pixel_format, .. } = attach;
        let (buffer, format) =
            (self.buffers.get(&dbuf_cookie)?, Format::from_fourcc(pixel_format)?);
        let row = width as usize * format.bits_per_pixel() as usize / 8;
        let stride = match buffer.width {
            0 => row,
            width => width as usize * buffer.bpp as usize / 8,
        };
        let offset = self.offset(buffer);
        let last_row = stride.checked_mul(height.checked_sub(1)? as usize)?;
        let fits = (1..=stride).contains(&row)
            && last_row.checked_add(offset + row)? <= buffer.buffer_sz as usize;
        fits.then(|| Layout { stride, offset, ..Layout::packed(format, width, height) })
    }

    fn viewport(
        &self,
        SetConfig { fb_cookie, x, y, width, height, .. }: SetConfig,
    ) -> Option<Rect> {
        let (_, layout) = self.framebuffers.get(&fb_cookie)?;
        let width = width.min(SIZE.0).min(layout.width.saturating_sub(x));
        Some(Rect { x, y, width, height: height.min(SIZE.1).min(layout.height.saturating_sub(y)) })
    }
}

fn pages(create: &DbufCreate) -> usize {
    (create.buffer_sz as usize).div_ceil(PAGE_SIZE)
}

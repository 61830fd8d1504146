//! The displif frontend.

use std::sync::Arc;

use dormer_pixels::Layout;
use dormer_protocol::displif::{self, Cookie, DbufCreate, FbAttach, GetEdid, Request, SetConfig};
use dormer_protocol::packet::Packet;
use dormer_protocol::ring;
use dormer_xen::{Access, Hypervisor};
use vm_memory::Bytes;

use crate::xenbus::Frontend;
use crate::{Buffer, Directory, Error, Link, Result};

pub struct Connector {
    pub width: u32,
    pub height: u32,
    pub link: Link,
}

/// A connected display device.
pub struct Display {
    pub(crate) frontend: Frontend,
    pub connectors: Vec<Connector>,
    be_alloc: bool,
    last_cookie: Cookie,
}

/// A display buffer with one framebuffer attached. One cookie names both.
pub struct Framebuffer {
    pub cookie: Cookie,
    pub layout: Layout,
    pub buffer: Buffer,
}

/// What DBUF_CREATE tells of a buffer's shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Geometry {
    Stated,
    /// Width, height and depth are zero, as for a dma-buf that the guest imported.
    Zero,
}

impl Display {
    /// Connects device `number`. `version` goes into the node of that name; Linux writes none.
    pub fn connect(xen: Arc<dyn Hypervisor>, number: u32, version: Option<&str>) -> Result<Self> {
        let mut frontend = Frontend::open(xen, displif::DEVICE, number)?;
        frontend.state_version(version)?;
        let be_alloc = frontend.read("be-alloc")?.as_deref() == Some("1");
        let mut connectors = Vec::new();
        for index in 0.. {
            let key = format!("{index}/resolution");
            let Some(resolution) = frontend.read(&key)? else { break };
            let (width, height) =
                displif::parse_resolution(&resolution).ok_or_else(|| frontend.bad_node(&key))?;
            let link = Link::publish(&mut frontend, &format!("{index}/"))?;
            connectors.push(Connector { width, height, link });
        }
        frontend.connect()?;
        Ok(Self { frontend, connectors, be_alloc, last_cookie: 0 })
    }

    /// Sends any request on a connector's ring. A status other than zero is an error.
    pub fn request(&mut self, connector: usize, request: Request) -> Result<Packet> {
        self.connectors[connector].link.request(request.name(), request.encode())
    }

    /// Grants the backend a buffer, without telling it so.
    pub fn share(&self, bytes: usize, access: Access) -> Result<Buffer> {
        Buffer::share(&self.frontend, bytes, access)
    }

    pub fn create_framebuffer(
        &mut self,
        layout: Layout,
        geometry: Geometry,
    ) -> Result<Framebuffer> {
        let Layout { format, width, height, stride, offset, .. } = layout;
        let bytes = offset + stride * height as usize;
        self.last_cookie += 1;
        let cookie = self.last_cookie;
        let mut create = DbufCreate {
            dbuf_cookie: cookie,
            buffer_sz: bytes as u32,
            data_ofs: offset as u32,
            ..DbufCreate::default()
        };
        if geometry == Geometry::Stated {
            let bpp = format.bits_per_pixel();
            create = DbufCreate { width: stride as u32 * 8 / bpp, height, bpp, ..create };
        }
        let buffer = if self.be_alloc {
            let directory = Directory::empty(&self.frontend, bytes)?;
            (create.flags, create.gref_directory) =
                (displif::DBUF_FLG_REQ_ALLOC, directory.first());
            self.request(0, Request::DbufCreate(create))?;
            Buffer::map(&self.frontend, directory)?
        } else {
            let buffer = self.share(bytes, Access::Read)?;
            create.gref_directory = buffer.directory.first();
            self.request(0, Request::DbufCreate(create))?;
            buffer
        };
        let pixel_format = format.fourcc();
        let attach =
            FbAttach { dbuf_cookie: cookie, fb_cookie: cookie, width, height, pixel_format };
        self.request(0, Request::FbAttach(attach))?;
        Ok(Framebuffer { cookie, layout, buffer })
    }

    pub fn destroy_framebuffer(&mut self, framebuffer: Framebuffer) -> Result<()> {
        let Framebuffer { cookie, buffer, .. } = framebuffer;
        self.request(0, Request::FbDetach(cookie))?;
        // Whoever maps the pages lets go of them before their owner frees them.
        let _ours = (!self.be_alloc).then_some(buffer);
        self.request(0, Request::DbufDestroy(cookie)).map(drop)
    }

    /// Turns a connector on, showing `framebuffer` from (`x`, `y`).
    pub fn enable(
        &mut self,
        connector: usize,
        framebuffer: &Framebuffer,
        (x, y): (u32, u32),
    ) -> Result<()> {
        let Layout { width, height, format, .. } = framebuffer.layout;
        let (fb_cookie, bpp) = (framebuffer.cookie, format.bits_per_pixel());
        let config = SetConfig { fb_cookie, x, y, width, height, bpp };
        self.request(connector, Request::SetConfig(config)).map(drop)
    }

    pub fn disable(&mut self, connector: usize) -> Result<()> {
        self.request(connector, Request::SetConfig(SetConfig::default())).map(drop)
    }

    pub fn start_flip(&mut self, connector: usize, framebuffer: &Framebuffer) -> Result<()> {
        self.request(connector, Request::PgFlip(framebuffer.cookie)).map(drop)
    }

    /// Fills the ring with flips, and waits for their responses only.
    pub fn flood(&mut self, connector: usize, framebuffer: &Framebuffer) -> Result<()> {
        let (link, flip) =
            (&mut self.connectors[connector].link, Request::PgFlip(framebuffer.cookie));
        (0..ring::SLOTS).try_for_each(|_| link.send(&flip.encode()))?;
        (0..ring::SLOTS).try_for_each(|_| link.response().map(drop))
    }

    /// Waits for the oldest flip to complete, and returns its framebuffer's cookie.
    pub fn finish_flip(&mut self, connector: usize) -> Result<Cookie> {
        match self.connectors[connector].link.event()? {
            event if event.operation == displif::EVT_PG_FLIP => Ok(event.payload()),
            event => Err(Error::Protocol(format!("it sent event type {}", event.operation))),
        }
    }

    /// Flips, and waits until the frame is on the screen.
    pub fn flip(&mut self, connector: usize, framebuffer: &Framebuffer) -> Result<()> {
        self.start_flip(connector, framebuffer)?;
        self.finish_flip(connector).map(drop)
    }

    pub fn edid(&mut self, connector: usize) -> Result<Vec<u8>> {
        let buffer_sz = displif::EDID_MAX_SIZE;
        let buffer = self.share(buffer_sz as usize, Access::ReadWrite)?;
        let request = GetEdid { buffer_sz, gref_directory: buffer.directory.first() };
        let len: u32 = self.request(connector, Request::GetEdid(request))?.payload();
        let mut edid = vec![0; len.min(buffer_sz) as usize];
        buffer.bytes().copy_to(&mut edid);
        Ok(edid)
    }

    pub fn close(mut self) -> Result<()> {
        self.frontend.close()
    }
}

impl Framebuffer {
    /// Stores a run of pixels, `offset` bytes after the first.
    ///
    /// # Panics
    /// If the run goes past the buffer's end.
    pub fn write(&self, offset: usize, pixels: &[u8]) {
        self.buffer
            .bytes()
            .write_slice(pixels, self.layout.offset + offset)
            .expect("a run that fits");
    }
}

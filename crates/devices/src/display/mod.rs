//! The displif backend.

mod buffers;
mod config;
mod flip_damage;
mod front_buffer;
mod head;
mod screen;

use std::sync::Arc;
use std::time::{Duration, Instant};

use dormer_persist::Unusable;
use dormer_protocol::displif::{self, Cookie, DbufCreate, GetEdid, Request, Version};
use dormer_protocol::edid;
use dormer_protocol::packet::Packet;
use dormer_xen::{Access, PAGE_SIZE};

use self::buffers::Buffers;
pub use self::buffers::Framebuffer;
use self::config::Config;
use self::head::Head;
pub use self::screen::{Connector, ConnectorId, Flip, Picture, Screen};
use crate::backend::Host;
use crate::device::{Address, Context, Device};
use crate::directory::Directory;
use crate::fault::{Fault, Refusal};
use crate::nodes::{BeAlloc, Nodes};
use crate::saved::{self, Connection, Origin};

/// How long the compositor gets to let go of a buffer. Linux waits three seconds for an answer.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);

/// A picture that comes, goes or changes size makes the compositor lay everything out again, so it
/// counts as this many requests.
const RESIZE_COST: u32 = 200;

pub struct Display {
    host: Arc<Host>,
    version: Version,
    be_alloc: BeAlloc,
    heads: Vec<Head>,
    buffers: Buffers,
    /// The last buffer that could not be created.
    refused: Option<Cookie>,
}

impl Display {
    pub fn connect(context: &mut Context, address: &Address) -> Result<Self, Fault> {
        let (guest, max_connectors) = (context.guest, context.host.policy().connectors);
        let config =
            Nodes::read_frontend(context, address, |nodes| Config::read(nodes, max_connectors))?;

        let open = |(connector, config)| {
            let id = ConnectorId { domain: guest, device: address.number, connector };
            Head::open(context, id, config)
        };
        let mut heads = (0..).zip(config.connectors).map(open).collect::<Result<Vec<_>, _>>()?;
        heads.iter_mut().for_each(Head::disable);
        let Config { version, be_alloc, .. } = config;
        let (host, buffers) = (context.host.clone(), Buffers::default());
        Ok(Self { host, version, be_alloc, heads, buffers, refused: None })
    }

    fn answer(&mut self, context: &mut Context, head: usize, packet: &Packet) -> Packet {
        let request = Request::decode(packet);
        let result = match request {
            Request::GetEdid(request) => self.write_edid(context, head, request),
            request => self.execute(context, head, request).map(|()| 0),
        };
        if let (Request::DbufCreate(request), Err(_)) = (request, &result) {
            self.refused = Some(request.dbuf_cookie);
        }
        match result {
            Ok(payload) => packet.response(&payload),
            // Linux destroys a buffer that it was refused. A warning would hide the cause in `status`.
            Err(refusal @ Refusal::UnknownCookie(cookie)) if self.refused == Some(cookie) => {
                packet.refusal(refusal.errno())
            }
            Err(refusal) => context.refuse(packet, request.name(), &refusal),
        }
    }

    fn execute(
        &mut self,
        context: &mut Context,
        head: usize,
        request: Request,
    ) -> Result<(), Refusal> {
        let head = &mut self.heads[head];
        match request {
            Request::DbufCreate(request) => self.create_buffer(context, request, None)?,
            Request::DbufDestroy(cookie) => {
                let buffer = self.buffers.remove(cookie)?;
                self.withdraw_retired();
                // The guest frees its pages on our answer, and is slow to reclaim mapped ones.
                buffer.release(Instant::now() + RELEASE_TIMEOUT);
            }
            Request::FbAttach(request) => self.buffers.attach(context, request)?,
            Request::FbDetach(cookie) => {
                self.buffers.detach(cookie)?;
                self.withdraw_retired();
            }
            Request::SetConfig(config) => match config.fb_cookie {
                0 => head.disable(),
                cookie => head.enable(context, self.buffers.framebuffer(cookie)?, config)?,
            },
            Request::PgFlip(cookie) => {
                head.flip(context, self.buffers.framebuffer(cookie)?, cookie)
            }
            other => return Err(Refusal::UnknownOperation(other.encode().operation)),
        }
        Ok(())
    }

    fn create_buffer(
        &mut self,
        context: &mut Context,
        mut request: DbufCreate,
        kept: Option<&Origin>,
    ) -> Result<(), Refusal> {
        if self.version == Version::V1 {
            request.data_ofs = 0;
        }
        // Linux never clears `flags`, so without be-alloc it holds part of an earlier request.
        let asked = request.flags & displif::DBUF_FLG_REQ_ALLOC != 0;
        if asked && self.be_alloc == BeAlloc::Forged {
            return Err(Refusal::AllocationNotGranted);
        }
        self.buffers.create(context, request, asked && self.be_alloc == BeAlloc::On, kept)
    }

    /// Returns the EDID's length.
    fn write_edid(&self, context: &Context, head: usize, request: GetEdid) -> Result<u32, Refusal> {
        if self.version == Version::V1 {
            return Err(Refusal::NeedsVersion2);
        }
        if request.buffer_sz < displif::EDID_MAX_SIZE {
            return Err(Refusal::EdidBufferTooSmall(request.buffer_sz));
        }
        let Connector { id, width, height, .. } = *self.heads[head].connector;
        // Desktops tell monitors apart by serial, so it must differ by connector but not by boot.
        let serial = (id.device << 16 | id.connector).wrapping_add(1);
        let edid = edid::generate(width, height, serial).ok_or(Refusal::NoEdid(width, height))?;
        let refs =
            Directory::read(context, request.gref_directory, edid.len().div_ceil(PAGE_SIZE))?;
        let pages = context.xen().map(context.guest, &refs, Access::ReadWrite);
        pages.map_err(Refusal::Map)?.bytes().copy_from(&edid);
        Ok(edid.len() as u32)
    }

    /// Lets the guest see what is in a head's outbox. A response goes into the checkpoint first.
    /// A flip's event need not: the checkpoint lists the flip, and the event page shows that it is over.
    fn commit(
        &mut self,
        context: &mut Context,
        connection: &mut Connection,
        head: usize,
    ) -> Result<(), Fault> {
        if self.heads[head].link.has_response() {
            connection.commit(context, || self.save());
        }
        self.heads[head].link.publish(context)
    }

    fn picture_sizes(&self) -> Vec<Option<(u32, u32)>> {
        self.heads.iter().map(Head::picture_size).collect()
    }

    /// Takes detached framebuffers off the screen, and has the compositor drop its imports.
    fn withdraw_retired(&mut self) {
        self.heads.iter_mut().for_each(Head::drop_retired);
        (self.host.wake_compositor)();
    }
}

impl Device for Display {
    fn service(&mut self, context: &mut Context, connection: &mut Connection) -> Result<(), Fault> {
        let is_resuming = context.is_resuming;
        for index in 0..self.heads.len() {
            self.heads[index].send_flip_events(context.now);
            self.commit(context, connection, index)?;
            let head = &mut self.heads[index];
            // A new buffer could get the be-alloc pages of a device that has yet to be resumed.
            let has_to_wait =
                |request: &Packet| is_resuming && request.operation == displif::OP_DBUF_CREATE;
            if !head.is_congested()
                && let Some(request) = head.link.request_unless(context, has_to_wait)?
            {
                let sizes = self.picture_sizes();
                let response = self.answer(context, index, &request);
                if self.picture_sizes() != sizes {
                    context.requests.charge(RESIZE_COST);
                }
                self.heads[index].link.respond(response);
                self.commit(context, connection, index)?;
            }
            self.heads[index]
                .flip_deadline(context.now)
                .into_iter()
                .for_each(|it| context.wake_at(it));
            self.heads[index].poll(context);
        }
        Ok(())
    }

    fn save(&self) -> saved::Device {
        let (buffers, framebuffers) = self.buffers.save();
        let heads = self.heads.iter().map(Head::save).collect();
        saved::Device::Display(saved::Display { buffers, framebuffers, heads })
    }

    fn restore(&mut self, context: &mut Context, saved: saved::Device) -> Result<(), Fault> {
        let saved::Device::Display(saved) = saved else { return Err(Unusable::Damaged.into()) };
        if saved.heads.len() != self.heads.len() {
            return Err(Fault::Stale("its connectors have changed"));
        }
        for (request, origin) in &saved.buffers {
            self.create_buffer(context, *request, Some(origin))?;
        }
        saved.framebuffers.into_iter().try_for_each(|it| self.buffers.attach(context, it))?;
        let mut heads = self.heads.iter_mut().zip(saved.heads);
        heads.try_for_each(|(head, saved)| head.restore(&self.buffers, saved))
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        let buffers = self.buffers.remove_all();
        self.heads.clear();
        let deadline = Instant::now() + RELEASE_TIMEOUT;
        buffers.into_iter().for_each(|buffer| buffer.release(deadline));
    }
}

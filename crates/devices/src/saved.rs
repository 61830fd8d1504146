//! What a device keeps in its checkpoint, so that the next process can resume it.
//!
//! A device writes its checkpoint after each change, and before the guest can see that change. The
//! checkpoint includes the packets that tell the guest, and the ring's indices show which of those
//! went out. So wherever the process dies, a request has either had no effect and is still in the
//! ring, or has taken effect and gets its recorded response.
//!
//! These types are format 1 of the checkpoints. The test at the end pins their encoding.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, Weak};

use dormer_base::clock::{self, Time};
use dormer_base::lock;
use dormer_persist::Checkpoint;
use dormer_protocol::cameraif::{BufCreate, Rate, Shape};
use dormer_protocol::displif::{Cookie, DbufCreate, FbAttach};
use dormer_protocol::packet::Packet;
use dormer_xen::{DomainId, GrantRef, Port};
use serde::{Deserialize, Serialize};

use crate::account::Account;
use crate::device::{Address, Context};
use crate::fault::Fault;

/// The start of the name of each checkpoint and descriptor that belongs to a guest.
pub const PREFIX: &str = "dom";
/// The node in the backend's directory that has the id of the connection. It goes with that
/// directory, so no checkpoint fits a later device or domain of the same number.
pub const CONNECTION_NODE: &str = "dormer-connection";

pub fn guest_prefix(guest: DomainId) -> String {
    format!("{PREFIX}{guest}.")
}

pub fn chunk_prefix(guest: DomainId) -> String {
    format!("{}chunk.", guest_prefix(guest))
}

pub fn device_name(guest: DomainId, address: &Address) -> String {
    format!("{}{}.{}", guest_prefix(guest), address.kind.name(), address.number)
}

/// Writes a checkpoint. A guest is served as before if that fails.
pub fn write<T: Serialize>(
    account: &Account,
    checkpoint: &mut Checkpoint,
    value: impl FnOnce() -> T,
) {
    if let Err(error) = checkpoint.write(value) {
        let effect = "cannot keep its state, so it will reconnect after a restart";
        account.warn(format_args!("{effect}: {error}"));
    }
}

/// One connection of a device. Dropping this removes its checkpoint.
pub struct Connection {
    /// When it began, in nanoseconds.
    pub id: u64,
    checkpoint: Arc<Mutex<Checkpoint>>,
}

/// Writes a connection's checkpoint from any thread, for as long as the connection lasts.
pub struct CheckpointWriter {
    id: u64,
    checkpoint: Weak<Mutex<Checkpoint>>,
    account: Arc<Account>,
}

impl CheckpointWriter {
    pub fn commit(&self, device: impl FnOnce() -> Device) {
        if let Some(checkpoint) = self.checkpoint.upgrade() {
            write(&self.account, &mut lock(&checkpoint), || (self.id, device()));
        }
    }
}

impl Connection {
    pub fn new(context: &Context, address: &Address) -> Self {
        let checkpoint = context.host.persistence.checkpoint(&device_name(context.guest, address));
        Self { id: clock::unique_id(), checkpoint: Arc::new(checkpoint.into()) }
    }

    /// Reads a checkpoint that the last process left. `node` is the device's [`CONNECTION_NODE`].
    pub fn inherit(
        context: &Context,
        checkpoint: Checkpoint,
        node: Option<&str>,
    ) -> Result<(Self, Device), Fault> {
        let (id, device): (u64, _) = checkpoint.read()?;
        if node != Some(&id.to_string()) {
            return Err(Fault::Stale("it is not the connection that was kept"));
        }
        // A thread that serves no guest, such as the compositor's, handles the pictures of all.
        let own = context.guest.to_string();
        let is_suspect = |thread: &str| match thread.strip_prefix("dom") {
            Some(guest) => guest == own,
            None => true,
        };
        if context.host.persistence.crashes.have_repeated(Time::from_nanos(id), is_suspect) {
            return Err(Fault::Crashed);
        }
        Ok((Self { id, checkpoint: Arc::new(checkpoint.into()) }, device))
    }

    pub fn commit(&mut self, context: &Context, device: impl FnOnce() -> Device) {
        write(&context.account, &mut lock(&self.checkpoint), || (self.id, device()));
    }

    pub fn writer(&self, context: &Context) -> CheckpointWriter {
        let (checkpoint, account) = (Arc::downgrade(&self.checkpoint), context.account.clone());
        CheckpointWriter { id: self.id, checkpoint, account }
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Device {
    Display(Display),
    Input(Input),
    Camera(Camera),
}

/// A shared page, and the frontend's port for it.
pub type Endpoint = (GrantRef, Port);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub endpoints: [Endpoint; 2],
    /// The indices of the two pages before the outbox was published.
    pub response_index: u32,
    pub event_index: u32,
    pub next_event_id: u16,
    pub outbox: Outbox,
}

/// Packets that the guest may see only once the checkpoint has them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Outbox {
    pub response: Option<Packet>,
    pub events: Vec<Packet>,
}

/// Where a buffer's pages came from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Origin {
    /// The guest's pages, by the CRC-32 of their references. Its directory lists them again.
    Mapped { crc32: u32 },
    /// With be-alloc, the ids of our chunks.
    Granted { chunks: Vec<u64> },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Display {
    pub buffers: Vec<(DbufCreate, Origin)>,
    pub framebuffers: Vec<FbAttach>,
    pub heads: Vec<Head>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub link: Link,
    /// x, y, width and height. `None` while the connector is off.
    pub viewport: Option<[u32; 4]>,
    /// The last few framebuffers on show, the newest first.
    pub recent: Vec<Cookie>,
    /// Whether the newest of them is still on show.
    pub has_picture: bool,
    /// The flips that have had their response and not their event, each with the time in nanoseconds
    /// by which it gets that event. Those events are sent in order, with no new checkpoint.
    pub pending_flips: Vec<(Cookie, u64)>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Input {
    pub endpoint: Endpoint,
    pub held: Held,
}

/// The keys, buttons and touch contacts that the guest may take to be down.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Held {
    pub keys: BTreeSet<u32>,
    pub contacts: BTreeSet<u8>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Camera {
    pub link: Link,
    pub shape: Shape,
    pub rate: Option<Rate>,
    pub buffers: CameraBuffers,
    /// The sequence number of the next frame. `None` unless it is streaming.
    pub next_frame: Option<u32>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct CameraBuffers {
    pub requested: u8,
    pub is_format_fixed: bool,
    /// Each with whether it is ours, which it is from BUF_QUEUE to BUF_DEQUEUE.
    pub all: Vec<(BufCreate, Origin, bool)>,
    /// The indices of those that wait for a frame.
    pub queue: Vec<u8>,
}

#[cfg(test)]
mod tests;

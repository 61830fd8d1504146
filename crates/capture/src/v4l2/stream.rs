//! The buffers of a streaming camera.
//!
//! A buffer is passed to viewers only if they cannot harm the device by keeping it. A mapping of the
//! device node would hold that open, so it has to be mapped through its dma-buf, and the driver has
//! to be able to orphan it at a stop. Every other frame is copied.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};
use std::time::{Duration, Instant};
use std::{io, slice};

use dormer_pixels::{Dmabuf, Exporter, Layout, PixelBuffer};
use v4l2r::bindings::{
    V4L2_BUF_FLAG_ERROR, V4L2_BUF_FLAG_TIMESTAMP_MASK, V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC,
    v4l2_buffer,
};
use v4l2r::ioctl::{self, BufferCapabilities, ExpbufFlags};
use vm_memory::VolatileSlice;

use super::deinterlace::Deinterlacer;
use super::node::{Dequeued, Node};

use super::unpack::{TOO_SHORT, Unpacker};
use crate::Frame;
use crate::frame::{Exported, Pixels};
use dormer_base::clock::{self, Time};
use dormer_base::{Access, Mapping};

const BUFFERS: u32 = 6;
/// The driver needs one buffer to fill and one to go on with.
const MIN_QUEUED: usize = 2;
/// A timestamp from further back is not believed.
const MAX_AGE: Duration = Duration::from_secs(1);

enum Memory {
    Exported(Arc<Exported>),
    Mapped { pieces: Vec<Mapping>, why: &'static str },
}

struct Buffer {
    memory: Memory,
    queued: bool,
}

pub struct Stream {
    node: Arc<Node>,
    unpacker: Unpacker,
    deinterlacer: Option<Deinterlacer>,
    clean_caches: bool,
    buffers: Vec<Buffer>,
    last_read: Instant,
}

impl Stream {
    pub fn start(
        node: Arc<Node>,
        unpacker: Unpacker,
        deinterlacer: Option<Deinterlacer>,
        clean_caches: bool,
    ) -> Result<Self, String> {
        let granted =
            node.request_buffers(BUFFERS).map_err(|error| node.explain("get buffers", error))?;
        let orphans = granted.capabilities.contains(BufferCapabilities::SUPPORTS_ORPHANED_BUFS);
        let (buffers, last_read) = (Vec::new(), Instant::now());
        // No device reads a buffer that is deinterlaced first.
        let clean_caches = clean_caches && deinterlacer.is_none();
        let mut stream = Self { node, unpacker, deinterlacer, clean_caches, buffers, last_read };
        for index in 0..granted.count as usize {
            let memory = stream.map(index, orphans);
            let memory = memory.map_err(|error| stream.node.explain("map a buffer", error))?;
            stream.buffers.push(Buffer { memory, queued: false });
        }
        stream.requeue()?;
        stream.node.stream_on().map_err(|error| stream.node.explain("start it", error))?;
        stream.last_read = Instant::now();
        Ok(stream)
    }

    fn map(&self, index: usize, orphans: bool) -> io::Result<Memory> {
        let pieces = self.node.pieces(index)?;
        let why = match (self.unpacker.in_place(), pieces.as_slice()) {
            (Err(why), _) => why,
            (Ok(_), [piece]) if orphans => match self.export(index, piece.length as usize) {
                Some(exported) => return Ok(Memory::Exported(Arc::new(exported))),
                None => "the camera's driver exports no dma-bufs",
            },
            _ => "the camera's driver cannot stop while its buffers are in use",
        };
        let pieces = pieces.iter().map(|piece| self.node.map(piece)).collect::<Result<_, _>>()?;
        Ok(Memory::Mapped { pieces, why })
    }

    fn export(&self, index: usize, len: usize) -> Option<Exported> {
        let flags = ExpbufFlags::CLOEXEC | ExpbufFlags::RDWR;
        let dmabuf: OwnedFd =
            ioctl::expbuf(&self.node.file, self.node.queue, index, 0, flags).ok()?;
        let mapping = Mapping::new(dmabuf.as_fd(), 0, len, Access::ReadWrite).ok()?;
        Some(Exported { mapping, dmabuf: Dmabuf::new(dmabuf, Exporter::V4l2) })
    }

    /// Takes all that the driver has finished, and returns the newest good frame, or else what
    /// was wrong with the newest.
    pub fn read(&mut self) -> Result<Option<Result<Frame, &'static str>>, String> {
        self.requeue()?;
        let mut done = Vec::new();
        while done.len() < self.buffers.len()
            && let Some(buffer) =
                self.node.dequeue().map_err(|error| self.node.explain("capture", error))?
        {
            let Some(slot) = self.buffers.get_mut(buffer.header.index as usize) else {
                return Err(self.node.explain("capture", io::ErrorKind::InvalidData));
            };
            slot.queued = false;
            done.push(buffer);
        }
        // If this thread was held up while the driver ran out of buffers, all of them are old.
        if done.len() > 1 && self.last_read.elapsed() > MAX_AGE {
            done.retain(|buffer| timestamp(&buffer.header).is_some());
        }
        self.last_read = Instant::now();

        let mut newest = None;
        for buffer in done.iter().rev() {
            match self.picture(buffer) {
                Ok(frame) => {
                    newest = Some(Ok(frame));
                    break;
                }
                Err(fault) => newest = newest.or(Some(Err(fault))),
            }
        }
        self.requeue()?;
        Ok(newest)
    }

    /// The most pictures that the driver's buffers hold. An interlaced buffer has two.
    pub fn queue_length(&self) -> usize {
        self.buffers.len() * if self.deinterlacer.is_some() { 2 } else { 1 }
    }

    /// When [`Self::second_field`] will have a picture.
    pub fn second_field_due(&self) -> Option<Instant> {
        self.deinterlacer.as_ref()?.second_due()
    }

    pub fn second_field(&mut self) -> Option<Result<Frame, &'static str>> {
        self.deinterlacer.as_mut()?.second(Instant::now())
    }

    fn picture(&mut self, done: &Dequeued) -> Result<Frame, &'static str> {
        let frame = self.frame(done)?;
        match &mut self.deinterlacer {
            Some(deinterlacer) => deinterlacer.first(frame, done.header.field, Instant::now()),
            None => Ok(frame),
        }
    }

    fn frame(&mut self, done: &Dequeued) -> Result<Frame, &'static str> {
        if done.header.flags & V4L2_BUF_FLAG_ERROR != 0 {
            return Err("its driver marks the frames as damaged");
        }
        let sequence = done.header.sequence.into();
        let captured = timestamp(&done.header).unwrap_or_else(clock::now);

        let not_held = self.buffers.iter().filter(|buffer| !buffer.is_held()).count();
        let (mappings, why) = match &self.buffers[done.header.index as usize].memory {
            Memory::Exported(buffer) if not_held > MIN_QUEUED => {
                let &(offset, end) = done.used.first().ok_or(TOO_SHORT)?;
                let layout = Layout { offset, ..self.unpacker.in_place()? };
                layout.check(end.min(buffer.mapping.bytes().len())).map_err(|_| TOO_SHORT)?;
                let frame =
                    Frame::new(Pixels::Exported(buffer.clone()), layout, sequence, captured);
                if self.clean_caches {
                    dormer_pixels::clean_cache(&frame.view(), layout.area());
                }
                return Ok(frame);
            }
            Memory::Exported(buffer) => {
                (slice::from_ref(&buffer.mapping), "viewers hold the camera's free buffers")
            }
            Memory::Mapped { pieces, why } => (pieces.as_slice(), *why),
        };
        let pieces: Option<Vec<_>> = mappings.iter().zip(&done.used).map(used_part).collect();
        let (memory, layout) = self.unpacker.unpack(&pieces.ok_or(TOO_SHORT)?)?;
        Ok(Frame::new(Pixels::Private { memory, why }, layout, sequence, captured))
    }

    /// Gives the driver every buffer that no frame holds. Doing that here keeps the threads that
    /// drop frames out of the driver.
    fn requeue(&mut self) -> Result<(), String> {
        for (index, buffer) in self.buffers.iter_mut().enumerate() {
            if !buffer.queued && !buffer.is_held() {
                // Pairs with the release in dropping the last frame: its readers have finished.
                fence(Ordering::Acquire);
                self.node.enqueue(index, 0).map_err(|e| self.node.explain("queue a buffer", e))?;
                buffer.queued = true;
            }
        }
        Ok(())
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        // If either call fails, so will the next start, and closing the device then cleans up.
        let _ = ioctl::streamoff(&self.node.file, self.node.queue);
        self.buffers.clear();
        let _ = self.node.request_buffers(0);
    }
}

impl Buffer {
    fn is_held(&self) -> bool {
        matches!(&self.memory, Memory::Exported(buffer) if Arc::strong_count(buffer) > 1)
    }
}

fn used_part<'a>((mapping, used): (&'a Mapping, &(usize, usize))) -> Option<VolatileSlice<'a>> {
    let (bytes, &(start, end)) = (mapping.bytes(), used);
    bytes.subslice(start, end.min(bytes.len()).checked_sub(start)?).ok()
}

/// When a buffer was filled, if the driver's word for it is believable.
fn timestamp(header: &v4l2_buffer) -> Option<Time> {
    if header.flags & V4L2_BUF_FLAG_TIMESTAMP_MASK != V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC {
        return None;
    }
    let seconds = Duration::from_secs(header.timestamp.tv_sec.try_into().ok()?);
    let micros = Duration::from_micros(header.timestamp.tv_usec.try_into().ok()?);
    seconds
        .checked_add(micros)
        .filter(|&time| clock::now().checked_sub(time).is_some_and(|age| age <= MAX_AGE))
}

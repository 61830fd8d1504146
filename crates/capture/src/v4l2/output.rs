//! Feeds frames to a V4L2 output device, such as a loopback camera.

use std::io::{self, ErrorKind};
use std::path::Path;

use dormer_pixels::{Encoding, Layout};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, retry_on_intr};
use v4l2r::QueueDirection;
use v4l2r::bindings::v4l2_field_V4L2_FIELD_NONE as PROGRESSIVE;
use v4l2r::ioctl::{self, Capabilities};

use super::format::refusal;
use super::node::Node;
use super::raw::{Interval, PixFormat};
use crate::colour::Colour;
use crate::planes;
use dormer_base::Mapping;

const BUFFERS: u32 = 4;
const TIMEOUT: Timespec = Timespec { tv_sec: 5, tv_nsec: 0 };

/// A V4L2 output device that is set to one format and size.
pub struct Output {
    node: Node,
    packed: Layout,
    /// The same picture with the device's stride.
    padded: Layout,
    /// One frame as the device wants it.
    image: Vec<u8>,
    /// Empty if frames go through `write()`.
    buffers: Vec<Mapping>,
    /// How many buffers have been queued at least once.
    primed: usize,
}

impl Output {
    /// Sets the device to the format, size and encoding of `layout`.
    pub fn open(path: &Path, layout: Layout, hertz: f64) -> io::Result<Self> {
        let Layout { format, width, height, encoding, .. } = layout;
        let packed = Layout::packed(format, width, height);
        packed.check(usize::MAX).map_err(|error| io::Error::new(ErrorKind::InvalidInput, error))?;
        let fourcc = format.v4l2().ok_or_else(|| {
            io::Error::new(ErrorKind::InvalidInput, format!("V4L2 has no format like {format}"))
        })?;
        let full_range = encoding.full_range || !format.is_yuv();
        let colour = Colour::of(Encoding { full_range, ..encoding });

        let node = Node::open(path, QueueDirection::Output).map_err(io::Error::other)?;
        let size = (width, height);
        let request = PixFormat { fourcc, size, field: PROGRESSIVE, colour, ..Default::default() };
        let taken = match node.set_format(&request) {
            Ok(taken) if (taken.fourcc, taken.size, taken.strides.len()) == (fourcc, size, 1) => {
                taken
            }
            Ok(_) | Err(Errno::INVAL) => {
                return Err(io::Error::other(refusal(&node, fourcc, size)));
            }
            Err(error) => return Err(failure(&node, "set its format", error)),
        };
        // The rate only informs whoever reads the frames, and not every device takes one.
        let _ = ioctl::s_parm::<_, Interval>(&node.file, Interval::request(node.queue, hertz));

        // vivid in Linux 6.1 offers `write()` too, and then refuses every frame.
        let buffers = if node.capabilities.contains(Capabilities::STREAMING) {
            map_buffers(&node).map_err(|error| failure(&node, "get buffers", error))?
        } else {
            Vec::new()
        };
        let padded = Layout { stride: taken.strides[0].max(packed.stride), ..packed };
        let image = vec![0; taken.image_len.max(padded.size())];
        Ok(Self { node, packed, padded, image, buffers, primed: 0 })
    }

    /// Sends one frame whose rows have no padding, and waits if the device has no room for it.
    pub fn write(&mut self, packed_frame: &[u8]) -> io::Result<()> {
        let (len, expected) = (packed_frame.len(), self.packed.size());
        if len != expected {
            let message = format!("a frame has {expected} bytes, not {len}");
            return Err(io::Error::new(ErrorKind::InvalidInput, message));
        }
        let area = self.packed.area();
        for (from, to) in planes::rows(self.packed, area).zip(planes::rows(self.padded, area)) {
            let rows = packed_frame[from.offset..].chunks(from.stride).take(from.count);
            for (row, target) in rows.zip(self.image[to.offset..].chunks_mut(to.stride)) {
                target[..row.len()].copy_from_slice(row);
            }
        }
        let sent = if self.buffers.is_empty() { self.write_image() } else { self.queue_image() };
        sent.map_err(|error| failure(&self.node, "send a frame", error))
    }

    fn write_image(&self) -> io::Result<()> {
        let mut rest = self.image.as_slice();
        while !rest.is_empty() {
            match rustix::io::write(&self.node.file, rest) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => rest = &rest[written..],
                Err(Errno::AGAIN | Errno::INTR) => self.wait_for_room()?,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    fn queue_image(&mut self) -> io::Result<()> {
        let index = if self.primed < self.buffers.len() { self.primed } else { self.reclaim()? };
        let buffer = self.buffers.get(index).ok_or(ErrorKind::InvalidData)?;
        buffer.bytes().copy_from(&self.image);
        self.node.enqueue(index, self.image.len())?;
        if self.primed == 0 {
            self.node.stream_on()?;
        }
        self.primed = self.buffers.len().min(self.primed + 1);
        Ok(())
    }

    fn reclaim(&self) -> io::Result<usize> {
        loop {
            match self.node.dequeue()? {
                Some(buffer) => return Ok(buffer.header.index as usize),
                None => self.wait_for_room()?,
            }
        }
    }

    fn wait_for_room(&self) -> io::Result<()> {
        let mut files = [PollFd::new(&self.node.file, PollFlags::OUT)];
        match retry_on_intr(|| poll(&mut files, Some(&TIMEOUT)))? {
            0 => Err(ErrorKind::TimedOut.into()),
            _ if files[0].revents().contains(PollFlags::OUT) => Ok(()),
            _ => Err(Errno::IO.into()),
        }
    }
}

fn map_buffers(node: &Node) -> io::Result<Vec<Mapping>> {
    let count = node.request_buffers(BUFFERS)?.count as usize;
    let map = |index| node.map(node.pieces(index)?.first().ok_or(ErrorKind::InvalidData)?);
    (0..count).map(map).collect()
}

fn failure(node: &Node, action: &str, error: impl Into<io::Error>) -> io::Error {
    let error = error.into();
    io::Error::new(error.kind(), node.explain(action, error))
}

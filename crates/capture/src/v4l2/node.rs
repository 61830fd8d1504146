//! An open device node, and its failures in words.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{self, OFlags};
use rustix::io::Errno;
use v4l2r::bindings::{v4l2_buffer, v4l2_plane};
use v4l2r::ioctl::{
    self, Capabilities, Capability, IntoErrno, QueryBufPlane, QueryBuffer, RequestBuffers,
    UncheckedV4l2Buffer,
};
use v4l2r::memory::MemoryType;
use v4l2r::{QueueDirection, QueueType};

use super::raw::{self, PixFormat};
use dormer_base::{Access, Mapping};

/// The multi-planar API comes first, for a device that has both.
const QUEUES: [(Capabilities, QueueType); 4] = [
    (Capabilities::VIDEO_CAPTURE_MPLANE, QueueType::VideoCaptureMplane),
    (Capabilities::VIDEO_CAPTURE, QueueType::VideoCapture),
    (Capabilities::VIDEO_OUTPUT_MPLANE, QueueType::VideoOutputMplane),
    (Capabilities::VIDEO_OUTPUT, QueueType::VideoOutput),
];

pub fn errno(error: impl IntoErrno) -> Errno {
    Errno::from_raw_os_error(error.into_errno())
}

pub struct Node {
    pub file: OwnedFd,
    pub path: PathBuf,
    pub queue: QueueType,
    pub capabilities: Capabilities,
}

/// A buffer that the driver has finished with.
pub struct Dequeued {
    pub header: v4l2_buffer,
    /// For each piece of memory, where its data starts and ends.
    pub used: Vec<(usize, usize)>,
}

impl Node {
    /// Opens a video node of the given direction. No call on it waits for a frame.
    pub fn open(path: &Path, direction: QueueDirection) -> Result<Self, String> {
        let name = path.display();
        let flags = OFlags::RDWR | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
        let file = fs::open(path, flags, fs::Mode::empty()).map_err(|error| match error {
            Errno::NOENT => format!("{name} does not exist; is the device plugged in?"),
            Errno::ACCESS => format!("{name} may not be opened; is this user in the group video?"),
            error => explain(path, "open it", error),
        })?;
        let device: Capability = ioctl::querycap(&file).map_err(|error| match errno(error) {
            Errno::NOTTY | Errno::INVAL => format!("{name} is not a V4L2 device"),
            error => explain(path, "identify it", error),
        })?;

        let capabilities = device.device_caps();
        let verb = if direction == QueueDirection::Capture { "capture" } else { "take" };
        let mut queues = QUEUES.into_iter().filter(|(_, queue)| queue.direction() == direction);
        let Some((_, queue)) = queues.find(|&(bit, _)| capabilities.contains(bit)) else {
            let (card, hint) = (device.card, "`v4l2-ctl --list-devices` shows its other nodes");
            return Err(format!("{name} ({card}) does not {verb} video; {hint}"));
        };
        Ok(Self { file, path: path.into(), queue, capabilities })
    }

    pub fn explain(&self, action: &str, error: impl Into<io::Error>) -> String {
        explain(&self.path, action, error)
    }

    pub fn format(&self) -> Result<PixFormat, Errno> {
        ioctl::g_fmt(&self.file, self.queue).map_err(errno)
    }

    /// Returns what the driver made of the request.
    pub fn set_format(&self, format: &PixFormat) -> Result<PixFormat, Errno> {
        ioctl::s_fmt(&mut self.file.as_raw_fd(), format.to_raw(self.queue)).map_err(errno)
    }

    pub fn request_buffers(&self, count: u32) -> Result<RequestBuffers, Errno> {
        ioctl::reqbufs(&self.file, self.queue, MemoryType::Mmap, count).map_err(errno)
    }

    /// The separate pieces of memory that make up a buffer.
    pub fn pieces(&self, index: usize) -> Result<Vec<QueryBufPlane>, Errno> {
        let buffer: QueryBuffer = ioctl::querybuf(&self.file, self.queue, index).map_err(errno)?;
        Ok(buffer.planes)
    }

    /// The mapping holds the device open.
    pub fn map(&self, piece: &QueryBufPlane) -> io::Result<Mapping> {
        let (offset, len) = (piece.mem_offset.into(), piece.length as usize);
        Mapping::new(self.file.as_fd(), offset, len, Access::ReadWrite)
    }

    /// Gives the driver a buffer, whose first piece holds `used` bytes of output.
    pub fn enqueue(&self, index: usize, used: usize) -> Result<(), Errno> {
        let mut buffer = UncheckedV4l2Buffer::new_for_querybuf(self.queue, Some(index as u32));
        buffer.0.memory = MemoryType::Mmap as u32;
        match &mut buffer.1 {
            Some(planes) => planes[0].bytesused = used as u32,
            None => buffer.0.bytesused = used as u32,
        }
        ioctl::qbuf(&self.file, buffer).map_err(errno)
    }

    pub fn dequeue(&self) -> Result<Option<Dequeued>, Errno> {
        let UncheckedV4l2Buffer(header, planes) = match raw::dequeue(self.file.as_fd(), self.queue)
        {
            Err(Errno::AGAIN) => return Ok(None),
            result => result?,
        };
        let range = |plane: &v4l2_plane| (plane.data_offset as usize, plane.bytesused as usize);
        let used = match planes {
            Some(planes) => planes.iter().take(header.length as usize).map(range).collect(),
            None => vec![(0, header.bytesused as usize)],
        };
        Ok(Some(Dequeued { header, used }))
    }

    pub fn stream_on(&self) -> Result<(), Errno> {
        ioctl::streamon(&self.file, self.queue).map_err(errno)
    }
}

fn explain(path: &Path, action: &str, error: impl Into<io::Error>) -> String {
    let (name, error) = (path.display(), error.into());
    match Errno::from_io_error(&error) {
        Some(Errno::NODEV | Errno::NXIO) => format!("{name} was unplugged"),
        Some(Errno::BUSY) => format!("{name} is in use; `fuser -v {name}` shows by whom"),
        Some(Errno::PIPE | Errno::NOLINK) => format!(
            "{name}: its media pipeline has a missing link or unequal formats; \
             `media-ctl -p` shows them, and the camera's `setup` can set them"
        ),
        _ => format!("{name}: cannot {action}: {error}"),
    }
}

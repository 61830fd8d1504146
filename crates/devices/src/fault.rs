//! The two ways in which a guest's mistake can end.

use std::io;

use dormer_capture::ControlError;
use dormer_persist::Unusable;
use dormer_pixels::LayoutError;
use dormer_protocol::cameraif::{Rate, Shape};
use dormer_protocol::directory::ChainError;
use dormer_protocol::displif::Cookie;
use dormer_protocol::packet::Errno;
use dormer_protocol::ring::Overrun;

/// Closes one device.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("its node `{0}` is missing")]
    MissingNode(String),
    #[error("its node `{key}` is {value:?}, and must be {expected}")]
    BadNode { key: String, value: String, expected: &'static str },
    #[error("it needs more than the guest's {0} connectors; raise guests.max-connectors")]
    TooManyConnectors(usize),
    #[error("the guest has its {0} devices already; raise guests.max-devices")]
    TooManyDevices(usize),
    #[error(
        "one frame of each connector is over the guest's {0} bytes; raise guests.max-memory-mib"
    )]
    ScreensTooLarge(usize),
    #[error("cannot map the page in `{0}`: {1}")]
    Map(String, io::Error),
    #[error("cannot bind the port in `{0}`: {1}")]
    Bind(String, io::Error),
    #[error("{0}")]
    Stale(&'static str),
    #[error("Dormer has crashed twice in quick succession with its state")]
    Crashed,
    #[error(transparent)]
    Checkpoint(#[from] Unusable),
    /// Of a request that is repeated from a checkpoint.
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Overrun(#[from] Overrun),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Fails one request.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("operation {0:#x} is unknown")]
    UnknownOperation(u8),
    #[error("it needs protocol version 2")]
    NeedsVersion2,
    #[error("cookie {0:#x} is unknown")]
    UnknownCookie(Cookie),
    #[error("cookie {0:#x} is in use")]
    DuplicateCookie(Cookie),
    #[error("zero is not a cookie")]
    ZeroCookie,
    #[error("the guest has its {0} buffers already; raise guests.max-buffers")]
    TooManyBuffers(usize),
    #[error("the device has its {0} framebuffers already; raise guests.max-buffers")]
    TooManyFramebuffers(usize),
    #[error("{wanted} more bytes would pass the guest's {limit}; raise guests.max-memory-mib")]
    TooManyBytes { wanted: usize, limit: usize },
    #[error(
        "the guest would have more of gntalloc's pages than it leaves to others; \
         raise /sys/module/xen_gntalloc/parameters/limit to {needed} or more"
    )]
    OverShare { needed: usize },
    #[error("a buffer of {size} bytes has no data at offset {offset}")]
    NoData { size: u32, offset: u32 },
    #[error("the guest set `be-alloc` itself; set it in xl.cfg")]
    AllocationNotGranted,
    #[error("cannot allocate the buffer: {0}")]
    Allocation(io::Error),
    #[error("cannot map the guest's pages (bad grants, or Xen's maptrack is full): {0}")]
    Map(io::Error),
    #[error("a buffer's pages are not those that it had")]
    OtherPages,
    #[error(
        "its be-alloc pages went with the last process; only the service and `dormer restart` keep them"
    )]
    LostPages,
    #[error(transparent)]
    Directory(#[from] ChainError),
    #[error("pixel format {0:#010x} is not supported")]
    UnknownFormat(u32),
    #[error("the framebuffer does not fit its buffer: {0}")]
    Layout(#[from] LayoutError),
    #[error("the area to show is empty or outside the framebuffer")]
    EmptyViewport,
    #[error("a buffer of {0} bytes is under XENDISPL_EDID_MAX_SIZE")]
    EdidBufferTooSmall(u32),
    #[error("an EDID cannot describe {0}x{1}")]
    NoEdid(u32, u32),
    #[error("{0} is not among the device's formats")]
    UnknownShape(Shape),
    #[error("{0} is not a frame rate")]
    BadRate(Rate),
    #[error("{0}")]
    WrongState(&'static str),
    #[error("there is no buffer {0}")]
    UnknownIndex(u8),
    #[error("buffer {0} exists already")]
    DuplicateIndex(u8),
    #[error("planes at {0:?} overlap or leave the buffer")]
    BadPlanes(Vec<usize>),
    #[error("the device has no control of type {0}")]
    UnknownControl(u8),
    #[error(transparent)]
    Control(#[from] ControlError),
}

impl Refusal {
    pub fn errno(&self) -> Errno {
        match self {
            Self::UnknownOperation(_) | Self::NeedsVersion2 => Errno::NotSupported,
            Self::UnknownCookie(_) | Self::UnknownIndex(_) | Self::UnknownControl(_) => {
                Errno::NoEntry
            }
            Self::DuplicateCookie(_) | Self::DuplicateIndex(_) => Errno::Exists,
            Self::WrongState(_) => Errno::Busy,
            Self::TooManyBuffers(_)
            | Self::TooManyFramebuffers(_)
            | Self::TooManyBytes { .. }
            | Self::OverShare { .. }
            | Self::Allocation(_) => Errno::NoMemory,
            _ => Errno::Invalid,
        }
    }
}

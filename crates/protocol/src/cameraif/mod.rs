//! The camera protocol, `cameraif.h`. Fields keep the header's names.

mod nodes;

use serde::{Deserialize, Serialize};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub use self::nodes::{BadRate, Mode, Rate, Settings, fourcc_name, parse_controls, parse_fourcc};
use crate::GrantRef;
use crate::packet::Packet;

/// The device type in XenStore paths.
pub const DEVICE: &str = "vcamera";
/// The only one there is.
pub const VERSION: &str = "1";

pub const OP_CONFIG_SET: u8 = 0x00;
pub const OP_CONFIG_GET: u8 = 0x01;
pub const OP_CONFIG_VALIDATE: u8 = 0x02;
pub const OP_FRAME_RATE_SET: u8 = 0x03;
pub const OP_BUF_GET_LAYOUT: u8 = 0x04;
pub const OP_BUF_REQUEST: u8 = 0x05;
pub const OP_BUF_CREATE: u8 = 0x06;
pub const OP_BUF_DESTROY: u8 = 0x07;
pub const OP_BUF_QUEUE: u8 = 0x08;
pub const OP_BUF_DEQUEUE: u8 = 0x09;
pub const OP_CTRL_ENUM: u8 = 0x0a;
pub const OP_CTRL_SET: u8 = 0x0b;
pub const OP_CTRL_GET: u8 = 0x0c;
pub const OP_STREAM_START: u8 = 0x0d;
pub const OP_STREAM_STOP: u8 = 0x0e;

/// Its payload is a [`FrameAvail`].
pub const EVT_FRAME_AVAIL: u8 = 0;
/// Its payload is a [`ControlValue`].
pub const EVT_CTRL_CHANGE: u8 = 1;

/// A control's type is its place here.
pub const CONTROLS: [&str; 4] = ["brightness", "contrast", "saturation", "hue"];
pub const CTRL_FLG_RO: u32 = 1 << 0;
pub const CTRL_FLG_WO: u32 = 1 << 1;
pub const CTRL_FLG_VOLATILE: u32 = 1 << 2;

pub const COLORSPACE_DEFAULT: u32 = 0;
pub const COLORSPACE_SMPTE170M: u32 = 1;
pub const COLORSPACE_REC709: u32 = 2;
pub const COLORSPACE_SRGB: u32 = 3;
pub const COLORSPACE_OPRGB: u32 = 4;
pub const COLORSPACE_BT2020: u32 = 5;
pub const COLORSPACE_DCI_P3: u32 = 6;
pub const XFER_FUNC_DEFAULT: u32 = 0;
pub const XFER_FUNC_709: u32 = 1;
pub const XFER_FUNC_SRGB: u32 = 2;
pub const XFER_FUNC_OPRGB: u32 = 3;
pub const XFER_FUNC_NONE: u32 = 4;
pub const XFER_FUNC_DCI_P3: u32 = 5;
pub const XFER_FUNC_SMPTE2084: u32 = 6;
pub const YCBCR_ENC_IGNORE: u32 = 0;
pub const YCBCR_ENC_601: u32 = 1;
pub const QUANTIZATION_FULL_RANGE: u32 = 1;
pub const QUANTIZATION_LIM_RANGE: u32 = 2;

pub const MAX_PLANE: usize = 4;

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    FromBytes,
    IntoBytes,
    Immutable,
    Serialize,
    Deserialize,
)]
#[repr(C)]
pub struct Shape {
    /// A fourcc of V4L2.
    pub pixel_format: u32,
    pub width: u32,
    pub height: u32,
}

/// The answer to the three CONFIG requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Config {
    pub shape: Shape,
    pub colorspace: u32,
    pub xfer_func: u32,
    pub ycbcr_enc: u32,
    pub quantization: u32,
    pub displ_asp_ratio_numer: u32,
    pub displ_asp_ratio_denom: u32,
    pub rate: Rate,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct BufLayout {
    pub num_planes: u8,
    pub reserved: [u8; 3],
    pub size: u32,
    pub plane_size: [u32; MAX_PLANE],
    pub plane_stride: [u32; MAX_PLANE],
}

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    FromBytes,
    IntoBytes,
    Immutable,
    Serialize,
    Deserialize,
)]
#[repr(C)]
pub struct BufCreate {
    pub index: u8,
    pub reserved: [u8; 3],
    pub plane_offset: [u32; MAX_PLANE],
    pub gref_directory: GrantRef,
}

/// The answer to CTRL_ENUM.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct ControlInfo {
    pub index: u8,
    pub kind: u8,
    pub reserved: [u8; 2],
    pub flags: u32,
    pub min: i64,
    pub max: i64,
    pub step: i64,
    pub def_val: i64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct ControlValue {
    pub kind: u8,
    reserved: [u8; 7],
    pub value: i64,
}

impl ControlValue {
    pub fn new(kind: u8, value: i64) -> Self {
        Self { kind, reserved: [0; 7], value }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct FrameAvail {
    pub index: u8,
    pub reserved: [u8; 3],
    pub used_sz: u32,
    /// A gap stands for frames that were dropped.
    pub seq_num: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    ConfigSet(Shape),
    ConfigGet,
    ConfigValidate(Shape),
    FrameRateSet(Rate),
    BufGetLayout,
    /// Answered with the number that is allowed.
    BufRequest(u8),
    BufCreate(BufCreate),
    BufDestroy(u8),
    BufQueue(u8),
    BufDequeue(u8),
    CtrlEnum(u8),
    CtrlSet(ControlValue),
    CtrlGet(u8),
    StreamStart,
    StreamStop,
    Unknown(u8),
}

impl Request {
    /// Reserved bytes are not checked: Linux leaves earlier packets in them.
    pub fn decode(packet: &Packet) -> Self {
        match packet.operation {
            OP_CONFIG_SET => Self::ConfigSet(packet.payload()),
            OP_CONFIG_GET => Self::ConfigGet,
            OP_CONFIG_VALIDATE => Self::ConfigValidate(packet.payload()),
            OP_FRAME_RATE_SET => Self::FrameRateSet(packet.payload()),
            OP_BUF_GET_LAYOUT => Self::BufGetLayout,
            OP_BUF_REQUEST => Self::BufRequest(packet.payload()),
            OP_BUF_CREATE => Self::BufCreate(packet.payload()),
            OP_BUF_DESTROY => Self::BufDestroy(packet.payload()),
            OP_BUF_QUEUE => Self::BufQueue(packet.payload()),
            OP_BUF_DEQUEUE => Self::BufDequeue(packet.payload()),
            OP_CTRL_ENUM => Self::CtrlEnum(packet.payload()),
            OP_CTRL_SET => Self::CtrlSet(packet.payload()),
            OP_CTRL_GET => Self::CtrlGet(packet.payload()),
            OP_STREAM_START => Self::StreamStart,
            OP_STREAM_STOP => Self::StreamStop,
            other => Self::Unknown(other),
        }
    }

    pub fn encode(&self) -> Packet {
        match self {
            Self::ConfigSet(shape) => Packet::new(OP_CONFIG_SET, shape),
            Self::ConfigGet => Packet::new(OP_CONFIG_GET, &()),
            Self::ConfigValidate(shape) => Packet::new(OP_CONFIG_VALIDATE, shape),
            Self::FrameRateSet(rate) => Packet::new(OP_FRAME_RATE_SET, rate),
            Self::BufGetLayout => Packet::new(OP_BUF_GET_LAYOUT, &()),
            Self::BufRequest(count) => Packet::new(OP_BUF_REQUEST, count),
            Self::BufCreate(payload) => Packet::new(OP_BUF_CREATE, payload),
            Self::BufDestroy(index) => Packet::new(OP_BUF_DESTROY, index),
            Self::BufQueue(index) => Packet::new(OP_BUF_QUEUE, index),
            Self::BufDequeue(index) => Packet::new(OP_BUF_DEQUEUE, index),
            Self::CtrlEnum(index) => Packet::new(OP_CTRL_ENUM, index),
            Self::CtrlSet(value) => Packet::new(OP_CTRL_SET, value),
            Self::CtrlGet(kind) => Packet::new(OP_CTRL_GET, kind),
            Self::StreamStart => Packet::new(OP_STREAM_START, &()),
            Self::StreamStop => Packet::new(OP_STREAM_STOP, &()),
            Self::Unknown(operation) => Packet::new(*operation, &()),
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::ConfigSet(_) => "CONFIG_SET",
            Self::ConfigGet => "CONFIG_GET",
            Self::ConfigValidate(_) => "CONFIG_VALIDATE",
            Self::FrameRateSet(_) => "FRAME_RATE_SET",
            Self::BufGetLayout => "BUF_GET_LAYOUT",
            Self::BufRequest(_) => "BUF_REQUEST",
            Self::BufCreate(_) => "BUF_CREATE",
            Self::BufDestroy(_) => "BUF_DESTROY",
            Self::BufQueue(_) => "BUF_QUEUE",
            Self::BufDequeue(_) => "BUF_DEQUEUE",
            Self::CtrlEnum(_) => "CTRL_ENUM",
            Self::CtrlSet(_) => "CTRL_SET",
            Self::CtrlGet(_) => "CTRL_GET",
            Self::StreamStart => "STREAM_START",
            Self::StreamStop => "STREAM_STOP",
            Self::Unknown(_) => "a request",
        }
    }
}

//! The display protocol, `displif.h`. Fields keep the header's names.

use serde::{Deserialize, Serialize};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::GrantRef;
use crate::packet::Packet;

/// The device type in XenStore paths.
pub const DEVICE: &str = "vdispl";
/// The backend's `versions` node.
pub const VERSIONS: &str = "1,2";

pub const OP_DBUF_CREATE: u8 = 0x10;
pub const OP_DBUF_DESTROY: u8 = 0x11;
pub const OP_FB_ATTACH: u8 = 0x12;
pub const OP_FB_DETACH: u8 = 0x13;
pub const OP_SET_CONFIG: u8 = 0x14;
pub const OP_PG_FLIP: u8 = 0x15;
pub const OP_GET_EDID: u8 = 0x16;
/// Its payload is the framebuffer's [`Cookie`].
pub const EVT_PG_FLIP: u8 = 0;

pub const DBUF_FLG_REQ_ALLOC: u32 = 1;
pub const EDID_MAX_SIZE: u32 = 32768;

/// The frontend's name for a buffer or a framebuffer. Zero names none.
pub type Cookie = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    V1,
    V2,
}

impl Version {
    /// Reads the frontend's `version` node. Linux writes none, yet uses version 2's `data_ofs`.
    pub fn from_node(value: Option<&str>) -> Option<Self> {
        match value {
            Some("1") => Some(Self::V1),
            Some("2") | None => Some(Self::V2),
            Some(_) => None,
        }
    }
}

/// Reads a connector's `resolution` node.
pub fn parse_resolution(value: &str) -> Option<(u32, u32)> {
    let (width, height) = value.split_once('x')?;
    Some((width.parse().ok()?, height.parse().ok()?))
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
#[repr(C, packed(4))]
pub struct DbufCreate {
    pub dbuf_cookie: Cookie,
    pub width: u32,
    pub height: u32,
    pub bpp: u32,
    pub buffer_sz: u32,
    pub flags: u32,
    pub gref_directory: GrantRef,
    pub data_ofs: u32,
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
#[repr(C, packed(4))]
pub struct FbAttach {
    pub dbuf_cookie: Cookie,
    pub fb_cookie: Cookie,
    pub width: u32,
    pub height: u32,
    pub pixel_format: u32,
}

/// Shows a framebuffer from (`x`, `y`) on. The default value turns the connector off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C, packed(4))]
pub struct SetConfig {
    pub fb_cookie: Cookie,
    pub x: u32,
    pub y: u32,
    pub width: u32,
    pub height: u32,
    pub bpp: u32,
}

/// The response's payload is the EDID's length, as a `u32`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct GetEdid {
    pub buffer_sz: u32,
    pub gref_directory: GrantRef,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    DbufCreate(DbufCreate),
    DbufDestroy(Cookie),
    FbAttach(FbAttach),
    FbDetach(Cookie),
    SetConfig(SetConfig),
    PgFlip(Cookie),
    GetEdid(GetEdid),
    Unknown(u8),
}

impl Request {
    /// Reserved bytes are not checked: Linux leaves earlier packets in them.
    pub fn decode(packet: &Packet) -> Self {
        match packet.operation {
            OP_DBUF_CREATE => Self::DbufCreate(packet.payload()),
            OP_DBUF_DESTROY => Self::DbufDestroy(packet.payload()),
            OP_FB_ATTACH => Self::FbAttach(packet.payload()),
            OP_FB_DETACH => Self::FbDetach(packet.payload()),
            OP_SET_CONFIG => Self::SetConfig(packet.payload()),
            OP_PG_FLIP => Self::PgFlip(packet.payload()),
            OP_GET_EDID => Self::GetEdid(packet.payload()),
            other => Self::Unknown(other),
        }
    }

    pub fn encode(&self) -> Packet {
        match self {
            Self::DbufCreate(payload) => Packet::new(OP_DBUF_CREATE, payload),
            Self::DbufDestroy(cookie) => Packet::new(OP_DBUF_DESTROY, cookie),
            Self::FbAttach(payload) => Packet::new(OP_FB_ATTACH, payload),
            Self::FbDetach(cookie) => Packet::new(OP_FB_DETACH, cookie),
            Self::SetConfig(payload) => Packet::new(OP_SET_CONFIG, payload),
            Self::PgFlip(cookie) => Packet::new(OP_PG_FLIP, cookie),
            Self::GetEdid(payload) => Packet::new(OP_GET_EDID, payload),
            Self::Unknown(operation) => Packet::new(*operation, &()),
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::DbufCreate(_) => "DBUF_CREATE",
            Self::DbufDestroy(_) => "DBUF_DESTROY",
            Self::FbAttach(_) => "FB_ATTACH",
            Self::FbDetach(_) => "FB_DETACH",
            Self::SetConfig(_) => "SET_CONFIG",
            Self::PgFlip(_) => "PG_FLIP",
            Self::GetEdid(_) => "GET_EDID",
            Self::Unknown(_) => "a request",
        }
    }
}

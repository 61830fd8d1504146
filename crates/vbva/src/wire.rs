//! The numbers and layouts of `vboxvideo.h`, and of the HGSMI buffers that carry its commands.
//!
//! Everything is little-endian, as is every machine that has the device.

use zerocopy::{FromBytes, Immutable, IntoBytes};

pub const PCI_VENDOR: u16 = 0x80ee;
pub const PCI_DEVICE: u16 = 0xbeef;

pub const PORT_DISPI_INDEX: u32 = 0x1ce;
pub const PORT_DISPI_DATA: u32 = 0x1cf;
pub const PORT_HGSMI_HOST: u32 = 0x3b0;
pub const PORT_HGSMI_GUEST: u32 = 0x3d0;
/// The last one is `VBE_DISPI_INDEX_VBOX_VIDEO`.
pub const DISPI_REGISTERS: usize = 0xb;

pub const CHANNEL_SETUP: u8 = 1;
pub const CHANNEL_VBVA: u8 = 2;

/// The one command of [`CHANNEL_SETUP`].
pub const HOST_FLAGS_LOCATION: u16 = 0;
pub const HOST_FLAGS_SIZE: u32 = 16;
pub const HOST_FLAG_IRQ: u32 = 0x2;
pub const HOST_FLAG_HOTPLUG: u32 = 0x20;

pub const QUERY_CONF32: u16 = 1;
pub const SET_CONF32: u16 = 2;
pub const INFO_VIEW: u16 = 3;
pub const INFO_HEAP: u16 = 4;
pub const FLUSH: u16 = 5;
pub const INFO_SCREEN: u16 = 6;
pub const ENABLE: u16 = 7;
pub const MOUSE_POINTER_SHAPE: u16 = 8;
pub const INFO_CAPS: u16 = 12;
pub const QUERY_MODE_HINTS: u16 = 19;
pub const REPORT_INPUT_MAPPING: u16 = 20;
pub const CURSOR_POSITION: u16 = 21;

pub const CONF32_MONITOR_COUNT: u32 = 0;
pub const CONF32_HOST_HEAP_SIZE: u32 = 1;
pub const CONF32_MODE_HINT_REPORTING: u32 = 2;
pub const CONF32_GUEST_CURSOR_REPORTING: u32 = 3;
pub const CONF32_CURSOR_CAPABILITIES: u32 = 4;
pub const CONF32_SCREEN_FLAGS: u32 = 5;
pub const CONF32_MAX_RECORD_SIZE: u32 = 6;
pub const CURSOR_CAPABILITY_HARDWARE: u32 = 0x2;

pub const SCREEN_F_ACTIVE: u16 = 0x1;
pub const SCREEN_F_DISABLED: u16 = 0x2;
pub const SCREEN_F_BLANK: u16 = 0x4;
pub const SCREEN_F_BLANK2: u16 = 0x8;

pub const F_ENABLE: u32 = 0x1;
pub const F_DISABLE: u32 = 0x2;
pub const F_EXTENDED: u32 = 0x4;
pub const F_ABSOFFSET: u32 = 0x8;

pub const POINTER_VISIBLE: u32 = 0x1;
pub const POINTER_ALPHA: u32 = 0x2;
pub const POINTER_SHAPE: u32 = 0x4;

pub const CAPS_IRQ: u32 = 0x2;
pub const CAPS_VIDEO_MODE_HINTS: u32 = 0x4;

pub const F_MODE_ENABLED: u32 = 0x1;
pub const F_RECORD_PARTIAL: u32 = 0x8000_0000;
pub const MAX_RECORDS: u32 = 64;
pub const MAX_RECORD_SIZE: u32 = 128 << 20;
pub const MODE_HINT_MAGIC: u32 = 0x0801_add9;

/// Linux keeps this much at the end of VRAM for its commands, and as much for each screen's ring.
pub const AREA_SIZE: u32 = 65536;

pub const SUCCESS: i32 = 0;
pub const INVALID_PARAMETER: i32 = -2;

macro_rules! layouts {
    ($($(#[$doc:meta])* $name:ident { $($field:ident: $kind:ty),+ })+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
        #[repr(C)]
        pub struct $name { $(pub $field: $kind),+ }
    )+};
}

layouts! {
    /// Starts an HGSMI buffer. `data_size` bytes of payload follow, and then the [`Tail`].
    Header { data_size: u32, flags: u8, channel: u8, command: u16, reserved: [u8; 8] }
    Tail { reserved: u32, checksum: u32 }
    BufferLocation { offset: u32, len: u32 }
    Conf32 { index: u32, value: u32 }
    InfoView { view_index: u32, view_offset: u32, view_size: u32, max_screen_size: u32 }
    InfoScreen {
        view_index: u32, origin_x: i32, origin_y: i32, start_offset: u32, line_size: u32,
        width: u32, height: u32, bits_per_pixel: u16, flags: u16
    }
    Enable { flags: u32, offset: u32, result: i32 }
    EnableEx { base: Enable, screen_id: u32 }
    /// The AND mask and the pixels follow.
    PointerShape { result: i32, flags: u32, hot_x: u32, hot_y: u32, width: u32, height: u32 }
    Caps { rc: i32, caps: u32 }
    /// `count` entries of `entry_size` bytes follow, each starting with a [`ModeHint`].
    QueryModeHints { count: u16, entry_size: u16, rc: i32 }
    ModeHint {
        magic: u32, cx: u32, cy: u32, bpp: u32, display: u32, dx: u32, dy: u32, enabled: u32
    }
    InputMapping { x: i32, y: i32, cx: u32, cy: u32 }
    CursorPosition { report_position: u32, x: u32, y: u32 }
    /// `vbva_buffer`. `data_len` bytes of records follow.
    RingHeader {
        host_events: u32, supported_orders: u32, data_offset: u32, free_offset: u32,
        records: [u32; MAX_RECORDS as usize], record_first_index: u32, record_free_index: u32,
        partial_write_tresh: u32, data_len: u32
    }
    /// `vbva_cmd_hdr`: the start of a record.
    Record { x: i16, y: i16, w: u16, h: u16 }
}

/// Jenkins's one-at-a-time hash of a buffer's place and framing. It leaves out the payload.
pub fn checksum(offset: u32, header: &Header, tail_reserved: u32) -> u32 {
    let bytes = [offset.as_bytes(), header.as_bytes(), tail_reserved.as_bytes()];
    let mix = |hash: u32, up: u32, down: u32| {
        let hash = hash.wrapping_add(hash << up);
        hash ^ hash >> down
    };
    let absorb = |hash: u32, &byte: &u8| mix(hash.wrapping_add(byte.into()), 10, 6);
    let hash = mix(bytes.into_iter().flatten().fold(0, absorb), 3, 11);
    hash.wrapping_add(hash << 15)
}

#[cfg(test)]
mod tests {
    use std::mem::offset_of;

    use super::*;

    macro_rules! assert_layout {
        ($name:ident, $size:literal: $($field:ident $offset:literal),+) => {
            assert_eq!(size_of::<$name>(), $size, stringify!($name));
            $(assert_eq!(offset_of!($name, $field), $offset, stringify!($field));)+
        };
    }

    #[test]
    fn the_checksum_has_its_known_value() {
        let header = Header { data_size: 8, flags: 0, channel: 2, command: 1, reserved: [0; 8] };
        assert_eq!(checksum(0x00ff_0000, &header, 0), 0x8228_766e);
    }

    #[test]
    fn fields_lie_where_the_packed_c_structs_have_them() {
        assert_layout!(Header, 16: data_size 0, flags 4, channel 5, command 6);
        assert_layout!(Tail, 8: checksum 4);
        assert_layout!(BufferLocation, 8: offset 0, len 4);
        assert_layout!(Conf32, 8: index 0, value 4);
        assert_layout!(InfoView, 16: view_index 0, view_offset 4, view_size 8, max_screen_size 12);
        assert_layout!(InfoScreen, 32: view_index 0, origin_x 4, origin_y 8, start_offset 12,
            line_size 16, width 20, height 24, bits_per_pixel 28, flags 30);
        assert_layout!(Enable, 12: flags 0, offset 4, result 8);
        assert_layout!(EnableEx, 16: screen_id 12);
        assert_layout!(PointerShape, 24: result 0, flags 4, hot_x 8, hot_y 12, width 16, height 20);
        assert_layout!(Caps, 8: rc 0, caps 4);
        assert_layout!(QueryModeHints, 8: count 0, entry_size 2, rc 4);
        assert_layout!(ModeHint, 32: magic 0, cx 4, cy 8, bpp 12, display 16, dx 20, dy 24,
            enabled 28);
        assert_layout!(InputMapping, 16: x 0, y 4, cx 8, cy 12);
        assert_layout!(CursorPosition, 12: report_position 0, x 4, y 8);
        assert_layout!(RingHeader, 288: host_events 0, supported_orders 4, data_offset 8,
            free_offset 12, records 16, record_first_index 272, record_free_index 276,
            partial_write_tresh 280, data_len 284);
        assert_layout!(Record, 8: x 0, y 2, w 4, h 6);
    }

    /// The simulated driver shares these constants, so it cannot tell if one is wrong.
    #[test]
    fn numbers_are_the_drivers() {
        assert_eq!([PCI_VENDOR, PCI_DEVICE], [0x80ee, 0xbeef]);
        assert_eq!([PORT_DISPI_INDEX, PORT_DISPI_DATA], [0x1ce, 0x1cf]);
        assert_eq!([PORT_HGSMI_HOST, PORT_HGSMI_GUEST], [0x3b0, 0x3d0]);
        assert_eq!((CHANNEL_SETUP, CHANNEL_VBVA, HOST_FLAGS_LOCATION), (1, 2, 0));
        assert_eq!([QUERY_CONF32, SET_CONF32, INFO_VIEW, INFO_HEAP], [1, 2, 3, 4]);
        assert_eq!([FLUSH, INFO_SCREEN, ENABLE, MOUSE_POINTER_SHAPE, INFO_CAPS], [5, 6, 7, 8, 12]);
        assert_eq!([QUERY_MODE_HINTS, REPORT_INPUT_MAPPING, CURSOR_POSITION], [19, 20, 21]);
        assert_eq!([SCREEN_F_ACTIVE, SCREEN_F_DISABLED], [1, 2]);
        assert_eq!([SCREEN_F_BLANK, SCREEN_F_BLANK2], [4, 8]);
        assert_eq!([F_ENABLE, F_DISABLE, F_EXTENDED, F_ABSOFFSET], [1, 2, 4, 8]);
        assert_eq!([POINTER_VISIBLE, POINTER_ALPHA, POINTER_SHAPE], [1, 2, 4]);
        assert_eq!([CAPS_IRQ, CAPS_VIDEO_MODE_HINTS], [2, 4]);
        assert_eq!([HOST_FLAG_IRQ, HOST_FLAG_HOTPLUG], [0x2, 0x20]);
        assert_eq!([F_MODE_ENABLED, F_RECORD_PARTIAL, MODE_HINT_MAGIC], [1, 1 << 31, 0x0801_add9]);
    }
}

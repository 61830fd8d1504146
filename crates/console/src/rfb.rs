//! The numbers of the RFB protocol (RFC 6143) with QEMU's extensions, and the client's messages.

use std::io::{self, Read};

use crate::Size;

pub const VERSION: &[u8; 12] = b"RFB 003.008\n";
pub const SECURITY_NONE: u8 = 1;
/// 32 bits a pixel, 24 of them used, little-endian, true colour, with red highest: XRGB8888.
pub const PIXEL_FORMAT: [u8; 16] = [32, 24, 0, 1, 0, 255, 0, 255, 0, 255, 16, 8, 0, 0, 0, 0];
/// What a relative pointer sends for no motion.
pub const NO_MOTION: u16 = 0x7fff;

/// The types of the server's messages.
pub mod server {
    pub const UPDATE: u8 = 0;
    pub const BELL: u8 = 2;
    pub const CUT_TEXT: u8 = 3;
}

/// The types of the client's messages.
pub mod client {
    pub const SET_PIXEL_FORMAT: u8 = 0;
    pub const SET_ENCODINGS: u8 = 2;
    pub const UPDATE_REQUEST: u8 = 3;
    pub const KEY: u8 = 4;
    pub const POINTER: u8 = 5;
    pub const CUT_TEXT: u8 = 6;
    pub const SET_DESKTOP_SIZE: u8 = 251;
    pub const QEMU: u8 = 255;
}

pub mod encoding {
    pub const RAW: i32 = 0;
    pub const DESKTOP_SIZE: i32 = -223;
    pub const POINTER_TYPE: i32 = -257;
    pub const EXTENDED_KEY: i32 = -258;
    pub const LEDS: i32 = -261;
    pub const EXTENDED_DESKTOP_SIZE: i32 = -308;
    pub const ALPHA_CURSOR: i32 = -314;

    pub const ALL: [i32; 7] =
        [RAW, DESKTOP_SIZE, POINTER_TYPE, EXTENDED_KEY, LEDS, EXTENDED_DESKTOP_SIZE, ALPHA_CURSOR];
}

pub fn read<const N: usize>(reader: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    reader.read_exact(&mut bytes).map(|()| bytes)
}

pub fn read_u16s<const N: usize>(reader: &mut impl Read) -> io::Result<[u32; N]> {
    let mut numbers = [0; N];
    for number in &mut numbers {
        *number = u16::from_be_bytes(read(reader)?).into();
    }
    Ok(numbers)
}

pub fn skip(reader: &mut impl Read, len: u64) -> io::Result<()> {
    match io::copy(&mut reader.take(len), &mut io::sink())? == len {
        true => Ok(()),
        false => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}

/// Encodes numbers of 16 bits each.
pub fn u16s<const N: usize>(numbers: [u32; N]) -> Vec<u8> {
    numbers.into_iter().flat_map(|number| (number as u16).to_be_bytes()).collect()
}

pub(crate) fn set_format_and_encodings() -> Vec<u8> {
    let encodings = encoding::ALL.map(i32::to_be_bytes);
    let header = [client::SET_ENCODINGS, 0, 0, encodings.len() as u8];
    [&[client::SET_PIXEL_FORMAT, 0, 0, 0], &PIXEL_FORMAT[..], &header, encodings.as_flattened()]
        .concat()
}

pub(crate) fn update_request(is_incremental: bool, (width, height): Size) -> Vec<u8> {
    [vec![client::UPDATE_REQUEST, is_incremental.into()], u16s([0, 0, width, height])].concat()
}

/// The keysym stays zero, as QEMU uses it only if it has been given a keymap.
pub(crate) fn key(scancode: u8, is_pressed: bool) -> Vec<u8> {
    vec![client::QEMU, 0, 0, is_pressed.into(), 0, 0, 0, 0, 0, 0, 0, scancode]
}

pub(crate) fn pointer(buttons: u8, (x, y): (u16, u16)) -> Vec<u8> {
    [vec![client::POINTER, buttons], u16s([x.into(), y.into()])].concat()
}

pub(crate) fn empty_cut_text() -> Vec<u8> {
    vec![client::CUT_TEXT, 0, 0, 0, 0, 0, 0, 0]
}

/// Asks for one screen that covers the desktop.
pub(crate) fn set_desktop_size((width, height): Size) -> Vec<u8> {
    let screen = u16s([0, 0, 0, 0, width, height, 0, 0]);
    [vec![client::SET_DESKTOP_SIZE, 0], u16s([width, height]), vec![1, 0], screen].concat()
}

//! The server's side of one VNC connection, for tests and the benchmark.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;

use dormer_pixels::Rect;

use crate::Size;
use crate::rfb::{self, client, encoding, read, read_u16s, server, skip, u16s};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    PixelFormat([u8; 16]),
    Encodings(Vec<i32>),
    Update { is_incremental: bool },
    Keysym,
    Key { scancode: u8, is_pressed: bool },
    Pointer { buttons: u8, x: u32, y: u32 },
    CutText,
    DesktopSize(Size),
}

pub struct Server<S = UnixStream>(pub S);

impl<S: Read + Write> Server<S> {
    /// Goes through the handshake.
    pub fn greet(mut socket: S, (width, height): Size) -> io::Result<Self> {
        socket.write_all(rfb::VERSION)?;
        skip(&mut socket, rfb::VERSION.len() as u64)?;
        socket.write_all(&[1, rfb::SECURITY_NONE])?;
        skip(&mut socket, 1)?;
        socket.write_all(&[0; 4])?;
        skip(&mut socket, 1)?;
        socket.write_all(
            &[&u16s([width, height])[..], &rfb::PIXEL_FORMAT, b"\0\0\0\x03sim"].concat(),
        )?;
        Ok(Self(socket))
    }

    pub fn receive(&mut self) -> io::Result<Request> {
        let socket = &mut self.0;
        let [kind, first] = read(socket)?;
        Ok(match kind {
            client::SET_PIXEL_FORMAT => {
                skip(socket, 2)?;
                Request::PixelFormat(read(socket)?)
            }
            client::SET_ENCODINGS => {
                let [count] = read_u16s(socket)?;
                let encodings = (0..count).map(|_| read(socket).map(i32::from_be_bytes));
                Request::Encodings(encodings.collect::<io::Result<_>>()?)
            }
            client::UPDATE_REQUEST => {
                skip(socket, 8)?;
                Request::Update { is_incremental: first != 0 }
            }
            client::KEY => skip(socket, 6).map(|()| Request::Keysym)?,
            client::POINTER => {
                let [x, y] = read_u16s(socket)?;
                Request::Pointer { buttons: first, x, y }
            }
            client::CUT_TEXT => {
                let [_, high, low] = read_u16s(socket)?;
                skip(socket, (high << 16 | low).into()).map(|()| Request::CutText)?
            }
            client::SET_DESKTOP_SIZE => {
                let [width, height, screens] = read_u16s(socket)?;
                skip(socket, 16 * u64::from(screens >> 8))?;
                Request::DesktopSize((width, height))
            }
            client::QEMU => {
                let [down, .., scancode] = read_u16s::<5>(socket)?;
                Request::Key { scancode: scancode as u8, is_pressed: down != 0 }
            }
            _ => return Err(io::Error::other(format!("there is no client message {kind}"))),
        })
    }

    /// Sends an update of one rectangle.
    pub fn send(&mut self, rect: Rect, encoding: i32, payload: &[u8]) -> io::Result<()> {
        self.0.write_all(&[update_header(1), rect_header(rect, encoding)].concat())?;
        self.0.write_all(payload)
    }

    /// Sends a rectangle of one colour, given as red, green and blue.
    pub fn fill(&mut self, rect: Rect, [red, green, blue]: [u8; 3]) -> io::Result<()> {
        self.send(rect, encoding::RAW, &[blue, green, red, 0].repeat(rect.area() as usize))
    }

    /// Says what QEMU says when it has heard the client's encodings.
    pub fn announce(&mut self, has_absolute_pointer: bool) -> io::Result<()> {
        let empty = Rect { x: 0, y: 0, width: 0, height: 0 };
        self.send(empty, encoding::EXTENDED_KEY, &[])?;
        self.send(Rect { x: has_absolute_pointer.into(), ..empty }, encoding::POINTER_TYPE, &[])
    }

    pub fn resize(&mut self, (width, height): Size) -> io::Result<()> {
        let payload = [vec![1, 0, 0, 0], u16s([0, 0, 0, 0, width, height, 0, 0])].concat();
        self.send(Rect { x: 0, y: 0, width, height }, encoding::EXTENDED_DESKTOP_SIZE, &payload)
    }
}

pub fn update_header(rects: u32) -> Vec<u8> {
    [vec![server::UPDATE, 0], u16s([rects])].concat()
}

pub fn rect_header(Rect { x, y, width, height }: Rect, encoding: i32) -> Vec<u8> {
    [u16s([x, y, width, height]), encoding.to_be_bytes().into()].concat()
}

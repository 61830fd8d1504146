//! What a server and the compositor say to each other: one message a packet, on a Unix socket.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;
use rustix::net::{
    self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags,
    SendAncillaryBuffer, SendAncillaryMessage, SendFlags, SocketFlags, SocketType,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Cursor, Size, folder};

/// A server outlives upgrades of the compositor. Raise this with any change to the messages, and
/// keep [`ServerMessage::Hello`] first and as it is.
pub const VERSION: u32 = 1;
/// A screen's buffers: one that the compositor shows, one that waits for it, one being written.
pub const SLOTS: usize = 3;
pub const FLAGS: SocketFlags = SocketFlags::CLOEXEC.union(SocketFlags::NONBLOCK);
/// Room for the largest cursor.
const MAX_MESSAGE: usize = 72 * 1024;

/// A message from the server to the compositor.
#[derive(Debug, Serialize, Deserialize)]
pub enum ServerMessage {
    /// The compositor does not believe `name`.
    Hello {
        version: u32,
        name: String,
        screens: usize,
    },
    Desktop(Desktop),
    Cursor(Option<Cursor>),
    Blank {
        screen: usize,
    },
    Frame(FrameMessage),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Desktop {
    /// Each screen's corner, measured from that of the input area.
    pub origins: Vec<(i32, i32)>,
    pub input_size: Option<Size>,
}

/// Keeps a slot busy until [`ClientState::returned`] names it. A slot's first frame at each size comes with
/// its memory.
#[derive(Debug, Serialize, Deserialize)]
pub struct FrameMessage {
    pub screen: usize,
    pub slot: usize,
    pub size: Size,
    /// The corner and size of each part that differs from the last frame.
    pub damage: Vec<((u32, u32), Size)>,
    pub copied_bytes: u64,
}

/// What the compositor wants of one screen. Its message has one of these for each screen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClientState {
    pub size: Option<Size>,
    pub is_hidden: bool,
    pub returned: [bool; SLOTS],
}

pub fn socket() -> io::Result<OwnedFd> {
    Ok(net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, FLAGS, None)?)
}

/// Whether an error says no more than that the other end has gone.
pub fn is_hang_up(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset)
}

/// One end of a connection. It never blocks.
pub struct Link {
    socket: OwnedFd,
    packet: Vec<u8>,
}

impl Link {
    pub fn new(socket: OwnedFd) -> Self {
        Self { socket, packet: vec![0; MAX_MESSAGE] }
    }

    /// Connects to a server that root or this `user` runs.
    pub fn connect(path: &Path, user: u32) -> io::Result<Self> {
        let socket = socket()?;
        net::connect(&socket, &net::SocketAddrUnix::new(path)?)?;
        let server = net::sockopt::socket_peercred(&socket)?.uid.as_raw();
        if !folder::is_trusted(server, user) {
            return Err(io::Error::other(format!("user {server} is listening there; remove it")));
        }
        Ok(Self::new(socket))
    }

    pub fn interest(&self, has_unsent: bool) -> PollFd<'_> {
        let room = if has_unsent { PollFlags::OUT } else { PollFlags::empty() };
        PollFd::new(&self.socket, PollFlags::IN | room)
    }

    /// Says whether there was room for it.
    pub fn send(&self, message: &impl Serialize, file: Option<BorrowedFd>) -> io::Result<bool> {
        let packet = postcard::to_stdvec(message).map_err(io::Error::other)?;
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut files = SendAncillaryBuffer::new(&mut space);
        if file.is_some() {
            files.push(SendAncillaryMessage::ScmRights(file.as_slice()));
        }
        match net::sendmsg(&self.socket, &[IoSlice::new(&packet)], &mut files, SendFlags::NOSIGNAL)
        {
            Ok(_) => Ok(true),
            Err(Errno::AGAIN) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    /// The next message, if one is waiting, and the file that came with it.
    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<Option<(T, Option<OwnedFd>)>> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut files = RecvAncillaryBuffer::new(&mut space);
        let packet = &mut [IoSliceMut::new(&mut self.packet)];
        let received =
            match net::recvmsg(self.socket.as_fd(), packet, &mut files, RecvFlags::CMSG_CLOEXEC) {
                Err(Errno::AGAIN) => return Ok(None),
                received => received?,
            };
        if received.bytes == 0 {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        if received.flags.intersects(ReturnFlags::TRUNC | ReturnFlags::CTRUNC) {
            return Err(io::Error::other("a message is too long, or has too many files"));
        }
        let file = files.drain().find_map(|message| match message {
            RecvAncillaryMessage::ScmRights(mut files) => files.next(),
            _ => None,
        });
        let message = postcard::from_bytes(&self.packet[..received.bytes])
            .map_err(|error| io::Error::other(format!("a message makes no sense: {error}")))?;
        Ok(Some((message, file)))
    }
}

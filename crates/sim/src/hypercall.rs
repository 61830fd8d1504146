//! Hypercalls as lines of JSON on a Unix socket, with descriptors alongside.

use std::io::{self, IoSlice, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;

use dormer_xen::{DomainId, GrantRef, Port};
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub const SOCKET: &str = "hypercall";

/// Names a mapping, a set of grants or a port until it is released.
pub type Handle = u64;

#[derive(Debug, Serialize, Deserialize)]
pub enum Call {
    /// Returns a socket to XenStore.
    OpenStore,
    /// Returns the owner's memory and the pages in it.
    Map {
        owner: DomainId,
        refs: Vec<GrantRef>,
        writable: bool,
    },
    /// Returns our memory, the new pages in it, and their references.
    Share {
        peer: DomainId,
        pages: usize,
        writable: bool,
    },
    /// Returns the references of new pages, and a descriptor whose closing releases them.
    GrantNew {
        peer: DomainId,
        pages: usize,
    },
    /// Returns our memory, and the pages in it that these grants of ours name.
    Locate(Vec<GrantRef>),
    /// Returns a port, and eventfds to wait on and to signal.
    Offer {
        peer: DomainId,
    },
    /// Returns eventfds to wait on and to signal.
    Bind {
        peer: DomainId,
        port: Port,
    },
    Release(Handle),
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Reply {
    pub handle: Handle,
    pub pages: Vec<u32>,
    pub refs: Vec<GrantRef>,
    pub port: Port,
}

pub fn send(mut socket: &UnixStream, message: &impl Serialize, fds: &[OwnedFd]) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    let fds: Vec<_> = fds.iter().map(AsFd::as_fd).collect();
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&fds));
    let sent = sendmsg(socket, &[IoSlice::new(&line)], &mut control, SendFlags::NOSIGNAL)?;
    socket.write_all(&line[sent..])
}

/// The two sides take turns, so a read never runs into the next message.
pub fn receive<T: DeserializeOwned>(socket: &UnixStream) -> io::Result<(T, Vec<OwnedFd>)> {
    let (mut line, mut fds) = (Vec::new(), Vec::new());
    while !line.ends_with(b"\n") {
        let mut chunk = [0; 16384];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let buffers = &mut [IoSliceMut::new(&mut chunk)];
        let len = recvmsg(socket, buffers, &mut control, RecvFlags::CMSG_CLOEXEC)?.bytes;
        if len == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        line.extend(&chunk[..len]);
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(received) = message {
                fds.extend(received);
            }
        }
    }
    Ok((serde_json::from_slice(&line)?, fds))
}

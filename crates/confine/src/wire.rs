//! Wayland's wire format.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::retry_on_intr;
use rustix::net::{
    self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};
use wayland_server::backend::protocol::{AllowNull, ArgumentType, MessageDesc};

use crate::Fault;

pub const DISPLAY_ID: u32 = 1;
/// The code `implementation` of `wl_display.error`.
pub const IMPLEMENTATION_ERROR: u32 = 3;

const HEADER_LEN: usize = 8;
/// libwayland's limits on one message, and on the descriptors in one write.
const MESSAGE_MAX: usize = 4096;
pub const DESCRIPTORS_MAX: usize = 28;
const CONTROL_LEN: usize = rustix::cmsg_space!(ScmRights(DESCRIPTORS_MAX));

#[derive(Clone, Copy)]
pub struct Message<'a> {
    pub object: u32,
    pub opcode: usize,
    /// With its header.
    pub bytes: &'a [u8],
}

/// The arguments of a message, by their kind.
#[derive(Default)]
pub struct Arguments<'a> {
    /// The numbers and the objects, in order, without the new object.
    pub words: Vec<u32>,
    /// The last string or array.
    pub text: &'a [u8],
    pub new_id: Option<u32>,
    pub descriptors: usize,
}

impl<'a> Message<'a> {
    /// Takes the first message off `bytes`. `None` if it has not all come yet.
    pub fn split_off(bytes: &mut &'a [u8]) -> Result<Option<Self>, Fault> {
        let mut header = *bytes;
        let (Some(object), Some(word)) = (take_word(&mut header), take_word(&mut header)) else {
            return Ok(None);
        };
        let (len, opcode) = (word as usize >> 16, word as usize & 0xffff);
        if !(HEADER_LEN..=MESSAGE_MAX).contains(&len) || len % 4 != 0 {
            return Err(Fault::Malformed);
        }
        Ok(bytes.split_off(..len).map(|bytes| Self { object, opcode, bytes }))
    }

    pub fn arguments(&self, description: &MessageDesc) -> Option<Arguments<'a>> {
        let (mut body, mut arguments) = (&self.bytes[HEADER_LEN..], Arguments::default());
        for kind in description.signature {
            match kind {
                ArgumentType::Fd => arguments.descriptors += 1,
                ArgumentType::NewId => arguments.new_id = Some(take_word(&mut body)?),
                ArgumentType::Str(_) | ArgumentType::Array => {
                    let len = take_word(&mut body)? as usize;
                    if len == 0 && *kind == ArgumentType::Str(AllowNull::No) {
                        return None;
                    }
                    arguments.text = &body.split_off(..len.checked_next_multiple_of(4)?)?[..len];
                }
                _ => arguments.words.push(take_word(&mut body)?),
            }
        }
        body.is_empty().then_some(arguments)
    }
}

fn take_word(bytes: &mut &[u8]) -> Option<u32> {
    Some(u32::from_ne_bytes(bytes.split_off(..4)?.try_into().ok()?))
}

pub fn encode(object: u32, opcode: usize, body: &[u32]) -> Vec<u8> {
    let header = [object, ((HEADER_LEN + 4 * body.len()) << 16 | opcode) as u32];
    header.iter().chain(body).flat_map(|word| word.to_ne_bytes()).collect()
}

/// The words of a string argument.
pub fn string(text: &str) -> Vec<u32> {
    let mut bytes = text.as_bytes().to_vec();
    bytes.resize((text.len() + 1).next_multiple_of(4), 0);
    let words = bytes.as_chunks().0.iter().copied().map(u32::from_ne_bytes);
    [text.len() as u32 + 1].into_iter().chain(words).collect()
}

/// Waits for bytes, and appends them and their descriptors. It fails at the end of the stream.
pub fn receive(
    socket: impl AsFd,
    bytes: &mut Vec<u8>,
    descriptors: &mut impl Extend<OwnedFd>,
) -> Result<(), Fault> {
    let (mut chunk, mut space) = ([0; MESSAGE_MAX], [MaybeUninit::uninit(); CONTROL_LEN]);
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let flags = RecvFlags::CMSG_CLOEXEC;
    let read = || net::recvmsg(&socket, &mut [IoSliceMut::new(&mut chunk)], &mut control, flags);
    let received = retry_on_intr(read).map_err(io::Error::from)?;
    for message in control.drain() {
        if let RecvAncillaryMessage::ScmRights(rights) = message {
            descriptors.extend(rights);
        }
    }
    bytes.extend(&chunk[..received.bytes]);
    match received.bytes {
        0 => Err(io::Error::from(io::ErrorKind::UnexpectedEof).into()),
        _ if received.flags.contains(ReturnFlags::CTRUNC) => Err(Fault::StrayDescriptors),
        _ => Ok(()),
    }
}

/// Sends all of the bytes. The descriptors go with the first of them.
pub fn send(socket: impl AsFd, mut bytes: &[u8], descriptors: &[impl AsFd]) -> io::Result<()> {
    let mut descriptors: Vec<BorrowedFd> = descriptors.iter().map(AsFd::as_fd).collect();
    while !bytes.is_empty() {
        let mut space = [MaybeUninit::uninit(); CONTROL_LEN];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if !descriptors.is_empty() && !control.push(SendAncillaryMessage::ScmRights(&descriptors)) {
            return Err(io::Error::other("there are too many descriptors for one write"));
        }
        let write =
            || net::sendmsg(&socket, &[IoSlice::new(bytes)], &mut control, SendFlags::NOSIGNAL);
        bytes = &bytes[retry_on_intr(write)?..];
        descriptors = Vec::new();
    }
    Ok(())
}

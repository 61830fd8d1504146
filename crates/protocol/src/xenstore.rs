//! XenStore's messages, `xs_wire.h`.

use std::fmt;
use std::str::FromStr;

use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::DomainId;

pub const PAYLOAD_MAX: usize = 4096;

pub const DIRECTORY: u32 = 1;
pub const READ: u32 = 2;
pub const GET_PERMS: u32 = 3;
pub const WATCH: u32 = 4;
pub const UNWATCH: u32 = 5;
pub const TRANSACTION_START: u32 = 6;
pub const TRANSACTION_END: u32 = 7;
pub const WRITE: u32 = 11;
pub const RM: u32 = 13;
pub const SET_PERMS: u32 = 14;
pub const WATCH_EVENT: u32 = 15;
pub const ERROR: u32 = 16;

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Header {
    pub kind: u32,
    pub request: u32,
    pub transaction: u32,
    pub len: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    pub kind: u32,
    pub request: u32,
    pub transaction: u32,
    pub payload: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a XenStore message of {0} bytes is over the limit of {PAYLOAD_MAX}")]
pub struct TooLong(pub usize);

impl Message {
    pub fn encode(&self) -> Result<Vec<u8>, TooLong> {
        let len = self.payload.len();
        if len > PAYLOAD_MAX {
            return Err(TooLong(len));
        }
        let Self { kind, request, transaction, .. } = *self;
        let header = Header { kind, request, transaction, len: len as u32 };
        Ok([header.as_bytes(), &self.payload].concat())
    }

    /// Takes the first message off the front of `stream`, once all of it has arrived.
    pub fn take(stream: &mut Vec<u8>) -> Result<Option<Self>, TooLong> {
        let Ok((header, rest)) = Header::read_from_prefix(stream) else { return Ok(None) };
        let len = header.len as usize;
        if len > PAYLOAD_MAX {
            return Err(TooLong(len));
        }
        let Some(payload) = rest.get(..len).map(<[u8]>::to_vec) else { return Ok(None) };
        stream.drain(..size_of::<Header>() + len);
        let Header { kind, request, transaction, .. } = header;
        Ok(Some(Self { kind, request, transaction, payload }))
    }
}

/// A payload of NUL-terminated strings.
pub fn join<S: AsRef<str>>(strings: impl IntoIterator<Item = S>) -> Vec<u8> {
    strings.into_iter().flat_map(|string| [string.as_ref().as_bytes(), &[0]].concat()).collect()
}

/// The strings of such a payload.
pub fn split(payload: &[u8]) -> Vec<String> {
    String::from_utf8_lossy(payload).split_terminator('\0').map(str::to_owned).collect()
}

/// One entry of a node's permissions. The first names the owner, and everyone else's access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Permission {
    pub domain: DomainId,
    pub read: bool,
    pub write: bool,
}

impl Permission {
    pub fn owner(domain: DomainId) -> Self {
        Self { domain, read: false, write: false }
    }

    pub fn reader(domain: DomainId) -> Self {
        Self { domain, read: true, write: false }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a XenStore permission")]
pub struct BadPermission(String);

impl FromStr for Permission {
    type Err = BadPermission;

    fn from_str(text: &str) -> Result<Self, BadPermission> {
        let bad = || BadPermission(text.to_owned());
        let (access, domain) = text.split_at_checked(1).ok_or_else(bad)?;
        let (read, write) = match access {
            "n" => (false, false),
            "r" => (true, false),
            "w" => (false, true),
            "b" => (true, true),
            _ => return Err(bad()),
        };
        Ok(Self { domain: domain.parse().map_err(|_| bad())?, read, write })
    }
}

impl fmt::Display for Permission {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let access = match (self.read, self.write) {
            (false, false) => 'n',
            (true, false) => 'r',
            (false, true) => 'w',
            (true, true) => 'b',
        };
        write!(f, "{access}{}", self.domain)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_taken_only_when_whole() {
        let message = Message { kind: READ, request: 7, transaction: 2, payload: join(["name"]) };
        let bytes = message.encode().unwrap();
        let mut stream = Vec::new();
        for &byte in &bytes {
            assert_eq!(Message::take(&mut stream), Ok(None));
            stream.push(byte);
        }
        stream.push(9);
        assert_eq!(Message::take(&mut stream), Ok(Some(message)));
        assert_eq!(stream, [9]);
    }

    #[test]
    fn an_overlong_message_is_refused_both_ways() {
        let message = Message { payload: vec![0; 4097], ..Message::default() };
        assert_eq!(message.encode(), Err(TooLong(4097)));
        let header = Header { kind: READ, request: 0, transaction: 0, len: 4097 };
        assert_eq!(Message::take(&mut header.as_bytes().to_vec()), Err(TooLong(4097)));
    }

    #[test]
    fn permissions_round_trip() {
        for text in ["n0", "r12", "w3", "b32000"] {
            assert_eq!(text.parse::<Permission>().unwrap().to_string(), text);
        }
        for text in ["", "r", "x1", "é1", "r70000"] {
            assert!(text.parse::<Permission>().is_err(), "{text}");
        }
    }
}

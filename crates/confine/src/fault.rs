//! Why a client is disconnected.

use std::io;

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it sent a malformed message")]
    Malformed,
    #[error("it asked for a protocol that it was not offered")]
    Forbidden,
    #[error("it sent descriptors that no request uses")]
    StrayDescriptors,
    #[error("it sent a socket, or a file on FUSE or NFS, which could block the compositor")]
    BlockingDescriptor,
    #[error("it does not acknowledge its configure events")]
    Unacknowledged,
    #[error("its buffers are over the budget of {mib} MiB{}", advice(*.key))]
    Memory { mib: u64, key: Option<&'static str> },
    #[error("it has over {limit} {what}{}", advice(*.key))]
    TooMany { what: String, limit: u64, key: Option<&'static str> },
}

fn advice(key: Option<&str>) -> String {
    key.map(|key| format!("; raise guests.{key}")).unwrap_or_default()
}

//! Why a console cannot be shown.

use std::io::{self, ErrorKind};

use crate::Size;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("its server is not running")]
    NoServer,
    #[error(
        "its socket is not open to this user; chown it, or under the service run \
         `systemctl start dormer-consoles.path`"
    )]
    Forbidden,
    #[error("its server does not answer; check that its QEMU is not stopped, and that this is VNC")]
    Silent,
    #[error(transparent)]
    Io(io::Error),
    #[error("its server does not speak VNC 3.8")]
    Version,
    #[error("its server asks for a password or for TLS; remove that from its VNC options")]
    Authentication,
    #[error("its server has refused the connection")]
    Refused,
    #[error("its screen of {}x{} is over the budget; raise guests.max-memory-mib", .0.0, .0.1)]
    OverBudget(Size),
    #[error("its server sent {0}")]
    Malformed(&'static str),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::BrokenPipe
            | ErrorKind::ConnectionRefused
            | ErrorKind::ConnectionReset
            | ErrorKind::NotFound
            | ErrorKind::UnexpectedEof => Self::NoServer,
            // The server has left its queue of connections full.
            ErrorKind::WouldBlock => Self::Silent,
            ErrorKind::PermissionDenied => Self::Forbidden,
            _ => Self::Io(error),
        }
    }
}

//! XenStore.
//!
//! On real Xen, with the `xenstore-rs` feature, that crate carries plain reads, listings and
//! removals. Our own connection carries what it lacks: watches, transactions and permissions.

mod connection;
#[cfg(test)]
mod tests;
mod transaction;

use std::collections::BTreeSet;
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, io, thread};

use dormer_protocol::xenstore::{self, join, split};
#[cfg(feature = "xenstore-rs")]
use xenstore_rs::{Xs, unix::XsUnix};

use self::connection::Connection;
pub use self::transaction::{Node, Transaction};
use crate::DomainId;

const SOCKET: &str = "/run/xenstored/socket";
const DEVICE: &str = "/dev/xen/xenbus";

/// A guest that keeps writing its own nodes can make a transaction fail forever.
const TRANSACTION_ATTEMPTS: usize = 32;
/// A driver domain may have ten transactions open, over all of its connections. This is how long
/// to wait for one of them to end, and how often to ask.
const QUOTA_PATIENCE: Duration = Duration::from_secs(5);
const QUOTA_INTERVAL: Duration = Duration::from_millis(10);

/// A connection to XenStore. Its descriptor is readable when a watch has fired.
///
/// A node that we may not read counts as missing: a guest can do either to its own nodes.
pub struct Store {
    connection: Connection,
    #[cfg(feature = "xenstore-rs")]
    plain: Option<XsUnix>,
}

impl Store {
    /// Connects to `$XENSTORED_PATH` if that is set, else to dom0's socket or the xenbus device.
    pub fn open() -> io::Result<Self> {
        let store = match env::var_os("XENSTORED_PATH") {
            Some(path) => Self::connect(path.as_ref())?,
            None => Self::connect(SOCKET.as_ref()).or_else(|_| Self::connect(DEVICE.as_ref()))?,
        };
        #[cfg(feature = "xenstore-rs")]
        let store = Self { plain: Some(XsUnix::new()?), ..store };
        Ok(store)
    }

    /// `path` is a daemon's socket or a xenbus device.
    pub fn connect(path: &Path) -> io::Result<Self> {
        let store = match path.metadata().is_ok_and(|node| node.file_type().is_char_device()) {
            true => File::options().read(true).write(true).open(path).map(Self::new),
            false => UnixStream::connect(path).map(Self::new),
        };
        store.map_err(|error| unreachable_at(path, &error))
    }

    /// Uses a stream that is already connected.
    pub fn new(fd: impl Into<OwnedFd>) -> Self {
        Self {
            connection: Connection::new(fd.into()),
            #[cfg(feature = "xenstore-rs")]
            plain: None,
        }
    }

    fn direct(&mut self) -> Transaction<'_> {
        Transaction { connection: &mut self.connection, id: 0 }
    }

    /// The domain that we run in.
    pub fn domain(&mut self) -> io::Result<DomainId> {
        let id = self.read("domid")?.and_then(|id| id.parse().ok());
        id.ok_or_else(|| io::Error::other("XenStore has no `domid`; in dom0, run xen-init-dom0"))
    }

    pub fn read(&mut self, path: &str) -> io::Result<Option<String>> {
        #[cfg(feature = "xenstore-rs")]
        if let Some(plain) = &self.plain {
            match found(plain.read(path)) {
                // xenstore-rs refuses a value that is not UTF-8, which a guest is free to write.
                Err(error) if error.kind() == io::ErrorKind::InvalidData => {}
                value => return Ok(value?.map(String::from)),
            }
        }
        self.direct().read(path)
    }

    /// The names of a node's children; none if it is missing.
    pub fn list(&mut self, path: &str) -> io::Result<Vec<String>> {
        #[cfg(feature = "xenstore-rs")]
        if let Some(plain) = &self.plain {
            let names = found(plain.directory(path))?.unwrap_or_default();
            return Ok(names.into_iter().map(String::from).collect());
        }
        self.direct().list(path)
    }

    /// Removes a node and all below it.
    pub fn remove(&mut self, path: &str) -> io::Result<()> {
        #[cfg(feature = "xenstore-rs")]
        if let Some(plain) = &self.plain {
            return found(plain.rm(path)).map(drop);
        }
        self.direct().remove(path)
    }

    pub fn write(&mut self, path: &str, value: &str) -> io::Result<()> {
        self.direct().write(path, value)
    }

    /// Runs `body` atomically, and again if another client got in its way.
    pub fn transaction<T>(
        &mut self,
        mut body: impl FnMut(&mut Transaction) -> io::Result<T>,
    ) -> io::Result<T> {
        for _ in 0..TRANSACTION_ATTEMPTS {
            let id = self.start_transaction()?;
            let mut transaction = Transaction { connection: &mut self.connection, id };
            let result = body(&mut transaction);
            let verdict = if result.is_ok() { "T" } else { "F" };
            match transaction.request(xenstore::TRANSACTION_END, join([verdict])) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                end => return end.and(result),
            }
        }
        Err(io::Error::other("the XenStore nodes keep changing while they are read"))
    }

    fn start_transaction(&mut self) -> io::Result<u32> {
        let give_up = Instant::now() + QUOTA_PATIENCE;
        let is_passing = |error: &io::Error| {
            error.kind() == io::ErrorKind::QuotaExceeded && Instant::now() < give_up
        };
        loop {
            match self.direct().request(xenstore::TRANSACTION_START, join([""])) {
                Err(error) if is_passing(&error) => thread::sleep(QUOTA_INTERVAL),
                reply => return split(&reply?).concat().parse().map_err(io::Error::other),
            }
        }
    }

    /// Watches a subtree, which need not exist yet. The watch fires once straight away.
    pub fn watch(&mut self, path: &str) -> io::Result<()> {
        self.direct().request(xenstore::WATCH, join([path, path])).map(drop)
    }

    pub fn unwatch(&mut self, path: &str) -> io::Result<()> {
        self.direct().request(xenstore::UNWATCH, join([path, path])).map(drop)
    }

    /// Whether watches fired during a request. Those no longer show on the descriptor.
    pub fn has_changes(&self) -> bool {
        self.connection.has_changes()
    }

    /// Takes the paths at or below which something changed, waiting up to `timeout` for the first.
    pub fn changes(&mut self, timeout: Duration) -> io::Result<BTreeSet<String>> {
        self.connection.changes(timeout)
    }

    /// Blocks until a node's value passes `test`. It discards the events of other watches.
    pub fn wait_until(
        &mut self,
        path: &str,
        timeout: Duration,
        test: impl Fn(Option<&str>) -> bool,
    ) -> io::Result<()> {
        let start = Instant::now();
        self.watch(path)?;
        let result = loop {
            let value = self.read(path)?;
            if test(value.as_deref()) {
                break Ok(());
            }
            let Some(remaining) = timeout.checked_sub(start.elapsed()) else {
                let value = value.as_deref().unwrap_or("missing").escape_debug();
                let message = format!("{path} is still {value} after {timeout:?}");
                break Err(io::Error::new(io::ErrorKind::TimedOut, message));
            };
            self.changes(remaining)?;
        };
        self.unwatch(path)?;
        result
    }
}

impl AsFd for Store {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.connection.as_fd()
    }
}

fn found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    use io::ErrorKind::{NotFound, PermissionDenied};
    match result {
        Err(error) if matches!(error.kind(), NotFound | PermissionDenied) => Ok(None),
        result => result.map(Some),
    }
}

fn unreachable_at(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot reach XenStore at {}: {error}", path.display()))
}

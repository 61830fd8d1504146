//! XenStore.
//!
//! On real Xen, with the `xenstore-rs` feature, that crate carries plain reads and listings. Our
//! own connection carries the rest. No request waits for its reply without a limit.

mod connection;
#[cfg(test)]
mod tests;
mod timeout;
mod transaction;

use std::collections::BTreeSet;
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, io};

use dormer_protocol::xenstore::{self, join, split};
use rustix::net::sockopt::{Timeout, set_socket_timeout};
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
#[cfg(feature = "xenstore-rs")]
use xenstore_rs::{Xs, unix::XsUnix};

use self::connection::Connection;
pub use self::transaction::{Node, Transaction};
use crate::DomainId;

const SOCKET: &str = "/run/xenstored/socket";
const DEVICE: &str = "/dev/xen/xenbus";

/// A guest that keeps writing its own nodes can make a transaction fail forever.
const TRANSACTION_ATTEMPTS: usize = 32;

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
        let store = store.with_xenstore_rs()?;
        Ok(store)
    }

    #[cfg(feature = "xenstore-rs")]
    fn with_xenstore_rs(mut self) -> io::Result<Self> {
        // While XenStore hangs, each attempt ends here and leaves no thread behind.
        self.read("domid")?;
        self.plain = Some(timeout::run(self.connection.timeout, XsUnix::new)??);
        Ok(self)
    }

    /// Makes a call through xenstore-rs. `None` leaves it to our own connection, which also takes
    /// values that are not UTF-8, retries when XenStore is busy, and goes on after a timeout.
    #[cfg(feature = "xenstore-rs")]
    fn through_xenstore_rs<T: Send + 'static>(
        &mut self,
        path: &str,
        call: fn(&XsUnix, &str) -> io::Result<T>,
    ) -> io::Result<Option<Option<T>>> {
        let Some(plain) = self.plain.take() else { return Ok(None) };
        let path = path.to_owned();
        let (result, plain) =
            timeout::run(self.connection.timeout, move || (call(&plain, &path), plain))?;
        self.plain = Some(plain);
        Ok(found(result).ok())
    }

    /// `path` is a daemon's socket or a xenbus device.
    pub fn connect(path: &Path) -> io::Result<Self> {
        let store = match path.metadata().is_ok_and(|node| node.file_type().is_char_device()) {
            true => File::options().read(true).write(true).open(path).map(Self::new),
            false => connect_socket(path).map(Self::new),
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

    pub(crate) fn direct(&mut self) -> Transaction<'_> {
        Transaction { connection: &mut self.connection, id: 0 }
    }

    /// The domain that we run in.
    pub fn domain(&mut self) -> io::Result<DomainId> {
        let id = self.read("domid")?.and_then(|id| id.parse().ok());
        id.ok_or_else(|| io::Error::other("XenStore has no `domid`; in dom0, run xen-init-dom0"))
    }

    pub fn read(&mut self, path: &str) -> io::Result<Option<String>> {
        #[cfg(feature = "xenstore-rs")]
        if let Some(value) = self.through_xenstore_rs(path, XsUnix::read)? {
            return Ok(value.map(String::from));
        }
        self.direct().read(path)
    }

    /// Reads a node's value and its permissions at one instant.
    pub fn node(&mut self, path: &str) -> io::Result<Option<Node>> {
        self.transaction(|store| store.node(path))
    }

    /// Whether we may not read a node, or while it is missing, the nearest one above it.
    pub fn is_closed(&mut self, path: &str) -> io::Result<bool> {
        match self.direct().request(xenstore::READ, join([path])) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(true),
            read => found(read).map(|_| false),
        }
    }

    /// The names of a node's children; none if it is missing.
    pub fn list(&mut self, path: &str) -> io::Result<Vec<String>> {
        #[cfg(feature = "xenstore-rs")]
        if let Some(names) = self.through_xenstore_rs(path, XsUnix::directory)? {
            return Ok(names.into_iter().flatten().map(String::from).collect());
        }
        self.direct().list(path)
    }

    /// Removes a node and all below it.
    pub fn remove(&mut self, path: &str) -> io::Result<()> {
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
        let reply = self.direct().request(xenstore::TRANSACTION_START, join([""]))?;
        split(&reply).concat().parse().map_err(io::Error::other)
    }

    /// Watches a subtree, which need not exist yet. The watch fires once straight away.
    pub fn watch(&mut self, path: &str) -> io::Result<()> {
        match self.direct().request(xenstore::WATCH, join([path, path])) {
            // An earlier request has timed out, and was carried out all the same.
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            reply => reply.map(drop),
        }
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

/// The timeout also limits `connect`, which waits while a hung daemon's backlog is full.
fn connect_socket(path: &Path) -> io::Result<OwnedFd> {
    let socket =
        net::socket_with(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
    set_socket_timeout(&socket, Timeout::Send, Some(timeout::TIMEOUT))?;
    net::connect(&socket, &SocketAddrUnix::new(path)?)?;
    Ok(socket)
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

//! Reads and writes, alone or as part of a transaction.

use std::time::{Duration, Instant};
use std::{io, thread};

use dormer_protocol::xenstore::{self, Permission, join, split};

use super::connection::Connection;
use super::found;
use crate::DomainId;

/// A driver domain may have ten transactions open over all of its connections, and under Zephyr's
/// XenStore only one. This is how long to wait for another to end, and how often to ask.
const BUSY_PATIENCE: Duration = Duration::from_secs(5);
const BUSY_INTERVAL: Duration = Duration::from_millis(10);

/// A node's value, with the permissions that say who can have written it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub value: String,
    pub permissions: Vec<Permission>,
}

impl Node {
    pub fn owner(&self) -> Option<DomainId> {
        self.permissions.first().map(|first| first.domain)
    }
}

pub struct Transaction<'a> {
    pub(super) connection: &'a mut Connection,
    /// Zero outside a transaction.
    pub(super) id: u32,
}

impl Transaction<'_> {
    pub(super) fn request(&mut self, kind: u32, payload: Vec<u8>) -> io::Result<Vec<u8>> {
        retry_while_busy(kind, || self.connection.request(kind, self.id, payload.clone()))
    }

    pub fn read(&mut self, path: &str) -> io::Result<Option<String>> {
        let value = found(self.request(xenstore::READ, join([path])))?;
        Ok(value.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
    }

    pub fn node(&mut self, path: &str) -> io::Result<Option<Node>> {
        let Some(value) = self.read(path)? else { return Ok(None) };
        let Some(permissions) = found(self.request(xenstore::GET_PERMS, join([path])))? else {
            return Ok(None);
        };
        let permissions = split(&permissions).iter().map(|it| it.parse()).collect::<Result<_, _>>();
        Ok(Some(Node { value, permissions: permissions.map_err(io::Error::other)? }))
    }

    pub fn list(&mut self, path: &str) -> io::Result<Vec<String>> {
        Ok(split(&found(self.request(xenstore::DIRECTORY, join([path])))?.unwrap_or_default()))
    }

    /// Writes a node, and creates any missing parents.
    pub fn write(&mut self, path: &str, value: &str) -> io::Result<()> {
        self.request(xenstore::WRITE, [&join([path]), value.as_bytes()].concat()).map(drop)
    }

    pub fn remove(&mut self, path: &str) -> io::Result<()> {
        found(retry_while_busy(xenstore::RM, || self.connection.remove(self.id, path))).map(drop)
    }

    pub fn set_permissions(&mut self, path: &str, permissions: &[Permission]) -> io::Result<()> {
        let permissions = join(permissions.iter().map(Permission::to_string));
        self.request(xenstore::SET_PERMS, [join([path]), permissions].concat()).map(drop)
    }
}

fn retry_while_busy<T>(kind: u32, mut request: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let is_busy = |error: &io::Error| match error.kind() {
        io::ErrorKind::ResourceBusy => true,
        io::ErrorKind::QuotaExceeded => kind == xenstore::TRANSACTION_START,
        _ => false,
    };
    let start = Instant::now();
    loop {
        match request() {
            Err(error) if is_busy(&error) && start.elapsed() < BUSY_PATIENCE => {
                thread::sleep(BUSY_INTERVAL);
            }
            result => return result,
        }
    }
}

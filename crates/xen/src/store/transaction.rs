//! Reads and writes, alone or as part of a transaction.

use std::io;

use dormer_protocol::xenstore::{self, Permission, join, split};

use super::connection::Connection;
use super::found;
use crate::DomainId;

/// A node's value, and the domain that vouches for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub value: String,
    pub owner: DomainId,
}

impl Node {
    /// Whether its owner is neither dom0, which has the toolstack, nor the `backend`'s domain.
    pub fn is_forged(&self, backend: DomainId) -> bool {
        ![0, backend].contains(&self.owner)
    }
}

pub struct Transaction<'a> {
    pub(super) connection: &'a mut Connection,
    /// Zero outside a transaction.
    pub(super) id: u32,
}

impl Transaction<'_> {
    pub(super) fn request(&mut self, kind: u32, payload: Vec<u8>) -> io::Result<Vec<u8>> {
        self.connection.request(kind, self.id, payload)
    }

    pub fn read(&mut self, path: &str) -> io::Result<Option<String>> {
        let value = found(self.request(xenstore::READ, join([path])))?;
        Ok(value.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
    }

    pub fn read_with_owner(&mut self, path: &str) -> io::Result<Option<Node>> {
        let Some(value) = self.read(path)? else { return Ok(None) };
        let Some(permissions) = found(self.request(xenstore::GET_PERMS, join([path])))? else {
            return Ok(None);
        };
        let first = split(&permissions).into_iter().next().unwrap_or_default();
        let owner = first.parse::<Permission>().map_err(io::Error::other)?.domain;
        Ok(Some(Node { value, owner }))
    }

    pub fn list(&mut self, path: &str) -> io::Result<Vec<String>> {
        Ok(split(&found(self.request(xenstore::DIRECTORY, join([path])))?.unwrap_or_default()))
    }

    /// Also creates missing parents.
    pub fn write(&mut self, path: &str, value: &str) -> io::Result<()> {
        self.request(xenstore::WRITE, [&join([path]), value.as_bytes()].concat()).map(drop)
    }

    pub fn remove(&mut self, path: &str) -> io::Result<()> {
        found(self.request(xenstore::RM, join([path]))).map(drop)
    }

    pub fn set_permissions(&mut self, path: &str, permissions: &[Permission]) -> io::Result<()> {
        let permissions = join(permissions.iter().map(Permission::to_string));
        self.request(xenstore::SET_PERMS, [join([path]), permissions].concat()).map(drop)
    }
}

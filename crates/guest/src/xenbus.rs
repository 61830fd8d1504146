//! A frontend's side of the xenbus handshake.

use std::str::FromStr;
use std::sync::Arc;

use dormer_protocol::xenbus::{self, State};
use dormer_xen::{DomainId, Hypervisor, Store};

use crate::{Error, PATIENCE, Result};

/// A device's XenStore directory.
pub struct Frontend {
    pub xen: Arc<dyn Hypervisor>,
    pub backend: DomainId,
    store: Store,
    path: String,
    backend_state: String,
}

impl Frontend {
    /// Starts the handshake, whatever state the device was left in, and waits for the backend.
    pub fn open(xen: Arc<dyn Hypervisor>, kind: &str, number: u32) -> Result<Self> {
        let mut store = xen.store()?;
        let path = xenbus::frontend_path(store.domain()?, kind, number);
        let Some(backend_path) = store.read(&format!("{path}/backend"))? else {
            return Err(Error::NoDevice(path));
        };
        let backend_state = format!("{backend_path}/state");
        let mut frontend = Self { xen, backend: 0, store, path, backend_state };
        frontend.backend = frontend.parse("backend-id")?;
        frontend.start_over()?;
        Ok(frontend)
    }

    pub fn start_over(&mut self) -> Result<()> {
        self.switch(State::Initialising, &[State::InitWait])
    }

    pub fn read(&mut self, key: &str) -> Result<Option<String>> {
        Ok(self.store.read(&format!("{}/{key}", self.path))?)
    }

    pub fn parse<T: FromStr>(&mut self, key: &str) -> Result<T> {
        self.read(key)?.and_then(|value| value.parse().ok()).ok_or_else(|| self.bad_node(key))
    }

    pub fn bad_node(&self, key: &str) -> Error {
        Error::BadNode(format!("{}/{key}", self.path))
    }

    pub fn write(&mut self, key: &str, value: impl ToString) -> Result<()> {
        Ok(self.store.write(&format!("{}/{key}", self.path), &value.to_string())?)
    }

    pub fn list(&mut self, key: &str) -> Result<Vec<String>> {
        Ok(self.store.list(&format!("{}/{key}", self.path))?)
    }

    /// Writes the `version` node, or like Linux leaves it out.
    pub fn state_version(&mut self, version: Option<&str>) -> Result<()> {
        match version {
            Some(version) => self.write("version", version),
            None => self.remove("version"),
        }
    }

    /// Writes a node even if it is read-only, by making the directory above it anew.
    pub fn forge(&mut self, key: &str, value: &str) -> Result<()> {
        if let Some((directory, _)) = key.split_once('/') {
            let mut nodes = Vec::new();
            for name in self.list(directory)? {
                let key = format!("{directory}/{name}");
                nodes.extend(self.read(&key)?.map(|value| (key, value)));
            }
            self.remove(directory)?;
            nodes.iter().try_for_each(|(key, value)| self.write(key, value))?;
        }
        self.write(key, value)
    }

    pub fn remove(&mut self, key: &str) -> Result<()> {
        Ok(self.store.remove(&format!("{}/{key}", self.path))?)
    }

    /// Tells the backend that the rings are published, and waits for it to take them.
    pub fn connect(&mut self) -> Result<()> {
        self.switch(State::Initialised, &[State::Connected, State::Closed])?;
        if !self.is_connected()? {
            return Err(Error::Closed);
        }
        self.write("state", State::Connected.to_node())
    }

    pub fn is_connected(&mut self) -> Result<bool> {
        Ok(State::from_node(self.store.read(&self.backend_state)?.as_deref()) == State::Connected)
    }

    /// Returns once the backend has unmapped everything.
    pub fn close(&mut self) -> Result<()> {
        self.switch(State::Closing, &[State::Closing, State::Closed])?;
        self.switch(State::Closed, &[State::Closed])
    }

    fn switch(&mut self, ours: State, awaited: &[State]) -> Result<()> {
        self.write("state", ours.to_node())?;
        let is_over =
            |node: Option<&str>| node.is_none() || awaited.contains(&State::from_node(node));
        self.store.wait_until(&self.backend_state, PATIENCE, is_over)?;
        let is_detached = self.store.read(&self.backend_state)?.is_none();
        if is_detached { Err(Error::NoDevice(self.path.clone())) } else { Ok(()) }
    }
}

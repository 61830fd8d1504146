//! Reading a device's XenStore directory, any node of which the guest may have replaced.

use std::io;
use std::str::FromStr;

use dormer_protocol::text::label;
use dormer_xen::{Transaction, Trust};

use crate::device::{Address, Context};
use crate::fault::Fault;

/// A value that the toolstack is meant to have written.
pub struct Setting {
    pub value: String,
    /// The guest removed the node, and it or an accomplice wrote another. It proves nothing.
    pub forged: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BeAlloc {
    Off,
    On,
    /// The guest turned it on itself.
    Forged,
}

pub struct Nodes<'a, 'b> {
    store: &'a mut Transaction<'b>,
    directory: &'a str,
    trust: Trust,
    /// The settings that have been read and were forged.
    forged: Vec<String>,
}

impl<'a, 'b> Nodes<'a, 'b> {
    pub fn new(store: &'a mut Transaction<'b>, directory: &'a str, trust: Trust) -> Self {
        Self { store, directory, trust, forged: Vec::new() }
    }

    /// Runs `read` in one transaction, so that each value and its owner belong together.
    pub fn read_frontend<T>(
        context: &mut Context,
        address: &Address,
        read: impl Fn(&mut Nodes) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let trust = context.host.trust;
        let (result, forged) = context.store.transaction(|store| {
            let mut nodes = Nodes::new(store, &address.frontend, trust);
            Ok((read(&mut nodes), nodes.forged.join(", ")))
        })?;
        if !forged.is_empty() {
            context.account.warn(format_args!(
                "{address}: the guest rewrote {}; such values claim no name, camera or be-alloc",
                label(&forged)
            ));
        }
        result
    }

    pub fn list(&mut self, key: &str) -> io::Result<Vec<String>> {
        self.store.list(&format!("{}/{key}", self.directory))
    }

    pub fn read(&mut self, key: &str) -> io::Result<Option<String>> {
        self.store.read(&format!("{}/{key}", self.directory))
    }

    pub fn setting(&mut self, key: &str) -> io::Result<Option<Setting>> {
        let node = self.store.node(&format!("{}/{key}", self.directory))?;
        let Some(node) = node else { return Ok(None) };
        let forged = !self.trust.believes(&node);
        self.forged.extend(forged.then(|| key.to_owned()));
        Ok(Some(Setting { value: node.value, forged }))
    }

    /// A setting, unless it is forged.
    pub fn trusted(&mut self, key: &str) -> io::Result<Option<String>> {
        Ok(self.setting(key)?.filter(|setting| !setting.forged).map(|setting| setting.value))
    }

    pub fn be_alloc(&mut self) -> io::Result<BeAlloc> {
        Ok(match self.setting("be-alloc")?.filter(|setting| setting.value == "1") {
            Some(Setting { forged: true, .. }) => BeAlloc::Forged,
            Some(_) => BeAlloc::On,
            None => BeAlloc::Off,
        })
    }

    pub fn number<T: FromStr>(&mut self, key: &str) -> Result<T, Fault> {
        let value = self.read(key)?.ok_or_else(|| Fault::MissingNode(key.to_owned()))?;
        value.parse().map_err(|_| bad_node(key, &value, "a number"))
    }
}

pub fn bad_node(key: &str, value: &str, expected: &'static str) -> Fault {
    Fault::BadNode { key: key.to_owned(), value: label(value), expected }
}

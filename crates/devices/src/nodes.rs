//! Reading a device's XenStore directory, any node of which the guest may have replaced.

use std::io;
use std::str::FromStr;

use dormer_xen::{DomainId, Transaction};

use crate::fault::Fault;

/// Longer names are cut.
const LABEL_MAX: usize = 128;

/// A value that the toolstack is meant to have written.
pub struct Setting {
    pub value: String,
    /// The guest removed the node, and it or an accomplice wrote another. It proves nothing.
    pub forged: bool,
}

pub struct Nodes<'a, 'b> {
    pub store: &'a mut Transaction<'b>,
    pub directory: &'a str,
    /// The domain that we run in.
    pub backend: DomainId,
}

impl Nodes<'_, '_> {
    pub fn read(&mut self, key: &str) -> io::Result<Option<String>> {
        self.store.read(&format!("{}/{key}", self.directory))
    }

    pub fn setting(&mut self, key: &str) -> io::Result<Option<Setting>> {
        let node = self.store.read_with_owner(&format!("{}/{key}", self.directory))?;
        Ok(node.map(|node| Setting {
            forged: ![0, self.backend].contains(&node.owner),
            value: node.value,
        }))
    }

    pub fn number<T: FromStr>(&mut self, key: &str) -> Result<T, Fault> {
        let value = self.read(key)?.ok_or_else(|| Fault::MissingNode(key.to_owned()))?;
        value.parse().map_err(|_| bad_node(key, &value, "a number"))
    }
}

pub fn bad_node(key: &str, value: &str, expected: &'static str) -> Fault {
    Fault::BadNode { key: key.to_owned(), value: label(value), expected }
}

/// Makes text fit for a log, a terminal or a title.
pub fn label(text: &str) -> String {
    let printable = |c: char| if c.is_control() { char::REPLACEMENT_CHARACTER } else { c };
    text.chars().take(LABEL_MAX).map(printable).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_is_short_and_has_no_escape_codes() {
        assert_eq!(label("a\x1b[2J\nb"), "a\u{fffd}[2J\u{fffd}b");
        assert_eq!(label(&"é".repeat(500)).chars().count(), LABEL_MAX);
    }
}

//! Which XenStore nodes can be believed, and what domains are called.

use std::collections::BTreeMap;
use std::io;

use dormer_protocol::text::label;
use dormer_protocol::xenbus::domain_path;

use crate::{DomainId, Node, Store};

/// The domains whose word counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trust {
    /// The domain that we run in.
    pub own: DomainId,
    /// The domain with the toolstack. From Xen 4.21 it need not be domain 0.
    pub control: DomainId,
}

impl Trust {
    /// The control domain owns `/local`, and the home of each domain that it has set up.
    /// A domain that may read neither takes it to be domain 0.
    pub fn read(store: &mut Store) -> io::Result<Self> {
        let own = store.domain()?;
        let mut owner =
            |path: &str| Ok::<_, io::Error>(store.node(path)?.and_then(|it| it.owner()));
        let control = match owner("/local")? {
            Some(control) => control,
            None => owner(&domain_path(own))?.filter(|&owner| owner != own).unwrap_or(0),
        };
        Ok(Self { own, control })
    }

    pub fn is_driver_domain(self) -> bool {
        self.own != self.control
    }

    /// Whether no other domain can have written the node.
    pub fn believes(self, node: &Node) -> bool {
        let is_trusted = |domain| [self.own, self.control].contains(&domain);
        // The first entry names the owner, and gives the rights of every domain that is not listed.
        node.permissions.split_first().is_some_and(|(first, listed)| {
            is_trusted(first.domain)
                && !first.write
                && listed.iter().all(|entry| !entry.write || is_trusted(entry.domain))
        })
    }

    /// Reads a node that a guest may have replaced. The inner `None` means that it is not believed.
    pub fn read_node(self, store: &mut Store, path: &str) -> io::Result<Option<Option<String>>> {
        // A guest that keeps rewriting its node could make every transaction on it fail.
        let node = match store.direct().node(path)? {
            Some(node) if self.believes(&node) => store.node(path)?,
            unbelieved => unbelieved,
        };
        Ok(node.map(|node| self.believes(&node).then_some(node.value)))
    }

    /// Reads a domain's `name` node.
    pub fn stored_name(self, store: &mut Store, domain: DomainId) -> io::Result<Name> {
        Ok(match self.read_node(store, &name_path(domain))? {
            Some(Some(name)) => Ok(label(&name)),
            Some(None) => Err(Unnamed::Untrusted),
            None => Err(Unnamed::Unreadable),
        })
    }
}

pub fn name_path(domain: DomainId) -> String {
    format!("{}/name", domain_path(domain))
}

pub type Name = Result<String, Unnamed>;

/// Why a domain has no name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unnamed {
    #[error("this domain may not read the guest's name")]
    Unreadable,
    #[error("the guest can write its own name, as under dom0less")]
    Untrusted,
    #[error("its name `{name}` is also that of domain {other}")]
    Ambiguous { name: String, other: DomainId },
}

impl Unnamed {
    /// What users notice, for the log and the doctor.
    pub fn effect(&self) -> String {
        format!("{self}, so no rule on `domain` matches it")
    }

    pub fn fix(domain: DomainId) -> String {
        format!("write NAME = {domain} under [domains] in the config")
    }
}

/// The names of some domains.
#[derive(Clone, Debug, Default)]
pub struct Names {
    /// From the config. These come before any in XenStore.
    pub configured: BTreeMap<DomainId, String>,
    pub stored: BTreeMap<DomainId, Name>,
}

impl Names {
    pub fn of(&self, domain: DomainId) -> Name {
        if let Some(name) = self.configured.get(&domain) {
            return Ok(name.clone());
        }
        let name = self.stored.get(&domain).cloned().unwrap_or(Err(Unnamed::Unreadable))?;
        let other = self.claimants(&name).find(|&other| other != domain);
        match other {
            Some(other) => Err(Unnamed::Ambiguous { name, other }),
            None => Ok(name),
        }
    }

    /// The domains that the config or XenStore give this name.
    pub fn claimants(&self, name: &str) -> impl Iterator<Item = DomainId> {
        let stored = self.stored.iter().filter(|(id, _)| !self.configured.contains_key(id));
        let stored = stored.filter_map(|(id, name)| Some((id, name.as_ref().ok()?)));
        self.configured.iter().chain(stored).filter(move |it| it.1 == name).map(|it| *it.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_is_believed_if_only_the_control_domain_and_ours_can_write_it() {
        let believes = |permissions: &str| {
            let permissions = permissions.split(' ').flat_map(str::parse).collect();
            Trust { own: 2, control: 1 }.believes(&Node { value: String::new(), permissions })
        };
        for trusted in ["n1 r5", "r1", "n2 r5", "n1 b2"] {
            assert!(believes(trusted), "{trusted}");
        }
        for untrusted in ["n5 r1", "n0", "b1", "w2", "n1 b5", "n1 r4 w5", ""] {
            assert!(!believes(untrusted), "{untrusted}");
        }
    }

    #[test]
    fn the_config_comes_first_and_a_name_that_two_domains_have_is_refused_to_both() {
        let stored = [(1, "map"), (2, "cluster"), (3, "twin"), (4, "twin"), (5, "map")];
        let names = Names {
            configured: [(1, "cluster".into())].into(),
            stored: stored.map(|(id, name)| (id, Ok(name.into()))).into(),
        };
        let ambiguous = |name: &str, other| Err(Unnamed::Ambiguous { name: name.into(), other });
        let expected = [
            Ok("cluster".into()),
            ambiguous("cluster", 1),
            ambiguous("twin", 4),
            ambiguous("twin", 3),
            Ok("map".into()),
            Err(Unnamed::Unreadable),
        ];
        assert_eq!([1, 2, 3, 4, 5, 6].map(|id| names.of(id)), expected);
    }
}

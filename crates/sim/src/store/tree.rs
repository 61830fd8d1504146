//! XenStore's nodes, and who may do what to them.

use std::collections::BTreeMap;
use std::sync::Arc;

use dormer_protocol::xenstore::Permission;
use dormer_xen::DomainId;

/// xenstored's quotas for a domain other than dom0.
const NODES_MAX: usize = 1000;
const VALUE_MAX: usize = 2048;

/// The error is an errno's name, as on the wire.
pub type Result<T> = std::result::Result<T, &'static str>;

#[derive(Clone, PartialEq)]
pub struct Node {
    pub value: Vec<u8>,
    pub permissions: Vec<Permission>,
}

impl Node {
    fn owner(&self) -> DomainId {
        self.permissions[0].domain
    }

    fn access(&self, domain: DomainId) -> Permission {
        if domain == 0 || domain == self.owner() {
            return Permission { domain, read: true, write: true };
        }
        let listed = self.permissions.iter().find(|permission| permission.domain == domain);
        *listed.unwrap_or(&self.permissions[0])
    }
}

/// Nodes by absolute path. The root's path is empty.
#[derive(Clone)]
pub struct Tree(BTreeMap<String, Arc<Node>>);

impl Default for Tree {
    fn default() -> Self {
        let root = Node { value: Vec::new(), permissions: vec![Permission::owner(0)] };
        Self(BTreeMap::from([(String::new(), Arc::new(root))]))
    }
}

impl Tree {
    pub fn node(&self, domain: DomainId, path: &str) -> Result<&Node> {
        let (found, node) = self.nearest(path);
        if !node.access(domain).read {
            return Err("EACCES");
        }
        (found == path).then_some(node).ok_or("ENOENT")
    }

    pub fn children(&self, path: &str) -> Vec<String> {
        let names = self.below(path).map(|below| &below[path.len() + 1..]);
        names.filter(|name| !name.contains('/')).map(str::to_owned).collect()
    }

    /// Whether `path` has the same value, permissions and children in both trees.
    pub fn agrees_with(&self, other: &Self, path: &str) -> bool {
        self.0.get(path) == other.0.get(path) && self.children(path) == other.children(path)
    }

    pub fn write(&mut self, domain: DomainId, path: &str, value: &[u8]) -> Result<()> {
        let (found, node) = self.nearest(path);
        if !node.access(domain).write {
            return Err("EACCES");
        }
        let mut permissions = node.permissions.clone();
        if domain != 0 && value.len() > VALUE_MAX {
            return Err("ENOSPC");
        }
        if domain != 0 && found != path {
            if self.0.values().filter(|node| node.owner() == domain).count() >= NODES_MAX {
                return Err("ENOSPC");
            }
            permissions[0].domain = domain;
        }
        for (end, _) in path.match_indices('/').filter(|&(end, _)| end > found.len()) {
            let parent = Node { value: Vec::new(), permissions: permissions.clone() };
            self.0.insert(path[..end].to_owned(), Arc::new(parent));
        }
        self.0.insert(path.to_owned(), Arc::new(Node { value: value.to_vec(), permissions }));
        Ok(())
    }

    pub fn remove(&mut self, domain: DomainId, path: &str) -> Result<()> {
        if !self.node(domain, path)?.access(domain).write {
            return Err("EACCES");
        }
        let doomed: Vec<String> = self.below(path).cloned().collect();
        for path in doomed.iter().map(String::as_str).chain([path]) {
            self.0.remove(path);
        }
        Ok(())
    }

    pub fn set_permissions(
        &mut self,
        domain: DomainId,
        path: &str,
        permissions: Vec<Permission>,
    ) -> Result<()> {
        let node = self.node(domain, path)?;
        let new_owner = permissions.first().ok_or("EINVAL")?.domain;
        // Only dom0 can give a node away.
        if domain != 0 && (node.owner() != domain || new_owner != domain) {
            return Err("EACCES");
        }
        self.0.insert(path.to_owned(), Arc::new(Node { value: node.value.clone(), permissions }));
        Ok(())
    }

    /// The node at `path`, or else its closest ancestor.
    fn nearest<'p>(&self, mut path: &'p str) -> (&'p str, &Node) {
        loop {
            match self.0.get(path) {
                Some(node) => return (path, node),
                None => path = path.rsplit_once('/').unwrap_or_default().0,
            }
        }
    }

    fn below(&self, path: &str) -> impl Iterator<Item = &String> + use<'_> {
        // '0' is the character after '/'.
        self.0.range(format!("{path}/")..format!("{path}0")).map(|(path, _)| path)
    }
}

//! The machine under examination.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use dormer_config::{Config, InputCode};
use dormer_ipc::Graphics;
use dormer_xen::{DomainId, Obstacle, Store};

pub struct Host<'a> {
    /// Where `dev`, `proc`, `run` and `sys` are.
    pub root: &'a Path,
    /// The runtime folder of the Dormer in use, below `root`.
    pub runtime_directory: &'a Path,
    pub probe: &'a dyn Probe,
    /// The name of the user who asks, for the fixes.
    pub user: &'a str,
    pub session: Session,
    pub is_x86: bool,
    /// The kernel's, in bytes.
    pub page_size: usize,
}

/// Where the user is logged in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Session {
    Desktop,
    /// A text console, with a seat from logind.
    Console,
    /// Over the network, or not at all.
    Other,
}

/// What no file tells.
pub trait Probe {
    fn open_store(&self) -> io::Result<Store>;

    /// Why Xen would not let this domain serve the guest.
    fn policy_obstacle(&self, guest: DomainId) -> Option<Obstacle>;

    /// Whether this user may read and write it.
    fn may_use(&self, node: &Path) -> bool;

    fn has_dmabuf(&self, gntdev: &Path) -> bool;

    fn has_egl(&self) -> bool;

    /// Starts the renderer that `dormer run` would, and runs its pixel checks. Each card that GL
    /// does not run on is one of the `monitors`. The error says why the renderer does not start.
    fn check_graphics(&self, config: &Config) -> Result<Graphics, String>;

    /// The error says why it cannot capture.
    fn try_camera(&self, node: &Path) -> Result<(), String>;

    /// The error says why the evdev node cannot report this key or switch.
    fn try_switch(&self, node: &Path, code: InputCode) -> Result<(), String>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Missing,
    Denied,
    Granted,
}

impl Host<'_> {
    pub(crate) fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.join(path.as_ref().strip_prefix("/").unwrap_or(path.as_ref()))
    }

    pub(crate) fn access(&self, path: impl AsRef<Path>) -> Access {
        match self.path(path) {
            path if !path.exists() => Access::Missing,
            path if self.probe.may_use(&path) => Access::Granted,
            _ => Access::Denied,
        }
    }

    pub(crate) fn owner(&self, path: &Path) -> Option<u32> {
        Some(self.path(path).metadata().ok()?.uid())
    }

    pub(crate) fn read(&self, path: &str) -> Option<String> {
        let bytes = fs::read(self.path(path)).ok()?;
        Some(String::from_utf8_lossy(&bytes).trim().to_owned())
    }

    /// The names in a folder that start with `prefix`, in order.
    pub(crate) fn list(&self, folder: &str, prefix: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten().flatten();
        let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
        let mut names: Vec<_> = names.filter(|name| name.starts_with(prefix)).collect();
        names.sort();
        names
    }

    pub(crate) fn xen_version(&self) -> Option<(u32, u32)> {
        let part = |name| self.read(&format!("/sys/hypervisor/version/{name}"))?.parse().ok();
        part("major").zip(part("minor"))
    }

    pub(crate) fn is_pv(&self) -> bool {
        self.read("/sys/hypervisor/guest_type").as_deref() == Some("PV")
    }

    /// The fix that gives the user a group's rights.
    pub(crate) fn join(&self, group: &str) -> String {
        format!("usermod -aG {group} {}, and log in again", self.user)
    }
}

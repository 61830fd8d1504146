//! A DRM node, for the calls that need no seat.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use dormer_xen::{Access, Mapping, PAGE_SIZE};
use smithay::reexports::drm::control::Device as _;
use smithay::reexports::drm::{self, Device as _, buffer};
use smithay::utils::DeviceFd;

#[derive(Clone)]
pub struct Node {
    pub path: PathBuf,
    pub fd: DeviceFd,
}

impl AsFd for Node {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl drm::Device for Node {}
impl drm::control::Device for Node {}

impl Node {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::options().read(true).write(true).open(path);
        let file = file.with_context(|| format!("cannot open {}", path.display()))?;
        let node = Self { path: path.to_owned(), fd: OwnedFd::from(file).into() };
        // The first to open a card becomes its master, which would lock a compositor out.
        let _ = node.release_master_lock();
        Ok(node)
    }

    /// The nodes in `/dev/dri` whose names start with `kind`, in order.
    pub fn paths(kind: &str) -> Vec<PathBuf> {
        let entries = std::fs::read_dir("/dev/dri").into_iter().flatten().flatten();
        let entries = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(kind));
        let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
        paths.sort();
        paths
    }

    /// Whether the device has a display controller, and is not only a GPU.
    pub fn has_kms(&self) -> bool {
        !self.resource_handles().is_err_and(|error| error.kind() == io::ErrorKind::Unsupported)
    }

    /// Maps a buffer through MAP_DUMB.
    pub fn map(&self, handle: buffer::Handle, len: usize) -> io::Result<Mapping> {
        let offset = drm_ffi::mode::dumbbuffer::map(self.as_fd(), handle.into(), 0, 0)?.offset;
        Mapping::new(self.as_fd(), offset, len, Access::ReadWrite)
    }

    /// Maps a dma-buf in the way that software GL would. It closes the buffer's handle, so GL must
    /// not share this descriptor.
    pub fn try_to_map(&self, dmabuf: BorrowedFd) -> io::Result<()> {
        let handle = self.prime_fd_to_buffer(dmabuf)?;
        let mapped = self.map(handle, PAGE_SIZE).map(drop);
        self.close_buffer(handle).and(mapped)
    }
}

//! What one Dormer process leaves for the next: checkpoints, descriptors and a log of crashes.
//!
//! Each [`Checkpoint`] and [`StoredFd`] is removed when it is dropped. So a process that shuts down
//! leaves nothing, and one that is killed or replaced leaves everything, with no step to save it.

mod checkpoint;
mod crashes;
mod descriptors;

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use crate::checkpoint::{Checkpoint, Unusable};
pub use crate::crashes::Crashes;
pub use crate::descriptors::{DescriptorStore, StoredFd};

const BOOT_ID: &str = "/proc/sys/kernel/random/boot_id";
const CHECKPOINT_SUFFIX: &str = ".checkpoint";
const UNFINISHED_EXTENSION: &str = "new";
const CRASH_LOG: &str = "crashes";

/// Where state is kept. The default writes no checkpoints.
#[derive(Clone, Default)]
pub struct Persistence {
    folder: Option<Arc<Folder>>,
    pub descriptors: DescriptorStore,
    pub crashes: Crashes,
}

struct Folder {
    path: PathBuf,
    boot_id: [u8; 36],
}

impl Persistence {
    pub fn new(descriptors: DescriptorStore) -> Self {
        Self { descriptors, ..Self::default() }
    }

    pub fn folder(&self) -> Option<&Path> {
        self.folder.as_ref().map(|folder| folder.path.as_path())
    }

    /// Keeps checkpoints in this folder, which is created if need be. No other user may have
    /// access to it, and no other running process may use it.
    pub fn open_folder(&mut self, path: &Path) -> io::Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        let found = fs::symlink_metadata(path)?;
        if found.uid() != rustix::process::geteuid().as_raw() || found.mode() & 0o077 != 0 {
            return Err(io::Error::other("other users have access to it; remove it"));
        }
        let boot_id = fs::read(BOOT_ID)?.first_chunk().copied();
        let boot_id = boot_id.ok_or_else(|| io::Error::other("the kernel gives no boot id"))?;
        // A process that was killed while it made a checkpoint's file has left that behind.
        let files = fs::read_dir(path)?.flatten().map(|file| file.path());
        let unfinished =
            files.filter(|file| file.extension().is_some_and(|it| it == UNFINISHED_EXTENSION));
        unfinished.for_each(|file| _ = fs::remove_file(file));
        self.crashes = Crashes::read(&path.join(CRASH_LOG));
        self.folder = Some(Arc::new(Folder { path: path.to_owned(), boot_id }));
        Ok(())
    }

    /// Has a crash of this process noted for the next.
    pub fn log_crashes(&self) -> io::Result<()> {
        self.folder.iter().try_for_each(|it| self.crashes.start_log(&it.path.join(CRASH_LOG)))
    }

    /// Takes charge of the checkpoint with this name, which need not exist yet.
    pub fn checkpoint(&self, name: &str) -> Checkpoint {
        let place = |it: &Folder| (it.path.join(format!("{name}{CHECKPOINT_SUFFIX}")), it.boot_id);
        Checkpoint::new(self.folder.as_deref().map(place))
    }

    /// The names of the checkpoints that exist and start with `prefix`.
    pub fn checkpoint_names(&self, prefix: &str) -> impl Iterator<Item = String> {
        let files = self.folder.iter().flat_map(|it| fs::read_dir(&it.path)).flatten().flatten();
        let names = files.filter_map(|file| {
            Some(file.file_name().to_str()?.strip_suffix(CHECKPOINT_SUFFIX)?.to_owned())
        });
        names.filter(move |name| name.starts_with(prefix))
    }

    /// Takes what the last process left under the names that start with `prefix`.
    pub fn inherit(&self, prefix: &str) -> Inherited {
        let names = self.checkpoint_names(prefix);
        Inherited {
            checkpoints: names.map(|name| (name.clone(), self.checkpoint(&name))).collect(),
            descriptors: self.descriptors.take_inherited(prefix),
        }
    }
}

/// What the last process left, by name. Whatever is dropped with this is gone for good.
#[derive(Default)]
pub struct Inherited {
    pub checkpoints: BTreeMap<String, Checkpoint>,
    pub descriptors: BTreeMap<String, StoredFd>,
}

impl Inherited {
    /// Takes out the entries whose names start with `prefix`.
    pub fn split_off(&mut self, prefix: &str) -> Self {
        Self {
            checkpoints: split_off(&mut self.checkpoints, prefix),
            descriptors: split_off(&mut self.descriptors, prefix),
        }
    }
}

fn split_off<T>(entries: &mut BTreeMap<String, T>, prefix: &str) -> BTreeMap<String, T> {
    entries.extract_if(.., |name, _| name.starts_with(prefix)).collect()
}

//! Finds servers' sockets, in a directory that may itself come and go.

use std::io::ErrorKind::{NotADirectory, NotFound};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{self, Path, PathBuf};
use std::{fs, io};

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};

/// Its descriptor is readable when [`Self::scan`] may find that a socket has come or gone.
pub struct SocketFolder {
    directory: PathBuf,
    inotify: OwnedFd,
    watches: Vec<i32>,
}

impl SocketFolder {
    pub fn new(directory: &Path) -> io::Result<Self> {
        let inotify = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
        Ok(Self { directory: path::absolute(directory)?, inotify, watches: Vec::new() })
    }

    /// Lists each `NAME.sock`, by its name. An error says nothing about the sockets, so the caller
    /// has to keep those that it knows and try again later.
    pub fn scan(&mut self) -> io::Result<Vec<(String, PathBuf)>> {
        let _ = rustix::io::read(&self.inotify, &mut [0; 4096]);
        // A folder further down may be made before its parent's watch is in place.
        while self.watch() {}
        let entries = match fs::read_dir(&self.directory).and_then(Iterator::collect) {
            Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Vec::new(),
            entries => entries?,
        };
        let named = |entry: fs::DirEntry| {
            let name = entry.file_name().to_str()?.strip_suffix(".sock")?.to_owned();
            (!name.is_empty()).then(|| (name, entry.path()))
        };
        Ok(entries.into_iter().filter_map(named).collect())
    }

    /// Watches the two innermost folders of the path that exist, and says whether they are new.
    /// The outer one is what shows the inner one being replaced.
    fn watch(&mut self) -> bool {
        let comings = WatchFlags::CREATE | WatchFlags::MOVED_TO;
        let events =
            comings | WatchFlags::DELETE | WatchFlags::MOVED_FROM | WatchFlags::DELETE_SELF;
        let add = |folder| inotify::add_watch(&self.inotify, folder, events).ok();
        let watches: Vec<_> = self.directory.ancestors().filter_map(add).take(2).collect();
        for &old in self.watches.iter().filter(|old| !watches.contains(old)) {
            let _ = inotify::remove_watch(&self.inotify, old);
        }
        std::mem::replace(&mut self.watches, watches) != self.watches
    }
}

impl AsFd for SocketFolder {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.inotify.as_fd()
    }
}

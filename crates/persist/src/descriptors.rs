//! Named descriptors that pass to the next process, through systemd's descriptor store or `exec`.

#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::{self, Command};
use std::sync::{Arc, Mutex};
use std::{env, io};

use dormer_base::lock;
use rustix::io::{FdFlags, fcntl_setfd};
use sd_notify::NotifyState;

/// Lists the descriptors that stay open across `exec`, as in `PID NAME=FD NAME=FD`. The `1` is the
/// format's version. systemd's own variables would need the descriptors renumbered from 3.
const EXEC_VARIABLE: &str = "DORMER_DESCRIPTORS_1";
const SYSTEMD_VARIABLES: [&str; 3] = ["LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES"];

/// Their names pass in one environment variable, which Linux limits to 128 KiB. The unit has the
/// same number.
const STORED_MAX: usize = 2048;

#[derive(Clone, Default)]
pub struct DescriptorStore(Arc<Mutex<Contents>>);

#[derive(Default)]
struct Contents {
    all: BTreeMap<String, Arc<OwnedFd>>,
    /// Those that the last process left, and that nobody has taken yet.
    inherited: BTreeMap<String, Arc<OwnedFd>>,
}

/// A descriptor in the store. Dropping this takes it out.
pub struct StoredFd {
    name: String,
    fd: Arc<OwnedFd>,
    store: DescriptorStore,
}

impl DescriptorStore {
    /// Takes the descriptors that systemd or the last program has passed to this process.
    ///
    /// # Safety
    /// Call it once, before the process has opened a descriptor of its own.
    pub unsafe fn from_environment() -> Self {
        let from_systemd = sd_notify::listen_fds_with_names().into_iter().flatten();
        let listed = env::var(EXEC_VARIABLE).unwrap_or_default();
        let passed: BTreeMap<_, _> = from_systemd.chain(parse(&listed, process::id())).collect();
        let adopt = |(fd, name): (RawFd, String)| {
            // SAFETY: this touches no memory, and fails on a number that is not open.
            let is_open =
                fd > 2 && unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) } == 0;
            // SAFETY: it is open, it is listed once, and by the caller's promise it has no owner.
            is_open.then(|| (name, Arc::new(unsafe { OwnedFd::from_raw_fd(fd) })))
        };
        let all: BTreeMap<_, _> = passed.into_iter().filter_map(adopt).collect();
        Self(Arc::new(Mutex::new(Contents { inherited: all.clone(), all })))
    }

    /// Adds a descriptor. Its name must be new, and have no space, `=` or `:`.
    ///
    /// If the store is full, or systemd does not take it, the next process finds it missing.
    pub fn store(&self, name: String, fd: OwnedFd) -> StoredFd {
        // Held while systemd is told, so that `exec` cannot come between the two records.
        let (mut contents, fd) = (lock(&self.0), Arc::new(fd));
        if contents.all.len() < STORED_MAX {
            // systemd would otherwise close a descriptor that reports an error.
            let state =
                [NotifyState::FdStore, NotifyState::FdName(&name), NotifyState::Custom("FDPOLL=0")];
            let _ = sd_notify::notify_with_fds(&state, &[fd.as_fd()]);
            contents.all.insert(name.clone(), fd.clone());
        }
        StoredFd { name, fd, store: self.clone() }
    }

    /// Takes the inherited descriptors whose names start with `prefix`.
    pub fn take_inherited(&self, prefix: &str) -> BTreeMap<String, StoredFd> {
        let taken = crate::split_off(&mut lock(&self.0).inherited, prefix).into_iter();
        taken.map(|(name, fd)| (name.clone(), StoredFd { name, fd, store: self.clone() })).collect()
    }

    /// Replaces this program, and passes it every descriptor. It returns only if that fails.
    pub fn exec(&self, command: &mut Command) -> io::Error {
        // Held to the end, so that no other thread adds or closes one meanwhile.
        let contents = lock(&self.0);
        let set_flags = |flags| contents.all.values().for_each(|fd| _ = fcntl_setfd(fd, flags));
        let list = contents.all.iter().map(|(name, fd)| format!(" {name}={}", fd.as_raw_fd()));
        command.env(EXEC_VARIABLE, process::id().to_string() + &list.collect::<String>());
        SYSTEMD_VARIABLES.iter().for_each(|name| _ = command.env_remove(name));
        set_flags(FdFlags::empty());
        let error = command.exec();
        set_flags(FdFlags::CLOEXEC);
        error
    }
}

/// Reads [`EXEC_VARIABLE`]. A child process sees the variable too, and must ignore it.
fn parse(list: &str, own_pid: u32) -> Vec<(RawFd, String)> {
    let mut words = list.split(' ');
    if words.next() != Some(&own_pid.to_string()) {
        return Vec::new();
    }
    let entries = words.filter_map(|word| word.split_once('='));
    entries.filter_map(|(name, fd)| Some((fd.parse().ok()?, name.to_owned()))).collect()
}

impl AsFd for StoredFd {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl Drop for StoredFd {
    fn drop(&mut self) {
        let mut contents = lock(&self.store.0);
        contents.all.remove(&self.name);
        let _ = sd_notify::notify(&[NotifyState::FdStoreRemove, NotifyState::FdName(&self.name)]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_format_of_the_list_is_read_by_its_own_process_alone() {
        let list = "712 dom3.chunk.9.grants=14 kms.5=6";
        assert_eq!(EXEC_VARIABLE, "DORMER_DESCRIPTORS_1");
        assert_eq!(parse(list, 712), [(14, "dom3.chunk.9.grants".into()), (6, "kms.5".into())]);
        assert_eq!(parse(list, 71), []);
    }
}

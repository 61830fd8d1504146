//! The namespaces in which `dormer launch` runs its program.
//!
//! Mounts cover the paths that the program must not reach. It runs in a user namespace below the
//! one that owns those mounts, so it cannot undo them, and cannot look past them through the `/proc`
//! entry of a process outside.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, ptr};

use anyhow::{Context, Result, bail, ensure};
use nix::libc;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::net::sockopt::socket_peercred;
use rustix::process::{
    Resource, Rlimit, getegid, geteuid, getrlimit, setrlimit, test_kill_process,
};

const NO_NAMESPACES: &str = "this process may not make namespaces; allow user namespaces with \
    the sysctls user.max_user_namespaces and kernel.unprivileged_userns_clone, and run it outside \
    Dormer's service";
/// Only a process outside a user namespace can give it more than one user.
const WRITE_MAPS: &str =
    r#"read -r _ && printf %s "$1" >/proc/$PPID/uid_map && printf %s "$2" >/proc/$PPID/gid_map"#;
const LANDLOCK_SCOPE_ABSTRACT_UNIX_SOCKET: u64 = 1;
const NONE: Option<&str> = None;

/// Hides those of the paths that exist from this process and its children, except for `socket`.
/// The process must have one thread.
pub fn enter(hidden: &[PathBuf], socket: &Path) -> Result<()> {
    let hidden: BTreeSet<_> = hidden.iter().flat_map(fs::canonicalize).collect();
    let socket = fs::canonicalize(socket)?;
    let working_folder = env::current_dir().context("cannot find the working folder")?;
    if let Some(folder) = hidden.iter().find(|folder| working_folder.starts_with(folder)) {
        bail!("it must not see {}; start it in another folder", folder.display());
    }

    enter_user_namespace().context(NO_NAMESPACES)?;
    unshare(CloneFlags::CLONE_NEWNS).context(NO_NAMESPACES)?;
    let source = rustix::fs::open(&socket, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?;
    // A folder sorts before its contents, which are gone once it is covered.
    for path in hidden.iter().filter(|path| path.exists()) {
        cover(path, &socket, &source).with_context(|| format!("cannot hide {}", path.display()))?;
    }
    close_abstract_sockets().context("cannot close the abstract sockets to it")?;
    setrlimit(Resource::Locks, Rlimit { current: Some(0), maximum: Some(0) })?;
    enter_user_namespace().context(NO_NAMESPACES)
}

/// Whether a client comes from [`enter`]. Removing a socket removes the mount that covers it, so a
/// program that outlives one Dormer can see the sockets of the next.
///
/// The mark is a hard limit of 0 file locks. Linux does not enforce that limit, every child inherits
/// it, and nothing in a user namespace can raise it.
pub fn is_launched(client: &UnixStream) -> bool {
    // A Dormer that has the mark itself passes it on to all of its programs.
    if getrlimit(Resource::Locks).maximum == Some(0) {
        return false;
    }
    let Ok(peer) = socket_peercred(client) else { return false };
    let limits = fs::read_to_string(format!("/proc/{}/limits", peer.pid)).unwrap_or_default();
    match limits.lines().find_map(|line| line.strip_prefix("Max file locks")) {
        Some(values) => values.split_whitespace().nth(1) == Some("0"),
        // A process can connect, and leave the connection to its child by ending. That matters only
        // where a program has been launched.
        None => {
            test_kill_process(peer.pid) == Err(Errno::SRCH)
                && dormer_ipc::runtime_directory().join("windows").exists()
        }
    }
}

/// Covers a file, or a folder with one that has nothing but the way to `socket`.
fn cover(path: &Path, socket: &Path, source: &OwnedFd) -> Result<()> {
    if !path.is_dir() {
        return Ok(mount(Some("/dev/null"), path, NONE, MsFlags::MS_BIND, NONE)?);
    }
    mount(Some("tmpfs"), path, Some("tmpfs"), MsFlags::empty(), Some("mode=755"))?;
    if let Some(folder) = socket.parent().filter(|folder| folder.starts_with(path)) {
        fs::create_dir_all(folder)?;
        File::create(socket)?;
        let source = format!("/proc/self/fd/{}", source.as_raw_fd());
        mount(Some(source.as_str()), socket, NONE, MsFlags::MS_BIND, NONE)?;
    }
    // Or a socket that QEMU makes there would go nowhere, without an error.
    Ok(mount(NONE, path, NONE, MsFlags::MS_REMOUNT | MsFlags::MS_RDONLY, NONE)?)
}

/// Enters a new user namespace as the same user. Root keeps every user, and so its access to files.
fn enter_user_namespace() -> Result<()> {
    let is_root = geteuid().is_root();
    let map = |file: &str, own: u32| -> Result<String> {
        if !is_root {
            return Ok(format!("{own} {own} 1\n"));
        }
        let unchanged = |range: &str| {
            let mut numbers = range.split_whitespace();
            let (first, count) = (numbers.next()?, numbers.nth(1)?);
            Some(format!("{first} {first} {count}\n"))
        };
        Ok(fs::read_to_string(file)?.lines().filter_map(unchanged).collect())
    };
    let mut writer = Command::new("/bin/sh")
        .args(["-c", WRITE_MAPS, "dormer"])
        .arg(map("/proc/self/uid_map", geteuid().as_raw())?)
        .arg(map("/proc/self/gid_map", getegid().as_raw())?)
        .stdin(Stdio::piped())
        .spawn()?;
    unshare(CloneFlags::CLONE_NEWUSER)?;
    if !is_root {
        fs::write("/proc/self/setgroups", "deny")?;
    }
    if let Some(mut go_ahead) = writer.stdin.take() {
        writeln!(go_ahead)?;
    }
    ensure!(writer.wait()?.success(), "cannot map its users");
    Ok(())
}

/// No mount hides an abstract socket, such as that of the X server that Dormer is a window on.
/// Landlock does, from Linux 6.12 on.
#[allow(unsafe_code)]
fn close_abstract_sockets() -> io::Result<()> {
    #[repr(C)]
    struct Ruleset {
        handled_access_fs: u64,
        handled_access_net: u64,
        scoped: u64,
    }
    let scoped = LANDLOCK_SCOPE_ABSTRACT_UNIX_SOCKET;
    let ruleset = Ruleset { handled_access_fs: 0, handled_access_net: 0, scoped };
    let (address, len) = (ptr::from_ref(&ruleset), size_of::<Ruleset>());
    // SAFETY: the kernel only reads `len` bytes at `address`.
    let descriptor = unsafe { libc::syscall(libc::SYS_landlock_create_ruleset, address, len, 0) };
    if descriptor < 0 {
        return Ok(());
    }
    // SAFETY: the call has just made this descriptor.
    let ruleset = unsafe { OwnedFd::from_raw_fd(descriptor as i32) };
    // SAFETY: the call takes no pointer.
    match unsafe { libc::syscall(libc::SYS_landlock_restrict_self, ruleset.as_raw_fd(), 0) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

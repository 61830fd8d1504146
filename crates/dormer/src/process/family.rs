//! Another process's parent and group, and our own children.

use std::fs;

use rustix::process::{Pid, getpid};

/// The children of the main thread, oldest first. After `exec` those are all of them.
pub fn children() -> Vec<Pid> {
    let list = fs::read_to_string(format!("/proc/self/task/{}/children", getpid()));
    let pid = |word: &str| Pid::from_raw(word.parse().ok()?);
    list.unwrap_or_default().split_whitespace().filter_map(pid).collect()
}

pub fn parent_of(process: &Pid) -> Option<Pid> {
    relative_of(*process, "PPid:")
}

/// Not `getpgid`, whose wrapper cannot take the group 0 that init may be in.
pub fn group_of(process: Pid) -> Option<Pid> {
    relative_of(process, "NSpgid:")
}

fn relative_of(process: Pid, field: &str) -> Option<Pid> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let ids = status.lines().find_map(|line| line.strip_prefix(field))?;
    Pid::from_raw(ids.split_whitespace().next()?.parse().ok()?)
}

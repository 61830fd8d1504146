//! Which descriptors the compositor can safely be given.

use std::io;
use std::os::fd::BorrowedFd;

use rustix::fs::{FileType, fstat, fstatfs};

use crate::Fault;

/// Refuses a descriptor that could make the compositor wait for another process, when it reads its
/// pages or closes it.
pub fn check(descriptor: BorrowedFd) -> Result<(), Fault> {
    let system = fstatfs(descriptor).map_err(io::Error::from)?.f_type;
    let is_socket =
        || fstat(descriptor).is_ok_and(|it| FileType::from_raw_mode(it.st_mode).is_socket());
    match [libc::FUSE_SUPER_MAGIC, libc::NFS_SUPER_MAGIC].contains(&system) || is_socket() {
        true => Err(Fault::BlockingDescriptor),
        false => Ok(()),
    }
}

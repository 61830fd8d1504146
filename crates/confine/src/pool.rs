//! The memory of a `wl_shm_pool`.
//!
//! A pool's size says little: foot's are 512 MiB and nearly all holes. But reading a hole fills it,
//! so a client could have the compositor fill a pool for it. A pool costs what its file really holds.

use std::fs::File;
use std::os::fd::BorrowedFd;
use std::os::unix::fs::MetadataExt;

use crate::account::{Account, Charge, Resource};
use crate::{Fault, descriptors};

const BLOCK_LEN: u64 = 512;

pub struct Pool {
    file: File,
    pub size: u32,
    charge: Option<Charge>,
}

impl Pool {
    pub fn new(file: BorrowedFd, size: u32) -> Result<Self, Fault> {
        descriptors::check(file)?;
        Ok(Self { file: file.try_clone_to_owned()?.into(), size, charge: None })
    }

    /// Only buffers are read, and those have a charge of their own. So it is enough to measure
    /// whenever one comes or goes.
    pub fn measure(&mut self, account: &Account) -> Result<(), Fault> {
        let bytes = (self.file.metadata()?.blocks() * BLOCK_LEN).min(self.size.into());
        self.charge = None;
        self.charge = Some(account.charge(Resource::PoolBytes, bytes)?);
        Ok(())
    }
}

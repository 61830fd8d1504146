//! A value in a mapped file, which can be replaced atomically with no system call.
//!
//! The file has a header and two slots. A write fills the slot that is not current, and then points
//! the header at it with one store. Nothing is synced: the page cache outlives the process, and a
//! checkpoint is of no use after a reboot.

use std::fs::{self, File};
use std::io;
use std::mem::{self, offset_of};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use dormer_base::{Access, Mapping};
use rustix::fs::{FallocateFlags, fallocate};
use serde::Serialize;
use serde::de::DeserializeOwned;
use vm_memory::Bytes;
use zerocopy::{FromBytes, Immutable, IntoBytes};

const MAGIC: [u8; 8] = *b"DormerCP";
/// Covers this layout and every type that is written in it. Postcard does not describe its data, so
/// any change to one of those types needs a new version, and a way to read the old one.
const VERSION: u32 = 1;
const FILE_SIZE_MIN: usize = 4096;
const FIRST_SLOT: usize = size_of::<Header>();

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    boot_id: [u8; 36],
    /// The offset of the current slot.
    current: u32,
}

/// The start of a slot. The value follows it.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Slot {
    length: u32,
    crc32: u32,
}

/// Why a checkpoint is not believed.
#[derive(Debug, thiserror::Error)]
pub enum Unusable {
    #[error("its checkpoint cannot be read: {0}")]
    Unreadable(#[from] io::Error),
    #[error("its checkpoint is damaged")]
    Damaged,
    #[error("its checkpoint has format {0}, and this Dormer reads format {VERSION}")]
    Version(u32),
    #[error("its checkpoint is from another boot")]
    OtherBoot,
}

/// Dropping this removes the file.
pub struct Checkpoint {
    /// The file's path and this boot's id. `None` if nothing is kept.
    place: Option<(PathBuf, [u8; 36])>,
    /// The mapped file and the offset of its current slot, from the first write on.
    file: Option<(Mapping, usize)>,
    /// Kept so that a write need not allocate.
    encoded: Vec<u8>,
}

impl Checkpoint {
    pub(crate) fn new(place: Option<(PathBuf, [u8; 36])>) -> Self {
        Self { place, file: None, encoded: Vec::new() }
    }

    /// Reads the value that was written last, by this process or an earlier one.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T, Unusable> {
        let (path, boot_id) =
            self.place.as_ref().ok_or(io::Error::from(io::ErrorKind::NotFound))?;
        let file = fs::read(path)?;
        let header = Header::read_from_prefix(&file).ok().filter(|(it, _)| it.magic == MAGIC);
        let (header, _) = header.ok_or(Unusable::Damaged)?;
        if header.version != VERSION {
            return Err(Unusable::Version(header.version));
        } else if header.boot_id != *boot_id {
            return Err(Unusable::OtherBoot);
        }
        // The other slot is never a fallback, as it holds a state that has passed.
        let decode = || {
            let (slot, rest) = Slot::read_from_prefix(file.get(header.current as usize..)?).ok()?;
            let value = rest.get(..slot.length as usize)?;
            postcard::from_bytes(value).ok().filter(|_| crc32fast::hash(value) == slot.crc32)
        };
        decode().ok_or(Unusable::Damaged)
    }

    /// Replaces the value. `value` is not called if nothing is kept.
    ///
    /// After an error the checkpoint is removed, as it would be stale, and later writes do nothing.
    pub fn write<T: Serialize>(&mut self, value: impl FnOnce() -> T) -> io::Result<()> {
        self.try_write(value).inspect_err(|_| self.remove())
    }

    fn try_write<T: Serialize>(&mut self, value: impl FnOnce() -> T) -> io::Result<()> {
        let Some((path, boot_id)) = &self.place else { return Ok(()) };
        self.encoded.clear();
        self.encoded = postcard::to_extend(&value(), mem::take(&mut self.encoded))
            .map_err(io::Error::other)?;
        let needed = size_of::<Slot>() + self.encoded.len();
        match self.file.as_mut().filter(|(file, _)| slot_size(file) >= needed) {
            Some((file, current)) => {
                *current = FIRST_SLOT + if *current == FIRST_SLOT { slot_size(file) } else { 0 };
                fill_slot(file, *current, &self.encoded)
            }
            None => {
                let file = replace_file(path, *boot_id, &self.encoded, needed)?;
                self.file = Some((file, FIRST_SLOT));
                Ok(())
            }
        }
    }

    fn remove(&mut self) {
        // This invalidates it even if the file cannot be removed.
        if let Some((file, _)) = self.file.take() {
            file.bytes().copy_from(&[0u8; MAGIC.len()]);
        }
        if let Some((path, _)) = self.place.take() {
            let _ = fs::remove_file(path.with_extension(crate::UNFINISHED_EXTENSION));
            let _ = fs::remove_file(path);
        }
    }
}

impl Drop for Checkpoint {
    fn drop(&mut self) {
        self.remove();
    }
}

fn slot_size(file: &Mapping) -> usize {
    (file.bytes().len() - FIRST_SLOT) / 2
}

/// Writes a value into the slot at `offset`, and then makes that slot the current one.
fn fill_slot(file: &Mapping, offset: usize, value: &[u8]) -> io::Result<()> {
    let (bytes, slot) =
        (file.bytes(), Slot { length: value.len() as u32, crc32: crc32fast::hash(value) });
    (bytes.write_slice(slot.as_bytes(), offset))
        .and_then(|()| bytes.write_slice(value, offset + size_of::<Slot>()))
        .and_then(|()| bytes.store(offset as u32, offset_of!(Header, current), Ordering::Release))
        .map_err(io::Error::other)
}

/// Makes a file with slots of at least `slot_size`, and renames it over the old one once it has `value`.
fn replace_file(
    path: &Path,
    boot_id: [u8; 36],
    value: &[u8],
    slot_size: usize,
) -> io::Result<Mapping> {
    let size = (FIRST_SLOT + 2 * slot_size).next_power_of_two().max(FILE_SIZE_MIN);
    let new = path.with_extension(crate::UNFINISHED_EXTENSION);
    let mut options = File::options();
    let file = options.read(true).write(true).create(true).truncate(true).mode(0o600).open(&new)?;
    // On a full file system, a write to a hole in the mapping would raise SIGBUS.
    fallocate(&file, FallocateFlags::empty(), 0, size as u64)?;
    let file = Mapping::new(file.as_fd(), 0, size, Access::ReadWrite)?;
    let header = Header { magic: MAGIC, version: VERSION, boot_id, current: 0 };
    file.bytes().copy_from(header.as_bytes());
    fill_slot(&file, FIRST_SLOT, value)?;
    fs::rename(new, path)?;
    Ok(file)
}

//! The folder in which the compositor finds each guest's socket, and the record of the guest's name.
//!
//! A guest may take over its server. So the name is recorded before the guest runs, in a file that
//! the server's sandbox keeps out of its reach.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// The first line of a record. The rest is the name.
const RECORD_HEADER: &str = "dormer-vbva-name 1\n";

pub fn socket_path(directory: &Path, domain: u16) -> PathBuf {
    directory.join(format!("{domain}.sock"))
}

fn record_path(directory: &Path, domain: u16) -> PathBuf {
    directory.join(format!("{domain}.name"))
}

/// Whether a user may speak for guests: root, and the `user` who runs the compositor.
pub fn is_trusted(other: u32, user: u32) -> bool {
    other == 0 || other == user
}

/// Checks that only root and the compositor's `user` can put sockets in the folder, or rename them.
pub fn check(directory: &Path, user: u32) -> io::Result<()> {
    let found = fs::symlink_metadata(directory)?;
    if found.is_dir() && is_trusted(found.uid(), user) && found.mode() & 0o002 == 0 {
        return Ok(());
    }
    let folder = directory.display();
    Err(io::Error::other(format!("{folder} is a link, or other users can write to it; remove it")))
}

pub fn record_name(directory: &Path, domain: u16, name: &str) -> io::Result<File> {
    let path = record_path(directory, domain);
    // A new file, so that root follows no link that was left there.
    let _ = fs::remove_file(&path);
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
    write!(file, "{RECORD_HEADER}{name}")?;
    Ok(file)
}

pub fn recorded_name(directory: &Path, domain: u16) -> Option<String> {
    let record = fs::read_to_string(record_path(directory, domain)).ok()?;
    record.strip_prefix(RECORD_HEADER).map(str::to_owned)
}

/// Removes the files of a guest that has gone.
pub fn remove(directory: &Path, domain: u16) {
    for path in [socket_path(directory, domain), record_path(directory, domain)] {
        let _ = fs::remove_file(path);
    }
}

#[cfg(test)]
mod tests {
    use std::fs::Permissions;
    use std::os::unix::fs::{PermissionsExt, symlink};

    use super::*;

    #[test]
    fn a_record_keeps_its_first_format() {
        let folder = tempfile::tempdir().unwrap();
        record_name(folder.path(), 7, "web").unwrap();
        assert_eq!(fs::read(folder.path().join("7.name")).unwrap(), b"dormer-vbva-name 1\nweb");
        assert_eq!(recorded_name(folder.path(), 7).as_deref(), Some("web"));
    }

    #[test]
    fn no_server_listens_in_a_folder_that_is_a_link_or_open_to_all() {
        let root = tempfile::tempdir().unwrap();
        let [folder, link] = ["folder", "link"].map(|name| root.path().join(name));
        let refusal = |path| crate::server::listen(path, 7, "web").unwrap_err().to_string();
        crate::server::listen(&folder, 7, "web").unwrap();
        symlink(&folder, &link).unwrap();
        assert!(refusal(&link).contains("is a link"));
        fs::set_permissions(&folder, Permissions::from_mode(0o777)).unwrap();
        assert!(refusal(&folder).contains("other users can write to it"));
    }
}

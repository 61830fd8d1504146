//! A copy of the last config that worked, to start from when the file has since been spoilt.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{self, Path, PathBuf};
use std::{env, thread};

/// systemd sets this to the service's own folder under `/var/lib`.
pub const STATE_VARIABLE: &str = "STATE_DIRECTORY";
const FILE_NAME: &str = "last-good-config.toml";

pub struct LastGood {
    file: PathBuf,
    /// Whether it outlives a shutdown, as the service's does. Otherwise it serves only a restart, so
    /// that `dormer run` at a prompt still stops at a bad file.
    is_lasting: bool,
}

impl LastGood {
    /// `None` if there is no folder for it.
    pub fn open(runtime_folder: Option<&Path>) -> Option<Self> {
        let lasting = env::var_os(STATE_VARIABLE).and_then(|it| env::split_paths(&it).next());
        let lasting = lasting.filter(|folder| folder.is_absolute());
        let file = lasting.as_deref().or(runtime_folder)?.join(FILE_NAME);
        Some(Self { file, is_lasting: lasting.is_some() })
    }

    /// Returns the text that the config at this path had, if that is the one that was kept.
    pub fn read(&self, config: &Path) -> Option<String> {
        let read =
            |file| Some(fs::read_to_string(file).ok()?.strip_suffix(&trailer(config))?.to_owned());
        read(&self.unsynced()).or_else(|| read(&self.file))
    }

    pub fn write(&self, config: &Path, text: &str) {
        if self.read(config).as_deref() != Some(text)
            && let Err(error) = self.replace(&(text.to_owned() + &trailer(config)))
        {
            tracing::warn!("cannot keep a copy of the config in {}: {error}", self.file.display());
        }
    }

    /// Removes the copy, unless it is to outlive a shutdown.
    pub fn close(self) {
        if !self.is_lasting {
            let _ = fs::remove_file(self.unsynced());
            let _ = fs::remove_file(self.file);
        }
    }

    /// Where a new copy is until it is safe on the disk. A power cut then leaves the old one whole.
    fn unsynced(&self) -> PathBuf {
        self.file.with_extension("unsynced")
    }

    fn replace(&self, contents: &str) -> io::Result<()> {
        let (new, path) = (self.unsynced(), self.file.clone());
        let mut options = File::options();
        let mut file = options.write(true).create(true).truncate(true).mode(0o600).open(&new)?;
        file.write_all(contents.as_bytes())?;
        // Flash can take many frames over this.
        let sync = move || file.sync_all().and_then(|()| fs::rename(new, path));
        thread::Builder::new().name("sync".into()).spawn(sync).map(drop)
    }
}

/// The copy's last line. It comes last so that a copy which a power cut has shortened lacks it.
fn trailer(config: &Path) -> String {
    let config = path::absolute(config).unwrap_or_else(|_| config.to_owned());
    format!(
        "\n# Dormer's copy, in format 1, of {}\n",
        config.display().to_string().replace('\n', " ")
    )
}

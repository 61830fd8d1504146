//! Programs that run in a folder of their own, and never outlive the benchmark.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

use crate::clock;

const NOBODY: u32 = 65534;

/// Stands in for the user's home and runtime folders.
pub struct Home(TempDir);

impl Home {
    pub fn new() -> Result<Self> {
        Ok(Self(TempDir::with_prefix("dormer-bench-").context("cannot make a temporary folder")?))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.launcher();
        command.arg(program);
        command
    }

    /// The same, for a program that refuses to run as root.
    pub fn ordinary_command(&self, program: &str) -> Result<Command> {
        let mut command = self.launcher();
        if rustix::process::geteuid().is_root() {
            std::os::unix::fs::chown(&self.0, Some(NOBODY), Some(NOBODY))?;
            command.args([format!("--reuid={NOBODY}"), format!("--regid={NOBODY}")]);
            command.arg("--clear-groups");
        }
        command.arg(program);
        Ok(command)
    }

    fn launcher(&self) -> Command {
        // Without a full path std would fork, which takes long with all the guests' memory.
        let mut command = Command::new("/usr/bin/setpriv");
        command.arg("--pdeathsig=KILL").current_dir(&self.0).stdin(Stdio::null());
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("HOME", self.0.path()).env("XDG_RUNTIME_DIR", self.0.path());
        // Ctrl-C is for the benchmark alone, which would otherwise wait on a dead backend.
        command.process_group(0);
        command
    }

    /// Call it on the main thread: the process dies with the thread that starts it.
    pub fn spawn(&self, name: &'static str, command: &mut Command) -> Result<Process> {
        let log = self.path(&format!("{name}.log"));
        let file = File::create(&log)?;
        let child = command.stdout(file.try_clone()?).stderr(file).spawn();
        let child = child.context("cannot run setpriv; install util-linux")?;
        Ok(Process { name, child, log })
    }
}

/// Killed when dropped.
pub struct Process {
    name: &'static str,
    child: Child,
    log: PathBuf,
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Waits for `attempt` to have a value, for as long as the process lives.
    pub fn wait_for_start<T>(&mut self, mut attempt: impl FnMut() -> Option<T>) -> Result<T> {
        clock::wait_for(&format!("{} to start", self.name), || match self.child.try_wait()? {
            Some(status) => bail!("{} ended with {status}{}", self.name, self.last_words()),
            None => Ok(attempt()),
        })
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    pub fn finish(mut self) -> Result<()> {
        match clock::wait_for(self.name, || Ok(self.child.try_wait()?))? {
            status if status.success() => Ok(()),
            status => bail!("{} ended with {status}{}", self.name, self.last_words()),
        }
    }

    /// The end of its log, to follow an error message.
    pub fn last_words(&self) -> String {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let skipped = log.lines().count().saturating_sub(5);
        log.lines().skip(skipped).map(|line| format!("\n  {}: {line}", self.name)).collect()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

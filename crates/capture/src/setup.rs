//! The command that prepares a device, such as `media-ctl`.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{io, thread};

use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::{Pid, Signal, kill_process_group};

pub const TIMEOUT: Duration = Duration::from_secs(10);
const POLL_INTERVAL: Duration = Duration::from_millis(5);
const COMPLAINT_MAX: usize = 200;

/// Runs a shell script, which ends at its first failure. The error has the start of its output.
pub fn run(script: &str, patience: Duration) -> Result<(), String> {
    let cannot = |error: io::Error| format!("cannot run its setup command: {error}");
    // Not a pipe, which a daemon that the script starts would hold open.
    let output =
        File::from(memfd_create("setup", MemfdFlags::CLOEXEC).map_err(|e| cannot(e.into()))?);
    let Some(status) = execute(script, &output, patience).map_err(cannot)? else {
        return Err(format!("its setup command did not end within {patience:?}"));
    };
    let mut start = [0; COMPLAINT_MAX];
    let length = output.read_at(&mut start, 0).unwrap_or(0);
    let complaint = String::from_utf8_lossy(&start[..length]);
    let words = complaint.split_whitespace().fold(String::new(), |all, word| all + " " + word);
    status.success().then_some(()).ok_or(format!("its setup command failed ({status}){words}"))
}

/// `None` if it had to be killed.
fn execute(script: &str, output: &File, patience: Duration) -> io::Result<Option<ExitStatus>> {
    let mut command = Command::new("/bin/sh");
    command.args(["-ec", script]).process_group(0).stdin(Stdio::null());
    let mut child = command.stdout(output.try_clone()?).stderr(output.try_clone()?).spawn()?;
    let deadline = Instant::now() + patience;
    while Instant::now() < deadline {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        thread::sleep(POLL_INTERVAL);
    }
    kill_process_group(Pid::from_child(&child), Signal::KILL)?;
    child.wait().map(|_| None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_stops_at_its_first_failure_and_its_output_is_the_cause() {
        assert_eq!(run("echo fine", TIMEOUT), Ok(()));
        let failure = run("echo no such; echo link >&2\nfalse\necho on", TIMEOUT).unwrap_err();
        assert_eq!(failure, "its setup command failed (exit status: 1) no such link");
    }

    #[test]
    fn a_script_that_hangs_is_killed() {
        let failure = run("sleep 1000", Duration::from_millis(20)).unwrap_err();
        assert_eq!(failure, "its setup command did not end within 20ms");
    }
}

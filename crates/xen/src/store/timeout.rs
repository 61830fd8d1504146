//! The limit on each wait for XenStore.

use std::sync::mpsc;
use std::time::Duration;
use std::{io, thread};

/// How long a reply may take. `xl` waits as long for a backend.
pub const TIMEOUT: Duration = Duration::from_secs(10);

pub fn error(timeout: Duration) -> io::Error {
    let message = format!("XenStore has not answered in {timeout:?}; check that its daemon runs");
    io::Error::new(io::ErrorKind::TimedOut, message)
}

/// Runs a call that has no limit of its own on another thread, which is left behind if it times out.
pub fn run<T: Send + 'static>(
    timeout: Duration,
    call: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let (sender, receiver) = mpsc::sync_channel(1);
    let thread = thread::Builder::new().spawn(move || _ = sender.send(call()))?;
    let result = receiver.recv_timeout(timeout).map_err(|_| error(timeout))?;
    let _ = thread.join();
    Ok(result)
}

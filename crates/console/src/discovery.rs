//! Keeps a thread running for each socket in the folder.

use std::collections::BTreeMap;
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use dormer_base::SocketFolder;
use dormer_base::log::LimitedLog;
use dormer_protocol::text::label;
use rustix::event::{PollFd, PollFlags};

use crate::{Shared, Signal, State, Thread, worker};

const CONSOLES_MAX: usize = 256;
/// The least time between two scans.
const SCAN_INTERVAL: Duration = Duration::from_millis(100);
/// The pause after a scan has failed, as it does while there are no descriptors.
const RETRY: Duration = Duration::from_secs(1);

/// Tells a socket from a later one at the same path.
type Stamp = (u64, Option<SystemTime>);
type Workers = BTreeMap<String, (Stamp, Thread)>;

pub fn run(mut folder: SocketFolder, shared: &Arc<Shared>, signal: &Signal) {
    let (mut log, mut workers) = (LimitedLog::new("consoles"), Workers::new());
    while !signal.is_stopped() {
        let mut retry = None;
        if let Err(error) = follow(&mut folder, &mut workers, shared, &mut log) {
            log.warn(format_args!("new consoles have to wait: {error}"));
            retry = Some(Instant::now() + RETRY);
        }
        signal.eventfd.wait(Some(Instant::now() + SCAN_INTERVAL));
        if !signal.is_stopped() {
            let _ = signal.eventfd.wait_with(&mut vec![PollFd::new(&folder, PollFlags::IN)], retry);
        }
    }
}

/// Stops the threads of the sockets that have gone, and starts one for each new socket.
fn follow(
    folder: &mut SocketFolder,
    workers: &mut Workers,
    shared: &Arc<Shared>,
    log: &mut LimitedLog,
) -> io::Result<()> {
    let sockets: BTreeMap<_, _> = folder.scan()?.into_iter().filter_map(describe).collect();
    let is_gone = |name: &String, stamp| sockets.get(name).is_none_or(|it| it.0 != stamp);
    for (name, worker) in workers.extract_if(.., |name, (stamp, _)| is_gone(name, *stamp)) {
        // First, so that nothing of the old socket is posted after this.
        drop(worker);
        shared.post(&name, State::Removed);
    }
    for (name, (stamp, path)) in sockets {
        if workers.contains_key(&name) {
            continue;
        }
        if workers.len() == CONSOLES_MAX {
            log.warn(format_args!("{name} is not shown, as there are {CONSOLES_MAX} already"));
            break;
        }
        let (shared, its_name) = (shared.clone(), name.clone());
        let run = move |signal: &Arc<Signal>| worker::run(&its_name, &path, &shared, signal);
        let thread = Thread::spawn(&name, run)?;
        workers.insert(name, (stamp, thread));
    }
    Ok(())
}

fn describe((name, path): (String, PathBuf)) -> Option<(String, (Stamp, PathBuf))> {
    let file = path.metadata().ok().filter(|file| file.file_type().is_socket())?;
    Some((label(&name), ((file.ino(), file.modified().ok()), path)))
}

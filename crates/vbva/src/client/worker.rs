//! The client's thread.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags};
use rustix::io::Errno;

use super::Shared;
use super::connection::{Connection, ProtocolError};
use crate::folder;
use crate::link::{self, Link};
use dormer_base::SocketFolder;
use dormer_base::log::LimitedLog;
use dormer_xen::{Hypervisor, Name, Trust, Unnamed, label};

const MAX_SERVERS: usize = 256;
/// The pause before another try at a server that is still there.
const RETRY: Duration = Duration::from_secs(1);

pub struct Worker {
    shared: Arc<Shared>,
    directory: PathBuf,
    xen: Option<Arc<dyn Hypervisor>>,
    folder: SocketFolder,
    scan_at: Option<Instant>,
    connections: BTreeMap<u16, Connection>,
    log: LimitedLog,
}

impl Worker {
    pub fn new(
        directory: &Path,
        xen: Option<Arc<dyn Hypervisor>>,
        shared: Arc<Shared>,
    ) -> io::Result<Self> {
        let (folder, log) = (SocketFolder::new(directory)?, LimitedLog::new("vbva"));
        Ok(Self {
            shared,
            directory: directory.to_owned(),
            xen,
            folder,
            scan_at: Some(Instant::now()),
            connections: BTreeMap::new(),
            log,
        })
    }

    pub fn run(mut self) -> io::Result<()> {
        while !self.shared.is_closed.load(Ordering::Acquire) {
            let mut descriptors = vec![PollFd::new(&self.folder, PollFlags::IN)];
            descriptors.extend(self.connections.values().map(Connection::interest));
            self.shared.eventfd.wait_with(&mut descriptors, self.scan_at)?;
            let has_new_files = !descriptors[0].revents().is_empty();
            self.exchange();
            if self.scan_at.take_if(|at| *at <= Instant::now()).is_some() || has_new_files {
                self.connect();
            }
        }
        Ok(())
    }

    /// Sends each server the client's state, and posts what the server has sent.
    fn exchange(&mut self) {
        self.connections.retain(|&domain, connection| {
            let sent = connection.send().map_err(ProtocolError::Io);
            let update = match sent.and_then(|()| connection.receive()) {
                Ok(None) => return true,
                Ok(update) => update,
                Err(error) => {
                    if !matches!(&error, ProtocolError::Io(error) if link::is_hang_up(error)) {
                        self.log.warn(format_args!("dropped domain {domain}'s server: {error}"));
                    }
                    self.scan_at.get_or_insert(Instant::now() + RETRY);
                    None
                }
            };
            let is_open = update.is_some();
            self.shared.post(domain, update);

            is_open
        });
    }

    fn connect(&mut self) {
        let user = rustix::process::geteuid().as_raw();
        let sockets = self.folder.scan().unwrap_or_else(|error| {
            self.log.warn(format_args!("new servers have to wait: {error}"));
            self.scan_at = Some(Instant::now() + RETRY);
            Vec::new()
        });
        for (name, path) in sockets {
            let Ok(domain) = name.parse() else { continue };
            if self.connections.contains_key(&domain) || self.connections.len() >= MAX_SERVERS {
                continue;
            }
            let link =
                folder::check(&self.directory, user).and_then(|()| Link::connect(&path, user));
            match link.map_err(|error| (error.kind(), error)) {
                Ok(link) => {
                    let (name, eventfd) = (self.name_of(domain), self.shared.eventfd.clone());
                    let connection = Connection::new(link, domain, name, eventfd);
                    self.connections.insert(domain, connection);
                }
                // Its server has gone.
                Err((ErrorKind::ConnectionRefused | ErrorKind::NotFound, _)) => {}
                Err((ErrorKind::WouldBlock, _)) => self.scan_at = Some(Instant::now() + RETRY),
                Err((_, error)) => {
                    if let Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM) =
                        Errno::from_io_error(&error)
                    {
                        self.scan_at = Some(Instant::now() + RETRY);
                    }
                    self.log.warn(format_args!("cannot connect to {}: {error}", path.display()));
                }
            }
        }
    }

    fn name_of(&self, domain: u16) -> Name {
        if let Some(name) = folder::recorded_name(&self.directory, domain) {
            return Ok(label(&name));
        }
        let read = |xen: &Arc<dyn Hypervisor>| {
            let mut store = xen.store()?;
            Trust::read(&mut store)?.stored_name(&mut store, domain)
        };
        self.xen.as_ref().and_then(|xen| read(xen).ok()).unwrap_or(Err(Unnamed::Unreadable))
    }
}

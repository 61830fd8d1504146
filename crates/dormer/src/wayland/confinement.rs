//! The sockets of clients that are not trusted: those of a domain, and `wp_security_context`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::{self, PipeWriter};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::thread;

use anyhow::{Context, Result, ensure};
use dormer_base::clock;
use dormer_config::{Config, check_domain_name};
use dormer_confine::{Budget, Connection, Sandbox};
use dormer_layout::Identity;
use dormer_persist::{DescriptorStore, StoredFd};
use dormer_protocol::text::label;
use rustix::process::{Pid, PidfdFlags, pidfd_open};
use smithay::reexports::calloop::channel::{self, Event, Sender};
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{EventLoop, Interest, Mode, PostAction};
use smithay::wayland::security_context::{
    SecurityContext, SecurityContextHandler, SecurityContextListenerSource,
};
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use super::Wayland;
use super::socket::ClientState;
use crate::control::make_own_folder;
use crate::state::{Dormer, Loop, listen};

/// Where the domains' sockets are, in the runtime folder.
const FOLDER: &str = "windows";
/// In the descriptor store, a launch has `launch-1.ID.socket` and the pidfd `launch-1.ID.process`.
/// The `1` is the format's version.
const STORED_PREFIX: &str = "launch-1.";
const STORED_SOCKET: &str = ".socket";
const STORED_PROCESS: &str = ".process";

/// What the compositor knows of a confined client.
#[derive(Clone)]
pub struct Confined {
    /// The domain or the app id that whoever made its socket has given it.
    pub identity: Identity,
}

impl Confined {
    pub fn of(surface: &WlSurface) -> Option<Self> {
        surface.client()?.get_data::<ClientState>()?.confined.clone()
    }
}

impl Wayland {
    /// The domains that have a program connected, with or without a window.
    pub fn connected_domains(&self) -> BTreeSet<String> {
        let (backend, mut clients) = (self.display.backend_handle(), Vec::new());
        backend.with_all_clients(|client| clients.push(client));
        let domain = |client| {
            let state = backend.get_client_data(client).ok()?;
            state.downcast_ref::<ClientState>()?.confined.as_ref()?.identity.domain.clone()
        };
        clients.into_iter().filter_map(domain).collect()
    }
}

pub struct Confinement {
    event_loop: Loop,
    budget: Budget,
    sandboxes: Vec<(Identity, Weak<Sandbox>)>,
    /// The sockets that the config keeps open, by domain.
    kept: BTreeMap<String, Socket>,
    /// The sockets of `dormer launch`, by the process that each is for.
    launched: BTreeMap<(i32, String), (Socket, StoredFd)>,
    descriptors: DescriptorStore,
    clients: Sender<(Connection, Confined)>,
}

/// Dropping it removes the socket. Its clients stay connected.
struct Socket {
    path: PathBuf,
    _listening: PipeWriter,
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

impl Confinement {
    pub fn new(event_loop: &Loop, config: &Config) -> Result<Self> {
        let (clients, source) = channel::channel();
        listen(event_loop, source, |state, event| {
            if let Event::Msg((connection, confined)) = event {
                state.wayland.insert_client(connection, Some(confined));
            }
        })?;
        let (sandboxes, kept, launched, descriptors) = Default::default();
        let (event_loop, budget) = (event_loop.clone(), budget(config));
        Ok(Self { event_loop, budget, sandboxes, kept, launched, descriptors, clients })
    }

    pub fn apply_config(&mut self, config: &Config) {
        self.budget = budget(config);
        let sandboxes = self.sandboxes.iter().filter_map(|(_, sandbox)| sandbox.upgrade());
        sandboxes.for_each(|sandbox| sandbox.set_budget(self.budget));
        let wanted = &config.wayland.domain_sockets;
        self.kept.retain(|domain, _| wanted.contains(domain));
        for domain in wanted {
            if !self.kept.contains_key(domain) {
                match bind(&format!("{domain}.sock")).and_then(|it| self.serve(domain, it)) {
                    Ok(socket) => _ = self.kept.insert(domain.clone(), socket),
                    Err(error) => tracing::warn!("{domain} gets no Wayland socket: {error:#}"),
                }
            }
        }
    }

    /// Opens a socket for a domain, until a process ends, and returns its path.
    pub fn open_for_process(&mut self, domain: &str, process: Pid) -> Result<PathBuf> {
        check_domain_name(domain).map_err(anyhow::Error::msg)?;
        let key = (process.as_raw_pid(), domain.to_owned());
        if let Some((socket, _)) = self.launched.get(&key) {
            return Ok(socket.path.clone());
        }
        let end = pidfd_open(process, PidfdFlags::empty()).context("cannot watch the process")?;
        let listener = bind(&format!("{domain}@{process}.sock"))?;
        let name = format!("{STORED_PREFIX}{}", clock::unique_id());
        let stored = [(STORED_SOCKET, OwnedFd::from(listener)), (STORED_PROCESS, end)];
        self.serve_launch(stored.map(|(end, fd)| self.descriptors.store(name.clone() + end, fd)))
    }

    /// Takes over the sockets of `dormer launch` from the last process, and keeps new ones for the
    /// next. A launched program has its socket as a mount, so a new one at that path would not do.
    pub fn keep_sockets_in(&mut self, descriptors: &DescriptorStore) {
        self.descriptors = descriptors.clone();
        let mut inherited = descriptors.take_inherited(STORED_PREFIX);
        for (name, socket) in
            Vec::from_iter(inherited.extract_if(.., |it, _| it.ends_with(STORED_SOCKET)))
        {
            if let Some(process) = inherited.remove(&name.replace(STORED_SOCKET, STORED_PROCESS))
                && let Err(error) = self.serve_launch([socket, process])
            {
                tracing::warn!("a launched program has lost its socket: {error:#}");
            }
        }
    }

    /// Serves a socket called `DOMAIN@PID.sock` until the process of a pidfd ends. Returns its path.
    fn serve_launch(&mut self, [listener, process]: [StoredFd; 2]) -> Result<PathBuf> {
        let copy = UnixListener::from(listener.as_fd().try_clone_to_owned()?);
        let key = launch_of(&copy).context("its name has no domain")?;
        let (socket, its_key) = (self.serve(&key.1, copy)?, key.clone());
        let end = Generic::new(process, Interest::READ, Mode::Level);
        let watching = self.event_loop.insert_source(end, move |_, _, state| {
            state.wayland.confinement.launched.remove(&its_key);
            Ok(PostAction::Remove)
        });
        watching.map_err(|error| error.error)?;
        Ok(self.launched.entry(key).or_insert((socket, listener)).0.path.clone())
    }

    fn serve(&mut self, domain: &str, listener: UnixListener) -> Result<Socket> {
        let path = listener.local_addr()?.as_pathname().context("it has no path")?.to_owned();
        let identity = Identity { domain: Some(domain.to_owned()), ..Identity::default() };
        Ok(Socket { path, _listening: self.sandbox(domain, identity).listen(listener)? })
    }

    /// All sockets of one domain, or of one app id, share a budget.
    fn sandbox(&mut self, name: &str, identity: Identity) -> Arc<Sandbox> {
        self.sandboxes.retain(|(_, sandbox)| sandbox.strong_count() > 0);
        let known = self.sandboxes.iter().find(|(known, _)| *known == identity);
        known.and_then(|(_, sandbox)| sandbox.upgrade()).unwrap_or_else(|| {
            let (clients, its_identity) = (self.clients.clone(), identity.clone());
            let sandbox = Sandbox::new(name, self.budget, move |connection| {
                let _ = clients.send((connection, Confined { identity: its_identity.clone() }));
            });
            self.sandboxes.push((identity, Arc::downgrade(&sandbox)));
            sandbox
        })
    }
}

fn bind(file_name: &str) -> Result<UnixListener> {
    let folder = std::path::absolute(dormer_ipc::runtime_directory().join(FOLDER))?;
    let path = folder.join(file_name);
    let listen = || -> Result<_> {
        make_own_folder(&folder)?;
        if fs::symlink_metadata(&path).is_ok_and(|file| file.file_type().is_socket()) {
            ensure!(UnixStream::connect(&path).is_err(), "another program is using it");
            fs::remove_file(&path)?;
        }
        Ok(UnixListener::bind(&path)?)
    };
    listen().with_context(|| format!("cannot listen on {}", path.display()))
}

/// The process and the domain in the name of a socket of `dormer launch`.
fn launch_of(listener: &UnixListener) -> Option<(i32, String)> {
    let address = listener.local_addr().ok()?;
    let (domain, process) = address.as_pathname()?.file_stem()?.to_str()?.rsplit_once('@')?;
    Some((process.parse().ok()?, domain.to_owned()))
}

impl SecurityContextHandler for Dormer {
    fn context_created(&mut self, source: SecurityContextListenerSource, context: SecurityContext) {
        let app_id = context.app_id.as_deref().filter(|id| !id.is_empty());
        let name = app_id.map_or("sandbox".to_owned(), label);
        let identity = Identity { app_id: Some(name.clone()), ..Identity::default() };
        let sandbox = self.wayland.confinement.sandbox(&name, identity);
        let serve = move || admit_all(source, sandbox);
        if let Err(error) = thread::Builder::new().name(name.clone()).spawn(serve) {
            tracing::warn!("cannot serve the sandbox of {name}: {error}");
        }
    }
}
smithay::delegate_security_context!(Dormer);

/// Runs until the context is closed. smithay accepts for as long as clients come, which on the
/// compositor's loop would let them stall it.
fn admit_all(source: SecurityContextListenerSource, sandbox: Arc<Sandbox>) -> io::Result<()> {
    let (mut event_loop, sandbox) = (EventLoop::<()>::try_new()?, Rc::new(sandbox));
    let is_open = Rc::downgrade(&sandbox);
    let admit = move |client, _: &mut (), _: &mut ()| sandbox.admit(client);
    event_loop.handle().insert_source(source, admit).map_err(|error| error.error)?;
    while is_open.strong_count() > 0 {
        event_loop.dispatch(None, &mut ())?;
    }
    Ok(())
}

fn budget(Config { guests, .. }: &Config) -> Budget {
    Budget {
        bytes: guests.max_bytes() as u64,
        surfaces: guests.max_buffers.into(),
        windows: guests.max_connectors.into(),
        megapixels_per_second: guests.max_megapixels_per_second,
    }
}

//! The Wayland socket and its clients.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::io::ErrorKind;
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::{Context, Result};
use dormer_base::clock::{self, Time};
use dormer_config::{Config, Switchable};
use dormer_confine::{BACKLOG_MAX, Connection, Sandbox, Turn};
use rustix::net::sockopt::socket_peercred;
use rustix::process::Pid;
use smithay::reexports::calloop::channel::{self, Event, Sender};
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::timer::{TimeoutAction, Timer};
use smithay::reexports::calloop::{Interest, Mode, PostAction};
use smithay::reexports::wayland_server::backend::{ClientData, DisconnectReason};
use smithay::reexports::wayland_server::{Display, DisplayHandle, ListeningSocket};
use smithay::wayland::compositor::CompositorClientState;
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use super::{Confined, Wayland, requests};
use crate::commands::is_launched;
use crate::control::private_runtime_directory;
use crate::state::{Dormer, Loop};

const ACCEPT_PAUSE: Duration = Duration::from_secs(1);
const FLUSH_PAUSE: Duration = Duration::from_millis(100);
/// wayland-server sets no limit on the descriptors in its buffer of events. So a client gets the
/// smallest buffer, and its relay keeps its backlog.
const EVENT_BUFFER_LEN: usize = 4096;

pub struct ClientState {
    pub compositor: CompositorClientState,
    pub confined: Option<Confined>,
    pub process: Option<Pid>,
    pub turn: Arc<Turn>,
}

impl ClientData for ClientState {}

/// The process that a surface belongs to.
pub fn process_of(surface: &WlSurface) -> Option<Pid> {
    surface.client()?.get_data::<ClientState>()?.process
}

impl Wayland {
    pub(super) fn insert_client(&mut self, connection: Connection, confined: Option<Confined>) {
        let Connection { stream, process, turn } = connection;
        let client = ClientState { compositor: Default::default(), confined, process, turn };
        if let Ok(client) = self.display.insert_client(stream, Arc::new(client)) {
            client.set_max_buffer_size(&self.display, EVENT_BUFFER_LEN);
        }
    }

    /// Sends the events that are waiting. If a client's socket is full, returns when to try again,
    /// as wayland-server does not watch for room in it.
    pub fn flush(&mut self) -> Option<Time> {
        self.popups.cleanup();
        let (mut backend, mut clients) = (self.display.backend_handle(), Vec::new());
        backend.with_all_clients(|client| clients.push(client));
        let mut has_backlog = false;
        for client in clients {
            let flushed = backend.flush(Some(client));
            has_backlog |= flushed.is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        }
        has_backlog.then(|| clock::now() + FLUSH_PAUSE)
    }

    /// False for an X11 program's surface, as all of those share Xwayland's connection.
    pub fn disconnect(&self, surface: &WlSurface) -> bool {
        let Some(client) = surface.client().filter(|it| it.get_data::<ClientState>().is_some())
        else {
            return false;
        };
        self.display.backend_handle().kill_client(client.id(), DisconnectReason::ConnectionClosed);
        true
    }
}

/// Says in the log if a well-known program needs a protocol that the config has turned off. The
/// program itself can say only that the protocol is missing.
fn explain_missing_protocols(process: Pid, config: &Config) {
    let Ok(program) = std::fs::read_link(format!("/proc/{process}/exe")) else { return };
    for Switchable { key, programs, .. } in config.wayland.turned_off() {
        if let Some(name) = programs.iter().find(|&name| program.ends_with(name)) {
            tracing::warn!("{name} needs a protocol that is off; to allow it, set {key} = true");
        }
    }
}

/// Returns the display and the socket's name.
pub fn listen(event_loop: &Loop, name: Option<&str>) -> Result<(DisplayHandle, String)> {
    let directory = private_runtime_directory()?;
    let bind =
        |name: String| ListeningSocket::bind_absolute(directory.join(&name)).map(|s| (s, name));
    let (socket, name) = match name {
        Some(name) => bind(name.to_owned())
            .with_context(|| format!("cannot listen on {name}; choose another --socket"))?,
        None => (1..=64)
            .find_map(|number| bind(format!("wayland-{number}")).ok())
            .with_context(|| format!("cannot make a Wayland socket in {}", directory.display()))?,
    };
    tracing::info!("WAYLAND_DISPLAY={name}");

    accept(event_loop, socket)?;

    let display = Display::<Dormer>::new()?;
    let handle = display.handle();
    // For Xwayland, which has no relay.
    handle.set_default_max_buffer_size(BACKLOG_MAX);
    requests::serve(event_loop, display)?;
    Ok((handle, name))
}

/// The user's own programs. The connections of one process share a budget.
struct Programs {
    sandboxes: HashMap<Option<Pid>, Weak<Sandbox>>,
    clients: Sender<Connection>,
}

impl Programs {
    fn new(event_loop: &Loop) -> Result<Self> {
        let (clients, source) = channel::channel();
        crate::state::listen(event_loop, source, |state, event| {
            if let Event::Msg(connection) = event {
                state.wayland.insert_client(connection, None);
            }
        })?;
        Ok(Self { sandboxes: HashMap::new(), clients })
    }

    fn admit(&mut self, stream: UnixStream, config: &Config) {
        let process = socket_peercred(&stream).ok().map(|peer| peer.pid);
        process.into_iter().for_each(|it| explain_missing_protocols(it, config));
        self.sandboxes.retain(|_, sandbox| sandbox.strong_count() > 0);
        let sandbox = self.sandboxes.get(&process).and_then(Weak::upgrade).unwrap_or_else(|| {
            let (name, clients) =
                (format!("process {}", Pid::as_raw(process)), self.clients.clone());
            Sandbox::local(&name, move |connection| _ = clients.send(connection))
        });
        self.sandboxes.insert(process, Arc::downgrade(&sandbox));
        sandbox.admit(stream);
    }
}

fn accept(event_loop: &Loop, socket: ListeningSocket) -> Result<()> {
    let mut programs = Programs::new(event_loop)?;
    let socket = Generic::new(socket, Interest::READ, Mode::Level);
    let token = Rc::new(OnceCell::new());
    let its_token = token.clone();
    let accepting =
        event_loop.insert_source(socket, move |_, socket, state| match socket.accept() {
            Ok(stream) => {
                if let Some(stream) = stream.filter(|stream| !is_launched(stream)) {
                    programs.admit(stream, &state.config);
                }
                Ok(PostAction::Continue)
            }
            // Out of descriptors. The client is still waiting, so asking again at once would spin.
            Err(error) => {
                tracing::warn!("a Wayland program has to wait: {error}");
                let token = its_token.clone();
                let resume = move |_, _: &mut (), state: &mut Dormer| {
                    let _ = token.get().map(|token| state.event_loop.enable(token));
                    TimeoutAction::Drop
                };
                let timer =
                    state.event_loop.insert_source(Timer::from_duration(ACCEPT_PAUSE), resume);
                Ok(if timer.is_ok() { PostAction::Disable } else { PostAction::Continue })
            }
        });
    let _ = token.set(accepting.map_err(|error| error.error)?);
    Ok(())
}

//! Accepts control clients and carries their lines.

use std::fs;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use dormer_base::clock;
use dormer_ipc::{ExtendedRequest, Reply, Request, RestartOptions, SOCKET_VARIABLE, Screenshot};
use dormer_persist::DescriptorStore;
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use rustix::process::Pid;
use serde::Serialize;
use serde_json::json;
use smithay::reexports::calloop::channel::{self, Event, Sender};

use super::places::{CLIENTS_MAX, Place, Places};
use super::{Answer, ReplySender, encode_png};
use crate::commands::is_launched;
use crate::process::restart;
use crate::state::{Loop, listen};

const HANG_UP_CHECK: Duration = Duration::from_secs(1);
/// A client that reads nothing for this long loses its place.
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);
const LINE_MAX: u64 = 64 * 1024;

/// Names the socket of a client that waits for a restart, in the descriptor store.
const CLIENT_PREFIX: &str = "client.";

/// What a client's thread asks of the compositor.
enum Call {
    Request(Request, ReplySender),
    SwitchConsole(Option<String>, ReplySender),
    /// With the process that asks.
    WaylandSocket(String, Pid, ReplySender),
    /// The reply comes only if it fails.
    Restart(RestartOptions, ReplySender),
}

/// What a client's thread has of the compositor.
#[derive(Clone)]
struct Compositor {
    calls: Sender<Call>,
    descriptors: DescriptorStore,
}

/// Removes the socket when it is dropped.
pub struct Server {
    path: PathBuf,
    listener: UnixListener,
}

impl Server {
    pub fn bind() -> Result<Self> {
        let path = dormer_ipc::socket_path();
        let listener =
            bind(&path).with_context(|| format!("cannot listen on {}", path.display()))?;
        Ok(Self { path, listener })
    }

    pub fn serve(&self, event_loop: &Loop, descriptors: DescriptorStore) -> Result<()> {
        let listener = self.listener.try_clone()?;
        let (calls, source) = channel::channel::<Call>();
        listen(event_loop, source, |state, event| match event {
            Event::Msg(Call::Request(request, reply)) => state.serve_request(request, reply),
            Event::Msg(Call::SwitchConsole(domain, reply)) => {
                let shown = state.switch_console(domain.as_deref());
                let _ = reply.send(shown.map(|name| Answer::Value(json!(name))));
            }
            Event::Msg(Call::WaylandSocket(domain, process, reply)) => {
                let path = state.wayland.confinement.open_for_process(&domain, process);
                let _ =
                    reply.send(path.and_then(|it| Ok(Answer::Value(serde_json::to_value(it)?))));
            }
            Event::Msg(Call::Restart(options, reply)) => {
                let error = match restart::check_no_guest_ends(state.wayland.connected_domains()) {
                    Err(refusal) if !options.force => refusal,
                    _ => state.restart(),
                };
                let _ = reply.send(Err(error));
            }
            Event::Closed => {}
        })?;
        let compositor = Compositor { calls, descriptors };
        thread::Builder::new()
            .name("control".into())
            .spawn(move || accept(&listener, &compositor))?;
        Ok(())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Answers the clients that have asked the last program to restart, and returns whether there was one.
pub fn answer_restart(descriptors: &DescriptorStore) -> bool {
    let clients = descriptors.take_inherited(CLIENT_PREFIX);
    for client in clients.values().flat_map(|it| it.as_fd().try_clone_to_owned()) {
        let _ = send(&client.into(), &Reply::Ok(()));
    }
    !clients.is_empty()
}

fn bind(path: &Path) -> Result<UnixListener> {
    if let Ok(found) = fs::symlink_metadata(path) {
        ensure!(
            found.file_type().is_socket(),
            "it is not a socket; set {SOCKET_VARIABLE} to another path"
        );
        ensure!(
            UnixStream::connect(path).is_err(),
            "another Dormer is running; stop it, or set {SOCKET_VARIABLE} to another path"
        );
        fs::remove_file(path)?;
    }
    let socket =
        net::socket_with(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC, None)?;
    // Before `bind`, so that the file is never open to others.
    rustix::fs::fchmod(&socket, rustix::fs::Mode::RUSR | rustix::fs::Mode::WUSR)?;
    net::bind(&socket, &SocketAddrUnix::new(path)?)?;
    net::listen(&socket, CLIENTS_MAX as i32)?;
    Ok(socket.into())
}

fn accept(listener: &UnixListener, compositor: &Compositor) {
    let mut places = Places::default();
    for client in listener.incoming() {
        let Ok(client) = client else {
            // Out of descriptors, and asking again at once would spin.
            thread::sleep(HANG_UP_CHECK);
            continue;
        };
        if is_launched(&client) {
            let _ = refuse(&client, "a program under `dormer launch` cannot control Dormer".into());
            continue;
        }
        match places.admit(client) {
            Ok(place) => {
                let (its_place, compositor) = (place.clone(), compositor.clone());
                let work = move || serve(&its_place, &compositor);
                if let Err(error) = thread::Builder::new().name("control".into()).spawn(work) {
                    let _ = refuse(&place.client, format!("Dormer cannot start a thread: {error}"));
                }
            }
            Err(client) => {
                let fix = "end one, such as a `dormer events`";
                let _ = refuse(
                    &client,
                    format!("there are {CLIENTS_MAX} control clients already; {fix}"),
                );
            }
        }
    }
}

fn serve(place: &Place, compositor: &Compositor) -> io::Result<()> {
    let client = &place.client;
    client.set_write_timeout(Some(WRITE_TIMEOUT))?;
    let mut reader = BufReader::new(client);
    loop {
        let mut line = Vec::new();
        let len = reader.by_ref().take(LINE_MAX).read_until(b'\n', &mut line)? as u64;
        if !place.begin_request() {
            let cause = format!("this was the most silent of {CLIENTS_MAX} control clients");
            return refuse(client, format!("{cause}, and another needed its place; connect again"));
        }
        match len {
            0 => return Ok(()),
            LINE_MAX => return refuse(client, format!("a request must be under {LINE_MAX} bytes")),
            _ if line.trim_ascii().is_empty() => {}
            _ => match call(&line, client, compositor) {
                Ok(Answer::Value(value)) => send(client, &Reply::Ok(value))?,
                Ok(Answer::Picture(image)) => {
                    let png = BASE64_STANDARD.encode(encode_png(&image).map_err(io::Error::other)?);
                    send(client, &Reply::Ok(Screenshot { png }))?;
                }
                Ok(Answer::Events(events)) => return stream(client, &events),
                Err(error) => refuse(client, format!("{error:#}"))?,
            },
        }
        place.end_request();
    }
}

fn call(line: &[u8], client: &UnixStream, compositor: &Compositor) -> Result<Answer> {
    let (reply, answer) = mpsc::channel();
    let _stored_client;
    let call = match serde_json::from_slice(line) {
        Ok(ExtendedRequest::Restart) => {
            let options = serde_json::from_slice(line).context("this is not a request")?;
            // From here on, the next program answers it even if another client's restart comes first.
            let name = format!("{CLIENT_PREFIX}{}", clock::unique_id());
            _stored_client = compositor.descriptors.store(name, client.try_clone()?.into());
            restart::check_program()?;
            Call::Restart(options, reply)
        }
        Ok(ExtendedRequest::SwitchConsole { domain }) => Call::SwitchConsole(domain, reply),
        Ok(ExtendedRequest::WaylandSocket { domain }) => {
            let peer = net::sockopt::socket_peercred(client);
            let peer = peer.context("Dormer cannot see this process; leave its PID namespace")?;
            Call::WaylandSocket(domain, peer.pid, reply)
        }
        _ => Call::Request(serde_json::from_slice(line).context("this is not a request")?, reply),
    };
    let exiting = || anyhow!("Dormer is exiting");
    compositor.calls.send(call).map_err(|_| exiting())?;
    answer.recv().map_err(|_| exiting())?
}

fn stream(client: &UnixStream, events: &mpsc::Receiver<dormer_ipc::Event>) -> io::Result<()> {
    send(client, &Reply::Ok(()))?;
    loop {
        match events.recv_timeout(HANG_UP_CHECK) {
            Ok(event) => send(client, &event)?,
            Err(mpsc::RecvTimeoutError::Disconnected) => return Ok(()),
            // Writing nothing fails once the client has gone, which frees its place.
            Err(mpsc::RecvTimeoutError::Timeout) => {
                _ = net::send(client, &[], net::SendFlags::NOSIGNAL)?
            }
        }
    }
}

fn refuse(client: &UnixStream, message: String) -> io::Result<()> {
    send(client, &Reply::<()>::Error(message))
}

fn send(mut client: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    client.write_all(&line)
}

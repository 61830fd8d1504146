//! Stands between the window manager and an Xwayland that may hang.
//!
//! smithay's `X11Wm` writes to Xwayland and waits for its replies on the frame loop. Here its writes
//! go into a queue, so they never wait. A wait for a reply can end only with the connection, so an
//! Xwayland that leaves the loop waiting is ended.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender, TryRecvError};
use std::time::Duration;
use std::{fs, thread};

use anyhow::Result;
use rustix::process::{Pid, PidfdFlags, Signal, pidfd_open, pidfd_send_signal};
use smithay::reexports::calloop::channel::{self, Event};

use super::display;
use crate::process::family;
use crate::state::{Dormer, listen};

const QUEUED_MAX: usize = 4 << 20;

/// Dropping it closes the connection.
pub struct Guard(Arc<Server>);

struct Server {
    number: u32,
    socket: UnixStream,
    process: Option<OwnedFd>,
    queued_bytes: AtomicUsize,
}

/// Asks the loop for a sign of life. The answer is how long the loop may be stuck.
type Ping = Sender<Duration>;

impl Guard {
    /// Takes the socket to Xwayland, and also returns the one for the window manager.
    pub fn start(state: &Dormer, socket: UnixStream, number: u32) -> Result<(Self, UnixStream)> {
        let (ours, managers) = UnixStream::pair()?;
        let process = find_process(number).and_then(|it| pidfd_open(it, PidfdFlags::empty()).ok());
        let guard = Self(Arc::new(Server { number, socket, process, queued_bytes: 0.into() }));
        let (pings, source) = channel::channel::<Ping>();
        listen(&state.event_loop, source, |state, event| {
            if let Event::Msg(ping) = event {
                let _ = ping.send(state.outputs.stall_limit());
            }
        })?;
        let ((queue, queued), (alert, alerts)) = (mpsc::channel(), mpsc::sync_channel(1));
        let limit = state.outputs.stall_limit();
        display::forward(guard.0.socket.try_clone()?, ours.try_clone()?, |_| {})?;
        guard.spawn(move |server| server.queue_requests(&ours, &queue, &alert))?;
        guard.spawn(move |server| server.send_requests(queued))?;
        guard.spawn(move |server| server.watch_loop(alerts, &pings, limit))?;
        Ok((guard, managers))
    }

    fn spawn(&self, work: impl FnOnce(&Server) + Send + 'static) -> io::Result<()> {
        let server = self.0.clone();
        thread::Builder::new().name("x11".into()).spawn(move || work(&server)).map(drop)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        let _ = self.0.socket.shutdown(Shutdown::Both);
    }
}

impl Server {
    fn queue_requests(
        &self,
        manager: &UnixStream,
        queue: &Sender<Vec<u8>>,
        alert: &SyncSender<()>,
    ) {
        let mut chunk = [0; 4096];
        while let Ok(len @ 1..) =
            rustix::io::retry_on_intr(|| rustix::io::read(manager, &mut chunk))
        {
            if self.queued_bytes.fetch_add(len, Ordering::Relaxed) > QUEUED_MAX {
                return self.end();
            }
            let _ = queue.send(chunk[..len].to_vec());
            let _ = alert.try_send(());
        }
    }

    fn send_requests(&self, queued: Receiver<Vec<u8>>) {
        for bytes in queued {
            if (&self.socket).write_all(&bytes).is_err() {
                return;
            }
            self.queued_bytes.fetch_sub(bytes.len(), Ordering::Relaxed);
        }
    }

    /// After each request, checks that the loop goes on or that Xwayland is not the reason. The two
    /// checks together take half of the loop's limit, so the watchdog does not come first.
    fn watch_loop(&self, alerts: Receiver<()>, pings: &channel::Sender<Ping>, mut limit: Duration) {
        for () in alerts {
            let (ping, answer) = mpsc::channel();
            let _ = pings.send(ping);
            limit = loop {
                match answer.recv_timeout(limit / 4) {
                    Ok(limit) => break limit,
                    Err(RecvTimeoutError::Disconnected) => return,
                    Err(RecvTimeoutError::Timeout) if self.is_silent_for(limit / 4) => {}
                    Err(RecvTimeoutError::Timeout) => continue,
                }
                match answer.try_recv() {
                    Err(TryRecvError::Empty) => return self.end(),
                    answer => break answer.unwrap_or(limit),
                }
            };
        }
    }

    /// Whether a new connection gets no answer.
    fn is_silent_for(&self, time: Duration) -> bool {
        // Little-endian, version 11.0, no authorization.
        const GREETING: [u8; 12] = [b'l', 0, 11, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        let greet = || {
            let mut socket = display::connect_within(self.number, time)?;
            socket.write_all(&GREETING)?;
            socket.read_exact(&mut [0])
        };
        greet().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    fn end(&self) {
        tracing::warn!(
            "Xwayland does not answer, so Dormer ends it; the next X11 program starts it again"
        );
        if let Some(process) = &self.process {
            let _ = pidfd_send_signal(process, Signal::KILL);
        }
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

/// smithay's `XWayland::spawn` keeps the process id to itself.
fn find_process(number: u32) -> Option<Pid> {
    let arguments = format!("Xwayland\0:{number}\0");
    family::children().into_iter().rfind(|child| {
        fs::read_to_string(format!("/proc/{child}/cmdline")).is_ok_and(|it| it.contains(&arguments))
    })
}

//! Confines Wayland clients that are not trusted, such as a guest's QEMU.
//!
//! Such a client never talks to the compositor. Threads of its own relay its messages, and check each
//! one first. They hide the protocols that reach other tiles, keep the client within a budget, and
//! hold it back when it is too fast. wayland-server alone would read a flood until it ended.

#![forbid(unsafe_code)]

mod account;
mod fault;
mod filter;
mod geometry;
mod protocols;
mod relay;
#[cfg(feature = "sim")]
pub mod sim;
pub mod wire;

use std::io::{self, PipeWriter};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use dormer_base::log::LimitedLog;
use dormer_base::{lock, poll_until};
use rustix::event::{PollFd, PollFlags};
use rustix::net::sockopt::socket_peercred;
use rustix::process::Pid;

use self::account::{Account, Resource};
pub use self::account::{Budget, Cost};
pub use self::fault::Fault;
pub use self::filter::{Filter, Ruling, Verdict};
pub use self::protocols::GLOBALS;
pub use self::relay::BACKLOG_MAX;

const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

/// Takes the compositor's end of a new client's connection, and the client's process.
type Connect = dyn Fn(UnixStream, Option<Pid>) + Send + Sync;

/// The clients that share one budget.
pub struct Sandbox {
    name: String,
    account: Account,
    log: Mutex<LimitedLog>,
    connect: Box<Connect>,
}

impl Sandbox {
    /// Another thread calls `connect` for each client.
    pub fn new(
        name: &str,
        budget: Budget,
        connect: impl Fn(UnixStream, Option<Pid>) + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self {
            name: name.to_owned(),
            account: Account::new(budget),

            log: LimitedLog::new(name).into(),
            connect: Box::new(connect),
        })
    }

    pub fn set_budget(&self, budget: Budget) {
        self.account.set_budget(budget);
    }

    /// Admits the socket's clients on a new thread, until the result is dropped.
    pub fn listen(self: &Arc<Self>, socket: UnixListener) -> io::Result<PipeWriter> {
        socket.set_nonblocking(true)?;
        let ((stopped, stop), sandbox) = (io::pipe()?, self.clone());
        self.spawn(move || {
            loop {
                let mut both =
                    [PollFd::new(&stopped, PollFlags::IN), PollFd::new(&socket, PollFlags::IN)];
                if poll_until(&mut both, None).is_err() || !both[0].revents().is_empty() {
                    return;
                }
                match socket.accept() {
                    Ok((client, _)) => sandbox.admit(client),
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                    // Out of descriptors, and asking again at once would spin.
                    Err(_) => thread::sleep(ACCEPT_PAUSE),
                }
            }
        })?;
        Ok(stop)
    }

    /// Starts relaying a client. It blocks while clients come too fast.
    pub fn admit(self: &Arc<Self>, client: UnixStream) {
        self.account.spend(Cost::CONNECTION).into_iter().for_each(thread::sleep);
        let start = || -> Result<(), Fault> {
            let charge = self.account.charge(Resource::Clients, 1)?;
            let process = socket_peercred(&client).ok().map(|peer| peer.pid);
            let (ours, compositors) = UnixStream::pair()?;
            relay::start(self, client, ours, charge)?;
            (self.connect)(compositors, process);
            Ok(())
        };
        if let Err(fault) = start() {
            lock(&self.log).warn(format_args!("refused a Wayland client: {fault}"));
        }
    }

    fn spawn(&self, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
        thread::Builder::new().name(self.name.clone()).spawn(work).map(drop)
    }
}

//! Keeps Wayland clients from harming the compositor and each other.
//!
//! A client never talks to the compositor. Threads of its own relay its messages, and check each one
//! first. They keep the client within a budget, and hold it back when it takes too much of the
//! compositor's time. From a confined client, such as a guest's QEMU, they also hide the protocols
//! that reach other tiles.

#![forbid(unsafe_code)]

mod account;
mod descriptors;
mod fault;
mod filter;
mod geometry;
mod pool;
mod protocols;
mod relay;
#[cfg(feature = "sim")]
pub mod sim;
mod turn;
pub mod wire;

use std::io::{self, PipeWriter};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, LazyLock, Mutex};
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
pub use self::turn::Turn;

const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

/// Local programs share a log, as a process's sandbox lasts only as long as its connections.
static LOCAL_LOG: LazyLock<Mutex<LimitedLog>> = LazyLock::new(|| LimitedLog::new("Wayland").into());

/// The compositor's end of a new client's connection.
pub struct Connection {
    pub stream: UnixStream,
    pub process: Option<Pid>,
    pub turn: Arc<Turn>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Trust {
    /// One of the user's own programs.
    Local,
    Confined,
}

impl Trust {
    /// Turns a confined client's limit on some count into this client's.
    fn limit(self, confined: u32) -> u32 {
        match self {
            Self::Local => 8 * confined,
            Self::Confined => confined,
        }
    }
}

/// The clients that share one budget.
pub struct Sandbox {
    name: String,
    account: Account,
    log: Mutex<LimitedLog>,
    trust: Trust,
    connect: Box<dyn Fn(Connection) + Send + Sync>,
}

impl Sandbox {
    /// For confined clients. Another thread calls `connect` for each.
    pub fn new(
        name: &str,
        budget: Budget,
        connect: impl Fn(Connection) + Send + Sync + 'static,
    ) -> Arc<Self> {
        Self::with_trust(name, Trust::Confined, budget, Box::new(connect))
    }

    /// For the connections of one of the user's own programs.
    pub fn local(name: &str, connect: impl Fn(Connection) + Send + Sync + 'static) -> Arc<Self> {
        Self::with_trust(name, Trust::Local, Budget::LOCAL, Box::new(connect))
    }

    fn with_trust(
        name: &str,
        trust: Trust,
        budget: Budget,
        connect: Box<dyn Fn(Connection) + Send + Sync>,
    ) -> Arc<Self> {
        let (account, log) = (Account::new(trust, budget), LimitedLog::new(name).into());
        Arc::new(Self { name: name.to_owned(), account, log, trust, connect })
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

    /// Starts relaying a client. It blocks while confined clients come too fast.
    pub fn admit(self: &Arc<Self>, client: UnixStream) {
        self.account.spend(Cost::CONNECTION).into_iter().for_each(thread::sleep);
        let start = || -> Result<(), Fault> {
            let charge = self.account.charge(Resource::Clients, 1)?;
            let process = socket_peercred(&client).ok().map(|peer| peer.pid);
            let (ours, stream) = UnixStream::pair()?;
            let turn = relay::start(self, client, ours, charge)?;
            (self.connect)(Connection { stream, process, turn });
            Ok(())
        };
        if let Err(fault) = start() {
            self.report("refused", &fault);
        }
    }

    fn report(&self, action: &str, fault: &Fault) {
        match self.trust {
            Trust::Local => lock(&LOCAL_LOG).warn(format_args!("{action} {}: {fault}", self.name)),
            Trust::Confined => {
                lock(&self.log).warn(format_args!("{action} a Wayland client: {fault}"))
            }
        }
    }

    fn spawn(&self, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
        thread::Builder::new().name(self.name.clone()).spawn(work).map(drop)
    }
}

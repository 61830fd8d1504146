//! Holds an X11 display's number and socket while no Xwayland runs.

use std::fs::{self, DirBuilder, Permissions};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;
use std::{io, thread};

use anyhow::{Context, Result};
use dormer_base::lock;
use dormer_confine::wire;
use rustix::io::Errno;
use rustix::net::sockopt::socket_peercred;
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use rustix::process::{Pid, geteuid, getpid, test_kill_process};

const FOLDER: &str = "/tmp/.X11-unix";
const DISPLAYS_MAX: u32 = 200;
/// The connection setup's reply, up to its resource-id-base and resource-id-mask.
const SETUP_LEN: usize = 20;

/// Dropping it removes its files.
pub struct Display {
    pub number: u32,
    pub socket: UnixListener,
    _abstract_name: OwnedFd,
}

impl Display {
    /// Takes the preferred display, or else the first that is free.
    pub fn take(preferred: Option<u32>) -> Result<Self> {
        if DirBuilder::new().create(FOLDER).is_ok() {
            fs::set_permissions(FOLDER, Permissions::from_mode(0o1777))?;
        }
        let mut numbers = preferred.into_iter().chain(0..DISPLAYS_MAX);
        numbers
            .find_map(|number| Self::bind(number).ok())
            .with_context(|| format!("no display is free in {FOLDER}"))
    }

    /// Returns the programs that are waiting. Xwayland takes them for Dormer, so another user's are refused.
    pub fn accept(&self) -> Vec<(UnixStream, Pid)> {
        let programs = self.socket.incoming().map_while(Result::ok);
        let identify = |program| {
            let peer = socket_peercred(&program).ok().filter(|peer| peer.uid == geteuid())?;
            Some((program, peer.pid))
        };
        programs.filter_map(identify).collect()
    }

    fn bind(number: u32) -> io::Result<Self> {
        let (path, lock) = (socket_path(number), lock_path(number));
        // Only one process can have this one, and it goes when that ends.
        let _abstract_name = reserve_abstract_name(number)?;
        let holder =
            fs::read_to_string(&lock).ok().and_then(|it| Pid::from_raw(it.trim().parse().ok()?));
        let is_held =
            holder.is_some_and(|it| it != getpid() && test_kill_process(it) != Err(Errno::SRCH));
        if is_held || UnixStream::connect(&path).is_ok() {
            return Err(io::ErrorKind::AddrInUse.into());
        }
        [&path, &lock].into_iter().for_each(|stale| _ = fs::remove_file(stale));
        io::Write::write_all(
            &mut fs::File::create_new(&lock)?,
            format!("{:>10}\n", getpid().as_raw_pid()).as_bytes(),
        )?;
        let display = Self { number, socket: UnixListener::bind(&path)?, _abstract_name };
        display.socket.set_nonblocking(true).map(|()| display)
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        [socket_path(self.number), lock_path(self.number)]
            .iter()
            .for_each(|it| _ = fs::remove_file(it));
    }
}

/// Holds a display's abstract socket without listening, so that programs go on to its path. No mount
/// could hide a listener there from a launched program, and a free name would let one pose as the server.
pub fn reserve_abstract_name(number: u32) -> io::Result<OwnedFd> {
    let socket = new_socket()?;
    net::bind(&socket, &SocketAddrUnix::new_abstract_name(socket_path(number).as_bytes())?)?;
    Ok(socket)
}

/// A program whose connection goes through Dormer, so that Xwayland takes it for Dormer.
pub struct Relay {
    pub process: Pid,
    /// The start of Xwayland's first answer. It is gone once the connection has ended.
    setup: Weak<Mutex<Vec<u8>>>,
}

impl Relay {
    /// Connects a program to the server that now has the display, with a thread for each direction.
    pub fn start(program: UnixStream, process: Pid, number: u32) -> io::Result<Self> {
        let setup = Arc::<Mutex<Vec<u8>>>::default();
        let relay = Self { process, setup: Arc::downgrade(&setup) };
        // Xwayland's queue of connections is short, and `connect` waits while it is full.
        let connect = move || -> io::Result<()> {
            let server = UnixStream::connect(socket_path(number))?;
            forward(program.try_clone()?, server.try_clone()?, |_| {})?;
            forward(server, program, move |bytes| {
                let mut setup = lock(&setup);
                let missing = SETUP_LEN - setup.len();
                setup.extend(bytes.iter().take(missing));
            })
        };
        thread::Builder::new().name("x11".into()).spawn(connect)?;
        Ok(relay)
    }

    /// Whether a window's id is from the range that Xwayland has given this connection.
    pub fn owns(&self, window: u32) -> bool {
        self.setup.upgrade().is_some_and(|setup| match lock(&setup).as_chunks().0 {
            &[_, _, _, base, mask] => {
                window & !u32::from_ne_bytes(mask) == u32::from_ne_bytes(base)
            }
            _ => false,
        })
    }
}

/// Connects to a display. Neither that nor a later read or write waits for longer than `time`.
pub fn connect_within(number: u32, time: Duration) -> io::Result<UnixStream> {
    let socket = UnixStream::from(new_socket()?);
    socket.set_write_timeout(Some(time))?;
    socket.set_read_timeout(Some(time))?;
    net::connect(&socket, &SocketAddrUnix::new(socket_path(number))?)?;
    Ok(socket)
}

fn new_socket() -> rustix::io::Result<OwnedFd> {
    net::socket_with(AddressFamily::UNIX, SocketType::STREAM, SocketFlags::CLOEXEC, None)
}

pub fn forward(
    from: UnixStream,
    to: UnixStream,
    watch: impl Fn(&[u8]) + Send + 'static,
) -> io::Result<()> {
    let work = move || {
        let (mut bytes, mut descriptors) = (Vec::new(), Vec::<OwnedFd>::new());
        while wire::receive(&from, &mut bytes, &mut descriptors).is_ok() {
            watch(&bytes);
            if wire::send(&to, &bytes, &descriptors).is_err() {
                break;
            }
            bytes.clear();
            descriptors.clear();
        }
        let _ = to.shutdown(Shutdown::Both);
    };
    thread::Builder::new().name("x11".into()).spawn(work).map(drop)
}

fn socket_path(number: u32) -> String {
    format!("{FOLDER}/X{number}")
}

fn lock_path(number: u32) -> String {
    format!("/tmp/.X{number}-lock")
}

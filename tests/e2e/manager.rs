//! Stands in for systemd: its notification socket and its descriptor store.

use std::collections::BTreeMap;
use std::io::IoSliceMut;
use std::mem::MaybeUninit;
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;
use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard};
use std::{fs, thread};

use command_fds::{CommandFdExt, FdMapping};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};

use crate::fixture::Home;

type Store = BTreeMap<String, OwnedFd>;

pub struct Manager {
    socket: UnixDatagram,
    path: PathBuf,
    store: Arc<Mutex<Store>>,
    barriers: Mutex<Receiver<()>>,
}

impl Manager {
    pub fn start(home: &Home) -> Self {
        let (path, store) = (home.path("notify"), Arc::<Mutex<Store>>::default());
        fs::create_dir(home.path("var")).unwrap();
        let (socket, (passed, barriers)) = (UnixDatagram::bind(&path).unwrap(), mpsc::channel());
        let (messages, its_store) = (socket.try_clone().unwrap(), store.clone());
        thread::spawn(move || {
            while let Some((message, fd)) = receive(&messages) {
                let name = message.lines().find_map(|line| line.strip_prefix("FDNAME="));
                let mut store = its_store.lock().unwrap();
                match message.lines().next().unwrap() {
                    "FDSTORE=1" => {
                        assert!(store.insert(name.unwrap().into(), fd.unwrap()).is_none())
                    }
                    "FDSTOREREMOVE=1" => _ = store.remove(name.unwrap()),
                    "BARRIER=1" => passed.send(()).unwrap(),
                    _ => {}
                }
            }
        });
        Self { socket, path, store, barriers: barriers.into() }
    }

    /// The store, as of every message that has been sent.
    pub fn store(&self) -> MutexGuard<'_, Store> {
        UnixDatagram::unbound().unwrap().send_to(b"BARRIER=1", &self.path).unwrap();
        self.barriers.lock().unwrap().recv().unwrap();
        self.store.lock().unwrap()
    }

    /// A command that runs the program in its arguments as a service, with the stored descriptors.
    pub fn launcher(&self, home: &Home) -> Command {
        let (mut command, store) = (home.command("sh -c"), self.store());
        command.args(["LISTEN_PID=$$ WATCHDOG_PID=$$ exec \"$@\"", "sh"]);
        command.env("NOTIFY_SOCKET", &self.path).env("STATE_DIRECTORY", home.path("var"));
        command.env("LISTEN_FDS", store.len().to_string());
        command.env("LISTEN_FDNAMES", Vec::from_iter(store.keys().cloned()).join(":"));
        let pass = |(fd, child_fd): (&OwnedFd, _)| FdMapping {
            parent_fd: fd.try_clone().unwrap(),
            child_fd,
        };
        command.fd_mappings(store.values().zip(3..).map(pass).collect()).unwrap();
        command
    }
}

impl Drop for Manager {
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

/// `None` once the socket has been shut down.
fn receive(socket: &UnixDatagram) -> Option<(String, Option<OwnedFd>)> {
    let (mut message, mut space) =
        ([0; 256], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
    let (buffers, mut control) =
        (&mut [IoSliceMut::new(&mut message)], RecvAncillaryBuffer::new(&mut space));
    let received = rustix::io::retry_on_intr(|| {
        recvmsg(socket, buffers, &mut control, RecvFlags::CMSG_CLOEXEC)
    });
    let length = received.unwrap().bytes;
    let fd = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut fds) => fds.next(),
        _ => None,
    });
    (length > 0).then(|| (String::from_utf8_lossy(&message[..length]).into_owned(), fd))
}

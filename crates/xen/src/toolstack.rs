//! Adding and removing a device in XenStore as `xl` does, with its permissions and its waits.

use std::io;
use std::time::Duration;

use dormer_protocol::xenbus::{self, State};
use dormer_protocol::xenstore::Permission;

use crate::{DomainId, Store, Transaction};

/// How long `xl` waits for a backend.
pub const PATIENCE: Duration = Duration::from_secs(10);

/// One side of a device that is to be added.
#[derive(Clone, Copy)]
pub struct End<'a> {
    pub domain: DomainId,
    /// The device's type, as this side's path has it.
    pub kind: &'a str,
    pub settings: &'a [(String, String)],
}

/// An attached device.
#[derive(Clone, Debug)]
pub struct Device {
    pub number: u32,
    pub backend: DomainId,
    pub backend_path: String,
    pub frontend_path: String,
}

impl Device {
    /// Takes the lowest free number. The frontend's settings belong to the backend's domain, so
    /// that the guest cannot pass off its own as these.
    pub fn add(store: &mut Store, frontend: End, backend: End) -> io::Result<Self> {
        let (guest, server) = (frontend.domain, backend.domain);
        let paths = |number| {
            let back = format!("{}/{guest}/{number}", xenbus::backend_root(server, backend.kind));
            (xenbus::frontend_path(guest, frontend.kind, number), back)
        };
        store.transaction(|store| {
            let mut number = 0;
            while store.read(&paths(number).0)?.or(store.read(&paths(number).1)?).is_some() {
                number += 1;
            }
            let ((front, back), initialising) = (paths(number), State::Initialising.to_node());

            create(store, &front, "", guest, server)?;
            store.write(&format!("{front}/backend"), &back)?;
            store.write(&format!("{front}/backend-id"), &server.to_string())?;
            store.write(&format!("{front}/state"), &initialising)?;
            for (key, value) in frontend.settings {
                create(store, &format!("{front}/{key}"), value, server, guest)?;
            }

            create(store, &back, "", server, guest)?;
            store.write(&format!("{back}/frontend"), &front)?;
            store.write(&format!("{back}/frontend-id"), &guest.to_string())?;
            store.write(&format!("{back}/online"), "1")?;
            store.write(&format!("{back}/state"), &initialising)?;
            for (key, value) in backend.settings {
                store.write(&format!("{back}/{key}"), value)?;
            }
            Ok(Self { number, backend: server, backend_path: back, frontend_path: front })
        })
    }

    /// A guest's devices of one type, by the backends' directories, which it cannot rewrite.
    pub fn list(store: &mut Store, guest: DomainId, kind: &str) -> io::Result<Vec<Self>> {
        let mut devices = Vec::new();
        for backend in store.list("/local/domain")?.iter().flat_map(|id| id.parse()) {
            let directory = format!("{}/{guest}", xenbus::backend_root(backend, kind));
            for number in store.list(&directory)?.iter().flat_map(|number| number.parse()) {
                let frontend_path = xenbus::frontend_path(guest, kind, number);
                let backend_path = format!("{directory}/{number}");
                devices.push(Self { number, backend, backend_path, frontend_path });
            }
        }
        Ok(devices)
    }

    /// Tells the backend to close, and returns the state that it was in.
    pub fn take_offline(&self, store: &mut Store) -> io::Result<State> {
        store.transaction(|store| {
            let state = State::from_node(store.read(&self.state_path())?.as_deref());
            store.write(&format!("{}/online", self.backend_path), "0")?;
            store.write(&self.state_path(), &State::Closing.to_node())?;
            Ok(state)
        })
    }

    /// Waits for the backend to be in `state`.
    pub fn wait_for(&self, store: &mut Store, state: State) -> io::Result<()> {
        store.wait_until(&self.state_path(), PATIENCE, |node| State::from_node(node) == state)
    }

    fn state_path(&self) -> String {
        format!("{}/state", self.backend_path)
    }
}

/// Removes a device's backend directory, and its guest's with it if that was the last.
pub fn remove_backend(store: &mut Store, directory: &str) -> io::Result<()> {
    store.remove(directory)?;
    let (guests_directory, _) = directory.rsplit_once('/').unwrap_or_default();
    store.transaction(|store| match store.list(guests_directory)?.is_empty() {
        true => store.remove(guests_directory),
        false => Ok(()),
    })
}

/// Writes a node that only its owner may change, and one other domain may read.
pub fn create(
    store: &mut Transaction,
    path: &str,
    value: &str,
    owner: DomainId,
    reader: DomainId,
) -> io::Result<()> {
    store.write(path, value)?;
    store.set_permissions(path, &[Permission::owner(owner), Permission::reader(reader)])
}

/// Reads whether a guest is `pv`, `pvh` or `hvm`. Only the control domain may.
pub fn guest_type(store: &mut Store, guest: DomainId) -> io::Result<Option<String>> {
    store.read(&format!("/libxl/{guest}/type"))
}

//! What `xl` does in XenStore, with its permissions and its waits.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use dormer_protocol::xenbus::{self, State, domain_path};
use dormer_protocol::xenstore::Permission;
use dormer_protocol::{displif, kbdif};
use dormer_xen::{DomainId, Store, Transaction};

use crate::hypervisor::Hypervisor;

const PATIENCE: Duration = Duration::from_secs(10);

/// A `vdispl` line of xl.cfg.
#[derive(Clone, Debug, Default)]
pub struct DisplayConfig {
    pub backend: DomainId,
    pub be_alloc: bool,
    /// Each connector's unique-id and size.
    pub connectors: Vec<(String, (u32, u32))>,
}

/// An attached device.
#[derive(Clone, Debug)]
pub struct Device {
    pub number: u32,
    pub backend_path: String,
    pub frontend_path: String,
    backend: DomainId,
}

pub struct Toolstack {
    hypervisor: Arc<Mutex<Hypervisor>>,
    pub store: Store,
}

impl Toolstack {
    pub(crate) fn new(hypervisor: Arc<Mutex<Hypervisor>>, store: Store) -> Self {
        Self { hypervisor, store }
    }

    /// Any domain can be a backend, as with `driver_domain=1`.
    pub fn create_domain(&mut self, name: &str) -> io::Result<DomainId> {
        let id = self.hypervisor.lock().unwrap().create_domain()?;
        let home = domain_path(id);
        self.store.transaction(|store| {
            create(store, &home, "", 0, id)?;
            store.write(&format!("{home}/name"), name)?;
            store.write(&format!("{home}/domid"), &id.to_string())?;
            create(store, &format!("{home}/backend"), "", id, id)
        })?;
        Ok(id)
    }

    /// Adds a display and waits for its backend, as `xl vdispl-attach` does.
    pub fn attach_display(
        &mut self,
        guest: DomainId,
        config: &DisplayConfig,
    ) -> io::Result<Device> {
        let mut settings = vec![("be-alloc".to_owned(), u8::from(config.be_alloc).to_string())];
        for (index, (id, (width, height))) in config.connectors.iter().enumerate() {
            settings.push((format!("{index}/resolution"), format!("{width}x{height}")));
            settings.push((format!("{index}/unique-id"), id.clone()));
        }
        let device = self.add([displif::DEVICE; 2], guest, config.backend, [&settings, &[]])?;
        self.wait_for(&device, State::InitWait)?;
        Ok(device)
    }

    /// Adds an input device in dom0, as `xl vkb-attach` does. `settings` is as in xl.cfg.
    pub fn attach_input(&mut self, guest: DomainId, settings: &str) -> io::Result<Device> {
        let settings = settings.split(',').filter_map(|setting| setting.trim().split_once('='));
        let settings: Vec<_> = settings.map(|(key, value)| (key.into(), value.into())).collect();
        self.add([kbdif::DEVICE, kbdif::BACKEND], guest, 0, [&[], &settings])
    }

    /// Asks the backend to close, waits for it and removes the device, as `xl vdispl-detach` does.
    pub fn detach(&mut self, device: &Device) -> io::Result<()> {
        let Device { backend_path, frontend_path, .. } = device;
        self.store.transaction(|store| {
            store.write(&format!("{backend_path}/online"), "0")?;
            store.write(&format!("{backend_path}/state"), &State::Closing.to_node())
        })?;
        self.wait_for(device, State::Closed)?;
        match device.backend {
            0 => self.store.remove(backend_path)?,
            _ => self.store.wait_until(backend_path, PATIENCE, |node| node.is_none())?,
        }
        self.store.remove(frontend_path)
    }

    /// As `xl destroy`: the frontend's directory goes at once, and the guest gets no say.
    pub fn destroy(&mut self, device: &Device) -> io::Result<()> {
        self.store.remove(&device.frontend_path)?;
        self.detach(device)
    }

    /// Waits for the backend to be in `state`.
    pub fn wait_for(&mut self, device: &Device, state: State) -> io::Result<()> {
        let path = format!("{}/state", device.backend_path);
        self.store.wait_until(&path, PATIENCE, |node| State::from_node(node) == state)
    }

    /// Each pair is the frontend's, then the backend's.
    fn add(
        &mut self,
        [kind, backend_kind]: [&str; 2],
        guest: DomainId,
        backend: DomainId,
        [settings, backend_settings]: [&[(String, String)]; 2],
    ) -> io::Result<Device> {
        self.store.transaction(|store| {
            let mut number = 0;
            while store.read(&xenbus::frontend_path(guest, kind, number))?.is_some() {
                number += 1;
            }
            let front = xenbus::frontend_path(guest, kind, number);
            let back = format!("{}/{guest}/{number}", xenbus::backend_root(backend, backend_kind));
            let initialising = State::Initialising.to_node();
            create(store, &front, "", guest, backend)?;
            store.write(&format!("{front}/backend"), &back)?;
            store.write(&format!("{front}/backend-id"), &backend.to_string())?;
            store.write(&format!("{front}/state"), &initialising)?;
            for (key, value) in settings {
                create(store, &format!("{front}/{key}"), value, backend, guest)?;
            }
            create(store, &back, "", backend, guest)?;
            store.write(&format!("{back}/frontend"), &front)?;
            store.write(&format!("{back}/frontend-id"), &guest.to_string())?;
            store.write(&format!("{back}/online"), "1")?;
            store.write(&format!("{back}/state"), &initialising)?;
            for (key, value) in backend_settings {
                store.write(&format!("{back}/{key}"), value)?;
            }
            Ok(Device { number, backend_path: back, frontend_path: front, backend })
        })
    }
}

fn create(
    store: &mut Transaction,
    path: &str,
    value: &str,
    owner: DomainId,
    reader: DomainId,
) -> io::Result<()> {
    store.write(path, value)?;
    store.set_permissions(path, &[Permission::owner(owner), Permission::reader(reader)])
}

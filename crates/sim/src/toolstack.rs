//! What `xl` does in XenStore, with its permissions and its waits.

use std::io;
use std::sync::{Arc, Mutex};

use dormer_protocol::xenbus::{State, domain_path};
use dormer_protocol::{cameraif, displif, kbdif};
use dormer_xen::toolstack::{Device, End, PATIENCE, create};
use dormer_xen::{DomainId, Store};

use crate::hypervisor::Hypervisor;

/// A `vdispl` line of xl.cfg.
#[derive(Clone, Debug, Default)]
pub struct DisplayConfig {
    pub backend: DomainId,
    pub be_alloc: bool,
    /// Each connector's unique-id and size.
    pub connectors: Vec<(String, (u32, u32))>,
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

    /// Adds a camera in dom0, as `dormer camera attach` does.
    pub fn attach_camera(
        &mut self,
        guest: DomainId,
        settings: &cameraif::Settings,
    ) -> io::Result<Device> {
        self.add([cameraif::DEVICE; 2], guest, 0, [&settings.to_nodes(), &[]])
    }

    /// Asks the backend to close, waits for it and removes the device, as `xl vdispl-detach` does.
    pub fn detach(&mut self, device: &Device) -> io::Result<()> {
        let Device { backend_path, frontend_path, .. } = device;
        device.take_offline(&mut self.store)?;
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
        device.wait_for(&mut self.store, state)
    }

    /// Each pair is the frontend's, then the backend's.
    fn add(
        &mut self,
        [kind, backend_kind]: [&str; 2],
        guest: DomainId,
        backend: DomainId,
        [settings, backend_settings]: [&[(String, String)]; 2],
    ) -> io::Result<Device> {
        let frontend = End { domain: guest, kind, settings };
        let backend = End { domain: backend, kind: backend_kind, settings: backend_settings };
        Device::add(&mut self.store, frontend, backend)
    }
}

//! The guests whose devices this domain is to serve, as XenStore has them.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use dormer_protocol::text::label;
use dormer_protocol::xenbus::{State, backend_root, frontend_path};
use dormer_protocol::{cameraif, displif, kbdif};
use dormer_xen::{DomainId, Name, Names, Obstacle, Store, Trust, toolstack};

use crate::consoles::DeviceModel;

/// A guest can write any number of connectors.
const CONNECTORS_MAX: usize = 16;

pub struct Inventory {
    pub trust: Trust,
    /// What keeps this domain from finding its guests.
    pub obstacle: Option<Obstacle>,
    pub guests: Vec<Guest>,
    pub device_models: Vec<DeviceModel>,
}

pub struct Guest {
    pub id: DomainId,
    pub name: Name,
    /// `pv`, `pvh` or `hvm`. Only the control domain can tell.
    pub kind: Option<String>,
    pub devices: Vec<Device>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Display,
    Input,
    /// A `vkb` without `backend-type=linux`.
    QemuInput,
    Camera,
}

pub struct Device {
    pub kind: Kind,
    pub number: u32,
    pub backend: State,
    pub frontend: State,
    /// What the guest's driver said when it gave up.
    pub complaint: Option<String>,
    pub be_alloc: bool,
    /// A display's, by connector.
    pub resolutions: Vec<String>,
    /// A camera's `unique-id`, unless the guest wrote it.
    pub camera: Option<String>,
}

impl Kind {
    const ALL: [Self; 4] = [Self::Display, Self::Input, Self::QemuInput, Self::Camera];

    pub fn backend_name(self) -> &'static str {
        if self == Self::Input { kbdif::BACKEND } else { self.frontend_name() }
    }

    fn frontend_name(self) -> &'static str {
        match self {
            Self::Display => displif::DEVICE,
            Self::Input | Self::QemuInput => kbdif::DEVICE,
            Self::Camera => cameraif::DEVICE,
        }
    }
}

impl Inventory {
    /// `configured` are the names that the config gives.
    pub fn take(store: &mut Store, configured: BTreeMap<DomainId, String>) -> io::Result<Self> {
        let (trust, mut ids) = (Trust::read(store)?, BTreeSet::new());
        for kind in Kind::ALL {
            let names = store.list(&backend_root(trust.own, kind.backend_name()))?;
            ids.extend(names.iter().flat_map(|id| id.parse::<DomainId>()));
        }
        let mut names = Names { configured, ..Names::default() };
        for &id in &ids {
            names.stored.insert(id, trust.stored_name(store, id)?);
        }
        let obstacle =
            Obstacle::in_backend_folder(store, trust, &Kind::ALL.map(Kind::backend_name))?;
        let device_models =
            if trust.is_driver_domain() { Vec::new() } else { DeviceModel::list(store)? };
        let guests = ids.into_iter().map(|id| Guest::read(store, trust, id, names.of(id)));
        Ok(Self { trust, obstacle, device_models, guests: guests.collect::<io::Result<_>>()? })
    }
}

impl Guest {
    fn read(store: &mut Store, trust: Trust, id: DomainId, name: Name) -> io::Result<Self> {
        let mut devices = Vec::new();
        for kind in Kind::ALL {
            let directory = format!("{}/{id}", backend_root(trust.own, kind.backend_name()));
            for number in store.list(&directory)?.iter().flat_map(|number| number.parse()) {
                devices.push(Device::read(store, trust, id, kind, number)?);
            }
        }
        let kind = toolstack::guest_type(store, id)?;
        Ok(Self { id, name, kind, devices })
    }

    pub fn title(&self) -> String {
        self.name.clone().unwrap_or_else(|_| format!("dom{}", self.id))
    }

    pub fn has(&self, kind: Kind) -> bool {
        self.devices.iter().any(|device| device.kind == kind)
    }

    /// The bytes of one 32-bit frame for each connector, of its displays with or without be-alloc.
    pub fn frame_bytes(&self, be_alloc: bool) -> u64 {
        let displays = self.devices.iter().filter(|device| device.be_alloc == be_alloc);
        let resolutions = displays.flat_map(|device| &device.resolutions);
        let sizes = resolutions.filter_map(|resolution| usable_size(resolution));
        sizes.map(|(width, height)| 4 * u64::from(width) * u64::from(height)).sum()
    }
}

impl Device {
    fn read(
        store: &mut Store,
        trust: Trust,
        guest: DomainId,
        kind: Kind,
        number: u32,
    ) -> io::Result<Self> {
        let back = format!("{}/{guest}/{number}", backend_root(trust.own, kind.backend_name()));
        let front = frontend_path(guest, kind.frontend_name(), number);
        let error = front.replacen("/device/", "/error/device/", 1);
        let mut resolutions = Vec::new();
        while resolutions.len() < CONNECTORS_MAX
            && kind == Kind::Display
            && let Some(size) = store.read(&format!("{front}/{}/resolution", resolutions.len()))?
        {
            resolutions.push(label(&size));
        }
        // The doctor opens the camera, so the guest must not be the one to name it.
        let camera = trust.read_node(store, &format!("{front}/unique-id"))?.flatten();
        Ok(Self {
            kind,
            number,
            backend: State::from_node(store.read(&format!("{back}/state"))?.as_deref()),
            frontend: State::from_node(store.read(&format!("{front}/state"))?.as_deref()),
            complaint: store.read(&format!("{error}/error"))?.as_deref().map(label),
            be_alloc: store.read(&format!("{front}/be-alloc"))?.as_deref() == Some("1"),
            resolutions,
            camera: camera.filter(|_| kind == Kind::Camera),
        })
    }
}

/// The largest framebuffer that Linux's frontend makes.
pub const LARGEST: (u32, u32) = (4095, 2047);

pub fn usable_size(resolution: &str) -> Option<(u32, u32)> {
    displif::parse_resolution(resolution).filter(|(width, height)| {
        (1..=LARGEST.0).contains(width) && (1..=LARGEST.1).contains(height)
    })
}

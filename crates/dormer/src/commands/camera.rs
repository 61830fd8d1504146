//! `dormer camera`: the part of a toolstack that upstream `xl` lacks.

use anyhow::{Context, ensure};
use dormer_config::VideoMode;
use dormer_pixels::{Format, Layout};
use dormer_protocol::cameraif::{self, Mode, Rate, Settings, Shape};
use dormer_protocol::xenbus::{State, domain_path};
use dormer_xen::toolstack::{self, Device, End};
use dormer_xen::{DomainId, Store};

use crate::cli::{AttachOptions, CameraCommand};
use crate::tile::not_found;

pub fn run(command: CameraCommand) -> anyhow::Result<()> {
    let mut store = Store::open().context("run this as root in dom0")?;
    ensure!(store.domain()? == 0, "only dom0 may write another domain's nodes; run this there");
    match command {
        CameraCommand::Attach(options) => attach(&mut store, &options),
        CameraCommand::Detach { domain, device } => detach(&mut store, &domain, device),
    }
}

fn attach(store: &mut Store, options: &AttachOptions) -> anyhow::Result<()> {
    let (guest, backend) = (find(store, &options.domain)?, find(store, &options.backend)?);
    ensure!(guest != backend, "{} is the backend's own domain; name a guest", options.domain);
    let shapes =
        options.format.iter().flat_map(|name| options.size.iter().map(move |it| (name, it)));
    let settings = Settings {
        unique_id: options.camera.clone(),
        be_alloc: options.be_alloc,
        max_buffers: options.max_buffers,
        controls: cameraif::parse_controls(&options.controls.join(",")),
        modes: shapes
            .map(|(name, size)| mode(name, size, &options.rate))
            .collect::<Result<_, _>>()?,
    };
    let frontend = End { domain: guest, kind: cameraif::DEVICE, settings: &settings.to_nodes() };
    let device = Device::add(store, frontend, End { domain: backend, settings: &[], ..frontend })?;
    println!("{} has {} as vcamera {}", options.domain, options.camera, device.number);
    Ok(())
}

fn mode(format: &str, size: &VideoMode, rates: &[Rate]) -> anyhow::Result<Mode> {
    ensure!(size.hertz.is_none(), "give frame rates with --rate, not in --size");
    let pixel_format = cameraif::parse_fourcc(&format.to_uppercase()).unwrap_or_default();
    let shape = Shape { pixel_format, width: size.width.into(), height: size.height.into() };
    let format = Format::from_v4l2(pixel_format).context("that is not a camera format")?;
    Layout::packed(format, shape.width, shape.height)
        .check(usize::MAX)
        .context("change --size or --format")?;
    Ok(Mode { shape, rates: rates.to_vec() })
}

fn detach(store: &mut Store, domain: &str, number: Option<u32>) -> anyhow::Result<()> {
    let guest = find(store, domain)?;
    let mut devices = Device::list(store, guest, cameraif::DEVICE)?;
    let numbers: Vec<_> = devices.iter().map(|device| device.number.to_string()).collect();
    devices.retain(|device| number.is_none_or(|number| number == device.number));
    if devices.is_empty() {
        let wanted = number.map_or(domain.to_owned(), |number| format!("{domain} {number}"));
        return Err(not_found("vcamera", &wanted, numbers.iter()));
    }
    for device in devices {
        // Only a connected backend has pages of the guest's to let go of.
        if device.take_offline(store)? == State::Connected
            && let Err(error) = device.wait_for(store, State::Closed)
        {
            eprintln!("dormer: removing it although its backend has not closed it: {error}");
        }
        store.remove(&device.frontend_path)?;
        toolstack::remove_backend(store, &device.backend_path)?;
    }
    Ok(())
}

/// A domain by its name, or else by its id.
fn find(store: &mut Store, wanted: &str) -> anyhow::Result<DomainId> {
    let mut domains = Vec::new();
    for id in store.list("/local/domain")?.iter().flat_map(|id| id.parse::<DomainId>()) {
        domains.extend(store.read(&format!("{}/name", domain_path(id)))?.map(|name| (id, name)));
    }
    let named = domains.iter().find(|(_, name)| name == wanted);
    let found = named.or_else(|| domains.iter().find(|(id, _)| wanted.parse() == Ok(*id)));
    found
        .map(|&(id, _)| id)
        .ok_or_else(|| not_found("domain", wanted, domains.iter().map(|it| &it.1)))
}

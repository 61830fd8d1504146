//! `dormer camera`: the part of a toolstack that upstream `xl` lacks.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use dormer_config::{Config, VideoMode};
use dormer_pixels::{Format, Layout};
use dormer_protocol::cameraif::{self, Mode, Rate, Settings, Shape};
use dormer_protocol::xenbus::State;
use dormer_xen::toolstack::{self, Device, End};
use dormer_xen::{DomainId, Names, Store, Trust, Unnamed};

use crate::cli::{AttachOptions, CameraCommand};
use crate::control::not_found;

pub fn run(command: CameraCommand) -> Result<()> {
    let mut store = Store::open().context("run this as root in dom0")?;
    let trust = Trust::read(&mut store)?;
    let is_dom0 = !trust.is_driver_domain();
    ensure!(is_dom0, "only dom0 may write another domain's nodes; run this there");
    match command {
        CameraCommand::Attach(options) => {
            let names = read_names(&mut store, trust, options.config.as_deref())?;
            let backend = options.backend.as_ref().map_or(Ok(trust.own), |it| find(&names, it))?;
            attach(&mut store, find(&names, &options.domain)?, backend, &options)
        }
        CameraCommand::Detach { domain, device, config } => {
            let guest = find(&read_names(&mut store, trust, config.as_deref())?, &domain)?;
            detach(&mut store, guest, &domain, device)
        }
    }
}

fn attach(
    store: &mut Store,
    guest: DomainId,
    backend: DomainId,
    options: &AttachOptions,
) -> Result<()> {
    ensure!(guest != backend, "{} is the backend's own domain; name a guest", options.domain);
    let shapes =
        options.format.iter().flat_map(|name| options.size.iter().map(move |it| (name, it)));
    let modes = shapes.map(|(name, size)| mode(name, size, &options.rate));
    let settings = Settings {
        unique_id: options.camera.clone(),
        be_alloc: options.be_alloc,
        max_buffers: options.max_buffers,
        controls: cameraif::parse_controls(&options.controls.join(",")),
        modes: modes.collect::<Result<_, _>>()?,
    };
    let frontend = End { domain: guest, kind: cameraif::DEVICE, settings: &settings.to_nodes() };
    let device = Device::add(store, frontend, End { domain: backend, settings: &[], ..frontend })?;
    let AttachOptions { domain, camera, .. } = options;
    Ok(super::print(format!("{domain} has {camera} as vcamera {}\n", device.number))?)
}

fn mode(format: &str, size: &VideoMode, rates: &[Rate]) -> Result<Mode> {
    ensure!(size.hertz.is_none(), "give frame rates with --rate, not in --size");
    let pixel_format = cameraif::parse_fourcc(&format.to_uppercase()).unwrap_or_default();
    let shape = Shape { pixel_format, width: size.width.into(), height: size.height.into() };
    let format = Format::from_v4l2(pixel_format).context("that is not a camera format")?;
    Layout::packed(format, shape.width, shape.height)
        .check(usize::MAX)
        .context("change --size or --format")?;
    Ok(Mode { shape, rates: rates.to_vec() })
}

fn detach(store: &mut Store, guest: DomainId, domain: &str, number: Option<u32>) -> Result<()> {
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

fn read_names(store: &mut Store, trust: Trust, config: Option<&Path>) -> Result<Names> {
    let mut names = Names::default();
    match Config::load(config.map(Path::to_owned).or_else(Config::default_path).as_deref(), None) {
        Ok(config) => names.configured = config.domains,
        Err(error) if config.is_some() => return Err(error.into()),
        Err(error) => eprintln!("dormer: going on without the config's [domains]: {error}"),
    }
    for id in store.list("/local/domain")?.iter().flat_map(|id| id.parse()) {
        names.stored.insert(id, trust.stored_name(store, id)?);
    }
    Ok(names)
}

/// Finds a domain by its id or its name. As with `xl`, a number is tried as an id first.
fn find(names: &Names, wanted: &str) -> Result<DomainId> {
    let is_running = |id: &DomainId| names.stored.contains_key(id);
    if let Some(id) = wanted.strip_prefix("dom").unwrap_or(wanted).parse().ok().filter(is_running)
        && (wanted.parse() == Ok(id) || names.claimants(wanted).next().is_none())
    {
        return Ok(id);
    }
    let Some(id) = names.claimants(wanted).next() else {
        let known: Vec<_> =
            names.stored.keys().map(|&id| names.of(id).unwrap_or(id.to_string())).collect();
        let error = not_found("domain", wanted, known.iter());
        if names.stored.keys().any(|&id| names.of(id) == Err(Unnamed::Untrusted)) {
            bail!(
                "{error}. A name that a guest can write does not count: use its id, or name it under [domains] in the config"
            );
        }
        return Err(error);
    };
    if let Err(Unnamed::Ambiguous { other, .. }) = names.of(id) {
        bail!("domains {id} and {other} are both named `{wanted}`; use the id of one");
    }
    ensure!(
        is_running(&id),
        "the config gives the name `{wanted}` to domain {id}, which is not running"
    );
    Ok(id)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_domain_is_found_by_its_id_or_by_a_name_that_is_trusted_and_its_alone() {
        let stored = [(2, "web"), (3, "2"), (4, "twin"), (5, "twin"), (6, "cluster"), (9, "77")];
        let mut names = Names {
            configured: [(7, "cluster".into()), (20, "map".into())].into(),
            stored: stored.map(|(id, name)| (id, Ok(name.into()))).into(),
        };
        names.stored.extend([7, 8].map(|id| (id, Err(Unnamed::Untrusted))));
        for (wanted, id) in [("web", 2), ("2", 2), ("cluster", 7), ("8", 8), ("dom8", 8), ("77", 9)]
        {
            assert_eq!(find(&names, wanted).unwrap(), id, "{wanted}");
        }
        for (wanted, error) in [
            ("twin", "domains 4 and 5 are both named"),
            ("map", "domain 20, which is not running"),
            ("dom0less-8", "A name that a guest can write does not count"),
        ] {
            let found = find(&names, wanted).unwrap_err().to_string();
            assert!(found.contains(error), "{found}");
        }
    }
}

//! The cameras of the config, and those that guests have been given.

use dormer_capture::Source;
use dormer_config::Config;

use crate::host::{Access, Host};
use crate::inventory::Guest;
use crate::report::{About, Report};

pub fn check(host: &Host, config: &Config, guests: &[Guest], report: &mut Report) {
    let say = &mut report.about("cameras");
    let configured = config.cameras.iter().map(|it| (it.name.as_str(), it.capture.source.clone()));
    let mut cameras: Vec<_> = configured.collect();
    let devices = guests.iter().flat_map(|guest| &guest.devices);
    for id in devices.filter_map(|device| device.camera.as_deref()) {
        let source = Source::named(id);
        if cameras.iter().any(|(name, known)| *name == id || known.is_same(&source)) {
            continue;
        }
        if id.contains(':') && !id.contains('/') {
            say.warning(
                format!("nothing sets up the media pipeline of {id}"),
                format!(
                    "add a [[camera]] for {source} to the config, with media-ctl as its `setup`"
                ),
            );
        }
        cameras.push((id, source));
    }
    if cameras.is_empty() {
        let nodes = host.list("/dev", "video");
        let found = if nodes.is_empty() { "no video node".into() } else { nodes.join(", ") };
        say.ok(format!("none is in use, and /dev has {found}"));
    }
    for (name, source) in cameras {
        check_camera(host, name, &source, say);
    }
}

fn check_camera(host: &Host, name: &str, source: &Source, say: &mut About) {
    let Source::Device(node) = source else {
        return say.ok(format!("{name} is the built-in test source"));
    };
    let choose = "name one of the capture nodes that `v4l2-ctl --list-devices` shows";
    match host.access(node) {
        Access::Missing => {
            say.problem(format!("{name}: {source} is missing"), format!("plug it in, or {choose}"));
        }
        Access::Denied => {
            say.problem(format!("{name}: {source} is closed to {}", host.user), host.join("video"));
        }
        Access::Granted => match host.probe.try_camera(&host.path(node)) {
            Ok(()) => say.ok(format!("{name}: {source} can capture")),
            Err(cause) => say.problem(format!("{name}: {cause}"), choose),
        },
    }
}

//! Monitors, the GPU and the seat.

use dormer_config::Config;
use dormer_ipc::{Graphics, Monitor};

use crate::host::{Access, Host, Session};
use crate::report::Report;

const SEATD: &str = "/run/seatd.sock";

/// Returns what draws, with the outcomes of its pixel checks.
pub fn check_gpu(host: &Host, config: &Config, report: &mut Report) -> Graphics {
    check_monitors(host, report);
    let mut say = report.about("gpu");
    let node = host.list("/dev/dri", "render").first().map(|node| format!("/dev/dri/{node}"));
    if let Some(node) = &node {
        if host.access(node) == Access::Denied {
            say.warning(format!("{node} is closed to {}", host.user), host.join("render"));
            return Graphics::default();
        }
        if !host.probe.has_egl() {
            let fix = "apt install libegl1 libgles2 libgl1-mesa-dri";
            say.warning(format!("{node} goes unused, as EGL is missing"), fix);
            return Graphics::default();
        }
    }
    let graphics = match host.probe.check_graphics(config) {
        Ok(graphics) => graphics,
        Err(error) => {
            say.problem(error, "choose another --render-device or --renderer");
            return Graphics::default();
        }
    };
    say.ok(match (&graphics.driver, &graphics.device, node) {
        (Some(driver), Some(device), _) => format!("GL draws with {driver}, on {device}"),
        (Some(driver), None, _) => format!("GL draws with {driver}"),
        (None, _, Some(_)) => "the software renderer draws".to_owned(),
        (None, _, None) => "there is none, so the software renderer draws".to_owned(),
    });
    if let Some(camera) = graphics.routes.iter().find(|route| route.name == "camera") {
        say.ok(match &camera.reason {
            None => "GL reads cameras' buffers in place, which passed the pixel check".to_owned(),
            Some(reason) => format!("cameras' frames are uploaded: {reason}"),
        });
    }
    for Monitor { name, reason, .. } in &graphics.monitors {
        say.ok(match reason {
            None => format!(
                "GL draws straight into the buffers of {name}, which passed the pixel check"
            ),
            Some(reason) => format!("what changes is copied to {name}: {reason}"),
        });
    }
    graphics
}

fn check_monitors(host: &Host, report: &mut Report) {
    let mut say = report.about("monitors");
    if host.list("/dev/dri", "card").is_empty() {
        return say.warning(
            "there is no KMS device, so Dormer can only run headless or in a window",
            "load the graphics card's driver, and take `nomodeset` off the kernel's command line",
        );
    }
    let is_connected = |name: &&String| {
        host.read(&format!("/sys/class/drm/{name}/status")).as_deref() == Some("connected")
    };
    let connectors = host.list("/sys/class/drm", "card");
    let connected = connectors.iter().filter(is_connected);
    let names: Vec<_> = connected.filter_map(|name| Some(name.split_once('-')?.1)).collect();
    match names.is_empty() {
        true => say.warning("none is connected", "plug one in; Dormer waits for it"),
        false => say.ok(names.join(", ")),
    }
}

pub fn check_seat(host: &Host, report: &mut Report) {
    if host.list("/dev/dri", "card").is_empty() {
        return;
    }
    let mut say = report.about("seat");
    match (host.session, host.access(SEATD)) {
        (Session::Desktop, _) => say.ok("`dormer run` opens a window on this desktop"),
        (_, Access::Granted) => say.ok("seatd gives it"),
        (Session::Console, _) => say.ok("this login gives it"),
        (Session::Other, Access::Denied) => {
            say.problem(format!("{SEATD} is closed to {}", host.user), host.join("video"));
        }
        (Session::Other, Access::Missing) => say.problem(
            "there is none here, so Dormer cannot drive the monitors",
            "apt install seatd; systemctl enable --now seatd",
        ),
    }
}

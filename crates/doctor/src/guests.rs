//! Why a guest is stuck.

use dormer_config::Config;
use dormer_protocol::xenbus::State;
use dormer_xen::DomainId;

use crate::buffers::{BUFFERS, GRANT_TABLE_MIB, mebibytes};
use crate::inventory::{Device, Guest, Kind, LARGEST, usable_size};
use crate::report::{About, Report};

const LINUX_CONNECTORS: usize = 4;

pub fn check(guest: &Guest, backend: DomainId, config: &Config, report: &mut Report) {
    let title = guest.title();
    let say = &mut report.about(&title);
    if guest.name.is_none() {
        let id = guest.id;
        say.warning(
            "this domain may not read the guest's name, so no rule on `domain` matches it",
            format!("in dom0, xenstore-chmod /local/domain/{id}/name n0 r{id} r{backend}"),
        );
    }
    for device in &guest.devices {
        let name = format!("{} {}", device.kind.backend_name(), device.number);
        match device.kind {
            Kind::QemuInput => check_qemu_input(guest, device, &name, say),
            _ => check_states(device, &name, say),
        }
        if device.kind == Kind::Display {
            check_display(guest, device, &name, say);
        }
    }
    check_memory(guest, config, say);
}

/// Many guests have such a device for QEMU's own screen, and that is no mistake.
fn check_qemu_input(guest: &Guest, device: &Device, name: &str, say: &mut About) {
    let is_unserved = device.backend == State::Initialising;
    if !guest.has(Kind::Input) && (guest.has(Kind::Display) || is_unserved) {
        say.problem(
            format!("{name} is QEMU's to serve, so the guest gets no input from Dormer"),
            "put backend-type=linux in its vkb line; an HVM guest also needs vkb_device = 0",
        );
    }
}

fn check_states(device: &Device, name: &str, say: &mut About) {
    let driver = match device.kind {
        Kind::Display => "modprobe drm_xen_front",
        Kind::Input | Kind::QemuInput => "modprobe xen-kbdfront",
        Kind::Camera => "dormer-guest camera --list",
    };
    match (device.backend, device.frontend, &device.complaint) {
        (State::Connected, ..) => say.ok(format!("{name} is connected")),
        (State::Initialising, ..) => say.problem(
            format!("{name} has had no answer from a backend"),
            "systemctl start dormer, or `dormer run`",
        ),
        (_, State::Closing | State::Closed, Some(complaint)) => say.problem(
            format!("the guest's driver gave up on {name}: \"{complaint}\""),
            "read the guest's dmesg, and load the driver again",
        ),
        (State::Closed, State::Initialised | State::Connected, _) => say.problem(
            format!("the backend has closed {name}"),
            "start Dormer if it has stopped; if not, `dormer status` has the guest's last error",
        ),
        (_, State::Reconfiguring, _) => say.problem(
            format!("{name} waits for the guest to close its old device"),
            "restart the guest's compositor",
        ),
        _ => say.warning(
            format!("{name} waits for the guest's driver"),
            format!("in the guest, {driver}"),
        ),
    }
}

fn check_display(guest: &Guest, device: &Device, name: &str, say: &mut About) {
    for resolution in device.resolutions.iter().filter(|it| usable_size(it).is_none()) {
        say.problem(
            format!("{name} has a connector of {resolution}, which Linux cannot use"),
            format!("in its vdispl line, give a size of at most {}x{}", LARGEST.0, LARGEST.1),
        );
    }
    if device.resolutions.len() > LINUX_CONNECTORS {
        say.warning(
            format!("Linux drives only the first {LINUX_CONNECTORS} connectors of {name}"),
            "move the others to a second entry of the vdispl list",
        );
    }
    if device.be_alloc && guest.is_pv {
        say.problem(
            format!("{name} has be-alloc, whose buffers kill a PV guest's programs with SIGBUS"),
            "in its xl.cfg, set be-alloc=0 or type = \"pvh\"",
        );
    }
}

fn check_memory(guest: &Guest, config: &Config, say: &mut About) {
    let [granted, lent] = [false, true].map(|it| mebibytes(BUFFERS * guest.frame_bytes(it)));
    let (needed, budget) = (granted + lent, config.guests.max_memory_mib);
    let need = |size| format!("{BUFFERS} buffers for each connector take {size} MiB");
    if needed > budget.into() {
        say.warning(
            format!("{}, and its budget is {budget}", need(needed)),
            format!("set guests.max-memory-mib = {needed} in the config"),
        );
    }
    if granted > GRANT_TABLE_MIB {
        // A frame of the table grants 2 MiB. The default is left for disks and the network.
        let frames = (granted + GRANT_TABLE_MIB).div_ceil(2);
        say.warning(
            format!("{}, and a grant table holds {GRANT_TABLE_MIB} by default", need(granted)),
            format!("set max_grant_frames = {frames} in its xl.cfg"),
        );
    }
}

//! Why a guest is stuck.

use dormer_config::Config;
use dormer_protocol::xenbus::State;
use dormer_xen::{Obstacle, Trust, Unnamed, display_driver_fix, name_path};

use crate::buffers::{BUFFERS, GRANT_TABLE_MIB, mebibytes};
use crate::host::Host;
use crate::inventory::{Device, Guest, Kind, LARGEST, usable_size};
use crate::report::{About, Report};

const LINUX_CONNECTORS: usize = 4;
/// The first release whose `xl` gives an HVM guest the devices of its `vkb` line.
const XEN_WITH_HVM_VKB: (u32, u32) = (4, 19);

pub fn check(host: &Host, guest: &Guest, trust: Trust, config: &Config, report: &mut Report) {
    let title = guest.title();
    let say = &mut report.about(&title);
    check_name(guest, trust, say);
    // Every handshake is stuck then, and advice on the guest's drivers would mislead.
    if trust.is_driver_domain()
        && let Some(obstacle) = host.probe.policy_obstacle(guest.id)
    {
        return say.obstacle(obstacle);
    }
    let is_vkb_ignored = guest.kind.as_deref() == Some("hvm")
        && host.xen_version().is_some_and(|version| version < XEN_WITH_HVM_VKB)
        && guest.has(Kind::Display)
        && !guest.has(Kind::Input);
    if is_vkb_ignored {
        let obstacle = Obstacle::IgnoredVkb;
        say.warning(obstacle.to_string(), format!("set vkb_device = 0, and {}", obstacle.fix()));
    }
    for device in &guest.devices {
        let name = format!("{} {}", device.kind.backend_name(), device.number);
        match device.kind {
            Kind::QemuInput if is_vkb_ignored => {}
            Kind::QemuInput => check_qemu_input(guest, device, &name, say),
            _ => check_states(host, device, &name, say),
        }
        if device.kind == Kind::Display {
            check_display(guest, device, &name, say);
        }
    }
    check_memory(guest, config, say);
}

fn check_name(guest: &Guest, Trust { own, control }: Trust, say: &mut About) {
    let (Err(reason), id) = (&guest.name, guest.id) else { return };
    let mut fix = Unnamed::fix(id);
    if *reason == Unnamed::Unreadable {
        // Under dom0less this would vouch for whatever the guest had written.
        fix += &format!(
            "; or only if xl created it, in dom{control}, xenstore-chmod {} n{control} r{id} r{own}",
            name_path(id)
        );
    }
    say.warning(reason.effect(), fix);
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

fn check_states(host: &Host, device: &Device, name: &str, say: &mut About) {
    let driver = match device.kind {
        Kind::Display => display_driver_fix(host.is_x86),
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
    if device.be_alloc && guest.kind.as_deref() == Some("pv") {
        say.problem(
            format!("{name} has be-alloc, whose buffers kill a PV guest's programs with SIGBUS"),
            "in its xl.cfg, set be-alloc=0 or type = \"pvh\"",
        );
    }
}

fn check_memory(guest: &Guest, config: &Config, say: &mut About) {
    let [granted, be_allocated] =
        [false, true].map(|it| mebibytes(BUFFERS * guest.frame_bytes(it)));
    let (needed, budget) = (granted + be_allocated, config.guests.max_memory_mib);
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

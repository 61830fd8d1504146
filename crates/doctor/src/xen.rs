//! The hypervisor, its device nodes and XenStore.

use dormer_config::Config;
use dormer_xen::Obstacle;

use crate::host::{Access, Host};
use crate::inventory::Inventory;
use crate::report::{Level, Report};

const XENBUS: &str = "/dev/xen/xenbus";

/// Returns what XenStore holds, if it can be read.
pub fn check(host: &Host, config: &Config, report: &mut Report) -> Option<Inventory> {
    if host.access(XENBUS) == Access::Missing {
        let package = if host.is_x86 { "xen-system-amd64" } else { "xen-system-arm64" };
        report.about("xen").problem(
            format!("there is no {XENBUS}, so this kernel does not run on Xen"),
            format!("install {package} and reboot; `dormer demo` needs no Xen"),
        );
        return None;
    }
    if let Some(obstacle) = Obstacle::in_page_size(host.page_size) {
        report.about("xen").obstacle(obstacle);
    }
    let take = |mut store| Inventory::take(&mut store, config.domains.clone());
    let inventory = host.probe.open_store().and_then(take);
    match &inventory {
        Ok(Inventory { trust, obstacle, .. }) => {
            let version = host.xen_version().map_or("?".into(), |it| format!("{}.{}", it.0, it.1));
            let kind = host.read("/sys/hypervisor/guest_type").unwrap_or("?".into());
            report.about("xen").ok(format!("Xen {version}, in dom{} ({kind})", trust.own));
            if let Some(obstacle) = obstacle {
                report.about("xen").obstacle(*obstacle);
            }
        }
        // The node's own finding has the fix.
        Err(_) if host.access(XENBUS) == Access::Denied => {}
        Err(error) => report.about("xen").problem(
            format!("guests cannot be examined: {error}"),
            "in dom0, systemctl start xen (outside Debian: xenstored and xen-init-dom0)",
        ),
    }
    check_nodes(host, report);
    inventory.ok()
}

fn check_nodes(host: &Host, report: &mut Report) {
    let nodes = [
        ("xenbus", Level::Problem, "XenStore"),
        ("evtchn", Level::Problem, "every device"),
        ("gntdev", Level::Problem, "every device"),
        ("gntalloc", Level::Warning, "be-alloc"),
    ];
    let before = report.findings.len();
    for (name, level, user) in nodes {
        let node = format!("/dev/xen/{name}");
        let (fault, fix) = match host.access(&node) {
            Access::Granted => continue,
            Access::Missing => ("is missing".to_owned(), format!("modprobe xen-{name}")),
            Access::Denied => (
                format!("is closed to {}", host.user),
                format!("with the package's udev rules, {}", host.join("dormer")),
            ),
        };
        let text = format!("{node} {fault}, and {user} needs it");
        report.about("devices").add(level, text, Some(fix));
    }
    if report.findings.len() == before {
        report.about("devices").ok(format!("{} may use Xen's devices", host.user));
    }
}

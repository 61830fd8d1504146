//! The path that guests' buffers will take, and the limits on their pages.

use dormer_xen::PAGE_SIZE;

use crate::host::{Access, Host};
use crate::inventory::{Inventory, LARGEST};
use crate::report::Report;

/// As many as a compositor in a guest keeps for one connector.
pub const BUFFERS: u64 = 3;
/// Xen's defaults. It does not tell a domain what they have been raised to.
pub const GRANT_TABLE_MIB: u64 = 128;
const MAPTRACK_MIB: u64 = 1024;
const LARGEST_PAGES: u64 = (4 * LARGEST.0 as u64 * LARGEST.1 as u64).div_ceil(PAGE_SIZE as u64);
const FULL_HD_BYTES: u64 = 4 * 1920 * 1080;
const GNTDEV: &str = "/dev/xen/gntdev";

pub fn mebibytes(bytes: u64) -> u64 {
    bytes.div_ceil(1 << 20)
}

pub fn check_path(host: &Host, has_gpu: bool, report: &mut Report) {
    if host.access(GNTDEV) != Access::Granted {
        return;
    }
    let mut say = report.about("buffers");
    if !host.probe.has_dmabuf(&host.path(GNTDEV)) {
        return say.warning(
            "guests get the `mapped` path, as gntdev has no dma-buf support: the CPU reads each frame",
            "for zero copy, boot a kernel with CONFIG_XEN_GNTDEV_DMABUF=y",
        );
    }
    let best =
        if has_gpu { "`dmabuf` or `scanout`" } else { "`scanout` where they fill a monitor" };
    say.ok(match (host.is_x86, has_gpu) {
        (true, _) => format!("guests get the `mapped` path, and with be-alloc=1 {best}"),
        (false, true) => format!("guests get {best}, with no copy"),
        (false, false) => format!("guests get the `mapped` path, and {best}"),
    });
}

pub fn check_limits(host: &Host, inventory: &Inventory, report: &mut Report) {
    let mut say = report.about("limits");
    let parameter = |module| format!("/sys/module/xen_{module}/parameters/limit");
    let limit = |module| host.read(&parameter(module))?.parse::<u64>().ok();
    if let Some(pages) = limit("gntdev").filter(|&pages| pages < LARGEST_PAGES) {
        say.warning(
            format!("gntdev maps {pages} pages at a time, and a buffer can have {LARGEST_PAGES}"),
            format!("echo 65536 >{}", parameter("gntdev")),
        );
    }

    let [granted, lent] = [false, true].map(|be_alloc| {
        BUFFERS * inventory.guests.iter().map(|guest| guest.frame_bytes(be_alloc)).sum::<u64>()
    });
    let wanted = mebibytes(lent.max(BUFFERS * FULL_HD_BYTES));
    let allowed = limit("gntalloc").map(|pages| pages.saturating_mul(PAGE_SIZE as u64) >> 20);
    if let Some(allowed) = allowed.filter(|&allowed| allowed < wanted) {
        let pages = (wanted.max(GRANT_TABLE_MIB) << 20) / PAGE_SIZE as u64;
        say.warning(
            format!("gntalloc gives out {allowed} MiB, and be-alloc needs {wanted}"),
            format!("echo {pages} >{}", parameter("gntalloc")),
        );
    }
    if wanted > GRANT_TABLE_MIB {
        let key = if inventory.domain == 0 { "gnttab_max_frames" } else { "max_grant_frames" };
        say.warning(
            format!("be-alloc needs {wanted} MiB of a grant table that holds {GRANT_TABLE_MIB} by default"),
            raise(inventory, key, (wanted + GRANT_TABLE_MIB).div_ceil(2)),
        );
    }

    // A PV domain spends two handles on each page.
    let handles = if host.is_pv() { 2 } else { 1 };
    let mapped = mebibytes(granted);
    let room = MAPTRACK_MIB / handles;
    let text = format!(
        "guests' displays take {mapped} of the {room} MiB that this domain maps by default"
    );
    if mapped > room {
        let key = if inventory.domain == 0 {
            "gnttab_max_maptrack_frames"
        } else {
            "max_maptrack_frames"
        };
        // A frame has handles for 1 MiB. As much again is left for other backends.
        say.warning(text, raise(inventory, key, 2 * mapped * handles));
    } else {
        say.ok(text);
    }
}

fn raise(inventory: &Inventory, key: &str, value: u64) -> String {
    match inventory.domain {
        0 => format!("put {key}={value} on Xen's command line"),
        _ => format!("set {key} = {value} in this domain's xl.cfg"),
    }
}

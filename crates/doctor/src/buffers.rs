//! The path that guests' buffers will take, and the limits on their pages.

use dormer_config::{BeAlloc, Config};
use dormer_ipc::Graphics;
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

/// Mainline gntdev asks for a mapping that Xen on x86 refuses, and no setting mends that.
fn may_export(host: &Host, config: &Config) -> bool {
    config.graphics.export_grants && !host.is_x86
}

pub fn check_path(host: &Host, config: &Config, graphics: &Graphics, report: &mut Report) {
    if host.access(GNTDEV) != Access::Granted {
        return;
    }
    let mut say = report.about("buffers");
    if !host.probe.has_dmabuf(&host.path(GNTDEV)) {
        let text = "guests get the `mapped` path, as gntdev has no dma-buf support";
        let kernel = "for zero copy, boot a kernel with CONFIG_XEN_GNTDEV_DMABUF=y";
        // Without a GPU, the CPU would read each frame whatever the kernel.
        return match graphics.driver {
            Some(_) if may_export(host, config) => say.warning(text, kernel),
            Some(_) if config.guests.be_alloc == BeAlloc::Auto => {
                let guests = "give PVH and HVM guests be-alloc=1, and list those that you trust in guests.trusted";
                say.warning(text, format!("{kernel}, and {guests}"));
            }
            _ => say.ok("guests get the `mapped` path"),
        };
    }
    let kinds = [
        ("export", "guests with be-alloc=0", config.graphics.export_grants),
        ("be-alloc", "trusted guests with be-alloc=1", config.guests.be_alloc == BeAlloc::Auto),
    ];
    for (name, guests, is_allowed) in kinds {
        let check = graphics.routes.iter().find(|route| route.name == name);
        let is_out_of_reach = name == "export" && !may_export(host, config);
        let planes = match config.graphics.scanout {
            true => ", or `scanout` where a plane takes them",
            false => "",
        };
        match check.map(|route| route.reason.as_deref()) {
            _ if !is_allowed => say.ok(format!("{guests} get the `mapped` path, as the config says")),
            Some(None) => say.ok(format!("{guests} get `dmabuf`, which passed the pixel check{planes}")),
            Some(Some(reason)) => say.warning(
                format!("{guests} do not get `dmabuf`, which failed the pixel check: {reason}"),
                match config.graphics.cache_coherent {
                    true => "take graphics.cache-coherent out of the config",
                    false => "none is needed for a right picture; zero copy takes a GPU driver that reads such buffers",
                },
            ),
            None if is_out_of_reach => say.ok(format!("{guests} get the `mapped` path")),
            None if graphics.driver.is_some() => say.ok(format!(
                "{guests} can get `dmabuf`{planes}; for the pixel check, ask again while one is shown"
            )),
            None => say.ok(format!("{guests} get the `mapped` path{planes}")),
        }
    }
    say.ok("guests with be-alloc=1 that are not in guests.trusted get the `mapped` path");
}

pub fn check_limits(host: &Host, config: &Config, inventory: &Inventory, report: &mut Report) {
    let mut say = report.about("limits");
    let parameter = |module| format!("/sys/module/xen_{module}/parameters/limit");
    let limit = |module| host.read(&parameter(module))?.parse::<u64>().ok();
    if let Some(pages) = limit("gntdev").filter(|&pages| pages < LARGEST_PAGES) {
        say.warning(
            format!("gntdev maps {pages} pages at a time, and a buffer can have {LARGEST_PAGES}"),
            format!("echo 65536 >{}", parameter("gntdev")),
        );
    }

    let [granted, be_allocated] = [false, true].map(|be_alloc| {
        BUFFERS * inventory.guests.iter().map(|guest| guest.frame_bytes(be_alloc)).sum::<u64>()
    });
    // A guest has to leave as many of gntalloc's pages free as it takes.
    let largest = inventory.guests.iter().map(|guest| guest.frame_bytes(true)).max().unwrap_or(0);
    let wanted = mebibytes((be_allocated + BUFFERS * largest).max(2 * BUFFERS * FULL_HD_BYTES));
    let allowed = limit("gntalloc").map(|pages| pages.saturating_mul(PAGE_SIZE as u64) >> 20);
    if let Some(allowed) = allowed.filter(|&allowed| allowed < wanted) {
        let pages = (wanted.max(GRANT_TABLE_MIB) << 20) / PAGE_SIZE as u64;
        say.warning(
            format!("gntalloc gives out {allowed} MiB, and be-alloc needs {wanted}"),
            format!("echo {pages} >{}", parameter("gntalloc")),
        );
    }
    if wanted > GRANT_TABLE_MIB {
        say.warning(
            format!("be-alloc needs {wanted} MiB of a grant table that holds {GRANT_TABLE_MIB} by default"),
            raise(inventory, ["gnttab_max_frames", "max_grant_frames"], (wanted + GRANT_TABLE_MIB).div_ceil(2)),
        );
    }

    // A PV domain spends two handles on each page.
    let handles = if host.is_pv() { 2 } else { 1 };
    // An exported buffer is mapped once for the CPU and once for its dma-buf.
    let exports = may_export(host, config) && host.probe.has_dmabuf(&host.path(GNTDEV));
    let mapped = mebibytes(if exports { 2 * granted } else { granted });
    let room = MAPTRACK_MIB / handles;
    let text = format!(
        "guests' displays take {mapped} of the {room} MiB that this domain maps by default"
    );
    if mapped > room {
        let keys = ["gnttab_max_maptrack_frames", "max_maptrack_frames"];
        // A frame has handles for 1 MiB. As much again is left for other backends.
        say.warning(text, raise(inventory, keys, 2 * mapped * handles));
    } else {
        say.ok(text);
    }
}

fn raise(inventory: &Inventory, [xen_key, xl_key]: [&str; 2], value: u64) -> String {
    match inventory.trust.is_driver_domain() {
        false => format!("put {xen_key}={value} on Xen's command line"),
        true => format!("set {xl_key} = {value} in this domain's xl.cfg"),
    }
}

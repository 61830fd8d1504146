//! Finds what keeps a machine from showing its guests, and says how to fix it.
//!
//! It changes nothing. It reads files below a root folder, and asks a [`Probe`] for the rest, so
//! that a test can be any machine.

#![forbid(unsafe_code)]

mod backends;
mod buffers;
mod cameras;
mod consoles;
mod graphics;
mod guests;
mod host;
mod inventory;
mod report;
mod triggers;
mod xen;

use std::path::Path;

use dormer_config::{Config, Switchable};

pub use crate::host::{Host, Probe, Session};
pub use crate::report::{Finding, Level, Report};

/// `config` is the one that Dormer would use, or why it cannot be loaded.
pub fn examine(host: &Host, config: Result<Config, String>) -> Report {
    let mut report = Report::default();
    let config = config.unwrap_or_else(|error| {
        let fix = "correct that line; the checks below assume the defaults";
        report.about("config").problem(error, fix);
        Config::parse(b"", Path::new(""), None).expect("every key is optional")
    });
    for Switchable { key, purpose, programs } in config.wayland.turned_off() {
        let programs = programs.join(", ");
        report.about("wayland").ok(format!("{key} is off; {purpose} need it ({programs})"));
    }
    let inventory = xen::check(host, &config, &mut report);
    let graphics = graphics::check_gpu(host, &config, &mut report);
    graphics::check_seat(host, &mut report);
    let guests = inventory.as_ref().map_or(&[][..], |inventory| &inventory.guests);
    cameras::check(host, &config, guests, &mut report);
    triggers::check(host, &config, &mut report);
    if let Some(inventory) = &inventory {
        buffers::check_path(host, &config, &graphics, &mut report);
        buffers::check_limits(host, &config, inventory, &mut report);
        backends::check(host, &mut report);
        for guest in guests {
            guests::check(host, guest, inventory.trust, &config, &mut report);
        }
        consoles::check(host, &inventory.device_models, guests, &mut report);
    }
    report
}

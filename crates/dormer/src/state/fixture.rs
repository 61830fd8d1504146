//! For tests that reach into a compositor of their own process.

use clap::Parser;
use dormer_guest::display::{Display, Framebuffer, Geometry};
use dormer_pixels::{Format, Layout};
use dormer_sim::{DisplayConfig, Machine};
use dormer_xen::DomainId;

use super::Compositor;
use crate::cli::Command;
use crate::process::settings::Origin;

/// A headless compositor, and the simulator whose guests it serves.
pub fn start(config: &str, options: &str) -> (Machine, Compositor) {
    let line = format!("dormer run --backend headless {options}");
    let Command::Run(options) = Command::parse_from(line.split(' ')) else { unreachable!() };
    let settings = Origin::default().parse(config.into()).unwrap();
    let machine = Machine::start().unwrap();
    let mut compositor =
        Compositor::new(settings, &options, Default::default(), Default::default()).unwrap();
    compositor.state.serve_simulated_guests(&machine).unwrap();
    (machine, compositor)
}

/// A guest with a connector for each id, all of which show one black framebuffer.
pub fn guest(
    machine: &Machine,
    name: &str,
    ids: &[&str],
    size: (u32, u32),
) -> (DomainId, Display, Framebuffer) {
    let mut toolstack = machine.toolstack().unwrap();
    let domain = toolstack.create_domain(name).unwrap();
    let connectors = ids.iter().map(|&id| (id.to_owned(), size)).collect();
    let config = DisplayConfig { connectors, ..Default::default() };
    toolstack.attach_display(domain, &config).unwrap();
    let mut display = Display::connect(machine.domain(domain).unwrap(), 0, None).unwrap();
    let layout = Layout::packed(Format::Xrgb8888, size.0, size.1);
    let framebuffer = display.create_framebuffer(layout, Geometry::Stated).unwrap();
    (0..ids.len()).for_each(|index| display.enable(index, &framebuffer, (0, 0)).unwrap());
    (domain, display, framebuffer)
}

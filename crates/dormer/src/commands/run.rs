//! `dormer run`.

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};
use dormer_xen::{Hypervisor, Linux};

use crate::cli::RunOptions;
use crate::control::{self, Server};
use crate::process::service::{self, StatusNodes};
use crate::process::settings::Origin;
use crate::source::vbva::{self, Vbva};
use crate::state::Compositor;

pub fn run(options: &RunOptions) -> Result<ExitCode> {
    let settings = origin(options).load()?;
    // First, so that a second Dormer stops before it touches the screen or a guest.
    control::private_runtime_directory()?;
    let socket = Server::bind()?;
    let mut compositor = Compositor::new(settings, options)?;
    let state = &mut compositor.state;
    state.handle_signals()?;
    let xen = hypervisor(options)?;
    match &xen {
        Some(xen) => state.serve_guests(xen.clone())?,
        None => tracing::info!("this machine does not run Xen, so there are no guests to serve"),
    }
    state.sources.start(|waker| Vbva::start(&vbva::directory(), waker))?;
    socket.serve(&state.event_loop)?;
    let _status_nodes = match options.status_nodes {
        true => Some(StatusNodes::publish(xen.context("--status-nodes needs Xen")?.store()?)?),
        false => None,
    };
    state.children.launch_main(&options.command)?;
    service::report_ready(&state.event_loop)?;
    compositor.run_until(None, |_| false)?;
    Ok(compositor.state.exit.unwrap_or_default())
}

fn hypervisor(options: &RunOptions) -> Result<Option<Arc<dyn Hypervisor>>> {
    Ok(match &options.simulator {
        #[cfg(feature = "demo")]
        Some(machine) => Some(Arc::new(dormer_sim::Domain::connect(machine, 0)?)),
        #[cfg(not(feature = "demo"))]
        Some(_) => anyhow::bail!(super::NO_DEMO),
        None if Linux::detect() => Some(Arc::new(Linux::for_backend()?)),
        None => None,
    })
}

pub fn origin(options: &RunOptions) -> Origin {
    let (path, cameras) = (options.config.clone(), options.camera.clone());
    Origin { path, mode: options.mode, cameras, fakes_cameras: false }
}

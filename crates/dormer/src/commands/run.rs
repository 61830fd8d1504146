//! `dormer run`.

use std::mem::ManuallyDrop;
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dormer_base::clock;
use dormer_capture::Cameras;
use dormer_devices::Backend;
use dormer_persist::DescriptorStore;
use dormer_xen::{Hypervisor, Linux};

use crate::backend::drm::Handover;
use crate::cli::RunOptions;
use crate::control::{self, Server};
use crate::process::last_good::LastGood;
use crate::process::restart;
use crate::process::service::{self, StatusNodes};
use crate::process::settings::Origin;
use crate::source::vbva::{self, Vbva};
use crate::source::{camera, displif};
use crate::state::Compositor;

/// How long the outputs wait for guests to be resumed. The first frame should have them all.
const RESUME_TIMEOUT: Duration = Duration::from_secs(2);
/// A start that follows two crashes within this time is held back.
const CRASH_LOOP_WINDOW: Duration = Duration::from_secs(4);

pub fn run(options: &RunOptions) -> Result<ExitCode> {
    let started = Instant::now();
    #[allow(unsafe_code)]
    // SAFETY: a process has one subcommand, and nothing before it opens a descriptor.
    let descriptors = unsafe { DescriptorStore::from_environment() };
    let result = serve(options, descriptors, started);
    service::pace_retries(started);
    result
}

fn serve(options: &RunOptions, descriptors: DescriptorStore, started: Instant) -> Result<ExitCode> {
    let mut handover = Handover::new(descriptors.clone());
    // First, so that a second Dormer stops before it touches the screen or a guest.
    control::private_runtime_directory()?;
    let socket = Server::bind()?;
    let persistence = restart::open_state(descriptors.clone());
    let last_good = LastGood::open(persistence.folder());
    let settings = origin(options).load_or(last_good.as_ref())?;

    let (xen, cameras, config) =
        (hypervisor(options)?, Arc::<Cameras>::default(), settings.config.clone());
    // Only a shutdown may close the devices. After a failure the next process resumes them.
    let start_backend = |xen: &Arc<dyn Hypervisor>| {
        camera::configure(&cameras, &config);
        let backend =
            displif::start_backend(xen.clone(), &config, cameras.clone(), persistence.clone());
        backend.map(|it| ManuallyDrop::new(Rc::new(it)))
    };
    // Guests that are waiting come before the outputs. Any others come after, as they may belong to
    // a backend that is running, and a start that finds the screen taken must leave them alone.
    let waiting = xen.as_ref().filter(|_| Backend::has_devices_to_resume(&persistence));
    let resumed = waiting.map(start_backend).transpose()?;
    resumed.iter().for_each(|backend| backend.wait_for_resume(RESUME_TIMEOUT));
    if persistence.crashes.have_repeated(clock::now().saturating_sub(CRASH_LOOP_WINDOW), |_| true) {
        handover.release_pictures();
        service::pace_retries(started);
    }
    let mut compositor = Compositor::new(settings, options, cameras.clone(), handover)?;
    let state = &mut compositor.state;
    state.handle_signals()?;
    let backend = resumed.map(Ok).or_else(|| xen.as_ref().map(start_backend)).transpose()?;
    match &backend {
        Some(backend) => state.serve_guests(Rc::clone(backend))?,
        None => tracing::info!("this machine does not run Xen, so there are no guests to serve"),
    }
    state.sources.start(|waker| Vbva::start(&vbva::directory(), waker))?;
    socket.serve(&state.event_loop)?;
    let _status_nodes = match options.status_nodes {
        true => Some(StatusNodes::publish(xen.context("--status-nodes needs Xen")?.store()?)?),
        false => None,
    };
    state.children.adopt();
    state.children.launch_main(&options.command)?;
    state.keep_state(&persistence, last_good);
    service::report_ready(&state.event_loop, |state| state.outputs.stall_limit())?;
    if control::answer_restart(&descriptors) {
        service::resume_watchdog();
    }
    drop(descriptors.take_inherited(""));

    compositor.run_until(None, |_| false)?;
    let exit = compositor.state.shut_down();
    drop(backend.map(ManuallyDrop::into_inner));
    Ok(exit)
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

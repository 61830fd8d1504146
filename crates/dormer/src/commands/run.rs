//! `dormer run`.

use std::mem;
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dormer_base::{clock, scheduling};
use dormer_capture::Cameras;
use dormer_config::Config;
use dormer_devices::Backend;
use dormer_persist::DescriptorStore;
use dormer_xen::{Hypervisor, Linux};

use crate::backend::drm::Handover;
use crate::cli::RunOptions;
use crate::control::{self, Server};
use crate::process::last_good::LastGood;
use crate::process::service::{self, StatusNodes};
use crate::process::settings::Origin;
use crate::process::{children, restart, signals};
use crate::source::console::{self, Consoles};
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
    children::reap_strays();
    let (is_stopped, mut guests) = (signals::stop_flag()?, None);
    let result = serve(options, descriptors, &is_stopped, &mut guests);
    if !is_stopped.load(Ordering::Relaxed) {
        service::pace_retries(started);
    }
    // Dropping the backend closes the devices. After a failure the next process resumes them.
    if result.is_err() && !is_stopped.load(Ordering::Relaxed) {
        mem::forget(guests);
    }
    result
}

/// Runs the compositor. `guests` gets the backend, which has to outlive it.
fn serve(
    options: &RunOptions,
    descriptors: DescriptorStore,
    is_stopped: &AtomicBool,
    guests: &mut Option<Rc<Backend>>,
) -> Result<ExitCode> {
    let mut handover = Handover::new(descriptors.clone());
    // First, so that a second Dormer stops before it touches the screen or a guest.
    let runtime = control::private_runtime_directory()?;
    let socket = Server::bind()?;
    let persistence = restart::open_state(descriptors.clone());
    let last_good = LastGood::open(persistence.folder());
    let kept = last_good.as_ref().and_then(|it| origin(options).load_last_good(it));
    let settings = origin(options).load_or(kept.clone())?;

    let (xen, cameras) = (hypervisor(options)?, Arc::<Cameras>::default());
    let start_backend = |xen: &Arc<dyn Hypervisor>, config: &Config| {
        camera::configure(&cameras, config)?;
        displif::start_backend(xen.clone(), config, cameras.clone(), persistence.clone())
            .map(Rc::new)
    };
    // Guests that are waiting come before the outputs. Any others come after, as they may belong to
    // a backend that is running, and a start that finds the screen taken must leave them alone.
    if let Some(xen) = xen.as_ref().filter(|_| Backend::has_devices_to_resume(&persistence)) {
        guests.insert(start_backend(xen, &settings.config)?).wait_for_resume(RESUME_TIMEOUT);
    }
    if persistence.crashes.have_repeated(clock::now().saturating_sub(CRASH_LOOP_WINDOW), |_| true) {
        handover.release_pictures();
        service::pace_retries(Instant::now());
    }

    // A config can be valid and still get no monitor to work.
    let kept = kept.filter(|kept| kept.text != settings.text);
    let open = |settings, handover| Compositor::new(settings, options, cameras.clone(), handover);
    let mut compositor = open(settings, handover).or_else(|error| match kept {
        Some(kept) => {
            open(kept.in_place_of(&error), Handover::new(descriptors.clone())).or(Err(error))
        }
        None => Err(error),
    })?;
    let state = &mut compositor.state;
    state.handle_signals()?;
    state.exit = is_stopped.load(Ordering::Relaxed).then_some(ExitCode::SUCCESS);
    match (&xen, &guests) {
        (Some(xen), None) => *guests = Some(start_backend(xen, &state.config)?),
        (Some(_), Some(_)) => {}
        (None, _) => {
            tracing::info!("this machine does not run Xen, so there are no guests to serve")
        }
    }
    guests.iter().try_for_each(|guests| state.serve_guests(guests.clone()))?;
    let servers = runtime.join(vbva::FOLDER);
    state.sources.start(|waker| Vbva::new(&servers, xen.clone(), &state.config, waker))?;
    let consoles = runtime.join(console::FOLDER);
    state.sources.start(|waker| Consoles::start(&consoles, &state.config, waker))?;
    socket.serve(&state.event_loop, descriptors.clone())?;
    let _status_nodes = match options.status_nodes {
        true => Some(StatusNodes::publish(xen.context("--status-nodes needs Xen")?.store()?)?),
        false => None,
    };
    state.start_programs(&options.command)?;
    state.keep_state(&persistence, last_good);
    state.watchdog = service::report_ready(&state.event_loop, state.outputs.stall_limit())?;
    if control::answer_restart(&descriptors) {
        service::resume_watchdog();
    }
    drop(descriptors.take_inherited(""));

    scheduling::prefer_latency();
    compositor.run_until(None, |_| false)?;
    Ok(compositor.state.shut_down())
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

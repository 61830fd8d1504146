//! `dormer doctor`, on the machine that we run on.

use std::fs::File;
use std::path::Path;
use std::process::ExitCode;
use std::{env, io};

use anyhow::Result;
use dormer_config::{Config, InputCode};
use dormer_devices::Allocator;
use dormer_doctor::{Host, Probe, Session};
use dormer_ipc::{FullStatus, Graphics, Monitor, Request};
use dormer_xen::{DomainId, Linux, Obstacle, Store};
use rustix::fs::{Access, access};

use crate::backend::drm::{self, DumbAllocator};
use crate::cli::DoctorOptions;
use crate::process::settings::Origin;
use crate::render::{Node, Renderer, egl, gpu};

pub fn run(options: DoctorOptions) -> Result<ExitCode> {
    let variable = |name| env::var(name).ok().filter(|value| !value.is_empty());
    let session = match variable("WAYLAND_DISPLAY").or(variable("DISPLAY")) {
        Some(_) => Session::Desktop,
        None if variable("XDG_SEAT").is_some() => Session::Console,
        None => Session::Other,
    };
    let is_root = rustix::process::getuid().is_root();
    let user = if is_root { "root".into() } else { variable("USER").unwrap_or("$USER".into()) };
    let is_x86 = cfg!(any(target_arch = "x86", target_arch = "x86_64"));
    let (probe, page_size) = (&ThisMachine(&options), rustix::param::page_size());
    let runtime_directory = &super::compositor_directory();
    let host = Host {
        root: &options.root,
        runtime_directory,
        probe,
        user: &user,
        session,
        is_x86,
        page_size,
    };

    let settings = Origin { path: options.config.clone(), ..Origin::default() }.load();
    let config = settings.map(|settings| settings.config).map_err(|error| format!("{error:#}"));
    let report = dormer_doctor::examine(&host, config);
    super::print(report.to_string())?;
    Ok(if report.has_problems() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

struct ThisMachine<'a>(&'a DoctorOptions);

impl Probe for ThisMachine<'_> {
    fn open_store(&self) -> io::Result<Store> {
        Store::open()
    }

    fn policy_obstacle(&self, guest: DomainId) -> Option<Obstacle> {
        Obstacle::in_policy(&Linux::default(), guest)
    }

    fn may_use(&self, node: &Path) -> bool {
        access(node, Access::READ_OK | Access::WRITE_OK).is_ok()
    }

    fn has_dmabuf(&self, gntdev: &Path) -> bool {
        File::open(gntdev).is_ok_and(|gntdev| Linux::has_dmabuf(&gntdev))
    }

    fn has_egl(&self) -> bool {
        egl::check_library().is_ok()
    }

    fn check_graphics(&self, config: &Config) -> Result<Graphics, String> {
        self.run_pixel_checks(config).map_err(|error| format!("{error:#}"))
    }

    fn try_camera(&self, node: &Path) -> Result<(), String> {
        dormer_capture::check_device(node)
    }

    fn try_switch(&self, node: &Path, code: InputCode) -> Result<(), String> {
        crate::input::check_switch(node, code)
    }
}

impl ThisMachine<'_> {
    /// Runs the pixel checks without a seat, so a Dormer that is running is not disturbed.
    fn run_pixel_checks(&self, config: &Config) -> Result<Graphics> {
        if self.0.root != Path::new("/") {
            return Ok(Graphics::default());
        }
        let cards = match &self.0.device {
            Some(path) => vec![Node::open(path)?],
            None => drm::card_paths("seat0").iter().flat_map(|path| Node::open(path)).collect(),
        };
        let cards: Vec<_> = cards.into_iter().filter(Node::has_kms).collect();
        let mut renderer = Renderer::choose(&self.0.gpu, |wanted| gpu::open(wanted, &cards))?;
        let allocator = cards.first().cloned().map(DumbAllocator);
        renderer.check_own_buffer(config, allocator.as_ref().map(|it| it as &dyn Allocator));
        let mut graphics = renderer.describe(config);
        // Guests' and cameras' own buffers are checked by the Dormer that shows them.
        let running = super::connect().ok();
        let status = running.and_then(|mut it| it.request::<FullStatus>(&Request::Status).ok());
        for route in status.into_iter().flat_map(|status| status.graphics.routes) {
            if graphics.routes.iter().all(|known| known.name != route.name) {
                graphics.routes.push(route);
            }
        }
        let gpu = renderer.gl().and_then(|gl| gl.device.as_ref()).map(|gpu| gpu.node.fd.clone());
        for card in cards.iter().filter(|card| gpu.as_ref().is_some_and(|gpu| *gpu != card.fd)) {
            let monitor = graphics.monitors.push_mut(Monitor::default());
            monitor.name = card.path.display().to_string();
            let buffer = drm::shared::allocate(card, &mut renderer, (640, 480).into());
            monitor.reason = buffer.err().map(|it| format!("{it:#}"));
        }
        Ok(graphics)
    }
}

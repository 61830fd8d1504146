//! `dormer doctor`, on the machine that we run on.

use std::fs::File;
use std::path::Path;
use std::process::ExitCode;
use std::sync::mpsc;
use std::time::Duration;
use std::{env, io, thread};

use dormer_config::Config;
use dormer_devices::Allocator;
use dormer_doctor::{Host, Probe, Session};
use dormer_ipc::Graphics;
use dormer_xen::{Linux, Store};
use rustix::fs::{Access, access};

use crate::backend::drm::{self, DumbAllocator};
use crate::cli::DoctorOptions;
use crate::render::{Node, Renderer, egl, gpu};
use crate::settings::Origin;

/// While xenstored is down, a request through the xenbus device waits for ever.
const STORE_PATIENCE: Duration = Duration::from_secs(10);

pub fn run(options: DoctorOptions) -> anyhow::Result<ExitCode> {
    let variable = |name| env::var(name).ok().filter(|value| !value.is_empty());
    let session = match variable("WAYLAND_DISPLAY").or(variable("DISPLAY")) {
        Some(_) => Session::Desktop,
        None if variable("XDG_SEAT").is_some() => Session::Console,
        None => Session::Other,
    };
    let is_root = rustix::process::getuid().is_root();
    let user = if is_root { "root".into() } else { variable("USER").unwrap_or("$USER".into()) };
    let is_x86 = cfg!(any(target_arch = "x86", target_arch = "x86_64"));
    let host =
        Host { root: &options.root, probe: &ThisMachine(&options), user: &user, session, is_x86 };

    let settings = Origin { path: options.config.clone(), ..Origin::default() }.load();
    let config = settings.map(|settings| settings.config).map_err(|error| format!("{error:#}"));
    let report = dormer_doctor::examine(&host, config);
    super::print(report.to_string().as_bytes())?;
    Ok(if report.has_problems() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

struct ThisMachine<'a>(&'a DoctorOptions);

impl Probe for ThisMachine<'_> {
    fn open_store(&self) -> io::Result<Store> {
        let (sender, opened) = mpsc::channel();
        let open = || Store::open().and_then(|mut store| store.domain().map(|_| store));
        thread::Builder::new().spawn(move || _ = sender.send(open()))?;
        opened
            .recv_timeout(STORE_PATIENCE)
            .map_err(|_| io::Error::other("XenStore does not answer"))?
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
}

impl ThisMachine<'_> {
    /// It opens the devices without a seat, so a Dormer that is running is not disturbed.
    fn run_pixel_checks(&self, config: &Config) -> anyhow::Result<Graphics> {
        if self.0.root != Path::new("/") {
            return Ok(Graphics::default());
        }
        let cards = match &self.0.device {
            Some(path) => vec![Node::open(path)?],
            None => drm::card_paths("seat0").iter().flat_map(|path| Node::open(path)).collect(),
        };
        let cards: Vec<_> = cards.into_iter().filter(Node::has_kms).collect();
        let mut renderer = Renderer::choose(&self.0.gpu, |wanted| gpu::open(wanted, &cards))?;
        if self.open_store().is_ok() {
            let allocator = cards.first().cloned().map(DumbAllocator);
            let allocator = allocator.as_ref().map(|it| it as &dyn Allocator);
            renderer.check_routes(config, &Linux::default(), allocator);
        }
        Ok(renderer.describe(config))
    }
}

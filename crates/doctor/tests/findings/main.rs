//! Provokes each finding, on a machine that is a folder and the simulator's XenStore.

mod consoles;
mod guests;
mod machine;
mod triggers;

use std::path::{Path, PathBuf};
use std::{fs, io};

use dormer_config::Config;
use dormer_doctor::{Host, Level, Probe, Report, Session};
use dormer_ipc::{Graphics, Route};
use dormer_protocol::xenbus::State;
use dormer_sim::{Device, Machine};
use dormer_xen::toolstack::End;
use dormer_xen::{DomainId, Hypervisor, Obstacle, Store};
use tempfile::TempDir;

/// A PV dom0 on x86 with nothing wrong, until a test breaks it.
struct Patient {
    root: TempDir,
    machine: Machine,
    domain: DomainId,
    config: &'static str,
    session: Session,
    is_x86: bool,
    page_size: usize,
    is_silo: bool,
    has_store: bool,
    has_dmabuf: bool,
    has_egl: bool,
    /// The routes that have had a pixel check, each with the reason why it failed.
    checks: &'static [(&'static str, Option<&'static str>)],
    closed: Vec<PathBuf>,
}

impl Patient {
    fn new() -> Self {
        let patient = Self {
            root: TempDir::new().unwrap(),
            machine: Machine::start().unwrap(),
            domain: 0,
            config: "",
            session: Session::Other,
            is_x86: true,
            page_size: 4096,
            is_silo: false,
            has_store: true,
            has_dmabuf: true,
            has_egl: true,
            checks: &[("be-alloc", None)],
            closed: Vec::new(),
        };
        let nodes = "xen/xenbus xen/evtchn xen/gntdev xen/gntalloc dri/card0 dri/renderD128";
        nodes.split(' ').for_each(|node| patient.write(&format!("dev/{node}"), ""));
        for (file, text) in [
            ("run/seatd.sock", ""),
            ("proc/70/cmdline", "/usr/bin/dormer\0run\0--backend\0drm\0"),
            ("proc/71/cmdline", "dormer\0doctor\0"),
            ("sys/class/drm/card0-DP-1/status", "disconnected\n"),
            ("sys/class/drm/card0-HDMI-A-1/status", "connected\n"),
            ("sys/hypervisor/guest_type", "PV\n"),
            ("sys/hypervisor/version/major", "4\n"),
            ("sys/hypervisor/version/minor", "17\n"),
            ("sys/module/xen_gntalloc/parameters/limit", "32768\n"),
            ("sys/module/xen_gntdev/parameters/limit", "65536\n"),
        ] {
            patient.write(file, text);
        }
        patient
    }

    fn write(&self, file: &str, text: &str) {
        let path = self.root.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    fn remove(&self, file: &str) {
        fs::remove_file(self.root.path().join(file)).unwrap();
    }

    fn close(&mut self, file: &str) {
        self.closed.push(self.root.path().join(file));
    }

    fn dom0(&self) -> Store {
        self.machine.toolstack().unwrap().store
    }

    fn create(&self, name: &str) -> DomainId {
        self.machine.toolstack().unwrap().create_domain(name).unwrap()
    }

    /// A connected device. `kind` is the backend's word, and `settings` are `KEY=VALUE` words.
    fn attach(&self, guest: DomainId, kind: &str, settings: &str) -> Device {
        let settings = settings.split(' ').filter_map(|setting| setting.split_once('='));
        let settings: Vec<_> = settings.map(|(key, value)| (key.into(), value.into())).collect();
        let frontend =
            End { domain: guest, kind: &kind.replace("vinput", "vkbd"), settings: &settings };
        let backend = End { domain: self.domain, kind, settings: &[] };
        let device = Device::add(&mut self.dom0(), frontend, backend).unwrap();
        self.set_states(&device, State::Connected, State::Connected);
        device
    }

    fn set_states(&self, device: &Device, backend: State, frontend: State) {
        for (path, state) in [(&device.backend_path, backend), (&device.frontend_path, frontend)] {
            self.dom0().write(&format!("{path}/state"), &state.to_node()).unwrap();
        }
    }

    fn examine(&self) -> Report {
        let Self { session, is_x86, page_size, .. } = *self;
        let host = Host {
            root: self.root.path(),
            runtime_directory: Path::new("/run/dormer"),
            probe: self,
            user: "kim",
            session,
            is_x86,
            page_size,
        };
        let config = Config::parse(self.config.as_bytes(), Path::new("config.toml"), None);
        dormer_doctor::examine(&host, config.map_err(|error| error.to_string()))
    }

    /// Each is a level, part of a text and part of its fix. There must be no other complaint.
    #[track_caller]
    fn expect(&self, expected: &[(Level, &str, &str)]) {
        let report = self.examine();
        let found: Vec<_> = report.findings.iter().filter(|it| it.level != Level::Ok).collect();
        assert_eq!(found.len(), expected.len(), "{report}");
        for (found, &(level, text, fix)) in found.into_iter().zip(expected) {
            let has_fix = found.fix.as_ref().unwrap().contains(fix);
            assert!(found.level == level && found.text.contains(text) && has_fix, "{report}");
        }
        assert_eq!(report.has_problems(), expected.iter().any(|it| it.0 == Level::Problem));
    }

    #[track_caller]
    fn expect_ok(&self, text: &str) {
        let report = self.examine();
        let mut findings = report.findings.iter();
        assert!(findings.any(|it| it.level == Level::Ok && it.text == text), "{report}");
    }
}

impl Probe for Patient {
    fn open_store(&self) -> io::Result<Store> {
        match self.has_store {
            true => self.machine.domain(self.domain)?.store(),
            false => Err(io::Error::other("XenStore does not answer")),
        }
    }

    fn policy_obstacle(&self, _: DomainId) -> Option<Obstacle> {
        self.is_silo.then_some(Obstacle::Silo)
    }

    fn may_use(&self, node: &Path) -> bool {
        !self.closed.iter().any(|closed| closed == node)
    }

    fn try_switch(&self, node: &Path, _: dormer_config::InputCode) -> Result<(), String> {
        node.ends_with("gear").then_some(()).ok_or("it has no SW_DOCK".into())
    }

    fn has_dmabuf(&self, _: &Path) -> bool {
        self.has_dmabuf
    }

    fn has_egl(&self) -> bool {
        self.has_egl
    }

    fn check_graphics(&self, _: &Config) -> Result<Graphics, String> {
        let mut graphics = Graphics::default();
        if self.root.path().join("dev/dri/renderD128").exists() {
            (graphics.driver, graphics.device) =
                (Some("Mali".into()), Some("/dev/dri/card0".into()));
            let checks = self.checks.iter();
            graphics.routes =
                checks.map(|(name, why)| Route::new(name, why.map(Into::into))).collect();
        }
        Ok(graphics)
    }

    /// A node that is not empty holds its own fault.
    fn try_camera(&self, node: &Path) -> Result<(), String> {
        Some(fs::read_to_string(node).unwrap()).filter(|it| !it.is_empty()).map_or(Ok(()), Err)
    }
}

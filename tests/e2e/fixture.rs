//! A running `dormer` with a simulator and a runtime folder of its own.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::Duration;

use dormer_guest::display::{Display, Framebuffer, Geometry};
use dormer_guest::input::Input;
use dormer_guest::test_card::{self, Rgb};
use dormer_ipc::{Client, Request, Status, Tile};
use dormer_pixels::{Format, Layout};
use dormer_sim::{Device, DisplayConfig, Machine};
use dormer_xen::{DomainId, Store};
use image::RgbImage;
use tempfile::TempDir;

use crate::manager::Manager;
pub use crate::wait::{Observed, eventually};

pub const RENDERERS: [&str; 2] = ["software", "gl"];
pub const VIRTUAL_INPUT: &str = "[wayland]\nvirtual-input = true\n";
pub const RED: Rgb = [255, 0, 0];
pub const GREEN: Rgb = [0, 255, 0];
pub const BLUE: Rgb = [0, 0, 255];
pub const WHITE: Rgb = [255; 3];
pub const BLACK: Rgb = [0; 3];

pub const UPRIGHT: [Rgb; 4] = [RED, GREEN, BLUE, WHITE];
/// The quarters of an upright picture after each further quarter turn clockwise.
pub const TURNED: [[Rgb; 4]; 4] =
    [UPRIGHT, [BLUE, RED, WHITE, GREEN], [WHITE, BLUE, GREEN, RED], [GREEN, WHITE, RED, BLUE]];
/// Along the top tenth of the test camera's picture.
pub const CAMERA_BARS: [Rgb; 8] =
    [WHITE, [255, 255, 0], [0, 255, 255], GREEN, [255, 0, 255], RED, BLUE, BLACK];

/// Killed when dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A folder that stands in for the user's home and runtime folders.
pub struct Home(pub TempDir);

impl Home {
    pub fn new() -> Self {
        Self(TempDir::with_prefix("dormer-test-").unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// `line` is split at spaces. Its first word is the program.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ').filter(|word| !word.is_empty());
        let program = words.next().unwrap();
        let mut command =
            Command::new(if program == "dormer" { env!("CARGO_BIN_EXE_dormer") } else { program });
        command.args(words).current_dir(&self.0).stdin(Stdio::null()).env_clear();
        command.env("PATH", std::env::var_os("PATH").unwrap()).env("LANG", "C.UTF-8");
        command.env("HOME", self.0.path()).env("XDG_RUNTIME_DIR", self.0.path());
        command
    }
}

pub struct Session {
    pub process: Process,
    pub machine: Machine,
    /// Set if it runs as a service.
    pub manager: Option<Manager>,
    /// The program and the environment of the next start.
    pub program: PathBuf,
    pub variables: Vec<(String, String)>,
    pub home: Home,
}

impl Session {
    pub fn start(config: &str, options: &str) -> Self {
        Self::start_with(config, options, &[])
    }

    pub fn start_with(config: &str, options: &str, variables: &[(&str, &str)]) -> Self {
        let mut session = Self::prepare(config);
        session
            .variables
            .extend(variables.iter().map(|&(name, value)| (name.into(), value.into())));
        session.restart(options);
        session
    }

    pub fn start_as_service(config: &str, options: &str) -> Self {
        let mut session = Self::prepare(config);
        session.manager = Some(Manager::start(&session.home));
        session.restart(options);
        session
    }

    /// A session whose process has yet to be Dormer.
    fn prepare(config: &str) -> Self {
        let (home, machine) = (Home::new(), Machine::start().unwrap());
        fs::write(home.path("config.toml"), config).unwrap();
        fs::copy(example("holding.png"), home.path("holding.png")).unwrap();
        let (process, program) =
            (Process(home.command("true").spawn().unwrap()), env!("CARGO_BIN_EXE_dormer").into());
        Self { process, machine, manager: None, program, variables: Vec::new(), home }
    }

    /// Kills Dormer with SIGKILL, and starts another on the same machine.
    pub fn restart(&mut self, options: &str) {
        self.kill();
        self.spawn_dormer(options);
        self.wait_for_start();
    }

    pub fn kill(&mut self) {
        self.process.0.kill().unwrap();
        self.process.0.wait().unwrap();
    }

    pub fn spawn_dormer(&mut self, options: &str) {
        let Self { home, manager, .. } = &*self;
        let mut command =
            manager.as_ref().map_or_else(|| home.command("env"), |it| it.launcher(home));
        command.arg(&self.program).args("run --backend headless --socket wayland".split(' '));
        command.args(["--config", "config.toml", "--simulator"]).arg(self.machine.directory());
        command.args(options.split_whitespace()).envs(self.variables.clone());
        self.process =
            Process(command.stderr(File::create(home.path("log")).unwrap()).spawn().unwrap());
    }

    pub fn wait_for_start(&self) {
        let connect = || Client::connect(&self.home.path("dormer.sock")).map_err(|_| self.log());
        eventually("Dormer to start", connect).request::<Status>(&Request::Status).unwrap();
    }

    /// The names in the folder where Dormer keeps its state.
    pub fn state_files(&self) -> Vec<String> {
        let files = fs::read_dir(self.home.path("dormer.sock.state")).unwrap();
        let mut names =
            Vec::from_iter(files.map(|it| it.unwrap().file_name().into_string().unwrap()));
        names.sort();
        names
    }

    pub fn watch_xenstore(&self) -> XenstoreWatch {
        let mut watch = XenstoreWatch(self.machine.toolstack().unwrap().store);
        watch.0.watch("/local").unwrap();
        watch.take_changes();
        watch
    }

    pub fn resources(&self) -> Resources {
        let path = |name| format!("/proc/{}/{name}", self.process.0.id());
        let read = |name| fs::read_to_string(path(name)).unwrap();
        let (maps, status) = (read("maps"), read("status"));
        let private = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
        // Whatever runs the tests can leave /dev/null open under a number that a stored descriptor takes.
        let descriptors =
            fs::read_dir(path("fd")).unwrap().flat_map(|fd| fs::read_link(fd?.path()));
        Resources {
            descriptors: descriptors.filter(|target| target != "/dev/null").count(),
            threads: fs::read_dir(path("task")).unwrap().count(),
            granted_pages: self.machine.usage(0).mapped_pages,
            mappings: maps.lines().count(),
            private_kib: private.trim_end_matches("kB").trim().parse().unwrap(),
        }
    }

    pub fn session(&self) -> dormer_ipc::Session {
        self.client().request::<dormer_ipc::FullStatus>(&Request::Status).unwrap().session
    }

    pub fn client(&self) -> Client {
        Client::connect(&self.home.path("dormer.sock")).unwrap()
    }

    pub fn screenshot(&self, tile: Option<&str>, output: Option<&str>) -> RgbImage {
        let png = eventually("a first frame", || self.client().screenshot(tile, output));
        image::load_from_memory(&png).unwrap().into_rgb8()
    }

    /// Waits until each of these pixels of the first output has its colour.
    #[track_caller]
    pub fn expect_pixels(&self, expected: &[((i32, i32), Rgb)]) {
        eventually("the right pixels", || has_pixels(&self.screenshot(None, None), expected, 2));
    }

    #[track_caller]
    pub fn expect_file(&self, name: &str, expected: &str) {
        eventually(name, || match fs::read_to_string(self.home.path(name)) {
            Ok(text) if text == expected => Ok(()),
            other => Err(other),
        });
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = self.home.command(line);
        command
            .env("WAYLAND_DISPLAY", "wayland")
            .env("XENSTORED_PATH", self.machine.store_socket());
        command
    }

    pub fn spawn(&self, line: &str) -> Process {
        Process(self.command(line).stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect(line))
    }

    /// Runs a command, and returns what it printed or what it complained of.
    pub fn run(&self, line: &str) -> Result<String, String> {
        verdict(self.command(line).output().expect(line))
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.home.path("log")).unwrap()
    }

    /// Puts another config in force, and returns what `dormer reload` said.
    pub fn reload(&self, config: &str) -> Result<String, String> {
        fs::write(self.home.path("config.toml"), config).unwrap();
        self.run("dormer reload")
    }

    /// A new domain with a display of one connector, whose frontend has yet to connect.
    pub fn add_display(&self, name: &str, id: &str, size: (u32, u32)) -> (DomainId, Device) {
        let mut toolstack = self.machine.toolstack().unwrap();
        let domain = toolstack.create_domain(name).unwrap();
        let config = DisplayConfig { connectors: vec![(id.into(), size)], ..Default::default() };
        (domain, toolstack.attach_display(domain, &config).unwrap())
    }

    /// A guest whose connector `id` is on and black.
    pub fn guest_with(&self, name: &str, id: &str, layout: Layout) -> Guest {
        let (domain, device) = self.add_display(name, id, (layout.width, layout.height));
        let mut display = Display::connect(self.machine.domain(domain).unwrap(), 0, None).unwrap();
        let framebuffer = display.create_framebuffer(layout, Geometry::Stated).unwrap();
        display.enable(0, &framebuffer, (0, 0)).unwrap();
        Guest { domain, device, display, framebuffer }
    }

    /// A guest with the tile `NAME/main`, whose quarters are red, green, blue and white.
    pub fn guest(&self, name: &str, (width, height): (u32, u32)) -> Guest {
        let mut guest =
            self.guest_with(name, "main", Layout::packed(Format::Xrgb8888, width, height));
        guest.show_quarters(UPRIGHT);
        guest
    }

    pub fn input(&self, guest: &Guest, settings: &str) -> Input {
        let device =
            self.machine.toolstack().unwrap().attach_input(guest.domain, settings).unwrap();
        let input =
            Input::connect(self.machine.domain(guest.domain).unwrap(), device.number).unwrap();
        // The device was posted before it was called connected, so the next answer comes after it.
        self.status();
        input
    }
}

pub struct XenstoreWatch(Store);

impl XenstoreWatch {
    /// Checks that no node has been written, even with the value that it had.
    #[track_caller]
    pub fn assert_unchanged(&mut self) {
        assert_eq!(self.take_changes(), BTreeSet::new());
    }

    fn take_changes(&mut self) -> BTreeSet<String> {
        // The answer comes after every earlier event.
        self.0.read("/local").unwrap();
        self.0.changes(Duration::ZERO).unwrap()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Resources {
    pub descriptors: usize,
    pub threads: usize,
    pub granted_pages: usize,
    pub mappings: usize,
    pub private_kib: usize,
}

impl Observed for Session {
    fn status(&self) -> Status {
        self.client().request(&Request::Status).unwrap()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("Dormer's log:\n{}", self.log());
            if let Ok(Ok(png)) = Client::connect(&self.home.path("dormer.sock"))
                .map(|mut it| it.screenshot(None, None))
            {
                self.home.0.disable_cleanup(true);
                let _ = fs::write(self.home.path("screen.png"), png);
                eprintln!("its screen is in {}", self.home.path("screen.png").display());
            }
        }
    }
}

pub struct Guest {
    pub domain: DomainId,
    pub device: Device,
    pub display: Display,
    pub framebuffer: Framebuffer,
}

impl Guest {
    /// In reading order.
    pub fn show_quarters(&mut self, colours: [Rgb; 4]) {
        let Layout { width, height, .. } = self.framebuffer.layout;
        for (half, rows) in [(0, 0..height / 2), (2, height / 2..height)] {
            test_card::fill(&self.framebuffer, rows, |x| {
                colours[half + usize::from(x >= width / 2)]
            });
        }
        self.flip();
    }

    /// Checks that its tile follows a new picture, and that it gets the flip's event.
    #[track_caller]
    pub fn expect_to_draw(&mut self, session: &Session, tile: &str) {
        for colours in [TURNED[1], UPRIGHT] {
            self.show_quarters(colours);
            eventually(tile, || {
                let pixels = quarters(rect_of(&session.tile(tile)), colours);
                has_pixels(&session.screenshot(None, None), &pixels, 2)
            });
        }
    }

    /// Starts over, as Linux does when its backend asks it to.
    pub fn reconnect(&mut self, session: &Session) {
        let xen = session.machine.domain(self.domain).unwrap();
        self.display = Display::connect(xen, 0, None).unwrap();
        let layout = self.framebuffer.layout;
        self.framebuffer = self.display.create_framebuffer(layout, Geometry::Stated).unwrap();
        self.display.enable(0, &self.framebuffer, (0, 0)).unwrap();
    }

    pub fn flip(&mut self) {
        self.display.flip(0, &self.framebuffer).unwrap();
    }
}

/// The middle of each quarter of a rectangle, in reading order, with the colour that it should have.
pub fn quarters([x, y, width, height]: [i32; 4], colours: [Rgb; 4]) -> Vec<((i32, i32), Rgb)> {
    [(1, 1), (3, 1), (1, 3), (3, 3)]
        .map(|(u, v)| (x + width * u / 4, y + height * v / 4))
        .into_iter()
        .zip(colours)
        .collect()
}

/// The middle of each of the test camera's bars, in a rectangle that its picture fills.
pub fn camera_bars([x, y, width, height]: [i32; 4]) -> Vec<((i32, i32), Rgb)> {
    (0..8).map(|bar| (x + width * (2 * bar + 1) / 16, y + height / 20)).zip(CAMERA_BARS).collect()
}

pub fn rect_of(tile: &Tile) -> [i32; 4] {
    [tile.rect.x, tile.rect.y, tile.rect.width, tile.rect.height]
}

pub fn has_pixels(
    image: &RgbImage,
    expected: &[((i32, i32), Rgb)],
    tolerance: u8,
) -> Result<(), String> {
    expected.iter().try_for_each(|&((x, y), colour)| {
        let found = image[(x as u32, y as u32)].0;
        let is_near = found.iter().zip(colour).all(|(a, b)| a.abs_diff(b) <= tolerance);
        is_near.then_some(()).ok_or(format!("({x}, {y}) is {found:?}, not {colour:?}"))
    })
}

pub fn verdict(output: Output) -> Result<String, String> {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

pub fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../config").join(name)
}

//! WLCS, the Wayland conformance suite. Each of its tests gets a compositor in this process, where
//! the rig can touch the screen and place windows as a user or a config would.

use std::cell::RefCell;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::rc::Rc;
use std::time::Duration;

use dormer_layout::{Match, Mode, Rect, Scene, Slot};
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{self, Interest, PostAction};
use smithay::wayland::compositor::with_states;
use smithay::wayland::shell::wlr_layer::{Anchor, LayerSurfaceCachedState, Margins};
use smithay::wayland::shell::xdg::{SurfaceCachedState, XdgToplevelSurfaceData};
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::input::DeviceId;
use crate::output::OutputId;
use crate::state::{Dormer, fixture};
use crate::tile::TileId;

const CONFIG: &str = "tiled.bar = false\nwayland.virtual-input = true";
/// A power of two, so that a pixel's share of it is exact.
const SIDE: f64 = 1024.0;
const PATIENCE: Duration = Duration::from_secs(60);
const NOT_APPLICABLE: &str = include_str!("not-applicable.txt");

/// `DORMER_WLCS` picks the tests that have its text in their names.
#[test]
#[ignore = "scripts/test --rig wlcs runs it"]
fn each_test_that_applies_passes() {
    let wlcs = Wlcs::build();
    let (mut tests, wanted) = (wlcs.tests(), std::env::var("DORMER_WLCS").unwrap_or_default());
    let excuses = NOT_APPLICABLE.lines().filter(|it| !it.is_empty() && !it.starts_with('#'));
    let (missing, names): (Vec<_>, Vec<_>) = excuses.partition(|it| it.starts_with("Missing "));
    let is_named = |test: &str, name: &str| match name.strip_suffix('*') {
        Some(start) => test.starts_with(start),
        None => test == name,
    };
    for name in &names {
        assert!(tests.iter().any(|test| is_named(test, name)), "WLCS has no test `{name}`");
    }
    tests.retain(|test| test.contains(&wanted));

    let (mut passed, mut failed) = (0, Vec::new());
    for test in tests.iter().filter(|test| !names.iter().any(|name| is_named(test, name))) {
        match wlcs.run(test) {
            Ok(()) => passed += 1,
            Err(log) if missing.iter().any(|words| log.contains(words)) => {}
            Err(log) => {
                println!("{log}");
                failed.push(test);
            }
        }
    }
    let others = tests.len() - passed - failed.len();
    println!("{passed} passed, {} failed and {others} do not apply", failed.len());
    assert!(passed > 0 && failed.is_empty(), "{failed:#?}");
}

struct Wlcs {
    runner: PathBuf,
    folder: tempfile::TempDir,
}

impl Wlcs {
    fn build() -> Self {
        let runner = output_of(Command::new("pkg-config").args(["--variable=test_runner", "wlcs"]));
        let folder = tempfile::tempdir().unwrap();
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/wlcs/module.c");
        let options = "-Wall -Werror -shared -fPIC -o module.so -lwayland-client".split(' ');
        output_of(Command::new("cc").arg(source).args(options).current_dir(&folder));
        Self { runner: runner.trim().into(), folder }
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.runner);
        let module = self.folder.path().join("module.so");
        command.arg(&module).env_clear().env("LD_PRELOAD", &module);
        command.env("XDG_RUNTIME_DIR", self.folder.path());
        command
    }

    /// The names of its tests, without those that its authors have disabled.
    fn tests(&self) -> Vec<String> {
        let (mut tests, mut suite) = (Vec::new(), "");
        let list = output_of(self.command().arg("--gtest_list_tests"));
        for line in list.lines() {
            match line.strip_prefix("  ") {
                Some(test) => tests.push(format!("{suite}{}", first_word(test))),
                None => suite = first_word(line),
            }
        }
        tests.retain(|test| !test.contains("DISABLED_"));
        tests
    }

    /// Runs one test. If that fails or is skipped, returns its output.
    fn run(&self, name: &str) -> Result<(), String> {
        let options = format!("--renderer software --size {SIDE}x{SIDE}");
        let (_machine, mut compositor) = fixture::start(CONFIG, &options);
        let socket = dormer_ipc::runtime_directory().join(&compositor.state.wayland.socket_name);
        let ((ours, theirs), log) = (UnixStream::pair().unwrap(), self.folder.path().join("log"));
        let file = File::create(&log).unwrap();
        let mut child = (self.command().arg(format!("--gtest_filter={name}")))
            .env("WAYLAND_DISPLAY", socket)
            .stdin(OwnedFd::from(theirs))
            .stdout(file.try_clone().unwrap())
            .stderr(file)
            .spawn()
            .unwrap();

        let desk = Rc::new(RefCell::new(Desk::default()));
        let (calls, its_desk) =
            (Generic::new(ours, Interest::READ, calloop::Mode::Level), desk.clone());
        let token = compositor.state.event_loop.insert_source(calls, move |_, calls, state| {
            its_desk.borrow_mut().answer(calls, state);
            Ok(PostAction::Continue)
        });
        let is_over = |state: &mut Dormer| {
            let its_desk = desk.clone();
            // This comes after the turn's requests, and before their answers are sent.
            state.event_loop.insert_idle(move |state| its_desk.borrow_mut().follow(state));
            desk.borrow().is_over
        };
        compositor.run_until(Some(PATIENCE), is_over).unwrap();
        compositor.state.event_loop.remove(token.unwrap());
        if !desk.borrow().is_over {
            child.kill().unwrap();
        }
        let (status, log) = (child.wait().unwrap(), fs::read_to_string(log).unwrap());
        let has_passed = status.success() && log.contains(&format!("OK ] {name}"));
        if has_passed { Ok(()) } else { Err(format!("{name}: {status}\n{log}")) }
    }
}

/// What WLCS expects of a desktop, and Dormer leaves to the user and the config.
#[derive(Default)]
struct Desk {
    /// The windows that have a picture, oldest first.
    shown: Vec<TileId>,
    /// Where the test has put windows. Until it does, they are tiled.
    corners: Vec<(TileId, (i32, i32))>,
    is_over: bool,
}

impl Desk {
    /// Carries out one call of module.c.
    fn answer(&mut self, mut calls: &UnixStream, state: &mut Dormer) {
        let mut line = String::new();
        BufReader::new(calls).read_line(&mut line).unwrap();
        let [verb, subject, x, y] = Vec::from_iter(line.split_whitespace())[..] else {
            self.is_over = true;
            return;
        };
        let subject: u32 = subject.parse().unwrap();
        let (x, y): (f64, f64) = (x.parse().unwrap(), y.parse().unwrap());
        let (hand, share) = (DeviceId::of("wlcs"), (x / SIDE, y / SIDE));
        match verb {
            "point" => state.move_pointer((x, y), None),
            "move" => state.move_pointer_by((x, y)),
            "press" | "release" => state.button(hand, subject, verb == "press"),
            "touch" => state.touch_down(hand, 0, OutputId(0), share),
            "slide" => state.touch_move(hand, 0, share),
            "lift" => state.touch_up(hand, 0),
            "place" => self.place(state, subject, (x as i32, y as i32)),
            _ => panic!("module.c has asked for `{verb}`"),
        }
        state.touch_frame();
        calls.write_all(b"\n").unwrap();
    }

    /// Of several clients' surfaces with this id, the newest is meant.
    fn place(&mut self, state: &mut Dormer, id: u32, (x, y): (i32, i32)) {
        let is_it = |surface: &WlSurface| surface.id().protocol_id() == id;
        let tiles =
            state.tiles.iter().filter(|it| it.1.window().is_some_and(|it| is_it(&it.surface)));
        if let Some((tile, _)) = tiles.last() {
            self.corners.push((tile, (x, y)));
            return self.follow(state);
        }
        let layer = state.wayland.layer_shell.layer_surfaces().rfind(|it| is_it(it.wl_surface()));
        let surface = layer.expect("a window or a layer surface").wl_surface().clone();
        with_states(&surface, |states| {
            let mut cached = states.cached_state.get::<LayerSurfaceCachedState>();
            cached.current().anchor = Anchor::TOP | Anchor::LEFT;
            cached.current().margin = Margins { left: x, top: y, ..Margins::default() };
        });
        state.commit_layer(&surface);
    }

    /// Keeps each window in a slot of its own size, and gives the focus to the newest.
    fn follow(&mut self, state: &mut Dormer) {
        let shown = state.tiles.iter().filter(|(_, tile)| tile.bounds().is_some());
        let shown = Vec::from_iter(shown.map(|(id, _)| id));
        if !self.corners.is_empty() {
            let slots = shown.iter().map(|&tile| self.slot_for(state, tile)).collect();
            let scenes = vec![Scene { name: "wlcs".into(), slots }];
            if scenes != state.config.layout.scenes {
                (state.config.layout.mode, state.config.layout.scenes) = (Mode::Ivi, scenes);
                state.tiles.apply_config(&state.config);
            }
        }
        if let Some(&newest) = shown.last()
            && self.shown != shown
        {
            state.focus(newest);
            state.update_layout();
            // WLCS waits to be told of the focus, which a first window has had from the start.
            let surface = &state.tiles.get(newest).unwrap().window().unwrap().surface;
            let mut toplevels = state.wayland.xdg_shell.toplevel_surfaces().iter();
            toplevels.find(|it| it.wl_surface() == surface).unwrap().send_configure();
        }
        self.shown = shown;
    }

    fn slot_for(&self, state: &mut Dormer, tile: TileId) -> Slot {
        let window = state.tiles.get(tile).unwrap().window().unwrap();
        let (bounds, app_id) = (window.bounds.unwrap(), Some(format!("{tile:?}")));
        let (geometry, old_id) = with_states(&window.surface, |states| {
            let mut role = states.data_map.get::<XdgToplevelSurfaceData>().unwrap().lock().unwrap();
            let geometry = states.cached_state.get::<SurfaceCachedState>().current().geometry;
            (geometry.unwrap_or_default(), std::mem::replace(&mut role.app_id, app_id.clone()))
        });
        if old_id != app_id {
            state.tiles.describe_to_layout(tile);
        }
        let (x, y) = self.corners.iter().rfind(|it| it.0 == tile).map_or((0, 0), |it| it.1);
        let (x, y) = (x + bounds.x - geometry.loc.x, y + bounds.y - geometry.loc.y);
        // A slot cannot reach beyond its output.
        let rect =
            Rect { x, y, ..bounds }.intersection(Rect::from_size((SIDE as i32, SIDE as i32)));
        let part = rect.map(|it| Rect { x: it.x - x, y: it.y - y, ..it });
        Slot {
            tile: Match { app_id, ..Match::default() },
            output: None,
            rect,
            crop: part.filter(|part| part.size() != bounds.size()),
            rotation: Default::default(),
            opacity: 1.0,
            order: 0,
            pass_touch: false,
            safety_critical: false,
            overlay: None,
            fallback: None,
            timeout: None,
        }
    }
}

fn first_word(text: &str) -> &str {
    text.split(' ').next().unwrap_or(text)
}

fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into()
}

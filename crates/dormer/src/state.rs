//! The compositor's state, and its loop.

use std::collections::BTreeMap;
use std::os::unix::net::UnixStream;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use dormer_config::{Config, VideoMode};
use dormer_devices::{Input, InputId};
use dormer_layout::Layout;
use image::RgbaImage;
use signal_hook::consts::{SIGCHLD, SIGINT, SIGTERM};
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::ping::{Ping, make_ping};
use smithay::reexports::calloop::{EventLoop, Interest, LoopHandle, Mode, PostAction};

use crate::backend::{self, Backend};
use crate::cameras::HostCameras;
use crate::cli::RunOptions;
use crate::clock::{self, FrameClock, SIXTY_HERTZ, Time};
use crate::control::{Events, Screenshots};
use crate::input::{DeviceId, Evdev, Keyboard, Pointer, Touch};
use crate::launch::Children;
use crate::output::{Output, OutputId};
use crate::render::Renderer;
use crate::settings::{Origin, Settings};
use crate::tile::Tiles;
use crate::vbva::Vbva;
use crate::wayland::Wayland;

pub type Loop = LoopHandle<'static, Dormer>;

// Fields drop in order: whatever holds a guest's buffer goes before `guests`, which waits for it.
pub struct Dormer {
    pub event_loop: Loop,
    pub origin: Origin,
    pub config: Config,
    pub holding_picture: Option<Arc<RgbaImage>>,
    pub layout: Layout,
    pub tiles: Tiles,
    pub outputs: BTreeMap<OutputId, Output>,
    pub renderer: Renderer,
    /// Guests' input devices.
    pub inputs: BTreeMap<InputId, Arc<Input>>,
    pub guests: Option<dormer_devices::Backend>,
    pub vbva: Option<Vbva>,
    pub cameras: HostCameras,
    pub keyboard: Keyboard,
    pub pointer: Pointer,
    pub touch: Touch,
    pub evdev: Evdev,
    /// The outputs that udev's `WL_OUTPUT` gives to input devices.
    pub device_outputs: BTreeMap<DeviceId, String>,
    pub wayland: Wayland,
    pub backend: Backend,
    pub children: Children,
    pub events: Events,
    pub screenshots: Screenshots,
    /// `--size`.
    pub size: Option<VideoMode>,
    /// Stands in for the vblank of tiles that are on no output.
    pub hidden_clock: FrameClock,
    pub hidden_vblank: Option<Time>,
    pub shows_help: bool,
    /// Why the last reload failed, until the user has seen it.
    pub notice: Option<String>,
    pub needs_arranging: bool,
    pub exit: Option<ExitCode>,
}

pub struct Compositor {
    pub state: Dormer,
    event_loop: EventLoop<'static, Dormer>,
}

impl Compositor {
    pub fn new(settings: Settings, options: &RunOptions) -> anyhow::Result<Self> {
        let event_loop = EventLoop::try_new()?;
        let handle = event_loop.handle();
        let (backend, renderer) = backend::open(options, &handle)?;
        tracing::info!("renderer: {}", renderer.gl().map_or("software", |gl| &gl.driver));
        let (socket, keyboard) = (options.socket.as_deref(), &settings.config.keyboard);
        let wayland = Wayland::new(&handle, socket, &renderer, keyboard)?;
        let mut state = Dormer {
            origin: settings.origin,
            config: settings.config,
            holding_picture: settings.holding_picture,
            layout: Layout::default(),
            tiles: Tiles::default(),
            outputs: BTreeMap::new(),
            inputs: BTreeMap::new(),
            guests: None,
            vbva: None,
            cameras: HostCameras { all: Arc::default(), waker: on_ping(&handle, |_| {})? },
            keyboard: Keyboard::default(),
            pointer: Pointer::default(),
            touch: Touch::default(),
            evdev: Evdev::default(),
            device_outputs: BTreeMap::new(),
            wayland,
            renderer,
            backend,
            children: Children::default(),
            events: Events::default(),
            screenshots: Screenshots::default(),
            size: options.size,
            hidden_clock: FrameClock::new(SIXTY_HERTZ, clock::now()),
            hidden_vblank: None,
            shows_help: false,
            notice: None,
            needs_arranging: true,
            exit: None,
            event_loop: handle,
        };
        state.apply_config();
        state.create_outputs()?;
        Ok(Self { state, event_loop })
    }

    /// Runs until it is told to exit, `limit` has passed or `done` holds.
    pub fn run_until(
        &mut self,
        limit: Option<Duration>,
        mut done: impl FnMut(&mut Dormer) -> bool,
    ) -> anyhow::Result<()> {
        let end = limit.map(|limit| clock::now() + limit);
        loop {
            let wake = self.state.advance();
            self.state.wayland.flush();
            let now = clock::now();
            if self.state.exit.is_some()
                || end.is_some_and(|end| now >= end)
                || done(&mut self.state)
            {
                return Ok(());
            }
            let timeout = wake.into_iter().chain(end).min().map(|time| time.saturating_sub(now));
            self.event_loop.dispatch(timeout, &mut self.state).context("the event loop failed")?;
        }
    }
}

/// Lets any thread have `handle` run on the loop.
pub fn on_ping(event_loop: &Loop, handle: fn(&mut Dormer)) -> anyhow::Result<Ping> {
    let (ping, source) = make_ping()?;
    event_loop.insert_source(source, move |(), (), state| handle(state)).map_err(|e| e.error)?;
    Ok(ping)
}

impl Dormer {
    pub fn handle_signals(&self) -> anyhow::Result<()> {
        for signal in [SIGINT, SIGTERM] {
            self.on_signal(signal, |state| state.exit = Some(ExitCode::SUCCESS))?;
        }
        self.on_signal(SIGCHLD, Self::reap_children)
    }

    fn on_signal(
        &self,
        signal: i32,
        mut handle: impl FnMut(&mut Self) + 'static,
    ) -> anyhow::Result<()> {
        let (reader, writer) = UnixStream::pair()?;
        signal_hook::low_level::pipe::register(signal, writer)?;
        let source = Generic::new(reader, Interest::READ, Mode::Level);
        let inserted = self.event_loop.insert_source(source, move |_, reader, state| {
            rustix::io::read(&*reader, &mut [0; 64])?;
            handle(state);
            Ok(PostAction::Continue)
        });
        inserted.map_err(|error| error.error)?;
        Ok(())
    }
}

/// For tests that reach into a compositor of their own process.
#[cfg(test)]
pub mod fixture {
    use clap::Parser;
    use dormer_guest::display::{Display, Framebuffer, Geometry};
    use dormer_pixels::{Format, Layout};
    use dormer_sim::{DisplayConfig, Machine};
    use dormer_xen::DomainId;

    use super::{Compositor, Config, Origin, Settings};
    use crate::cli::Command;

    /// A headless compositor, and the simulator whose guests it serves.
    pub fn start(config: &str, options: &str) -> (Machine, Compositor) {
        let line = format!("dormer run --backend headless {options}");
        let Command::Run(options) = Command::parse_from(line.split(' ')) else { unreachable!() };
        let config = Config::parse(config.as_bytes(), "".as_ref(), None).unwrap();
        let settings = Settings { origin: Origin::default(), config, holding_picture: None };
        let machine = Machine::start().unwrap();
        let mut compositor = Compositor::new(settings, &options).unwrap();
        compositor.state.serve_guests(machine.domain(0).unwrap()).unwrap();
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
}

//! Wires the parts of the compositor together, and runs its loop.

#[cfg(test)]
pub mod fixture;
mod idle;
mod layout;
mod places;
mod settings;
mod windows;

use std::mem::ManuallyDrop;
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow};
use dormer_base::Waker;
use dormer_base::clock::{self, Time};
use dormer_base::log::LimitedLog;
use dormer_capture::Cameras;
use dormer_config::Config;
use dormer_persist::{DescriptorStore, Persistence};
use signal_hook::consts::SIGCHLD;
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::ping::make_ping;
use smithay::reexports::calloop::{EventLoop, EventSource, Interest, LoopHandle, Mode, PostAction};

use self::idle::Idle;
use self::places::Places;
use self::settings::{ConfigFile, Loader};
use crate::backend::drm::Handover;
use crate::backend::{self, Backend};
use crate::chrome::{Chrome, Notice};
use crate::cli::RunOptions;
use crate::control::{Events, Screenshots};
use crate::input::{Activation, Drag, Evdev, GuestInputs, Keyboard, Pointer, Touch, Transfer};
use crate::output::Outputs;
use crate::process::children::Children;
use crate::process::environment::Environment;
use crate::process::last_good::LastGood;
use crate::process::restart;
use crate::process::service::Watchdog;
use crate::process::settings::Settings;
use crate::process::signals::{STOP_SIGNALS, on_signal};
use crate::render::Renderer;
use crate::source::camera::HostCameras;
use crate::source::displif::Displif;
use crate::source::{Event, Sources};
use crate::tile::{TileId, Tiles};
use crate::wayland::Wayland;

pub type Loop = LoopHandle<'static, Dormer>;

/// Passes each event of `source` to `handle`, for as long as the loop runs.
pub fn listen<S>(event_loop: &Loop, source: S, handle: fn(&mut Dormer, S::Event)) -> Result<()>
where
    S: EventSource<Ret = ()> + 'static,
{
    let inserted = event_loop.insert_source(source, move |event, _, state| handle(state, event));
    Ok(inserted.map(drop).map_err(|error| error.error)?)
}

// Fields drop in order: whatever holds a guest's buffer goes before `sources`, which waits for it.
pub struct Dormer {
    pub event_loop: Loop,
    pub config: Config,
    pub config_file: ConfigFile,
    loader: Loader,
    config_log: LimitedLog,
    pub tiles: Tiles,
    pub outputs: Outputs,
    pub renderer: Renderer,
    pub inputs: GuestInputs,
    pub sources: Sources,
    /// Shared by the cameras' tiles and the guests that have a camera.
    cameras: Arc<Cameras>,
    serves_guests: bool,
    pub keyboard: Keyboard,
    pub pointer: Pointer,
    pub touch: Touch,
    pub drag: Option<Drag>,
    pub activation: Activation,
    pub transfer: Transfer,
    pub idle: Idle,
    pub evdev: Evdev,
    pub chrome: Chrome,
    pub wayland: Wayland,
    #[cfg(feature = "xwayland")]
    pub x11: crate::xwayland::X11,
    pub backend: Backend,
    pub children: Children,
    pub events: Events,
    pub screenshots: Screenshots,
    pub watchdog: Option<Watchdog>,
    /// `None` until the start is complete. Only a shutdown drops it, which removes its checkpoint.
    places: Option<ManuallyDrop<Places>>,
    /// `None` in a process that cannot be restarted.
    descriptors: Option<DescriptorStore>,
    /// Ends the loop for a shutdown, which closes the guests' devices.
    pub exit: Option<ExitCode>,
    /// Ends the loop, and leaves the devices for the next process.
    pub failure: Option<Error>,
}

pub struct Compositor {
    pub state: Dormer,
    event_loop: EventLoop<'static, Dormer>,
}

impl Compositor {
    pub fn new(
        settings: Settings,
        options: &RunOptions,
        cameras: Arc<Cameras>,
        handover: Handover,
    ) -> Result<Self> {
        let config_file = ConfigFile::new(&settings);
        let Settings { config, pictures, .. } = settings;
        let event_loop = EventLoop::try_new()?;
        let handle = event_loop.handle();
        let (backend, renderer) = backend::open(options, &handle, handover)?;
        tracing::info!("renderer: {}", renderer.gl().map_or("software", |gl| &gl.driver));
        let wayland = Wayland::new(&handle, options.socket.as_deref(), &renderer, &config)?;
        let (ping, pings) = make_ping()?;
        listen(&handle, pings, |_, ()| {})?;
        let wake_loop: Waker = Arc::new(move || ping.ping());
        let mut state = Dormer {
            config,
            config_file,
            loader: Loader::start(&handle)?,
            config_log: LimitedLog::new("config"),
            tiles: Tiles::new(wake_loop.clone()),
            outputs: Outputs::new(),
            renderer,
            inputs: GuestInputs::default(),
            sources: Sources::new(wake_loop.clone()),
            cameras,
            serves_guests: false,
            keyboard: Keyboard::default(),
            pointer: Pointer::default(),
            touch: Touch::default(),
            drag: None,
            activation: Activation::default(),
            transfer: Transfer::default(),
            idle: Idle::new(),
            evdev: Evdev::new(handle.clone()),
            chrome: Chrome::new(wake_loop),
            children: Children::new(Environment::new(&wayland.socket_name)),
            wayland,
            #[cfg(feature = "xwayland")]
            x11: Default::default(),
            backend,
            events: Events::default(),
            screenshots: Screenshots::default(),
            watchdog: None,
            places: None,
            descriptors: None,
            exit: None,
            failure: None,
            event_loop: handle,
        };
        state.chrome.set_pictures(pictures);
        state.sources.start(|waker| Ok(HostCameras::new(state.cameras.clone(), waker)))?;
        state.apply_config();
        state.create_outputs()?;
        Ok(Self { state, event_loop })
    }

    /// Runs until it is told to exit, `limit` has passed or `done` holds.
    pub fn run_until(
        &mut self,
        limit: Option<Duration>,
        mut done: impl FnMut(&mut Dormer) -> bool,
    ) -> Result<()> {
        let end = limit.map(|limit| clock::now() + limit);
        loop {
            let wake = self.state.run_due_work();
            let next_flush = self.state.wayland.flush();
            if let Some(error) = self.state.failure.take() {
                return Err(error);
            }
            let now = clock::now();
            let is_over = self.state.exit.is_some() || end.is_some_and(|end| now >= end);
            if is_over || done(&mut self.state) {
                return Ok(());
            }
            let next_turn = [wake, next_flush, end].into_iter().flatten().min();
            let timeout = next_turn.map(|time| time.saturating_sub(now));
            self.event_loop.dispatch(timeout, &mut self.state).context("the event loop failed")?;
        }
    }
}

impl Dormer {
    pub fn serve_guests(&mut self, guests: Rc<dormer_devices::Backend>) -> Result<()> {
        let allocator = self.backend.allocator();
        self.renderer.check_own_buffer(&self.config, allocator.as_deref());
        self.serves_guests = true;
        self.sources.start(|waker| Ok(Displif::new(guests, &self.config, allocator, waker)))
    }

    /// Serves the guests of a simulator in this process. Nothing is kept of them.
    #[cfg(any(test, feature = "demo"))]
    pub fn serve_simulated_guests(&mut self, machine: &dormer_sim::Machine) -> Result<()> {
        let (xen, cameras) = (machine.domain(0)?, self.cameras.clone());
        let guests = crate::source::displif::start_backend(
            xen,
            &self.config,
            cameras,
            Persistence::default(),
        );
        self.keep_places(&Persistence::default());
        self.serve_guests(guests?.into())
    }

    /// Completes the start: restores the last process's layout, and from now on keeps what the next
    /// one needs.
    pub fn keep_state(&mut self, persistence: &Persistence, last_good: Option<LastGood>) {
        self.keep_lock_in(persistence);
        self.keep_places(persistence);
        self.wayland.confinement.keep_sockets_in(&persistence.descriptors);
        self.descriptors = Some(persistence.descriptors.clone());
        self.config_file.last_good = last_good;
        self.announce_last_good();
    }

    /// Starts the config's programs and the command line's.
    pub fn start_programs(&mut self, command: &[std::ffi::OsString]) -> Result<()> {
        #[cfg(feature = "xwayland")]
        self.offer_x11();
        let export = self.children.environment.export_command(self.backend.drm().is_some());
        export.iter().for_each(|script| _ = self.children.launch(script, None));
        self.children.start_session(&self.config.session.start);
        self.children.launch_main(command)
    }

    fn keep_places(&mut self, persistence: &Persistence) {
        self.places = Some(ManuallyDrop::new(Places::open(persistence)));
        self.tiles.invalidate_layout();
    }

    /// Replaces this program. It returns only if that fails.
    pub fn restart(&mut self) -> Error {
        // So that the layout's checkpoint has every earlier request.
        self.update_layout();
        let Some(descriptors) = &self.descriptors else {
            return anyhow!("the demo cannot be restarted");
        };
        restart::exec(descriptors, &self.children)
    }

    /// Lets go of every guest's buffer, and of what was kept for a restart.
    pub fn shut_down(mut self) -> ExitCode {
        self.wayland.lock.leave_marker();
        self.children.end_session();
        #[cfg(feature = "xwayland")]
        self.stop_x11();
        self.config_file.last_good.take().into_iter().for_each(LastGood::close);
        self.watchdog.take().into_iter().for_each(Watchdog::disarm);
        drop(self.places.take().map(ManuallyDrop::into_inner));
        self.exit.unwrap_or_default()
    }

    pub fn handle_signals(&self) -> Result<()> {
        for signal in STOP_SIGNALS {
            on_signal(&self.event_loop, signal, |state| state.exit = Some(ExitCode::SUCCESS))?;
        }
        on_signal(&self.event_loop, SIGCHLD, |state| {
            // A kiosk ends with its program, and with that program's status.
            let is_kiosk = state.config.layout.mode == dormer_layout::Mode::Kiosk;
            state.exit = state.children.reap().filter(|_| is_kiosk).or(state.exit);
        })
    }

    /// Runs one turn of the loop: takes what has changed, and draws the outputs that are due.
    /// Returns the next deadline.
    pub fn run_due_work(&mut self) -> Option<Time> {
        let changed = self.take_source_events();
        self.tiles.collect_downscaled();
        self.renderer.draw_slice();
        if self.renderer.collect_finished() {
            self.outputs.damage_all();
        }
        if self.renderer.gl().is_some_and(|gl| gl.is_lost(self.outputs.gpu_timeout())) {
            self.replace_renderer();
        }
        let evdev = self.evdev.retry(&mut self.tiles);
        for event in self.evdev.take_events() {
            self.events.send(&event);
        }
        if let Some(text) = self.children.take_failure() {
            self.show_notice(Some(Notice::fault(
                "A program did not start",
                &text,
                self.config.layout.mode,
            )));
        }
        let chrome = self.chrome.update(&mut self.tiles, self.config.bar);
        #[cfg(feature = "xwayland")]
        self.update_x11_windows();
        self.outputs.watch_stalls(&mut self.tiles);
        self.update_layout();
        let idle = self.update_idle();
        let stall = self.outputs.next_stall(&self.tiles);
        self.backend.update_handover(&self.outputs);

        let Self { config, tiles, outputs, renderer, .. } = self;
        changed.into_iter().for_each(|id| outputs.choose_path(id, tiles, renderer));
        let cursor = self.pointer.show_cursor(config, tiles, outputs);
        Drag::show_icon(self.drag.as_ref(), outputs);
        let frames = outputs.run_due_frames(tiles, renderer);
        self.wayland.lock.confirm_if_shown(outputs);
        self.backend.follow_frames(outputs);
        self.wayland.serve_copies(outputs, tiles, renderer);
        let screenshots = self.screenshots.serve(tiles, outputs, renderer);
        let drawing = renderer.watch_fences(|fence| {
            let fence = Generic::new(fence, Interest::READ, Mode::Level);
            self.event_loop.insert_source(fence, |_, _, _| Ok(PostAction::Remove)).is_ok()
        });
        self.config_file.keep_copy_if_working(outputs);
        self.watchdog.iter().for_each(|watchdog| watchdog.feed(outputs.stall_limit()));
        [self.sources.deadline(), evdev, chrome, idle, stall, cursor, frames, screenshots, drawing]
            .into_iter()
            .flatten()
            .min()
    }

    /// Passes each event of the sources to its part, and returns the tiles that they are about.
    fn take_source_events(&mut self) -> Vec<TileId> {
        let Some(events) = self.sources.take_events() else { return Vec::new() };
        let mut changes = Vec::new();
        for event in events {
            match event {
                Event::Screen(id, change) => changes.push((id, change)),
                Event::Input(id, input) => {
                    self.inputs.set(id, input);
                    self.evdev.claim(&self.inputs, &mut self.tiles);
                    self.tiles.invalidate_layout();
                }
                Event::Broadcast(event) => self.events.send(&event),
            }
        }
        let changed = changes.iter().map(|&(id, _)| id).collect();
        self.tiles.apply(changes);
        self.renderer.drop_retired();
        self.outputs.sinks_mut().for_each(|sink| sink.drop_retired());
        changed
    }
}

//! X11 programs. Xwayland starts when the first of them connects, and again after it has ended.

mod display;
mod guard;
mod selection;
mod windows;

use std::env;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Result, anyhow};
use rustix::process::Pid;
use smithay::input::pointer::CursorIcon;
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::timer::{TimeoutAction, Timer};
use smithay::reexports::calloop::{Interest, Mode, PostAction, RegistrationToken};
use smithay::wayland::selection::SelectionTarget;
use smithay::wayland::xwayland_shell::{XWaylandShellHandler, XWaylandShellState};
use smithay::xwayland::{X11Wm, XWayland, XWaylandEvent};
use wayland_server::Client;

use self::display::{Display, Relay};
use self::guard::Guard;
use self::windows::Windows;
use crate::input::theme;
use crate::process::children::is_installed;
use crate::state::Dormer;

const RETRY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct X11 {
    number: Option<u32>,
    /// Set while Dormer waits for a program.
    display: Option<Display>,
    /// Held while Xwayland runs, which listens only on its path.
    abstract_name: Option<OwnedFd>,
    /// The source that waits for a program, or the one that runs Xwayland.
    source: Option<RegistrationToken>,
    shell: Option<XWaylandShellState>,
    /// The last window manager stays, as smithay can ask for it after its end.
    wm: Option<X11Wm>,
    guard: Option<Guard>,
    client: Option<Client>,
    /// The programs that were waiting when Xwayland started.
    relays: Vec<Relay>,
    windows: Windows,
}

impl Dormer {
    /// Takes an X11 display for the session's programs, if Xwayland is installed.
    pub fn offer_x11(&mut self) {
        if !(self.config.session.xwayland && is_installed("Xwayland")) {
            return;
        }
        self.x11
            .shell
            .get_or_insert_with(|| XWaylandShellState::new::<Self>(&self.wayland.display));
        match self.await_x11_program() {
            Ok(number) => {
                if self.x11.number.replace(number) != Some(number) {
                    tracing::info!("DISPLAY=:{number}");
                }
                self.children.environment.set("DISPLAY", Some(format!(":{number}")));
            }
            Err(error) => {
                tracing::warn!("X11 programs cannot run: {error:#}");
                // There has been a display before, so the cause may pass, as a lack of descriptors does.
                if self.x11.number.is_some() {
                    let _ = self.event_loop.insert_source(
                        Timer::from_duration(RETRY),
                        |_, (), state| {
                            state.restart_x11();
                            TimeoutAction::Drop
                        },
                    );
                }
            }
        }
    }

    /// Ends Xwayland, and gives its display back.
    pub fn stop_x11(&mut self) {
        if let Some(source) = self.x11.source.take() {
            self.event_loop.remove(source);
        }
        self.x11.relays.clear();
        self.x11.guard = None;
        (self.x11.display, self.x11.abstract_name, self.x11.client) = (None, None, None);
        self.forget_x11_windows();
    }

    fn await_x11_program(&mut self) -> Result<u32> {
        let display = self.x11.display.insert(Display::take(self.x11.number)?);
        let socket = Generic::new(display.socket.try_clone()?, Interest::READ, Mode::OneShot);
        let source = self.event_loop.insert_source(socket, |_, _, state| {
            // Later, as this source has to be gone, with its socket, before Xwayland's can be made.
            state.event_loop.insert_idle(Self::start_xwayland);
            Ok(PostAction::Continue)
        });
        self.x11.source = Some(source.map_err(|error| error.error)?);
        Ok(display.number)
    }

    /// smithay makes Xwayland's sockets itself, so the programs that are waiting on ours are relayed.
    fn start_xwayland(&mut self) {
        let Some((waiting, number)) = self.x11.display.as_ref().map(|it| (it.accept(), it.number))
        else {
            return;
        };
        self.stop_x11();

        let started = (!waiting.is_empty()).then(|| self.spawn_xwayland(number, waiting));
        if let Some(Err(error)) = &started {
            tracing::warn!("cannot start Xwayland: {error:#}");
        }
        if !matches!(started, Some(Ok(()))) {
            self.restart_x11();
        }
    }

    fn spawn_xwayland(&mut self, number: u32, waiting: Vec<(UnixStream, Pid)>) -> Result<()> {
        self.x11.abstract_name = Some(display::reserve_abstract_name(number)?);
        let (display, quiet) = (&self.wayland.display, Stdio::null);
        let variables = env::vars_os().filter(|(name, _)| name != "WAYLAND_SOCKET");
        let (xwayland, client) =
            XWayland::spawn(display, number, variables, false, quiet(), quiet(), |_| ())?;
        self.x11.client = Some(client.clone());
        let source = self.event_loop.insert_source(xwayland, move |event, (), state| {
            let managed = match event {
                XWaylandEvent::Ready { x11_socket, .. } => {
                    state.manage_x11(x11_socket, number, client.clone())
                }
                XWaylandEvent::Error => Err(anyhow!("it has ended")),
            };
            if let Err(error) = managed {
                tracing::warn!("cannot start Xwayland: {error}");
                state.event_loop.insert_idle(Self::restart_x11);
            }
        });
        self.x11.source = Some(source.map_err(|error| error.error)?);
        for (program, process) in waiting {
            self.x11.relays.push(Relay::start(program, process, number)?);
        }
        Ok(())
    }

    fn manage_x11(&mut self, socket: UnixStream, number: u32, client: Client) -> Result<()> {
        let (guard, socket) = Guard::start(self, socket, number)?;
        self.x11.guard = Some(guard);
        let wm = X11Wm::start_wm(self.event_loop.clone(), socket, client);
        let mut wm = wm.map_err(|error| anyhow!("{error}"))?;
        // Without this, a window that sets no cursor has a cross.
        let settings = &self.config.cursor_theme;
        if let Some(it) = theme::load(settings, CursorIcon::Default, theme::size(settings)) {
            let [width, height, x, y] = [it.width, it.height, it.xhot, it.yhot].map(|it| it as u16);
            let _ = wm.set_cursor(&it.pixels_rgba, (width, height).into(), (x, y).into());
        }
        self.x11.wm = Some(wm);
        for target in [SelectionTarget::Clipboard, SelectionTarget::Primary] {
            self.offer_selection_to_x11(target);
        }
        Ok(())
    }

    fn restart_x11(&mut self) {
        self.stop_x11();
        self.offer_x11();
    }
}

impl XWaylandShellHandler for Dormer {
    fn xwayland_shell_state(&mut self) -> &mut XWaylandShellState {
        self.x11.shell.as_mut().expect("only its own global leads here")
    }
}
smithay::delegate_xwayland_shell!(Dormer);

//! Which programs the user has just asked for. Only their windows may take the keyboard.

use std::iter;
use std::time::Duration;

use dormer_base::clock::{self, Time};
use rustix::process::Pid;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::process::family::{group_of, parent_of};
use crate::state::Dormer;
use crate::tile::Tile;
use crate::wayland::process_of;

/// Long enough for a browser to start on a slow machine.
pub const REQUEST_TIME: Duration = Duration::from_secs(20);
const ANCESTORS_MAX: usize = 32;

#[derive(Default)]
pub struct Activation {
    /// What a binding has started. It holds until the user picks a tile.
    launch: Option<Request>,
    /// The program that got the user's last key, click or touch.
    input: Option<Request>,
}

#[derive(Clone, Copy)]
struct Request {
    process: Pid,
    /// Set for a panel, and for what Dormer has launched. What a launcher starts stays in its group when it ends.
    group: Option<Pid>,
    at: Time,
}

impl Activation {
    /// Whether the user's request to this process still holds.
    pub fn holds(&self, process: Pid) -> bool {
        self.requests().any(|request| request.process == process)
    }

    /// The process that the user has turned to, if this one is it or has come from it.
    pub fn covers(&self, process: Option<Pid>) -> Option<Pid> {
        let covers = |request: &Request| {
            let mut line = iter::successors(process, parent_of).take(ANCESTORS_MAX);
            line.any(|it| {
                it == request.process || request.group.is_some() && group_of(it) == request.group
            })
        };
        self.requests().find(covers).map(|request| request.process)
    }

    fn requests(&self) -> impl Iterator<Item = Request> {
        self.launch.into_iter().chain(self.input).filter(|it| clock::now() < it.at + REQUEST_TIME)
    }
}

impl Dormer {
    pub fn launch(&mut self, script: &str) {
        let (token, origin) = self.wayland.create_activation_token();
        if let Some(process) = self.children.launch(script, Some(&token)) {
            origin.insert_if_missing_threadsafe(|| process);
            self.activation.launch =
                Some(Request { process, group: Some(process), at: clock::now() });
        }
    }

    /// The user has picked a window, a panel, or with `None` anything else.
    pub fn note_choice(&mut self, surface: Option<&WlSurface>) {
        self.activation.launch = None;
        self.note_input(surface);
    }

    pub fn note_input(&mut self, surface: Option<&WlSurface>) {
        self.activation.input = surface.and_then(|surface| {
            let tile = self.tiles.of_surface(&self.wayland.root_of(surface));
            let (process, group) = match tile.and_then(|tile| self.tiles.get(tile)) {
                Some(tile) => {
                    let process = Tile::window(tile).filter(|_| tile.is_local_window())?.process?;
                    (process, self.children.group_of(process))
                }
                None => process_of(surface).map(|process| (process, group_of(process)))?,
            };
            Some(Request { process, group, at: clock::now() })
        });
    }
}

//! A program's tile, from whichever shell.

use std::time::Duration;

use dormer_base::clock::{self, Time};
use dormer_layout::{Exit, Floating, Identity, Mode, Placement, Rect, TileId};
use dormer_protocol::text::is_plain;
use rustix::process::Pid;
use smithay::output::Output;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::render::surface_tree;

/// Longer titles and ids are cut.
const TEXT_MAX: usize = 256;

/// A window that goes within this time of a click or a command has gone because of it.
const ENDING_TIME: Duration = Duration::from_secs(5);

/// The last thing that the user did with a window.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    Typed,
    /// A click, a touch, Enter, Escape, or a key with Ctrl or Alt.
    Commanded,
    /// The user told Dormer to close it.
    Closed,
}

/// The protocol that has made a surface a window: xdg-shell, `ivi_application` or X11.
pub trait Shell {
    fn configure(&self, state: &WindowState);

    /// Tells it a state that it has been told already.
    fn repeat_configure(&self, state: &WindowState) {
        self.configure(state);
    }

    /// Whether it waits to be told its state, as a window that has hidden itself does.
    fn expects_configure(&self) -> bool {
        false
    }

    fn close(&self) {}

    fn title(&self) -> Option<String> {
        None
    }

    fn app_id(&self) -> Option<String> {
        None
    }

    fn ivi_id(&self) -> Option<u32> {
        None
    }

    /// The window whose dialog this is.
    fn parent(&self) -> Option<WlSurface> {
        None
    }

    /// Whether it is a dialog by its own nature, as one of a fixed size is.
    fn is_dialog(&self) -> bool {
        false
    }
}

/// What a window is told. All is in logical pixels.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct WindowState {
    pub position: (i32, i32),
    /// `None` leaves it to the program.
    pub size: Option<(i32, i32)>,
    pub is_focused: bool,
    pub is_fullscreen: bool,
    pub is_floating: bool,
}

pub struct Window {
    pub surface: WlSurface,
    pub shell: Box<dyn Shell>,
    pub process: Option<Pid>,
    /// As of the last commit.
    pub bounds: Option<Rect>,
    /// The tile that the user opened it from, if it is a dialog that names no parent.
    pub opener: Option<TileId>,
    /// What the program has last asked for.
    pub wants_fullscreen: Option<bool>,
    /// It has been asked to close, and still has time to react.
    pub is_closing: bool,
    pub(super) last_use: Option<(Use, Time)>,
    /// Set for a confined client: what is known of it apart from its own word.
    confined: Option<Identity>,
    parent: Option<TileId>,
    output: Option<Output>,
    state: Option<WindowState>,
    /// Whether the layout has it on the full screen.
    fills_output: bool,
    /// Its own size when it was last placed.
    placed_size: Option<(i32, i32)>,
}

impl Window {
    pub fn new(
        surface: WlSurface,
        shell: impl Shell + 'static,
        process: Option<Pid>,
        confined: Option<Identity>,
    ) -> Self {
        let (bounds, opener, wants_fullscreen, parent, output, state, fills_output) =
            Default::default();
        Self {
            surface,
            shell: Box::new(shell),
            process,
            bounds,
            opener,
            wants_fullscreen,
            is_closing: false,
            last_use: None,
            confined,
            parent,
            output,
            state,
            fills_output,
            placed_size: None,
        }
    }

    pub fn identity(&self) -> Identity {
        let known = self.confined.clone().unwrap_or_default();
        let app_id = known.app_id.or_else(|| self.shell.app_id().map(clean));
        Identity { app_id, ivi_id: self.shell.ivi_id(), ..known }
    }

    /// What its tile is called, unless another has that name.
    pub fn name(&self) -> String {
        let Identity { domain, app_id, ivi_id, .. } = self.identity();
        let name = app_id.filter(|id| !id.is_empty()).or(ivi_id.map(|id| format!("ivi-{id}")));
        // A slash would pass for a guest's tile.
        let name = name.unwrap_or("window".into()).replace('/', "-");
        domain.map(|domain| domain + "/").unwrap_or_default() + &name
    }

    pub fn is_confined(&self) -> bool {
        self.confined.is_some()
    }

    /// Whether it has been told that it is on the full screen, which may be only its own tile.
    pub fn is_fullscreen(&self) -> bool {
        self.state.is_some_and(|state| state.is_fullscreen)
    }

    pub fn title(&self) -> String {
        self.shell.title().map(clean).unwrap_or_default()
    }

    /// What it means if the window goes now.
    pub(super) fn exit(&self) -> Exit {
        match self.last_use {
            Some((Use::Closed, _)) => Exit::Closed,
            Some((Use::Typed, _)) => Exit::Interrupted,
            Some((Use::Commanded, time)) if clock::now() < time + ENDING_TIME => Exit::Finished,
            _ => Exit::Idle,
        }
    }

    /// Takes the tile of the parent that it names, and returns what the layout needs to float it.
    pub(super) fn set_parent(&mut self, parent: Option<TileId>) -> Option<Floating> {
        self.parent = parent.or(self.opener);
        Some(Floating { parent: self.parent?, size: self.bounds.unwrap_or_default().size() })
    }

    pub(super) fn commit(&mut self) {
        self.bounds = surface_tree::bounds(&self.surface);
        if let Some(state) = self.state.filter(|_| self.shell.expects_configure()) {
            self.shell.configure(&state);
        }
        // It may have new subsurfaces or popups.
        surface_tree::move_between(&self.surface, None, self.output.as_ref());
    }

    /// Tells the program how large to be. One that is hidden keeps its size.
    pub(super) fn configure(
        &mut self,
        place: Option<(Output, Placement)>,
        is_focused: bool,
        mode: Mode,
    ) {
        let mut state = WindowState { is_focused, ..self.state.unwrap_or_default() };
        let is_floating = place.as_ref().map_or(self.parent.is_some(), |(_, it)| it.is_dialog);
        if std::mem::replace(&mut state.is_floating, is_floating) != is_floating {
            state.size = None;
        }
        let mut has_outgrown = false;
        if let Some((output, place)) = &place {
            let scale = output.current_scale().fractional_scale();
            let logical = |pixels: i32| (f64::from(pixels) / scale) as i32;
            let (width, height) = place.rotation.turn_size(place.area.size());
            let (room, own) = ((logical(width).max(1), logical(height).max(1)), self.bounds);
            // A dialog picks its own size if that fits, and a crop is of a size that the program picks.
            let fits = own.is_none_or(|it| it.width <= room.0 + 1 && it.height <= room.1 + 1);
            if place.crop.is_none() && !(is_floating && fits) {
                state.size = Some(room);
            }
            // GTK's file chooser can resize itself just after it is told to shrink.
            let size = own.map(|it| it.size());
            let has_resized = std::mem::replace(&mut self.placed_size, size) != size;
            has_outgrown = is_floating && has_resized && !fits;
            let corner = output.current_location();
            state.position = (corner.x + logical(place.area.x), corner.y + logical(place.area.y));

            let fills_output = mode == Mode::Tiled && place.frame.is_none();
            if std::mem::replace(&mut self.fills_output, fills_output) && !fills_output {
                self.wants_fullscreen = None;
            }
        }
        let wants_fullscreen = self.wants_fullscreen.unwrap_or(mode != Mode::Tiled);
        state.is_fullscreen =
            (self.fills_output || wants_fullscreen) && state.size.is_some() && !is_floating;
        let output = place.map(|(output, _)| output);
        surface_tree::move_between(&self.surface, self.output.as_ref(), output.as_ref());
        self.output = output;
        if self.state.replace(state) != Some(state) {
            self.shell.configure(&state);
        } else if has_outgrown {
            self.shell.repeat_configure(&state);
        }
    }
}

fn clean(text: String) -> String {
    text.chars().filter(|&c| is_plain(c)).take(TEXT_MAX).collect()
}

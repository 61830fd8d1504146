//! All tiles, and the layout that places them.

use std::collections::BTreeMap;
use std::time::Duration;

use dormer_base::Waker;
use dormer_base::clock::{self, Time};
use dormer_base::log::LimitedLog;
use dormer_config::Config;
use dormer_layout::{Exit, Layout, Mode, Placement};
use smithay::output::Output;
use smithay::reexports::wayland_server::protocol::wl_surface::WlSurface;

use super::{Content, SourceScreen, Tile, TileId, Use, Version, Window};
use crate::source::downscale::{Downscale, Downscaler};
use crate::source::{Change, new_tile_id};

pub struct Tiles {
    all: BTreeMap<TileId, Tile>,
    layout: Layout,
    /// Whether the layout has to be recomputed. `state/layout.rs` has the rule.
    is_layout_stale: bool,
    downscaler: Downscaler,
    log: LimitedLog,
}

impl Tiles {
    pub fn new(wake_loop: Waker) -> Self {
        let (downscaler, log) = (Downscaler::new(wake_loop), LimitedLog::new("downscaling"));
        let (all, layout) = Default::default();
        Self { all, layout, is_layout_stale: true, downscaler, log }
    }

    pub fn apply_config(&mut self, config: &Config) {
        self.layout_mut().configure(config.layout.clone());
        self.downscaler.megapixels_per_second = config.guests.max_megapixels_per_second;
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Gives access to the layout for a change, which makes it stale.
    pub fn layout_mut(&mut self) -> &mut Layout {
        self.is_layout_stale = true;
        &mut self.layout
    }

    pub fn is_layout_stale(&self) -> bool {
        self.is_layout_stale
    }

    /// Has the layout recomputed, for a change to something that it or the decorations depend on.
    pub fn invalidate_layout(&mut self) {
        self.is_layout_stale = true;
    }

    pub fn mark_layout_current(&mut self) {
        self.is_layout_stale = false;
    }

    pub fn get(&self, id: TileId) -> Option<&Tile> {
        self.all.get(&id)
    }

    /// Returns the tiles in the order of their arrival.
    pub fn iter(&self) -> impl Iterator<Item = (TileId, &Tile)> {
        self.all.iter().map(|(&id, tile)| (id, tile))
    }

    pub fn find(&self, test: impl Fn(&Tile) -> bool) -> Option<TileId> {
        self.iter().find(|(_, tile)| test(tile)).map(|(id, _)| id)
    }

    pub fn of_surface(&self, surface: &WlSurface) -> Option<TileId> {
        self.find(|tile| tile.window().is_some_and(|window| window.surface == *surface))
    }

    pub fn console_of(&self, domain: &str) -> Option<TileId> {
        self.find(|tile| tile.is_console() && tile.identity().domain.as_deref() == Some(domain))
    }

    pub fn add_window(&mut self, window: Window) -> TileId {
        let id = new_tile_id();
        self.add(id, self.unused_name(&window.name()), Content::Window(window.into()));
        id
    }

    pub fn change_window(&mut self, id: TileId, change: impl FnOnce(&mut Window)) {
        if let Some(Content::Window(window)) = self.all.get_mut(&id).map(|it| &mut it.content) {
            change(window);
            self.describe_to_layout(id);
        }
    }

    pub fn note_use(&mut self, id: TileId, what: Use) {
        if let Some(Content::Window(window)) = self.all.get_mut(&id).map(|it| &mut it.content) {
            window.last_use = Some((what, clock::now()));
        }
    }

    /// Takes note that a tile's owner has drawn a frame.
    pub fn note_frame(&mut self, id: TileId) {
        if let Some(tile) = self.all.get_mut(&id) {
            tile.drew_at = clock::now();
            self.is_layout_stale |= std::mem::take(&mut tile.is_stalled);
        }
    }

    /// Takes note that a hidden window is kept waiting for its frame callback.
    pub fn hold_back(&mut self, id: TileId) {
        self.all.entry(id).and_modify(|tile| tile.is_held_back = true);
    }

    pub fn mark_stalled(&mut self, id: TileId) {
        self.all.entry(id).and_modify(|tile| tile.is_stalled = true);
    }

    pub fn commit_window(&mut self, id: TileId) {
        self.change_picture(id, |content, _| {
            if let Content::Window(window) = content {
                window.commit();
            }
            true
        });
    }

    /// Removes the window with this surface, and returns whether there was one.
    pub fn remove_window(&mut self, surface: &WlSurface) -> bool {
        let Some(id) = self.of_surface(surface) else { return false };
        self.remove(id);
        true
    }

    /// Applies what sources have reported of their screens.
    pub fn apply(&mut self, changes: Vec<(TileId, Change)>) {
        for (id, change) in changes {
            match (change, self.all.get_mut(&id).map(|tile| (&mut tile.name, &mut tile.content))) {
                (Change::Added(info, handle), _) => {
                    let screen = Box::new(SourceScreen::new(info, handle));
                    self.add(id, String::new(), Content::Screen(screen));
                }
                (Change::Info(info), Some((name, Content::Screen(screen))))
                    if info != screen.info =>
                {
                    if info.name != screen.info.name {
                        name.clear();
                    }
                    screen.info = info;
                    self.describe_to_layout(id);
                }
                (Change::Frame(frame), _) => {
                    if frame.picture.is_some() && (frame.flip.is_some() || !frame.damage.is_empty())
                    {
                        self.note_frame(id);
                    }
                    self.change_picture(id, |content, downscaler| match content {
                        Content::Screen(screen) => screen.receive(frame, downscaler),
                        Content::Window(_) => false,
                    })
                }
                (Change::Pointer(pointer), Some((_, Content::Screen(screen)))) => {
                    screen.pointer = pointer
                }
                (Change::Removed, _) => self.remove(id),
                _ => {}
            }
        }
        // Names are given last, so that two guests can swap theirs.
        while let Some(id) = self.find(|tile| tile.name.is_empty()) {
            let wanted =
                self.all[&id].screen().map(|it| &*it.info.name).filter(|it| !it.is_empty());
            let wanted = wanted.unwrap_or("screen").to_owned();
            // A guest's window picks its app id, and must not keep a screen from its name that way.
            if let Some(window) = self.find(|tile| tile.name == wanted && tile.window().is_some()) {
                let name = self.unused_name(&wanted);
                self.all.entry(window).and_modify(|tile| tile.name = name);
            }
            let name = self.unused_name(&wanted);
            self.all.entry(id).and_modify(|tile| tile.name = name);
        }
    }

    /// Tells the layout of a tile's identity, and of whether it has a picture.
    pub fn describe_to_layout(&mut self, id: TileId) {
        let Some(tile) = self.all.get(&id) else { return };
        let (identity, has_picture) = (tile.identity(), tile.bounds().is_some());
        let (is_window, is_console) = (tile.is_local_window(), tile.is_console());
        let parent = tile.window().and_then(|window| self.of_surface(&window.shell.parent()?));
        let floating = match self.all.get_mut(&id).map(|tile| &mut tile.content) {
            Some(Content::Window(window)) => window.set_parent(parent),
            _ => None,
        };
        let tile =
            dormer_layout::Tile { id, identity, is_window, is_console, has_picture, floating };
        self.layout_mut().set_tile(tile);
    }

    /// Tells each tile's owner of the first place that `locate` gives it, and whether it is visible.
    pub fn send_places(
        &mut self,
        mode: Mode,
        locate: impl Fn(TileId) -> (Option<(Output, Placement)>, bool),
    ) {
        let focused = self.layout.focused();
        for (&id, tile) in &mut self.all {
            let (place, is_visible) = locate(id);
            match &mut tile.content {
                Content::Screen(screen) => {
                    screen.handle.set_place(place.map(|it| it.1), is_visible)
                }
                Content::Window(window) => window.configure(place, focused == Some(id), mode),
            }
        }
    }

    pub fn set_downscale(&mut self, id: TileId, wanted: Option<Downscale>) {
        let Some(tile) = self.all.get_mut(&id) else { return };
        let Content::Screen(screen) = &mut tile.content else { return };
        match screen.set_downscale(wanted, &mut self.downscaler) {
            Ok(true) => tile.publish(),
            Ok(false) => {}
            Err(error) => {
                self.log.warn(format_args!("cannot start a thread for {}: {error}", tile.name))
            }
        }
    }

    /// Takes the pictures that the guests' threads have downscaled.
    pub fn collect_downscaled(&mut self) {
        for tile in self.all.values_mut() {
            if let Content::Screen(screen) = &mut tile.content
                && screen.collect_downscaled()
            {
                tile.publish();
            }
        }
    }

    /// Makes renderers read all of a tile's picture again, whatever its damage has been.
    pub fn damage_all(&mut self, id: TileId) {
        if let Some(Content::Screen(screen)) = self.all.get_mut(&id).map(|tile| &mut tile.content) {
            screen.stream.damage.reset();
        }
    }

    /// Completes a version that is new. If an output showed it, `interval` is that output's.
    pub fn complete(
        &mut self,
        id: TileId,
        version: Version,
        time: Time,
        interval: Option<Duration>,
    ) {
        let Some(tile) = self.all.get_mut(&id).filter(|it| version.count > it.completed) else {
            return;
        };
        if let Some(interval) = interval {
            tile.stats.note_frame(time, time.saturating_sub(version.arrived), interval);
            tile.stats.picture_age = version.captured.map(|it| (it, time.saturating_sub(it)));
        }
        tile.complete(version, time);
    }

    fn add(&mut self, id: TileId, name: String, content: Content) {
        let (latest, delay, completed, released_at, due, stats) = Default::default();
        let (drew_at, is_stalled, is_held_back) = (clock::now(), false, false);
        let tile = Tile {
            name,
            content,
            latest,
            delay,
            completed,
            released_at,
            due,
            drew_at,
            is_stalled,
            is_held_back,
            stats,
        };
        self.all.insert(id, tile);
        self.describe_to_layout(id);
    }

    fn remove(&mut self, id: TileId) {
        let exit = self.all.remove(&id).and_then(|tile| Some(tile.window()?.exit()));
        self.layout_mut().remove_tile(id, exit.unwrap_or(Exit::Interrupted));
    }

    /// Runs `change`, which returns whether there is something new to draw.
    fn change_picture(
        &mut self,
        id: TileId,
        change: impl FnOnce(&mut Content, &Downscaler) -> bool,
    ) {
        let Some(tile) = self.all.get_mut(&id) else { return };
        let bounds = tile.bounds();
        if change(&mut tile.content, &self.downscaler) {
            tile.publish();
        }
        if tile.bounds() != bounds {
            self.describe_to_layout(id);
        }
    }

    fn unused_name(&self, wanted: &str) -> String {
        let numbered = (2..).map(|number| format!("{wanted}#{number}"));
        let mut names = [wanted.to_owned()].into_iter().chain(numbered);
        names.find(|name| self.find(|tile| tile.name == *name).is_none()).unwrap_or_default()
    }
}

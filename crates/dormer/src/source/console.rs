//! Guests' consoles, which QEMU serves over VNC.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use dormer_base::Waker;
use dormer_config::Config;
use dormer_console::{Console, Cursor, Settings, State, Update, View};
use dormer_devices::InputQueue;
use dormer_ipc::{self as ipc, FullStatus, TileKind};
use dormer_layout::{Identity, Placement, TileId};

use super::{Change, CursorImage, Event, Frame, PointerInfo, Refresh, Screen, ScreenInfo, Source};

/// Where the sockets are, in the runtime folder.
pub const FOLDER: &str = "consoles";

pub struct Consoles {
    sockets: dormer_console::Consoles,
    /// Each socket's connection, or the reason why it has none.
    connections: BTreeMap<String, Result<Connection, String>>,
}

struct Connection {
    screen: ConsoleScreen,
    tile: TileId,
    cursor: Option<Arc<Cursor>>,
}

#[derive(Clone)]
struct ConsoleScreen {
    console: Arc<Console>,
    /// The number of the newest refresh that the tile's picture answers.
    refreshed: Rc<Cell<u64>>,
}

impl Consoles {
    pub fn start(folder: &Path, config: &Config, waker: Waker) -> Result<Self> {
        let sockets = dormer_console::Consoles::start(folder, settings(config), waker);
        let sockets = sockets.context("cannot look for consoles")?;
        Ok(Self { sockets, connections: BTreeMap::new() })
    }
}

impl Source for Consoles {
    fn take_events(&mut self) -> Vec<Event> {
        let mut changes = Vec::new();
        for (name, state) in self.sockets.take_states() {
            let mut old = self.connections.remove(&name).and_then(Result::ok);
            let kept = old.take_if(|old| {
                matches!(&state, State::Connected(console, ..) if Arc::ptr_eq(console, &old.screen.console))
            });
            changes.extend(old.map(|old| (old.tile, Change::Removed)));
            let connection = match state {
                State::Connected(console, update, refresh) => {
                    let info = info(&name, &update);
                    let mut connection = kept.unwrap_or_else(|| {
                        let screen = ConsoleScreen { console, refreshed: Rc::default() };
                        let tile = super::new_tile_id();
                        changes.push((tile, Change::Added(info.clone(), Box::new(screen.clone()))));
                        Connection { screen, tile, cursor: None }
                    });
                    connection.screen.refreshed.set(refresh);
                    let tile = connection.tile;
                    changes.extend(connection.follow(info, update).map(|change| (tile, change)));
                    Ok(connection)
                }
                State::Disconnected(reason) => Err(reason),
                State::Removed => continue,
            };
            self.connections.insert(name, connection);
        }
        changes.into_iter().map(|(tile, change)| Event::Screen(tile, change)).collect()
    }

    fn apply_config(&mut self, config: &Config) {
        self.sockets.configure(settings(config));
    }

    fn describe(&self, status: &mut FullStatus) {
        status.consoles.extend(self.connections.iter().map(|(name, connection)| {
            ipc::Console::new(name.clone(), connection.as_ref().err().cloned())
        }));
    }
}

impl Connection {
    fn follow(&mut self, info: ScreenInfo, update: Update) -> impl Iterator<Item = Change> + use<> {
        let Update { picture, damage, cursor, .. } = update;
        let is_new = cursor.as_ref().map(Arc::as_ptr) != self.cursor.as_ref().map(Arc::as_ptr);
        let pointer = is_new.then(|| {
            let image = |it: &Arc<Cursor>| CursorImage::from_bgra(it.size, it.hotspot, &it.pixels);
            PointerInfo { desktop: None, cursor: cursor.as_ref().map(image).map(Rc::new) }
        });
        self.cursor = cursor;
        let frame = Frame { picture: Some(picture), damage, flip: None };
        [Change::Info(info), Change::Frame(frame)].into_iter().chain(pointer.map(Change::Pointer))
    }
}

impl Screen for ConsoleScreen {
    fn set_place(&self, place: Option<Placement>, is_visible: bool) {
        self.console.set_view(View { is_visible, size: place.and_then(super::size_to_fill) });
    }

    fn set_watched(&self, is_watched: bool) {
        self.console.set_watched(is_watched);
    }

    fn refresh(&self) -> Option<Refresh> {
        let (number, refreshed) = (self.console.refresh(), self.refreshed.clone());
        Some(Box::new(move || refreshed.get() >= number))
    }

    fn input(&self) -> Option<&Arc<InputQueue>> {
        Some(&self.console.input)
    }
}

fn info(name: &str, update: &Update) -> ScreenInfo {
    let (domain, unique_id) = (Some(name.to_owned()), Some("console".to_owned()));
    let identity = Identity { domain, unique_id, ..Identity::default() };
    ScreenInfo {
        is_console: true,
        leds: update.leds,
        ..ScreenInfo::new(format!("{name}/console"), TileKind::Guest, identity, None)
    }
}

fn settings(Config { guests, keyboard, .. }: &Config) -> Settings {
    let delay = Duration::from_millis(keyboard.repeat_delay_ms.into());
    Settings {
        max_bytes: guests.max_bytes(),
        megapixels_per_second: guests.max_megapixels_per_second,
        key_repeat: Duration::from_secs(1).checked_div(keyboard.repeat_rate).map(|it| (delay, it)),
    }
}

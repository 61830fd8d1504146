//! A layout that checks its invariants after each operation.

use std::collections::{BTreeMap, BTreeSet};

use dormer_layout::*;

use crate::rules::Scenery;

pub const WINDOWS: std::ops::Range<u64> = 12..16;
/// The id of the first domain's console.
const CONSOLES: u64 = 16;

#[derive(Clone, Debug)]
pub enum Op {
    /// Adds a guest tile of the domain `d<domain>`, or changes it.
    Guest {
        id: u64,
        domain: u8,
        has_picture: bool,
    },
    /// Adds a guest tile whose `unique-id` is the name of that output.
    Namesake(u64, u8),
    /// Adds the console of the domain `d<domain>`.
    Console(u8),
    SwitchConsole(u64),
    /// Makes a window a dialog of another tile, with this size.
    Dialog(u64, u64, (i32, i32)),
    /// With whether the user has asked for the tile.
    Activate(u64, bool),
    Lock(bool),
    MoveDivider(i32),
    Window(u64),
    /// The tile goes while the user may be typing into it.
    Remove(u64),
    Leave(u64, Exit),
    Focus(u64),
    Act(Action),
    /// The size of each of the outputs `o0`, `o1` and so on, or `None` if it is unplugged.
    Outputs(Vec<Option<(i32, i32)>>),
    Scene(u8),
    Input(usize, bool),
    Configure(Settings),
}

#[derive(Default)]
pub struct World {
    pub layout: Layout,
    pub mode: Mode,
    pub settings: Settings,
    pub tiles: BTreeSet<TileId>,
    pub domains: BTreeMap<TileId, Option<String>>,
    /// Each tile as it was last set, also if it has gone.
    pub described: BTreeMap<TileId, Tile>,
    outputs: Vec<Output>,
}

impl World {
    pub fn new(settings: Settings) -> Self {
        let mut world = Self::default();
        world.run([Op::Configure(settings), Op::Outputs(vec![Some((1600, 900))])]);
        world
    }

    pub fn run(&mut self, ops: impl IntoIterator<Item = Op>) -> &mut Self {
        for op in ops {
            let before = Scenery::of(self);
            self.apply(op.clone());
            self.check();
            before.check_rules(&op, &Scenery::of(self));
        }
        self
    }

    fn apply(&mut self, op: Op) {
        match op {
            Op::Guest { id, domain, has_picture } => {
                let identity =
                    Identity { domain: Some(format!("d{domain}")), ..Identity::default() };
                self.set_tile(Tile {
                    id: TileId(id),
                    identity,
                    is_window: false,
                    is_console: false,
                    floating: None,
                    has_picture,
                });
            }
            Op::Namesake(id, output) => {
                let identity =
                    Identity { unique_id: Some(format!("o{output}")), ..Identity::default() };
                self.set_tile(Tile {
                    id: TileId(id),
                    identity,
                    is_window: false,
                    is_console: false,
                    floating: None,
                    has_picture: true,
                });
            }
            Op::Window(id) => {
                self.set_tile(Tile {
                    id: TileId(id),
                    identity: Identity::default(),
                    is_window: true,
                    is_console: false,
                    floating: None,
                    has_picture: true,
                });
            }
            Op::Console(domain) => {
                let (id, unique_id) = (TileId(console(domain)), Some("console".into()));
                let identity = Identity {
                    domain: Some(format!("d{domain}")),
                    unique_id,
                    ..Identity::default()
                };
                self.set_tile(Tile {
                    id,
                    identity,
                    is_window: false,
                    is_console: true,
                    floating: None,
                    has_picture: true,
                });
            }
            Op::Dialog(id, parent, size) => {
                let (floating, identity) =
                    (Some(Floating { parent: TileId(parent), size }), Identity::default());
                self.set_tile(Tile {
                    id: TileId(id),
                    identity,
                    is_window: true,
                    is_console: false,
                    has_picture: true,
                    floating,
                });
            }
            Op::Activate(id, is_asked_for) => {
                let (before, tile) = (self.layout.focused(), TileId(id));
                self.layout.activate(tile, is_asked_for);
                let after = self.layout.focused();
                assert!(
                    after == before || is_asked_for && WINDOWS.contains(&id),
                    "{tile:?} took the keyboard"
                );
                let is_answered = self.layout.is_urgent(tile) || after == Some(tile);
                assert!(
                    is_answered || is_asked_for || !self.tiles.contains(&tile) || id >= CONSOLES
                );
            }
            Op::Lock(is_locked) => self.layout.set_locked(is_locked),
            Op::MoveDivider(x) => self.layout.move_divider(OutputId(0), x),
            Op::SwitchConsole(id) => _ = self.layout.switch_console(TileId(id)),
            Op::Remove(id) => self.apply(Op::Leave(id, Exit::Interrupted)),
            Op::Leave(id, exit) => {
                self.tiles.remove(&TileId(id));
                self.layout.remove_tile(TileId(id), exit);
            }
            Op::Focus(id) => _ = self.layout.focus(TileId(id)),
            Op::Act(action) => self.layout.act(action),
            Op::Outputs(sizes) => {
                let output = |(id, size): (u64, Option<_>)| {
                    let (name, usable) = (format!("o{id}"), Rect::from_size(size?));
                    Some(Output {
                        id: OutputId(id),
                        name,
                        size: size?,
                        usable,
                        above_keyboard: usable,
                        scale: 1.0 + id as f64 / 2.0,
                    })
                };
                self.outputs = (0..).zip(sizes).filter_map(output).collect();
                self.layout.set_outputs(self.outputs.clone());
            }
            Op::Scene(number) => _ = self.layout.set_scene(&format!("s{number}")),
            Op::Input(trigger, on) => self.layout.set_input(trigger, on),
            Op::Configure(settings) => {
                (self.mode, self.settings) = (settings.mode, settings.clone());
                self.layout.configure(settings);
            }
        }
    }

    pub fn expect_tile(&mut self, tile: Tile) {
        self.domains.insert(tile.id, tile.identity.domain.clone());
        self.layout.expect_tile(tile);
    }

    pub fn set_tile(&mut self, tile: Tile) {
        self.described.insert(tile.id, tile.clone());
        let (before, is_new) = (self.layout.focused(), self.tiles.insert(tile.id));
        self.domains.insert(tile.id, tile.identity.domain.clone());
        let (is_dialog, scene) = (tile.floating.is_some(), self.layout.scene().map(str::to_owned));
        self.layout.set_tile(tile);
        // A dialog gets the keyboard from its parent, which is never a guest.
        let is_window = |tile: Option<TileId>| tile.is_some_and(|it| WINDOWS.contains(&it.0));
        if is_dialog && is_window(before) {
            return assert!(!is_new || is_window(self.layout.focused()));
        }
        let displaced = before.is_some_and(|tile| !self.shown().contains(&tile.0))
            || self.layout.scene() != scene.as_deref();
        if is_new
            && before.is_some()
            && (self.mode == Mode::Tiled || self.mode == Mode::Ivi && !displaced)
        {
            // A guest's console and screen hand it to each other.
            let owner = |tile: TileId| self.domains[&tile].clone().ok_or(tile);
            let after = self.layout.focused();
            assert_eq!(after.map(owner), before.map(owner), "a new tile took the keyboard");
        }
    }

    pub fn names(&self) -> TileNames {
        let known = self.described.keys().filter(|&&tile| self.layout.knows(tile));
        known.map(|&tile| (tile, format!("t{}", tile.0))).collect()
    }

    pub fn check(&self) {
        let placements = self.layout.placements();
        for (index, place) in placements.iter().enumerate() {
            let output = self.outputs.iter().find(|output| output.id == place.output).unwrap();
            let outer = place.frame.unwrap_or(place.area);
            assert_eq!(
                outer.intersection(Rect::from_size(output.size)),
                Some(outer),
                "off its output"
            );
            assert_eq!(place.area.intersection(outer), Some(place.area), "outside its frame");
            assert!(
                place.tile.is_none_or(|tile| self.tiles.contains(&tile)),
                "a dead tile is placed"
            );
            for above in &placements[index + 1..] {
                let overlaps = above.output == place.output
                    && above.frame.unwrap_or(above.area).intersection(outer).is_some();
                assert!(
                    !overlaps
                        || (self.mode == Mode::Ivi || above.is_dialog) && !place.safety_critical,
                    "{above:?} covers {place:?}"
                );
            }
        }
        if self.layout.is_locked() {
            assert!(
                placements.iter().all(|place| place.safety_critical),
                "the lock shows {placements:?}"
            );
            return assert_eq!(self.layout.focused(), None);
        }
        for place in &placements {
            let room = self.layout.room(place.output, place.area);
            let mut critical =
                placements.iter().filter(|it| it.safety_critical && it.output == place.output);
            assert!(
                room.is_none_or(|room| critical.all(|it| it.area.intersection(room).is_none()))
            );
            assert!(
                !place.is_dialog
                    || critical.all(|it| it.area.intersection(place.frame.unwrap()).is_none())
            );
        }
        if let Some(tile) = self.layout.focused() {
            assert!(!self.layout.is_urgent(tile));
            assert!(self.shown().contains(&tile.0), "the keyboard is on a hidden tile")
        }
        if self.mode == Mode::Tiled {
            let housed: usize =
                self.layout.workspaces().iter().map(|workspace| workspace.tiles).sum();
            // A console shares the place of its guest's first screen, which may be away.
            let has_screen = |console: &&TileId| {
                let is_its =
                    |it: &TileId| it.0 < CONSOLES && self.domains[it] == self.domains[console];
                self.tiles.iter().any(is_its)
            };
            let paired = self.tiles.range(TileId(CONSOLES)..).filter(has_screen).count();
            // A window may be a dialog, which needs no place of its own.
            let (most, windows) =
                (self.tiles.len() - paired, self.tiles.iter().filter(|it| WINDOWS.contains(&it.0)));
            assert!((most - windows.count().saturating_sub(1)..=most + paired).contains(&housed));
        }
    }

    pub fn shown(&self) -> Vec<u64> {
        self.layout.placements().iter().filter_map(|place| Some(place.tile?.0)).collect()
    }

    pub fn focused(&self) -> u64 {
        self.layout.focused().unwrap().0
    }
}

pub fn guest(id: u64) -> Op {
    Op::Guest { id, domain: id as u8, has_picture: true }
}

pub fn console(domain: u8) -> u64 {
    CONSOLES + u64::from(domain)
}

pub fn domain(number: u8) -> Match {
    Match { domain: Some(format!("d{number}")), ..Match::default() }
}

pub fn slot(number: u8) -> Slot {
    let (rotation, opacity) = (Rotation::None, 1.0);
    Slot {
        tile: domain(number),
        output: None,
        rect: None,
        crop: None,
        rotation,
        opacity,
        order: 0,
        pass_touch: false,
        overlay: None,
        fallback: None,
        timeout: None,
        safety_critical: false,
    }
}

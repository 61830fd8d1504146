//! Workspaces of framed tiles, one workspace on each output.

mod cells;
mod snapshot;

use std::collections::{BTreeMap, BTreeSet};

pub use self::cells::MainShare;

use crate::{Arrangement, Output, OutputId, Placement, Rect, Settings, Tile, TileId, World};

pub const WORKSPACES: usize = 9;

/// How much of the width a key gives to the main tile, in thousandths.
const RESIZE_STEP: i32 = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Left,
    Right,
    Up,
    Down,
    Next,
    Previous,
}

impl Direction {
    pub(crate) fn is_backwards(self) -> bool {
        matches!(self, Self::Left | Self::Up | Self::Previous)
    }
}

/// Workspaces are numbered from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Focus(Direction),
    Swap(Direction),
    Fullscreen,
    Arrange(Arrangement),
    NextArrangement,
    WidenMain,
    NarrowMain,
    Workspace(usize),
    MoveToWorkspace(usize),
    NextOutput,
    MoveToNextOutput,
}

/// A workspace, for a bar to show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Workspace {
    pub number: usize,
    pub output: Option<OutputId>,
    pub focused: bool,
    pub tiles: usize,
    pub arrangement: Arrangement,
    pub is_urgent: bool,
}

#[derive(Debug, Default)]
struct Space {
    /// With the guests that are away.
    tiles: Vec<TileId>,
    focus: Option<TileId>,
    arrangement: Arrangement,
    fullscreen: bool,
    main_share: MainShare,
}

#[derive(Debug, Default)]
pub struct Tiled {
    spaces: [Space; WORKSPACES],
    /// The index of the space on each output.
    shown: BTreeMap<OutputId, usize>,
    /// The space with the keyboard. It is on an output if there is any.
    current: usize,
}

impl Tiled {
    pub fn configure(&mut self, old: &Settings, new: &Settings) {
        if old.arrangement != new.arrangement {
            self.spaces.iter_mut().for_each(|space| space.arrangement = new.arrangement);
        }
    }

    pub fn follow_outputs(&mut self, world: &World) {
        let outputs = &world.outputs;
        self.shown.retain(|id, _| outputs.iter().any(|output| output.id == *id));
        for output in outputs {
            let hidden = (0..WORKSPACES).filter(|&index| self.output_of(index).is_none());
            // A monitor that comes back gets the tiles that went with it.
            let best = hidden
                .min_by_key(|&index| (index != self.current, self.spaces[index].is_empty(world)));
            if let Some(index) = best {
                self.shown.entry(output.id).or_insert(index);
            }
        }
        if self.output_of(self.current).is_none() {
            self.current = self.shown.values().copied().next().unwrap_or(self.current);
        }
    }

    pub fn add(&mut self, world: &World, tile: &Tile) {
        let ruled = self.ruled_space(world, tile);
        let asked_for = world.namesake(tile).and_then(|output| self.shown.get(&output).copied());
        // A window opens where the user launched it. Guests spread over the monitors.
        let vacant = [self.current].into_iter().chain(self.shown.values().copied());
        let vacant =
            vacant.filter(|_| !tile.is_window).find(|&index| self.spaces[index].is_empty(world));
        let space = &mut self.spaces[ruled.or(asked_for).or(vacant).unwrap_or(self.current)];
        let has_only_cameras = space.shown(world).iter().all(|&known| world.is_camera(known));
        let has_full_screen = space.fullscreen && space.focused(world).is_some();
        if has_only_cameras && !has_full_screen && tile.identity.camera.is_none() {
            space.focus = Some(tile.id);
            // The id is the toolstack's word, so it is not the guest that sheds its frame.
            space.fullscreen = ruled.is_none() && asked_for.is_some();
        }
        space.tiles.push(tile.id);
    }

    /// Whether a guest's screen can have its console's place, as nothing sends it elsewhere.
    pub fn can_take_over(&self, world: &World, console: &Tile, screen: &Tile) -> bool {
        match self.ruled_space(world, screen) {
            None => world.namesake(screen).is_none(),
            ruled => ruled == self.ruled_space(world, console),
        }
    }

    pub fn ids_mut(&mut self) -> impl Iterator<Item = &mut TileId> {
        self.spaces.iter_mut().flat_map(|space| space.tiles.iter_mut().chain(&mut space.focus))
    }

    pub fn remove(&mut self, world: &World, tile: TileId) {
        let Some(index) = self.find(tile) else { return };
        let space = &mut self.spaces[index];
        if space.focus == Some(tile) {
            space.focus_on(space.nearest(world, tile));
        }
        space.tiles.retain(|&it| it != tile);
    }

    pub fn focus(&mut self, tile: TileId) {
        if let Some(index) = self.find(tile) {
            self.show(index);
            self.spaces[index].focus_on(Some(tile));
        }
    }

    /// Puts the focus on the keyboard's holder if its workspace is on an output, and elsewhere takes
    /// it off guests that are away.
    pub fn follow_keyboard(&mut self, world: &World) {
        let is_on_output = |&it: &TileId| self.find(it).and_then(|it| self.output_of(it)).is_some();
        if let Some(place) = world.held_place().filter(is_on_output) {
            self.focus(place);
        }
        for space in self.spaces.iter_mut().filter(|space| space.focused(world).is_none()) {
            let nearest = space.focus.and_then(|tile| space.nearest(world, tile));
            if let Some(tile) = nearest.or(space.shown(world).first().copied()) {
                space.focus_on(Some(tile));
            }
        }
    }

    pub fn focused(&self, world: &World) -> Option<TileId> {
        self.output_of(self.current).and(self.spaces[self.current].focused(world))
    }

    pub fn current(&self) -> usize {
        self.current
    }

    pub fn act(&mut self, world: &World, action: Action) {
        let mut spaces = self.shown.values().copied().cycle().take(2 * self.shown.len());
        let next_output = spaces.find(|&index| index == self.current).and_then(|_| spaces.next());
        let neighbour = match action {
            Action::Focus(direction) | Action::Swap(direction) => self.neighbour(world, direction),
            _ => None,
        };
        let space = &mut self.spaces[self.current];
        match (action, neighbour) {
            (Action::Focus(_), Some(other)) => {
                (space.focus, space.fullscreen) = (Some(other), false)
            }
            (Action::Swap(_), Some(other)) => {
                let position = |tile| space.tiles.iter().position(|&it| Some(it) == tile);
                if let Some((one, other)) = position(space.focus).zip(position(Some(other))) {
                    space.tiles.swap(one, other);
                }
            }
            (Action::Focus(_) | Action::Swap(_), None) => {}
            (Action::Fullscreen, _) => space.fullscreen = !space.fullscreen,
            (Action::Arrange(arrangement), _) => space.arrangement = arrangement,
            (Action::NextArrangement, _) => {
                space.arrangement =
                    Arrangement::ALL[(space.arrangement as usize + 1) % Arrangement::ALL.len()];
            }
            (Action::WidenMain | Action::NarrowMain, _) => {
                let step = if action == Action::WidenMain { RESIZE_STEP } else { -RESIZE_STEP };
                space.main_share = space.main_share.plus(step);
                space.arrangement = Arrangement::MainAndStack;
            }
            (Action::Workspace(number), _) => self.show(index_of(number).unwrap_or(self.current)),
            (Action::MoveToWorkspace(number), _) => _ = self.move_focused(world, index_of(number)),
            (Action::NextOutput, _) => self.current = next_output.unwrap_or(self.current),
            (Action::MoveToNextOutput, _) => {
                if let Some(tile) = self.move_focused(world, next_output) {
                    self.focus(tile);
                }
            }
        }
    }

    pub fn set_fullscreen(&mut self, tile: TileId, is_fullscreen: bool) {
        if self.spaces[self.current].focus == Some(tile) {
            self.spaces[self.current].fullscreen = is_fullscreen;
        }
    }

    pub fn divider(&self, world: &World, id: OutputId) -> Option<Rect> {
        let (space, output) =
            (&self.spaces[*self.shown.get(&id)?], world.outputs.iter().find(|it| it.id == id)?);
        let places = space.arrange(world, output);
        let (main, stack) = (places.first()?.area, places.get(1)?.area);
        let between = Rect { x: main.right(), width: stack.x - main.right(), ..main };
        (space.arrangement == Arrangement::MainAndStack).then_some(between)
    }

    pub fn move_divider(&mut self, world: &World, id: OutputId, x: i32) {
        let output = world.outputs.iter().find(|it| it.id == id);
        if let Some((&index, Output { usable, .. })) = self.shown.get(&id).zip(output) {
            self.spaces[index].main_share = MainShare::of(x - usable.x, usable.width);
        }
    }

    pub fn workspaces(&self, world: &World, urgent: &BTreeSet<TileId>) -> Vec<Workspace> {
        let describe = |(index, space): (usize, &Space)| Workspace {
            number: index + 1,
            output: self.output_of(index),
            focused: index == self.current,
            tiles: space.tiles.iter().filter(|&&tile| !world.is_vacant(tile)).count(),
            arrangement: space.arrangement,
            is_urgent: space.tiles.iter().any(|tile| urgent.contains(tile)),
        };
        let all = self.spaces.iter().enumerate().map(describe);
        all.filter(|workspace| workspace.tiles > 0 || workspace.output.is_some()).collect()
    }

    pub fn arrange(&self, world: &World) -> Vec<Placement> {
        let on = |output: &Output| {
            Some(self.spaces[*self.shown.get(&output.id)?].arrange(world, output))
        };
        world.outputs.iter().filter_map(on).flatten().collect()
    }

    /// The index of the space that a rule gives a tile.
    fn ruled_space(&self, world: &World, tile: &Tile) -> Option<usize> {
        let mut rules = world.settings.rules.iter().filter(|rule| world.fits(&rule.tile, tile));
        rules.find_map(|rule| {
            let on_output =
                || self.shown.get(&world.output(Some(rule.output.as_ref()?))?.id).copied();
            rule.workspace.and_then(index_of).or_else(on_output)
        })
    }

    /// The index of a tile's space.
    fn find(&self, tile: TileId) -> Option<usize> {
        self.spaces.iter().position(|space| space.tiles.contains(&tile))
    }

    fn output_of(&self, space: usize) -> Option<OutputId> {
        self.shown.iter().find(|&(_, &shown)| shown == space).map(|(&output, _)| output)
    }

    /// Moves the keyboard to a space, and puts that on the current output unless it is on one.
    fn show(&mut self, space: usize) {
        if let (None, Some(output)) = (self.output_of(space), self.output_of(self.current)) {
            self.shown.insert(output, space);
        }
        self.current = space;
    }

    fn move_focused(&mut self, world: &World, to: Option<usize>) -> Option<TileId> {
        let (tile, to) = self.focused(world).zip(to.filter(|&to| to != self.current))?;
        self.remove(world, tile);
        self.spaces[to].tiles.push(tile);
        Some(tile)
    }

    /// The tile that lies that way from the focused one.
    fn neighbour(&self, world: &World, direction: Direction) -> Option<TileId> {
        let space = &self.spaces[self.current];
        let tiles = space.shown(world);
        let (count, output) = (tiles.len(), self.output_of(self.current)?);
        let focus = tiles.iter().position(|&tile| Some(tile) == space.focus)?;
        let in_order = matches!(direction, Direction::Next | Direction::Previous);
        if in_order || space.arrangement == Arrangement::OneAtATime {
            let step = if direction.is_backwards() { count - 1 } else { 1 };
            return Some(tiles[(focus + step) % count]);
        }
        let usable = world.outputs.iter().find(|candidate| candidate.id == output)?.usable;
        let cells = cells::divide(usable, count, space.arrangement, space.main_share, 0);
        let from = *cells.get(focus)?;
        let lies_that_way = |to: &Rect| match direction {
            Direction::Left => to.right() <= from.x,
            Direction::Right => to.x >= from.right(),
            Direction::Up => to.bottom() <= from.y,
            _ => to.y >= from.bottom(),
        };
        let distance = |to: &Rect| {
            (to.x + to.right() - from.x - from.right()).abs() + (to.y - from.y).abs() * 2
        };
        let candidates = cells.iter().enumerate().filter(|(_, cell)| lies_that_way(cell));
        let in_line = |to: &Rect| match direction {
            Direction::Left | Direction::Right => to.y < from.bottom() && from.y < to.bottom(),
            _ => to.x < from.right() && from.x < to.right(),
        };
        candidates
            .min_by_key(|(_, cell)| (!in_line(cell), distance(cell)))
            .map(|(position, _)| tiles[position])
    }
}

impl Space {
    /// The tiles that get a frame. A guest that is away keeps its frame only while it has the keyboard.
    fn shown(&self, world: &World) -> Vec<TileId> {
        self.tiles.iter().copied().filter(|&tile| is_shown(world, tile)).collect()
    }

    fn is_empty(&self, world: &World) -> bool {
        !self.tiles.iter().any(|&tile| is_shown(world, tile))
    }

    fn focused(&self, world: &World) -> Option<TileId> {
        self.focus.filter(|&tile| is_shown(world, tile))
    }

    fn focus_on(&mut self, tile: Option<TileId>) {
        // A tile without a frame is the user's choice each time, as it could pose as any other.
        self.fullscreen &= self.focus == tile;
        self.focus = tile;
    }

    /// The next tile after this one that is here, or else the last one before it.
    fn nearest(&self, world: &World, tile: TileId) -> Option<TileId> {
        let (before, rest) = self.tiles.split_at(self.tiles.iter().position(|&it| it == tile)?);
        rest[1..].iter().chain(before.iter().rev()).copied().find(|&it| !world.is_vacant(it))
    }

    fn arrange(&self, world: &World, output: &Output) -> Vec<Placement> {
        let Some(focused) = self.focused(world) else { return Vec::new() };
        let frameless =
            vec![Placement::plain(output.id, Some(focused), Rect::from_size(output.size))];
        if self.fullscreen {
            return frameless;
        }
        let (gap, (title, border)) = (output.to_pixels(world.settings.gap), output.frame_sizes());
        let framed = |tiles: &[TileId]| -> Option<Vec<_>> {
            let cells = cells::divide(
                output.usable.inset(gap, gap)?,
                tiles.len(),
                self.arrangement,
                self.main_share,
                gap,
            );
            let place = |(&tile, cell): (&TileId, Rect)| {
                Some(Placement {
                    frame: Some(cell),
                    ..Placement::plain(output.id, Some(tile), cell.inset(title, border)?)
                })
            };
            tiles.iter().zip(cells).map(place).collect()
        };
        // Where they do not all fit, the one with the keyboard must still be seen.
        let all = (self.arrangement != Arrangement::OneAtATime)
            .then(|| framed(&self.shown(world)))
            .flatten();
        all.or_else(|| framed(&[focused])).unwrap_or(frameless)
    }
}

fn is_shown(world: &World, place: TileId) -> bool {
    !world.is_vacant(place) || world.held_place() == Some(place)
}

fn index_of(number: usize) -> Option<usize> {
    number.checked_sub(1).filter(|&index| index < WORKSPACES)
}

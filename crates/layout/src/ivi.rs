//! Named scenes of fixed slots, and the triggers that switch between them.

use crate::snapshot::IviSnapshot;
use crate::{Condition, Match, Placement, Rect, Scene, Slot, Tile, TileId, Trigger, When, World};

#[derive(Debug, Default)]
pub struct Ivi {
    /// The scene that shows while no trigger holds another.
    base: Option<String>,
    watches: Vec<Watch>,
    pub trigger_count: u64,
}

/// A trigger and its state.
#[derive(Clone, Debug)]
struct Watch {
    trigger: Trigger,
    holds: bool,
    /// Set from its edge until it has set its scene.
    is_due: bool,
}

impl Watch {
    fn holds_scene(&self) -> bool {
        self.holds && self.trigger.when == When::While
    }
}

impl Ivi {
    /// A trigger that a reload leaves alone keeps its state, and so does not fire again.
    pub fn configure(&mut self, world: &World) {
        let watch = |trigger: &Trigger| {
            let known = self.watches.iter().filter(|it| it.trigger == *trigger);
            let new = || Watch { trigger: trigger.clone(), holds: false, is_due: false };
            known.max_by_key(|it| it.holds).cloned().unwrap_or_else(new)
        };
        self.watches = world.settings.triggers.iter().map(watch).collect();
    }

    pub fn set_scene(&mut self, world: &World, name: &str) -> bool {
        let known = named(world, name).is_some();
        if known {
            self.base = Some(name.to_owned());
        }
        known
    }

    pub fn set_condition(&mut self, world: &World, index: usize, holds: bool) {
        let Some(watch) = self.watches.get_mut(index) else { return };
        if std::mem::replace(&mut watch.holds, holds) != holds {
            self.trigger_count += 1;
            watch.is_due = watch.trigger.when == if holds { When::Starts } else { When::Ends };
        }
        let Watch { trigger, is_due, .. } = &self.watches[index];
        if *is_due && may_replace(world, self.base(world), trigger) {
            self.watches[index].is_due = false;
            self.set_scene(world, &world.settings.triggers[index].scene);
        }
    }

    pub fn is_held_by_input(&self) -> bool {
        self.watches.iter().any(|it| it.holds_scene() && it.trigger.condition == Condition::Input)
    }

    pub fn snapshot(&self) -> IviSnapshot {
        let input = |it: &Watch| (it.trigger.condition == Condition::Input).then_some(it.holds);
        IviSnapshot { base: self.base.clone(), inputs: self.watches.iter().map(input).collect() }
    }

    /// A switch that has moved since the snapshot fires its trigger, and no other does.
    pub fn restore(&mut self, world: &World, snapshot: &IviSnapshot) {
        self.base.clone_from(&snapshot.base);
        for watch in &mut self.watches {
            watch.is_due = false;
        }
        for (index, inputs) in self.snapshot().inputs.into_iter().zip(&snapshot.inputs).enumerate()
        {
            if let (Some(is_on), &Some(was_on)) = inputs {
                self.watches[index].holds = was_on;
                self.set_condition(world, index, is_on);
            }
        }
    }

    pub fn follow_tiles(&mut self, world: &World) {
        for (index, trigger) in world.settings.triggers.iter().enumerate() {
            if let Condition::Tile(wanted) = &trigger.condition {
                let mut tiles = world.tiles.iter().chain(world.pairs.iter().map(|it| &it.console));
                let holds = tiles.any(|it| it.has_picture && wanted.accepts(&it.identity));
                self.set_condition(world, index, holds);
            }
        }
    }

    pub fn scene<'a>(&self, world: &'a World) -> Option<&'a Scene> {
        let holding = self.watches.iter().filter(|it| it.holds_scene()).map(|it| &it.trigger);
        // A guest decides whether its tile has a picture, so that must not outrank the reverse gear.
        let (inputs, tiles): (Vec<_>, Vec<_>) =
            holding.partition(|it| it.condition == Condition::Input);
        tiles
            .into_iter()
            .rev()
            .chain(inputs.first().copied())
            .fold(self.base(world), |shown, it| {
                named(world, &it.scene).filter(|_| may_replace(world, shown, it)).or(shown)
            })
    }

    pub fn arrange(&self, world: &World) -> Vec<Placement> {
        self.scene(world).map(|scene| arrange(world, scene)).unwrap_or_default()
    }

    /// An absent guest whose slot this tile would fit.
    pub fn absent_rival(&self, world: &World, id: TileId) -> Option<TileId> {
        let tile = world.known(id)?;
        let slots = self.scene(world)?.slots.iter().filter(|it| world.fits(&it.tile, tile));
        slots.filter_map(|slot| tile_for(world, slot)).find(|&it| world.is_vacant(it))
    }

    fn base<'a>(&self, world: &'a World) -> Option<&'a Scene> {
        self.base.as_ref().and_then(|name| named(world, name)).or(world.settings.scenes.first())
    }
}

fn named<'a>(world: &'a World, name: &str) -> Option<&'a Scene> {
    world.settings.scenes.iter().find(|scene| scene.name == name)
}

/// Whether a trigger may put its scene in place of `shown`. A trigger on a tile may not take a
/// safety-critical tile off the screen, unless that is its own tile and has no picture.
fn may_replace(world: &World, shown: Option<&Scene>, trigger: &Trigger) -> bool {
    let (Condition::Tile(wanted), Some(shown), Some(next)) =
        (&trigger.condition, shown, named(world, &trigger.scene))
    else {
        return true;
    };
    let next = arrange(world, next);
    let critical = arrange(world, shown).into_iter().filter(|place| place.safety_critical);
    let mut tiles = critical.filter_map(|place| place.tile);
    tiles.all(|tile| is_dispensable(world, tile, wanted) || shows_whole(&next, tile))
}

fn is_dispensable(world: &World, place: TileId, wanted: &Match) -> bool {
    let is_own_and_dark = |tile: &Tile| !tile.has_picture && wanted.accepts(&tile.identity);
    world.is_vacant(place) || world.known(world.shown_in(place)).is_some_and(is_own_and_dark)
}

/// Whether a tile has an opaque place with nothing in front of it.
fn shows_whole(places: &[Placement], tile: TileId) -> bool {
    places.iter().enumerate().any(|(index, place)| {
        let is_covered = places[index + 1..].iter().any(|above| overlap(place, above));
        place.tile == Some(tile) && place.opacity >= 1.0 && !is_covered
    })
}

fn overlap(one: &Placement, other: &Placement) -> bool {
    one.output == other.output && one.area.intersection(other.area).is_some()
}

fn arrange(world: &World, scene: &Scene) -> Vec<Placement> {
    let mut slots = Vec::from_iter(&scene.slots);
    // Of two critical slots that meet, the one that named this output keeps it.
    let is_vague = |slot: &Slot| slot.safety_critical && slot.output.is_none();
    slots.sort_by_key(|slot| (slot.safety_critical, is_vague(slot), slot.order));

    let mut placements: Vec<Placement> = Vec::new();
    for new in slots.into_iter().filter_map(|slot| place(world, slot)) {
        // The config refuses this, but cannot know which output is the first.
        if !placements.iter().any(|old| old.safety_critical && overlap(old, &new)) {
            placements.push(new);
        }
    }
    placements
}

/// The oldest tile that fits, so that a newcomer cannot push a tile out of its slot. But a program
/// picks its own ids, so in a critical slot it only stands in for a guest.
fn tile_for(world: &World, slot: &Slot) -> Option<TileId> {
    let candidates = || world.tiles.iter().filter(|tile| world.fits(&slot.tile, tile));
    let oldest = candidates().min_by_key(|tile| slot.safety_critical && tile.is_window)?.id;
    if slot.safety_critical && world.is_vacant(oldest) {
        return Some(candidates().find(|tile| tile.is_window).map_or(oldest, |tile| tile.id));
    }
    Some(oldest)
}

fn place(world: &World, slot: &Slot) -> Option<Placement> {
    let output = world.output(slot.output.as_deref())?;
    let (whole, tile) = (Rect::from_size(output.size), tile_for(world, slot));
    (tile.is_some() || slot.safety_critical || slot.fallback.is_some()).then_some(Placement {
        crop: slot.crop,
        rotation: slot.rotation,
        opacity: slot.opacity,
        pass_touch: slot.pass_touch,
        safety_critical: slot.safety_critical,
        overlay: slot.overlay,
        fallback: slot.fallback,
        timeout: slot.timeout,
        ..Placement::plain(output.id, tile, slot.rect.unwrap_or(whole).intersection(whole)?)
    })
}

//! Named scenes of fixed slots, and the triggers that switch between them.

use crate::snapshot::IviSnapshot;
use crate::{Condition, Placement, Rect, Scene, Slot, Trigger, When, World};

#[derive(Debug, Default)]
pub struct Ivi {
    /// The scene that shows while no trigger holds another.
    base: Option<String>,
    /// Each trigger, and whether its condition holds.
    conditions: Vec<(Trigger, bool)>,
    pub trigger_count: u64,
}

impl Ivi {
    /// A trigger that a reload leaves alone keeps its state, and so does not fire again.
    pub fn configure(&mut self, world: &World) {
        let held =
            |trigger| self.conditions.iter().any(|(known, holds)| known == trigger && *holds);
        self.conditions = world.settings.triggers.iter().map(|it| (it.clone(), held(it))).collect();
    }

    pub fn set_scene(&mut self, world: &World, name: &str) -> bool {
        let known = world.settings.scenes.iter().any(|scene| scene.name == name);
        if known {
            self.base = Some(name.to_owned());
        }
        known
    }

    pub fn set_condition(&mut self, world: &World, index: usize, holds: bool) {
        let Some((trigger, held)) = self.conditions.get_mut(index) else { return };
        let edge = if holds { When::Starts } else { When::Ends };
        let has_changed = std::mem::replace(held, holds) != holds;
        self.trigger_count += u64::from(has_changed);
        if has_changed && trigger.when == edge {
            self.set_scene(world, &world.settings.triggers[index].scene);
        }
    }

    pub fn is_held_by_input(&self) -> bool {
        let mut holding = self.conditions.iter().filter(|(_, holds)| *holds);
        holding.any(|(it, _)| it.when == When::While && it.condition == Condition::Input)
    }

    pub fn snapshot(&self) -> IviSnapshot {
        let input = |(trigger, holds): &(Trigger, bool)| {
            (trigger.condition == Condition::Input).then_some(*holds)
        };
        IviSnapshot { base: self.base.clone(), inputs: self.conditions.iter().map(input).collect() }
    }

    /// A switch that has moved since the snapshot fires its trigger, and no other does.
    pub fn restore(&mut self, world: &World, snapshot: &IviSnapshot) {
        self.base.clone_from(&snapshot.base);
        for (index, inputs) in self.snapshot().inputs.into_iter().zip(&snapshot.inputs).enumerate()
        {
            if let (Some(is_on), &Some(was_on)) = inputs {
                self.conditions[index].1 = was_on;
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
        let holding =
            self.conditions.iter().filter(|(trigger, holds)| *holds && trigger.when == When::While);
        // A guest decides whether its tile has a picture, so that must not outrank the reverse gear.
        let holding = holding.min_by_key(|(trigger, _)| trigger.condition != Condition::Input);
        let name = holding.map(|(trigger, _)| &trigger.scene).or(self.base.as_ref());
        let scenes = &world.settings.scenes;
        scenes.iter().find(|scene| Some(&scene.name) == name).or(scenes.first())
    }

    pub fn arrange(&self, world: &World) -> Vec<Placement> {
        let mut slots: Vec<_> = self.scene(world).iter().flat_map(|scene| &scene.slots).collect();
        // Of two critical slots that meet, the one that named this output keeps it.
        let is_vague = |slot: &Slot| slot.safety_critical && slot.output.is_none();
        slots.sort_by_key(|slot| (slot.safety_critical, is_vague(slot), slot.order));
        let mut placements: Vec<Placement> = Vec::new();
        for new in slots.into_iter().filter_map(|slot| place(world, slot)) {
            // The config refuses this, but cannot know which output is the first.
            let covers = |old: &Placement| {
                old.safety_critical
                    && old.output == new.output
                    && old.area.intersection(new.area).is_some()
            };
            if !placements.iter().any(covers) {
                placements.push(new);
            }
        }
        placements
    }
}

fn place(world: &World, slot: &Slot) -> Option<Placement> {
    let output = world.output(slot.output.as_deref())?;
    let whole = Rect::from_size(output.size);
    // The oldest, so that a newcomer cannot push a tile out of its slot. But a program picks its own
    // ids, so it cannot keep a guest out of a critical one.
    let candidates = world.tiles.iter().filter(|tile| world.fits(&slot.tile, tile));
    let tile = candidates.min_by_key(|tile| slot.safety_critical && tile.is_window);
    (tile.is_some() || slot.safety_critical).then_some(Placement {
        crop: slot.crop,
        rotation: slot.rotation,
        opacity: slot.opacity,
        pass_touch: slot.pass_touch,
        safety_critical: slot.safety_critical,
        overlay: slot.overlay,
        ..Placement::plain(
            output.id,
            tile.map(|tile| tile.id),
            slot.rect.unwrap_or(whole).intersection(whole)?,
        )
    })
}

//! What is valid in a config and still has no effect: unused sections, names that match nothing, and
//! slots that cannot be seen.

use std::collections::BTreeSet;

use dormer_layout::{Condition, Identity, Match, Mode, Rect, Scene, Slot};

use crate::error::suggest;
use crate::{Command, Config};

/// The sections that only one mode uses, by their keys and as they are written.
const MODE_SECTIONS: [(&str, &str, Mode); 5] = [
    ("kiosk", "[kiosk]", Mode::Kiosk),
    ("tiled", "[tiled]", Mode::Tiled),
    ("rule", "[[rule]]", Mode::Tiled),
    ("scene", "[[scene]]", Mode::Ivi),
    ("trigger", "[[trigger]]", Mode::Ivi),
];
/// The kernel's kinds of connector, and the names of Dormer's own outputs.
const OUTPUT_KINDS: &str = "HDMI-A DP eDP DSI LVDS DPI VGA DVI-I DVI-D DVI-A HDMI-B Composite SVIDEO \
    Component DIN TV Virtual SPI USB Unknown NESTED HEADLESS";

/// The names that a config's are checked against.
#[derive(Default)]
pub struct Present {
    /// Also of connectors that have no monitor.
    pub outputs: Vec<String>,
    /// The size of each output that is in use. The first is the one that a slot gets by default.
    pub sizes: Vec<(String, (i32, i32))>,
    pub input_devices: Vec<String>,
    pub tiles: Vec<Identity>,
}

impl Present {
    /// For a check of the file alone. An output may be of any kind of connector, with any number that
    /// the file uses.
    pub fn on_any_machine(config: &Config) -> Self {
        let numbers =
            config.output_names().filter_map(|name| name.rsplit('-').next()?.parse().ok());
        let numbers: BTreeSet<u32> = numbers.chain([1]).collect();
        let of_kind = |kind| numbers.iter().map(move |number| format!("{kind}-{number}"));
        let enabled = config.outputs.iter().filter(|output| output.enabled);
        Self {
            outputs: OUTPUT_KINDS.split(' ').flat_map(of_kind).collect(),
            sizes: enabled.filter_map(|it| Some((it.name.clone(), it.size()?))).collect(),
            ..Self::default()
        }
    }
}

/// A warning for each of these top-level keys that the mode does not use.
pub fn unused_sections(keys: &[String], mode: Mode) -> Vec<String> {
    let unused = MODE_SECTIONS
        .iter()
        .filter(|(key, _, user)| *user != mode && keys.iter().any(|it| it == key));
    let warn = |(_, section, user): &(_, _, Mode)| {
        format!("{section} has no effect in {} mode; it is for {} mode", mode.name(), user.name())
    };
    unused.map(warn).collect()
}

impl Config {
    pub fn warnings(&self, present: &Present) -> Vec<String> {
        let mut warnings = self.unused_sections.clone();
        let cameras: Vec<_> = self.cameras.iter().map(|camera| camera.name.clone()).collect();
        let wanted_cameras = self.matches().filter_map(|it| it.camera.as_ref());
        warnings.extend(missing("output", self.output_names(), &present.outputs));
        warnings.extend(missing("camera", wanted_cameras, &cameras));

        // Guests, programs and devices come and go, so only a name that is nearly right is a fault.
        let inputs = self.outputs.iter().flat_map(|output| &output.inputs);
        let inputs = inputs.chain(self.inputs.iter().flat_map(|input| &input.name));
        warnings.extend(misspelt("input device", inputs, present.input_devices.iter()));
        let (tiles, matches) = (|| present.tiles.iter(), || self.matches());
        let domains = tiles().flat_map(|it| &it.domain).chain(self.domains.values());
        warnings.extend(misspelt("domain", matches().flat_map(|it| &it.domain), domains));
        let ids = tiles().flat_map(|it| &it.unique_id);
        warnings.extend(misspelt("unique-id", matches().flat_map(|it| &it.unique_id), ids));
        let programs = tiles().flat_map(|it| &it.app_id);
        warnings.extend(misspelt("app-id", matches().flat_map(|it| &it.app_id), programs));

        if self.layout.mode == Mode::Ivi {
            for scene in &self.layout.scenes {
                warnings.extend(unseen_slots(scene, present));
            }
        }
        if !self.offers_lock && self.bindings.iter().any(|it| it.command == Command::Lock) {
            warnings.push(
                "the binding `lock` has no effect until `session.locker` names a locker".into(),
            );
        }
        warnings
    }

    fn output_names(&self) -> impl Iterator<Item = &String> {
        let layout = &self.layout;
        let slots = layout.scenes.iter().flat_map(|scene| &scene.slots);
        (self.outputs.iter().map(|output| &output.name))
            .chain(self.inputs.iter().flat_map(|input| &input.output))
            .chain(layout.screens.iter().flat_map(|screen| &screen.output))
            .chain(layout.rules.iter().flat_map(|rule| &rule.output))
            .chain(slots.flat_map(|slot| &slot.output))
    }

    fn matches(&self) -> impl Iterator<Item = &Match> {
        let layout = &self.layout;
        let slots = layout.scenes.iter().flat_map(|scene| &scene.slots);
        let triggers = layout.triggers.iter().filter_map(|trigger| match &trigger.condition {
            Condition::Tile(wanted) => Some(wanted),
            Condition::Input => None,
        });
        (layout.screens.iter().map(|screen| &screen.tile))
            .chain(layout.rules.iter().map(|rule| &rule.tile))
            .chain(slots.map(|slot| &slot.tile))
            .chain(triggers)
    }
}

/// A warning for each slot that is off its output, or behind safety-critical slots.
fn unseen_slots(scene: &Scene, present: &Present) -> Vec<String> {
    const ANY_SIZE: (i32, i32) = (i16::MAX as i32, i16::MAX as i32);
    // Returns the slot's output, and its part of that.
    let locate = |slot: &Slot| {
        let mut sizes = present.sizes.iter();
        let known = sizes.find(|(name, _)| slot.output.as_ref().is_none_or(|it| it == name));
        let whole = Rect::from_size(known.map_or(ANY_SIZE, |&(_, size)| size));
        let name = known.map(|(name, _)| name.clone()).or(slot.output.clone());
        (name, slot.rect.unwrap_or(whole).intersection(whole))
    };
    let critical = || scene.slots.iter().filter(|slot| slot.safety_critical);
    let warn = |(number, slot): (usize, &Slot)| {
        let (output, area) = locate(slot);
        let covered = |other: &Slot| {
            let (its_output, its_area) = locate(other);
            Some(its_area?.intersection(area?).filter(|_| its_output == output)?.area())
        };
        let fault = match area {
            None => format!("it is outside {}", output.as_deref()?),
            // The layout leaves out the one that has not named its output.
            Some(_) if slot.safety_critical => {
                let mut named =
                    critical().filter(|it| slot.output.is_none() && it.output.is_some());
                named.find_map(covered)?;
                "another safety-critical slot is in its way".into()
            }
            Some(area) if critical().filter_map(covered).sum::<i64>() >= area.area() => {
                "a safety-critical slot covers it".into()
            }
            Some(_) => return None,
        };
        Some(format!(
            "slot {number} of the scene `{}` cannot be seen: {fault}",
            scene.name.escape_debug()
        ))
    };
    (1..).zip(&scene.slots).filter_map(warn).collect()
}

/// A warning for each wanted name that is not known.
fn missing<'a>(
    what: &str,
    wanted: impl Iterator<Item = &'a String>,
    known: &[String],
) -> Vec<String> {
    let wanted: BTreeSet<_> = wanted.filter(|name| !known.contains(name)).collect();
    let warn =
        |name: &String| unmatched(what, name, suggest(name, known.iter().map(String::as_str)));
    wanted.into_iter().map(warn).collect()
}

/// A warning for each wanted name that is absent, and is a slip of the hand away from one that is
/// present and that the config does not mention.
fn misspelt<'a>(
    what: &str,
    wanted: impl Iterator<Item = &'a String>,
    present: impl Iterator<Item = &'a String>,
) -> Vec<String> {
    let (wanted, present): (BTreeSet<_>, BTreeSet<_>) = (wanted.collect(), present.collect());
    let warn = |&name: &&String| {
        let meant = present.difference(&wanted).find(|other| is_slip(name, other))?;
        Some(unmatched(what, name, Some(meant)))
    };
    wanted.difference(&present).filter_map(warn).collect()
}

/// Names with different numbers, such as `guest1` and `guest2`, are meant to differ.
fn is_slip(one: &str, other: &str) -> bool {
    let digits = |name: &str| name.matches(|it: char| it.is_ascii_digit()).collect::<String>();
    // A program chooses its own app-id, which can be long.
    one.len().abs_diff(other.len()) <= 4
        && digits(one) == digits(other)
        && strsim::osa_distance(&one.to_lowercase(), &other.to_lowercase())
            <= usize::from(one.len() > 3)
}

fn unmatched(what: &str, name: &str, meant: Option<&str>) -> String {
    let hint = meant.map(|meant| format!("; did you mean `{}`?", meant.escape_debug()));
    format!("no {what} is called `{}`{}", name.escape_debug(), hint.unwrap_or_default())
}

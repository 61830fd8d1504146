//! The `[[scene]]` and `[[trigger]]` tables, and the checks that a safety-critical slot can show.

use std::path::PathBuf;
use std::time::Duration;

use dormer_layout::{self as layout, Condition, Match, Rect, Rotation, When};
use serde::Deserialize;
use toml::Spanned;

use crate::error::{Problem, unknown};
use crate::values::{between, real};
use crate::{Camera, InputCode, Output, SlotPicture, Switch};

const CRITICAL_TIMEOUT_MS: u32 = 1000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Scene {
    name: Spanned<String>,
    #[serde(default)]
    slot: Vec<Spanned<Slot>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
struct Slot {
    r#match: Match,
    output: Option<String>,
    rect: Option<Rect>,
    crop: Option<Rect>,
    #[serde(default)]
    rotation: Rotation,
    #[serde(default = "opaque", deserialize_with = "real::<_, 0, 100>")]
    opacity: f64,
    #[serde(default)]
    order: i32,
    #[serde(default)]
    pass_touch: bool,
    #[serde(default)]
    safety_critical: bool,
    overlay: Option<PathBuf>,
    fallback: Option<PathBuf>,
    timeout_ms: Option<Milliseconds>,
}

fn opaque() -> f64 {
    1.0
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Trigger {
    scene: Spanned<String>,
    #[serde(default)]
    when: When,
    r#match: Option<Match>,
    device: Option<PathBuf>,
    code: Option<InputCode>,
}

#[derive(Deserialize)]
#[serde(transparent)]
struct Milliseconds(#[serde(deserialize_with = "between::<_, 0, 3_600_000>")] u32);

/// Returns the scenes, and the pictures that their slots name.
pub fn resolve_scenes(
    written: Vec<Scene>,
    cameras: &[Camera],
    outputs: &[Output],
    has_worked: bool,
) -> Result<(Vec<layout::Scene>, Vec<SlotPicture>), Problem> {
    let (mut scenes, mut pictures) = (Vec::<layout::Scene>::new(), Vec::new());
    for Scene { name, slot } in written {
        if scenes.iter().any(|known| known.name == *name.get_ref()) {
            let advice = "there is a scene of this name already; rename one";
            return Err(Problem::new(name.span(), advice));
        }
        let mut slots = Vec::new();
        for slot in slot {
            let (span, slot) = (slot.span(), slot.into_inner().resolve(&mut pictures));
            let mut fault = unknown_camera(&slot.tile, cameras);
            if slot.safety_critical {
                let hidden =
                    why_nothing_fits(&slot.tile, cameras).or(why_off_screen(&slot, outputs));
                fault = fault.or(critical_fault(&slot, &slots)).or(hidden.filter(|_| !has_worked));
            }
            match fault {
                Some(advice) => return Err(Problem::new(span, advice)),
                None => slots.push(slot),
            }
        }
        scenes.push(layout::Scene { name: name.into_inner(), slots });
    }
    Ok((scenes, pictures))
}

impl Slot {
    fn resolve(self, pictures: &mut Vec<SlotPicture>) -> layout::Slot {
        let Self { output, rect, crop, rotation, order, pass_touch, safety_critical, .. } = self;
        let mut index_of = |key, path| {
            pictures.push(SlotPicture { key, path });
            pictures.len() - 1
        };
        let by_default = if safety_critical { CRITICAL_TIMEOUT_MS } else { 0 };
        let timeout = self.timeout_ms.map_or(by_default, |Milliseconds(time)| time);
        layout::Slot {
            tile: self.r#match,
            output,
            rect,
            crop,
            rotation,
            opacity: self.opacity as f32,
            order,
            pass_touch,
            safety_critical,
            overlay: self.overlay.map(|path| index_of("overlay", path)),
            fallback: self.fallback.map(|path| index_of("fallback", path)),
            timeout: (timeout > 0).then(|| Duration::from_millis(timeout.into())),
        }
    }
}

/// A file without cameras leaves them to the command line.
fn unknown_camera(wanted: &Match, cameras: &[Camera]) -> Option<String> {
    let (name, names) = (wanted.camera.as_ref()?, cameras.iter().map(|it| it.name.as_str()));
    let is_unknown = !cameras.is_empty() && names.clone().all(|known| known != name);
    is_unknown.then(|| unknown("camera", name, names))
}

fn critical_fault(slot: &layout::Slot, earlier: &[layout::Slot]) -> Option<String> {
    let clashes = |other: &layout::Slot| {
        let overlap = slot.rect.zip(other.rect).is_none_or(|(a, b)| a.intersection(b).is_some());
        other.safety_critical && other.output == slot.output && overlap
    };
    if earlier.iter().any(clashes) {
        return Some("this would cover another safety-critical slot; move one of them".into());
    }
    (slot.opacity < 1.0).then(|| "a safety-critical slot is opaque; remove its `opacity`".into())
}

fn why_nothing_fits(wanted: &Match, cameras: &[Camera]) -> Option<String> {
    let Match { domain, unique_id, ivi_id, app_id, camera } = wanted;
    let has_id = unique_id.is_some() || ivi_id.is_some();
    let cause = if [domain, unique_id, camera].iter().any(|it| it.as_deref() == Some("")) {
        "a name in its `match` is empty; fill it in".into()
    } else if camera.is_some() && (domain.is_some() || has_id || app_id.is_some()) {
        "a camera has nothing but its name; keep only `camera` in its `match`".into()
    } else if app_id.is_some() && has_id {
        "a window with an `app-id` has no `unique-id` or `ivi-id`; remove one from its `match`"
            .into()
    } else if unique_id.as_ref().zip(*ivi_id).is_some_and(|(text, id)| text.parse() != Ok(id)) {
        "a connector's `ivi-id` is its `unique-id`, and these differ; remove one of them".into()
    } else {
        let camera = cameras.iter().find(|it| Some(&it.name) == camera.as_ref() && !it.tile)?;
        format!("the camera `{}` has `tile = false`; remove that line", camera.name)
    };
    Some(format!("no tile can fit this safety-critical slot, as {cause}"))
}

fn why_off_screen(slot: &layout::Slot, outputs: &[Output]) -> Option<String> {
    let output = outputs.iter().find(|it| Some(&it.name) == slot.output.as_ref())?;
    let name = &output.name;
    if !output.enabled {
        let advice = "enable it, or move the slot";
        return Some(format!(
            "this safety-critical slot is on {name}, which is disabled; {advice}"
        ));
    }
    let ((width, height), rect) = (output.size()?, slot.rect?);
    let misses = |size| rect.intersection(Rect::from_size(size)).is_none();
    // Without a `rotation`, the panel may be mounted on its side.
    (misses((width, height)) && (output.rotation.is_some() || misses((height, width)))).then(|| {
        format!(
            "this safety-critical slot is outside {name}, which is {width}x{height}; a `rect` is \
measured from the corner of its own output"
        )
    })
}

pub fn resolve_triggers(
    written: Vec<Spanned<Trigger>>,
    scenes: &[layout::Scene],
) -> Result<(Vec<layout::Trigger>, Vec<Switch>), Problem> {
    let (mut triggers, mut switches) = (Vec::new(), Vec::new());
    for trigger in written {
        let (span, Trigger { scene, when, r#match, device, code }) =
            (trigger.span(), trigger.into_inner());
        check_scene(&scene, scenes)?;
        let condition = match (r#match, device, code) {
            (Some(tile), None, None) => Condition::Tile(tile),
            (None, Some(device), Some(code)) => {
                switches.push(Switch { trigger: triggers.len(), device, code });
                Condition::Input
            }
            _ => {
                let advice = "give a trigger either `match`, or `device` and `code`";
                return Err(Problem::new(span, advice));
            }
        };
        triggers.push(layout::Trigger { scene: scene.into_inner(), condition, when });
    }
    Ok((triggers, switches))
}

pub fn check_scene(name: &Spanned<String>, scenes: &[layout::Scene]) -> Result<(), Problem> {
    let mut names = scenes.iter().map(|scene| scene.name.as_str());
    let problem = Problem::new(name.span(), unknown("scene", name.get_ref(), names.clone()));
    names.any(|known| known == name.get_ref()).then_some(()).ok_or(problem)
}

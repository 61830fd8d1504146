//! The file as it is written, and the checks that span more than one value.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dormer_layout::{self as layout, Arrangement, Match, Mode};
use serde::Deserialize;
use toml::Spanned;

use crate::error::Problem;
use crate::scenes::{Scene, Trigger, check_scene, resolve_scenes, resolve_triggers};
use crate::values::{between, check_domain_name, real};
use crate::{
    Binding, Colour, Command, Config, CursorTheme, Fullscreen, Graphics, Guests, Hide, Input,
    Keyboard, Output, Session, SlotPicture, Wayland, bindings, camera,
};

/// Xen reserves the ids above this.
const DOMAIN_ID_MAX: u16 = 0x7fef;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct File {
    mode: Option<Mode>,
    guests: Guests,
    domains: BTreeMap<Spanned<String>, Spanned<toml::Value>>,
    graphics: Graphics,
    keyboard: Option<Spanned<Keyboard>>,
    cursor: Cursor,
    wayland: Wayland,
    session: Session,
    kiosk: Kiosk,
    tiled: Tiled,
    bindings: BTreeMap<Spanned<String>, Spanned<String>>,
    output: Vec<Spanned<Output>>,
    input: Vec<Input>,
    camera: Vec<Spanned<camera::Written>>,
    rule: Vec<Rule>,
    scene: Vec<Scene>,
    trigger: Vec<Spanned<Trigger>>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
struct Cursor {
    hide: Option<Hide>,
    #[serde(deserialize_with = "real::<_, 10, 360000>")]
    idle_seconds: f64,
    theme: Option<String>,
    /// Zero where the file names none.
    #[serde(deserialize_with = "between::<_, 8, 256>")]
    size: u32,
}

impl Default for Cursor {
    fn default() -> Self {
        Self { hide: None, idle_seconds: 3.0, theme: None, size: 0 }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
struct Kiosk {
    holding_picture: Option<PathBuf>,
    screen: Vec<Screen>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
struct Screen {
    r#match: Match,
    output: Option<String>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
struct Tiled {
    layout: Arrangement,
    #[serde(deserialize_with = "between::<_, 0, 200>")]
    gap: u32,
    bar: bool,
    fullscreen: Fullscreen,
}

impl Default for Tiled {
    fn default() -> Self {
        Self { layout: Arrangement::Grid, gap: 8, bar: true, fullscreen: Fullscreen::Tile }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
struct Rule {
    r#match: Match,
    #[serde(alias = "color")]
    colour: Option<Colour>,
    /// Zero where the file names none.
    #[serde(default, deserialize_with = "between::<_, 1, { layout::WORKSPACES as i64 }>")]
    workspace: u32,
    output: Option<String>,
}

impl File {
    pub fn resolve(
        self,
        mode: Option<Mode>,
        folder: &Path,
        has_worked: bool,
    ) -> Result<Config, Problem> {
        let by_default = if self.scene.is_empty() { Mode::Tiled } else { Mode::Ivi };
        let mode = mode.or(self.mode).unwrap_or(by_default);
        let cameras = camera::resolve(self.camera)?;
        let outputs = resolve_outputs(self.output)?;
        let (scenes, pictures) = resolve_scenes(self.scene, &cameras, &outputs, has_worked)?;
        if mode == Mode::Ivi && scenes.is_empty() {
            let advice = "ivi mode needs a [[scene]]; config/ivi.toml is an example";
            return Err(Problem::new(None, advice));
        }
        let (triggers, switches) = resolve_triggers(self.trigger, &scenes)?;
        let screen =
            |screen: Screen| layout::KioskScreen { output: screen.output, tile: screen.r#match };
        let rule = |rule: &Rule| layout::Rule {
            tile: rule.r#match.clone(),
            workspace: (rule.workspace > 0).then_some(rule.workspace as usize),
            output: rule.output.clone(),
        };
        let colour = |rule: &Rule| Some((rule.r#match.clone(), rule.colour?));
        let hide_by_default = if mode == Mode::Tiled { Hide::Never } else { Hide::Idle };
        Ok(Config {
            guests: self.guests,
            domains: resolve_domains(self.domains)?,
            graphics: self.graphics,
            keyboard: self.keyboard.map(resolve_keyboard).transpose()?.unwrap_or_default(),
            wayland: self.wayland,
            offers_lock: mode == Mode::Tiled || self.session.locker.is_some(),
            session: self.session,
            outputs,
            inputs: self.input,
            cameras,
            bindings: resolve_bindings(&self.bindings, mode, &scenes)?,
            hide_cursor: self.cursor.hide.unwrap_or(hide_by_default),
            cursor_idle: Duration::from_secs_f64(self.cursor.idle_seconds),
            cursor_theme: CursorTheme {
                name: self.cursor.theme,
                size: Some(self.cursor.size).filter(|&size| size > 0),
            },
            fullscreen: self.tiled.fullscreen,
            holding_picture: self.kiosk.holding_picture.map(|path| folder.join(path)),
            slot_pictures: pictures
                .into_iter()
                .map(|it| SlotPicture { path: folder.join(it.path), ..it })
                .collect(),
            bar: self.tiled.bar && mode == Mode::Tiled,
            colours: self.rule.iter().filter_map(colour).collect(),
            switches,
            is_blank: false,
            unused_sections: Vec::new(),
            layout: layout::Settings {
                mode,
                screens: self.kiosk.screen.into_iter().map(screen).collect(),
                arrangement: self.tiled.layout,
                gap: self.tiled.gap.cast_signed(),
                rules: self.rule.iter().map(rule).collect(),
                scenes,
                triggers,
            },
        })
    }
}

fn resolve_domains(
    written: BTreeMap<Spanned<String>, Spanned<toml::Value>>,
) -> Result<BTreeMap<u16, String>, Problem> {
    let mut domains = BTreeMap::new();
    for (name, id) in written {
        let (span, name) = (name.span(), name.into_inner());
        let domain = id.get_ref().as_integer().and_then(|id| u16::try_from(id).ok());
        let Some(domain) = domain.filter(|&id| id <= DOMAIN_ID_MAX) else {
            let advice =
                format!("a domain's id is from 0 to {DOMAIN_ID_MAX}; write it as in `cluster = 1`");
            return Err(Problem::new(id.span(), advice));
        };
        check_domain_name(&name).map_err(|advice| Problem::new(span, advice))?;
        if let Some(other) = domains.insert(domain, name) {
            let advice = format!("domain {domain} is also named `{other}`; remove one of the two");
            return Err(Problem::new(id.span(), advice));
        }
    }
    Ok(domains)
}

fn resolve_keyboard(keyboard: Spanned<Keyboard>) -> Result<Keyboard, Problem> {
    let advice = "XKB has no such keyboard; `localectl list-x11-keymap-layouts` lists the layouts";
    let (span, typed) = (keyboard.span(), keyboard.into_inner());
    // A few of XKB's names have capitals, so lower case comes second.
    let lower = Keyboard {
        layout: typed.layout.to_lowercase(),
        variant: typed.variant.to_lowercase(),
        model: typed.model.to_lowercase(),
        ..typed.clone()
    };
    [typed, lower].into_iter().find(|it| it.keymap().is_some()).ok_or(Problem::new(span, advice))
}

fn resolve_outputs(written: Vec<Spanned<Output>>) -> Result<Vec<Output>, Problem> {
    let mut outputs: Vec<Output> = Vec::new();
    for output in written {
        let (span, output) = (output.span(), output.into_inner());
        if output.name.is_empty() {
            let advice = "missing key `name`; `dormer status` lists the outputs";
            return Err(Problem::new(span, advice));
        }
        if outputs.iter().any(|known| known.name == output.name) {
            let advice = format!("`{}` is set up twice; merge the two", output.name);
            return Err(Problem::new(span, advice));
        }
        outputs.push(output);
    }
    Ok(outputs)
}

fn resolve_bindings(
    written: &BTreeMap<Spanned<String>, Spanned<String>>,
    mode: Mode,
    scenes: &[layout::Scene],
) -> Result<Vec<Binding>, Problem> {
    let mut own: Vec<Binding> = Vec::new();
    for (keys, command) in written {
        let chord =
            keys.get_ref().parse().map_err(|message: String| Problem::new(keys.span(), message))?;
        let binding = Binding::new(chord, command.get_ref())
            .map_err(|it| Problem::new(command.span(), it))?;
        if own.iter().any(|known| known.chord == chord) {
            return Err(Problem::new(keys.span(), "these keys are bound twice; remove one"));
        }
        if let Command::Scene(name) = &binding.command {
            check_scene(&Spanned::new(command.span(), name.clone()), scenes)?;
        }
        own.push(binding);
    }
    let mut all = bindings::defaults(mode);
    all.retain(|default| own.iter().all(|binding| binding.chord != default.chord));
    all.extend(own.into_iter().filter(|binding| binding.command != Command::None));
    if mode == Mode::Tiled && all.iter().all(|binding| binding.command != Command::ReleasePointer) {
        let message =
            "no key is left for `release-pointer`; bind one, or a guest could keep the pointer";
        return Err(Problem::new(None, message));
    }
    Ok(all)
}

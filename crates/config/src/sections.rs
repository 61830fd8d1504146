//! The sections that the program uses as they are written.

use dormer_layout::Rotation;
use serde::Deserialize;
use xkbcommon::xkb;

use crate::VideoMode;
use crate::values::{between, domain_names, real};

/// Which zero-copy routes may be used, and what they may assume.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
pub struct Graphics {
    /// Whether a guest's own pages are made into dma-bufs.
    pub export_grants: bool,
    /// Whether anything but the composited frame goes on a KMS plane.
    pub scanout: bool,
    /// Whether the GPU and the display controller both snoop the CPU's caches.
    pub cache_coherent: bool,
}

impl Default for Graphics {
    fn default() -> Self {
        Self { export_grants: true, scanout: true, cache_coherent: false }
    }
}

/// Empty names are left to `XKB_DEFAULT_LAYOUT` and the like.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
pub struct Keyboard {
    pub layout: String,
    pub variant: String,
    pub model: String,
    pub options: Option<String>,
    #[serde(deserialize_with = "between::<_, 0, 10000>")]
    pub repeat_delay_ms: u32,
    #[serde(deserialize_with = "between::<_, 0, 1000>")]
    pub repeat_rate: u32,
}

impl Default for Keyboard {
    fn default() -> Self {
        let (layout, variant, model, options) = Default::default();
        Self { layout, variant, model, options, repeat_delay_ms: 500, repeat_rate: 30 }
    }
}

impl Keyboard {
    pub fn keymap(&self) -> Option<xkb::Keymap> {
        let Self { layout, variant, model, options, .. } = self;
        if [layout, variant, model].into_iter().chain(options).any(|name| name.contains('\0')) {
            return None;
        }
        let mut context = xkb::Context::new(xkb::CONTEXT_NO_FLAGS);
        context.set_log_level(xkb::LogLevel::Critical);
        let flags = xkb::KEYMAP_COMPILE_NO_FLAGS;
        xkb::Keymap::new_from_names(&context, "", model, layout, variant, options.clone(), flags)
    }
}

/// What Wayland programs are offered.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
pub struct Wayland {
    /// This and the next let a local program see or drive every guest.
    pub screen_capture: bool,
    pub virtual_input: bool,
    /// The domains that each get a Wayland socket of their own.
    #[serde(deserialize_with = "domain_names")]
    pub domain_sockets: Vec<String>,
}

/// A group of protocols that is off until the config allows it.
pub struct Switchable {
    pub key: &'static str,
    pub purpose: &'static str,
    /// Well-known programs that need it, by the names of their files.
    pub programs: &'static [&'static str],
}

impl Wayland {
    pub fn turned_off(&self) -> impl Iterator<Item = Switchable> {
        let capture = Switchable {
            key: "wayland.screen-capture",
            purpose: "screenshots and recording",
            programs: &["grim", "wf-recorder", "wayvnc", "wl-mirror", "xdg-desktop-portal-wlr"],
        };
        let input = Switchable {
            key: "wayland.virtual-input",
            purpose: "on-screen keyboards, input methods and remote input",
            programs: &["squeekboard", "wvkbd-mobintl", "fcitx5", "wtype", "wlrctl", "wayvnc"],
        };
        let groups = [(self.screen_capture, capture), (self.virtual_input, input)];
        groups.into_iter().filter(|(is_on, _)| !is_on).map(|(_, group)| group)
    }
}

/// The programs that belong to the session, and what happens when the user is away.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
pub struct Session {
    /// Shell commands.
    pub start: Vec<String>,
    pub locker: Option<String>,
    /// Zero is never.
    #[serde(deserialize_with = "real::<_, 0, 8640000>")]
    pub blank_after_seconds: f64,
    pub xwayland: bool,
}

impl Session {
    /// The shell command that locks the screen.
    pub fn locker(&self) -> &str {
        self.locker.as_deref().unwrap_or("swaylock")
    }
}

impl Default for Session {
    fn default() -> Self {
        Self { start: Vec::new(), locker: None, blank_after_seconds: 0.0, xwayland: true }
    }
}

/// What is `None` is left to `XCURSOR_THEME` and `XCURSOR_SIZE`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CursorTheme {
    pub name: Option<String>,
    pub size: Option<u32>,
}

/// What a local program gets when it asks for the full screen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fullscreen {
    Tile,
    Output,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table")]
pub struct Output {
    pub name: String,
    pub enabled: bool,
    pub mode: Option<VideoMode>,
    /// In logical pixels. `None` is to the right of the others.
    pub position: Option<(i16, i16)>,
    /// `None` follows the way that the panel is mounted.
    pub rotation: Option<Rotation>,
    #[serde(deserialize_with = "real::<_, 50, 800>")]
    pub scale: f64,
    /// The names of the touch screens and tablets that point at it.
    pub inputs: Vec<String>,
}

impl Output {
    /// In pixels as the user sees them, if the file gives a mode.
    pub fn size(&self) -> Option<(i32, i32)> {
        let VideoMode { width, height, .. } = self.mode?;
        Some(self.rotation.unwrap_or_default().turn_size((width.into(), height.into())))
    }
}

impl Default for Output {
    fn default() -> Self {
        let (name, mode, position, rotation, inputs) = Default::default();
        Self { name, enabled: true, mode, position, rotation, scale: 1.0, inputs }
    }
}

/// When the cursor is hidden.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Hide {
    Always,
    Idle,
    Never,
}

//! The variables by which programs find the session.

use std::collections::BTreeMap;
use std::env;
use std::process::Command;

use dormer_config::CursorTheme;

use super::last_good::STATE_VARIABLE;

const DESKTOP: &str = "Dormer";
/// These make toolkits use Wayland, or draw properly in a tile. The user's own values come first.
const HINTS: [(&str, &str); 3] = [
    ("ELECTRON_OZONE_PLATFORM_HINT", "auto"),
    ("MOZ_ENABLE_WAYLAND", "1"),
    ("_JAVA_AWT_WM_NONREPARENTING", "1"),
];

pub struct Environment(BTreeMap<&'static str, String>);

impl Environment {
    pub fn new(wayland_display: &str) -> Self {
        let own = [
            ("WAYLAND_DISPLAY", wayland_display),
            ("XDG_CURRENT_DESKTOP", DESKTOP),
            ("XDG_SESSION_DESKTOP", DESKTOP),
            ("XDG_SESSION_TYPE", "wayland"),
        ];
        let hints = HINTS.into_iter().filter(|(name, _)| env::var_os(name).is_none());
        Self(own.into_iter().chain(hints).map(|(name, value)| (name, value.to_owned())).collect())
    }

    pub fn set(&mut self, name: &'static str, value: Option<String>) {
        self.0.remove(name);
        self.0.extend(value.map(|value| (name, value)));
    }

    pub fn set_cursor_theme(&mut self, theme: &CursorTheme) {
        self.set("XCURSOR_THEME", theme.name.clone());
        self.set("XCURSOR_SIZE", theme.size.map(|size| size.to_string()));
    }

    pub fn apply(&self, command: &mut Command) {
        for name in ["DISPLAY", "WAYLAND_SOCKET", STATE_VARIABLE, crate::MESA_DEEP_COLOUR] {
            command.env_remove(name);
        }
        command.envs(&self.0).env("XDG_RUNTIME_DIR", dormer_ipc::runtime_directory());
    }

    /// The command that gives the variables to programs which D-Bus and systemd start. There is none
    /// inside another desktop, which would lose its own.
    pub fn export_command(&self, has_seat: bool) -> Option<String> {
        let is_set = |name| env::var_os(name).is_some_and(|value| !value.is_empty());
        let is_session = has_seat || env::var("XDG_CURRENT_DESKTOP").is_ok_and(|it| it == DESKTOP);
        let has_bus = is_set("DBUS_SESSION_BUS_ADDRESS")
            || dormer_ipc::runtime_directory().join("bus").exists();
        let names = Vec::from_iter(self.0.keys().copied()).join(" ");
        (is_session && has_bus && !is_set("WAYLAND_DISPLAY") && !is_set("DISPLAY"))
            .then(|| format!("dbus-update-activation-environment --systemd {names}"))
    }
}

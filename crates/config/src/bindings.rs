//! Keys that the compositor keeps for itself, and what they do.

use std::fmt;
use std::str::FromStr;

use dormer_layout::{Action, Arrangement, Direction, Mode, WORKSPACES};
use xkbcommon::xkb::{self, Keysym};

use crate::error::unknown;

const TERMINALS: usize = 12;

const DIRECTIONS: [(&str, Direction); 6] = [
    ("left", Direction::Left),
    ("right", Direction::Right),
    ("up", Direction::Up),
    ("down", Direction::Down),
    ("next", Direction::Next),
    ("previous", Direction::Previous),
];

const RESIZES: [(&str, Action); 2] =
    [("wider", Action::WidenMain), ("narrower", Action::NarrowMain)];

const VERBS: &str = "focus swap resize fullscreen layout workspace move-to-workspace next-output \
    move-to-next-output launch close help release-pointer console copy paste lock scene terminal reload \
    quit none";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    pub chord: Chord,
    pub command: Command,
    /// The command as it was written.
    pub text: String,
    pub(crate) is_default: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Modifiers {
    pub logo: bool,
    pub ctrl: bool,
    pub alt: bool,
    pub shift: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chord {
    pub modifiers: Modifiers,
    /// What the key gives with no modifier held.
    pub key: Keysym,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    Layout(Action),
    /// A shell command.
    Launch(String),
    Close,
    Help,
    ReleasePointer,
    /// Switches the focused guest between its console and its screen.
    Console,
    /// Takes the focused domain's clipboard, for another domain.
    Copy,
    /// Hands that text to the focused domain.
    Paste,
    /// Locks the screen, and starts the locker.
    Lock,
    Scene(String),
    Terminal(i32),
    Reload,
    Quit,
    /// Takes a default binding away.
    None,
}

impl Binding {
    pub(crate) fn new(chord: Chord, text: &str) -> Result<Self, String> {
        Ok(Self { chord, command: text.parse()?, text: text.trim().to_owned(), is_default: false })
    }
}

/// Only tiled mode has any.
pub(crate) fn defaults(mode: Mode) -> Vec<Binding> {
    let mut all = Vec::new();
    let mut bind = |chord: &str, command: &str| {
        let binding = chord.parse().and_then(|chord| Binding::new(chord, command));
        all.push(Binding { is_default: true, ..binding.expect("the defaults are valid") });
    };
    if mode == Mode::Tiled {
        for (name, _) in &DIRECTIONS[..4] {
            bind(&format!("Super+{name}"), &format!("focus {name}"));
            bind(&format!("Super+Shift+{name}"), &format!("swap {name}"));
        }
        bind("Super+Tab", "focus next");
        bind("Super+Shift+Tab", "focus previous");
        bind("Super+Ctrl+Left", "resize narrower");
        bind("Super+Ctrl+Right", "resize wider");
        bind("Super+F", "fullscreen");
        bind("Super+Space", "layout next");
        for number in 1..=WORKSPACES {
            bind(&format!("Super+{number}"), &format!("workspace {number}"));
            bind(&format!("Super+Shift+{number}"), &format!("move-to-workspace {number}"));
        }
        bind("Super+O", "next-output");
        bind("Super+Shift+O", "move-to-next-output");
        bind("Super+Return", "launch ${TERMINAL:-foot}");
        bind("Super+Q", "close");
        bind("Super+Escape", "release-pointer");
        bind("Super+C", "console");
        bind("Super+Shift+C", "copy");
        bind("Super+Shift+V", "paste");
        bind("Super+L", "lock");
        bind("Super+F1", "help");
        bind("Super+Shift+R", "reload");
        bind("Super+Shift+E", "quit");
        for number in 1..=TERMINALS {
            bind(&format!("Ctrl+Alt+F{number}"), &format!("terminal {number}"));
        }
    }
    all
}

impl FromStr for Chord {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut names = text.rsplit('+').map(str::trim);
        let name = names.next().unwrap_or_default().to_lowercase().replace('\0', "");
        let key = match (name.as_str(), name.parse::<char>()) {
            ("enter", _) => Keysym::Return,
            ("esc", _) => Keysym::Escape,
            (_, Ok(character)) => Keysym::from_char(character),
            _ => xkb::keysym_from_name(&name, xkb::KEYSYM_CASE_INSENSITIVE),
        };
        if key == Keysym::NoSymbol {
            return Err(format!(
                "unknown key `{name}`; use an XKB name, such as Return, space, plus or F1"
            ));
        }
        let mut modifiers = Modifiers::default();
        for name in names {
            *match name.to_lowercase().as_str() {
                "super" | "logo" | "win" | "mod4" => &mut modifiers.logo,
                "ctrl" | "control" => &mut modifiers.ctrl,
                "alt" => &mut modifiers.alt,
                "shift" => &mut modifiers.shift,
                _ => return Err(unknown("modifier", name, ["Super", "Ctrl", "Alt", "Shift"])),
            } = true;
        }
        Ok(Self { modifiers, key })
    }
}

impl Chord {
    pub fn key_name(&self) -> String {
        let name = xkb::keysym_get_name(self.key);
        let (first, rest) = name.split_at_checked(1).unwrap_or_default();
        first.to_uppercase() + rest
    }
}

/// Ends in a `+` unless it is empty.
impl fmt::Display for Modifiers {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let all = [
            (self.logo, "Super+"),
            (self.ctrl, "Ctrl+"),
            (self.alt, "Alt+"),
            (self.shift, "Shift+"),
        ];
        all.into_iter().filter(|(held, _)| *held).try_for_each(|(_, name)| f.write_str(name))
    }
}

impl FromStr for Command {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (verb, argument) =
            text.trim().split_once(char::is_whitespace).unwrap_or((text.trim(), ""));
        let (verb, argument) = (&*verb.to_lowercase(), argument.trim());
        let number = |most: usize| {
            let number = argument.parse().ok().filter(|number| (1..=most).contains(number));
            number.ok_or_else(|| format!("`{verb}` takes a number from 1 to {most}"))
        };
        let verbs: Vec<_> = VERBS.split(' ').collect();
        let layouts = Arrangement::ALL.map(|it| (it.name(), Action::Arrange(it)));
        Ok(match (verb, argument) {
            ("focus", _) => {
                Self::Layout(Action::Focus(choose("direction", argument, &DIRECTIONS)?))
            }
            ("swap", _) => Self::Layout(Action::Swap(choose("direction", argument, &DIRECTIONS)?)),
            ("resize", _) => Self::Layout(choose("change", argument, &RESIZES)?),
            ("layout", _) if argument.eq_ignore_ascii_case("next") => {
                Self::Layout(Action::NextArrangement)
            }
            ("layout", _) => Self::Layout(choose("layout", argument, &layouts)?),
            ("workspace", _) => Self::Layout(Action::Workspace(number(WORKSPACES)?)),
            ("move-to-workspace", _) => Self::Layout(Action::MoveToWorkspace(number(WORKSPACES)?)),
            ("terminal", _) => Self::Terminal(number(TERMINALS)? as i32),
            ("launch", "") => return Err("`launch` takes a command, as in \"launch foot\"".into()),
            ("launch", _) => Self::Launch(argument.to_owned()),
            ("scene", _) => Self::Scene(argument.to_owned()),
            ("fullscreen", "") => Self::Layout(Action::Fullscreen),
            ("next-output", "") => Self::Layout(Action::NextOutput),
            ("move-to-next-output", "") => Self::Layout(Action::MoveToNextOutput),
            ("close", "") => Self::Close,
            ("help", "") => Self::Help,
            ("release-pointer", "") => Self::ReleasePointer,
            ("console", "") => Self::Console,
            ("copy", "") => Self::Copy,
            ("paste", "") => Self::Paste,
            ("lock", "") => Self::Lock,
            ("reload", "") => Self::Reload,
            ("quit", "") => Self::Quit,
            ("none", "") => Self::None,
            _ if verbs.contains(&verb) => return Err(format!("`{verb}` takes nothing after it")),
            _ => return Err(unknown("command", verb, verbs)),
        })
    }
}

fn choose<T: Copy>(what: &str, name: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let found =
        choices.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|&(_, value)| value);
    found.ok_or_else(|| unknown(what, name, choices.iter().map(|&(known, _)| known)))
}

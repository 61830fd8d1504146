//! The list of keys, in words.

use dormer_config::{Binding, Command};
use dormer_layout::{Action, Direction};

/// Bindings that differ in their key alone, and in a number or a direction, share a row.
pub fn rows(bindings: &[Binding]) -> Vec<(String, String)> {
    let mut groups: Vec<(_, String, Vec<String>)> = Vec::new();
    for binding in bindings {
        let (modifiers, text, key) =
            (binding.chord.modifiers, describe(binding), binding.chord.key_name());
        match groups.iter_mut().find(|group| group.0 == modifiers && group.1 == text) {
            Some((_, _, keys)) => keys.push(key),
            None => groups.push((modifiers, text, vec![key])),
        }
    }
    let row = |(modifiers, text, keys): (_, String, Vec<String>)| {
        let keys = match &keys[..] {
            [first, _, _, _, .., last] => format!("{first}…{last}"),
            keys => keys.iter().map(|key| symbol(key)).collect::<Vec<_>>().join(" "),
        };
        (format!("{modifiers}{keys}"), text)
    };
    groups.into_iter().map(row).collect()
}

/// The keys that give a command, if any do.
pub fn keys_for(bindings: &[Binding], command: &Command) -> Option<String> {
    let chord = bindings.iter().find(|binding| binding.command == *command)?.chord;
    Some(format!("{}{}", chord.modifiers, chord.key_name()))
}

/// What to do next on an empty workspace.
pub fn first_steps(bindings: &[Binding], has_xen: bool) -> Vec<(String, String)> {
    let is_first = |it: &&Binding| matches!(it.command, Command::Launch(_) | Command::Help);
    let mut rows = rows(&Vec::from_iter(bindings.iter().filter(is_first).take(4).cloned()));
    let xen = match has_xen {
        true => "Xen is running. Start a guest, or ask `dormer doctor` why one is missing.",
        false => "Xen was not found, so there are no guests. `dormer doctor` says why.",
    };
    rows.push((String::new(), xen.into()));
    rows
}

fn symbol(key: &str) -> &str {
    match key {
        "Left" => "←",
        "Right" => "→",
        "Up" => "↑",
        "Down" => "↓",
        other => other,
    }
}

fn describe(binding: &Binding) -> String {
    let text = match &binding.command {
        Command::Layout(Action::Focus(Direction::Next)) => "Focus the next tile",
        Command::Layout(Action::Focus(Direction::Previous)) => "Focus the previous tile",
        Command::Layout(Action::Focus(_)) => "Move the focus",
        Command::Layout(Action::Swap(_)) => "Swap with a neighbour",
        Command::Layout(Action::WidenMain | Action::NarrowMain) => "Resize the main tile",
        Command::Lock => "Lock the screen",
        Command::Layout(Action::Fullscreen) => "Full screen",
        Command::Layout(Action::NextArrangement) => "Next layout",
        Command::Layout(Action::Workspace(_)) => "Go to a workspace",
        Command::Layout(Action::MoveToWorkspace(_)) => "Send the tile to a workspace",
        Command::Layout(Action::NextOutput) => "Go to the next monitor",
        Command::Layout(Action::MoveToNextOutput) => "Take the tile to the next monitor",
        Command::Launch(command) if command.starts_with("${TERMINAL") => "Open a terminal",
        Command::Launch(command) => return format!("Launch {command}"),
        Command::Close => "Close the window",
        Command::Help => "Show or hide the list of keys",
        Command::ReleasePointer => "Take the pointer back from a guest",
        Command::Console => "Switch between a guest's screen and console",
        Command::Copy => "Take the clipboard's text out of this domain",
        Command::Paste => "Hand that text to this domain's clipboard",
        Command::Terminal(_) => "Switch to a text console",
        Command::Reload => "Reload the config",
        Command::Quit => "Quit Dormer",
        Command::Layout(Action::Arrange(_)) | Command::Scene(_) | Command::None => &binding.text,
    };
    text.to_owned()
}

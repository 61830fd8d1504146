//! Reads the file's keys before TOML does: folds the case of keywords, and checks the headers.

use toml_parser::Source;
use toml_parser::parser::{Event, EventKind, RecursionGuard, parse_document};

use crate::error::Problem;

/// The sections whose keys are the user's own names.
const NAMED_BY_USER: [&str; 2] = ["domains", "bindings"];
/// The keys whose values are keywords.
const KEYWORD_KEYS: [&str; 10] = [
    "type",
    "acceleration",
    "scroll-method",
    "click-method",
    "fullscreen",
    "mode",
    "layout",
    "hide",
    "be-alloc",
    "when",
];
const REPEATED: [&str; 8] =
    ["output", "input", "camera", "rule", "scene", "trigger", "scene.slot", "kiosk.screen"];
const SINGLE: [&str; 10] = [
    "session", "guests", "domains", "graphics", "keyboard", "cursor", "wayland", "kiosk", "tiled",
    "bindings",
];
/// Deeper than any config, and no danger to the stack. TOML itself refuses what is much deeper.
const NESTING_MAX: u32 = 32;

/// Returns the text with its keys and keywords in lower case. Every offset stays the same, so errors
/// can point into the text as it was typed.
pub fn fold_case(text: &str) -> Result<String, Problem> {
    let mut folded = text.to_owned();
    // The keys of the last header, and those that lead to the present value.
    let (mut header, mut path) = (Vec::new(), Vec::<String>::new());
    let (mut nesting, mut header_start, mut has_scene) = (0u32, 0, false);
    for event in events(text) {
        let span = event.span().start()..event.span().end();
        let word = || text[span.clone()].trim_matches(['"', '\'']).to_ascii_lowercase();
        let is_users = path.first().is_some_and(|section| NAMED_BY_USER.contains(&&**section));
        let mut is_keyword = false;
        match event.kind() {
            EventKind::SimpleKey => {
                is_keyword = !is_users;
                path.push(word());
            }
            EventKind::Scalar if event.encoding().is_none() => {
                is_keyword = ["true", "false"].contains(&&*word())
            }
            // XKB's names have a case of their own.
            EventKind::Scalar if !is_users && path.first().is_some_and(|it| it != "keyboard") => {
                is_keyword = path.last().is_some_and(|key| KEYWORD_KEYS.contains(&&**key))
            }
            EventKind::StdTableOpen | EventKind::ArrayTableOpen => {
                (path, header_start) = (Vec::new(), span.start)
            }
            kind @ (EventKind::StdTableClose | EventKind::ArrayTableClose) => {
                let (name, is_array) = (path.join("."), kind == EventKind::ArrayTableClose);
                has_scene |= name == "scene";
                // The parser makes up an empty bracket where one is missing.
                if let Some(advice) =
                    header_fault(&name, is_array, has_scene).filter(|_| !span.is_empty())
                {
                    return Err(Problem::new(header_start..span.end, advice));
                }
                header.clone_from(&path);
            }
            EventKind::InlineTableOpen | EventKind::ArrayOpen => nesting += 1,
            EventKind::InlineTableClose | EventKind::ArrayClose => {
                nesting = nesting.saturating_sub(1)
            }
            EventKind::Newline if nesting == 0 => path.truncate(header.len()),
            _ => {}
        }
        // An escape such as `\U` has a case too.
        if is_keyword && !text[span.clone()].contains('\\') {
            folded[span].make_ascii_lowercase();
        }
    }
    Ok(folded)
}

fn events(text: &str) -> Vec<Event> {
    let (tokens, mut events) = (Source::new(text).lex().into_vec(), Vec::new());
    parse_document(&tokens, &mut RecursionGuard::new(&mut events, NESTING_MAX), &mut ());
    events
}

fn header_fault(name: &str, is_array: bool, has_scene: bool) -> Option<String> {
    if !is_array && REPEATED.contains(&name) {
        Some(format!("there can be many of these, so write `[[{name}]]`, with two brackets"))
    } else if is_array && SINGLE.contains(&name) {
        Some(format!("there is only one of these, so write `[{name}]`, with one bracket"))
    } else if name == "scene.slot" && !has_scene {
        Some("a slot belongs to a scene; put a `[[scene]]` with a `name` above it".to_owned())
    } else {
        None
    }
}

//! An input device's `unique-id`, which says where its events come from.

use std::path::PathBuf;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    Nothing,
    /// Whichever of the guest's tiles has the focus or is pointed at.
    AnyTile,
    /// The guest's connector with this `unique-id`.
    Connector(String),
    /// An evdev node, for this guest alone.
    Evdev(PathBuf),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Keyboard,
    Pointer,
    Touch,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Keyboard, Self::Pointer, Self::Touch];
}

/// Reads `K:id;P:id;T:id`, or a bare id for all three. The result is in the order of [`Role`].
pub fn parse(unique_id: &str) -> Option<[Source; 3]> {
    let parts: Vec<_> =
        unique_id.split(';').map(str::trim).filter(|part| !part.is_empty()).collect();
    // An evdev path can have colons of its own, but never after a single letter.
    let lettered =
        |part| str::split_once(part, ':').filter(|(role, _): &(&str, &str)| role.trim().len() == 1);
    let everything = match parts[..] {
        [] => Source::AnyTile,
        [id] if lettered(id).is_none() => source(id),
        _ => Source::Nothing,
    };
    let mut sources = [(); 3].map(|()| everything.clone());
    if everything == Source::Nothing {
        for part in parts {
            let (role, id) = lettered(part)?;
            sources["KPT".find(&role.trim().to_ascii_uppercase())?] = source(id.trim());
        }
    }
    Some(sources)
}

fn source(id: &str) -> Source {
    match id {
        "" => Source::Nothing,
        _ if id.starts_with('/') => Source::Evdev(id.into()),
        _ => Source::Connector(id.to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::Source::{AnyTile, Nothing};
    use super::*;

    fn connector(id: &str) -> Source {
        Source::Connector(id.into())
    }

    #[test]
    fn parts_come_in_any_order_and_case() {
        let path = "/dev/input/by-path/pci-0000:00:03.0-event-kbd";
        let expected = [Source::Evdev(path.into()), Nothing, connector("2000")];
        assert_eq!(parse(&format!("t:2000; K:{path};")), Some(expected));
    }

    #[test]
    fn a_bare_id_serves_all_three_and_none_serves_every_tile() {
        assert_eq!(parse("HDMI-A-1"), Some([(); 3].map(|()| connector("HDMI-A-1"))));
        assert_eq!(parse("/dev/a:b"), Some([(); 3].map(|()| Source::Evdev("/dev/a:b".into()))));
        assert_eq!(parse(""), Some([AnyTile, AnyTile, AnyTile]));
    }

    #[test]
    fn an_unknown_letter_or_a_stray_part_is_an_error() {
        assert_eq!(parse("X:left"), None);
        assert_eq!(parse("K:left;right"), None);
    }
}

//! Text that comes from a guest or a program, on its way to a log, a terminal or a title.

const LABEL_MAX: usize = 128;

/// Cuts a text short, and replaces each character that is not plain.
pub fn label(text: &str) -> String {
    let printable = |c: char| if is_plain(c) { c } else { char::REPLACEMENT_CHARACTER };
    text.chars().take(LABEL_MAX).map(printable).collect()
}

/// Whether a character is only shown. Others can command a terminal, start a line, or reorder the
/// text around them.
pub fn is_plain(character: char) -> bool {
    let sets_direction = matches!(
        character,
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
    );
    let separates_lines = matches!(character, '\u{2028}' | '\u{2029}');
    !(character.is_control() || sets_direction || separates_lines)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_is_short_and_has_no_escape_codes() {
        assert_eq!(label("a\x1b[2J\nb\u{202e}"), "a\u{fffd}[2J\u{fffd}b\u{fffd}");
        assert_eq!(label(&"é".repeat(500)).chars().count(), LABEL_MAX);
    }

    #[test]
    fn letters_of_any_script_are_plain_and_controls_are_not() {
        assert!("a é א ع 字 👩\u{200d}🚀".chars().all(is_plain));
        assert!(!"\0\n\x1b\u{9b}\u{61c}\u{200f}\u{2028}\u{202e}\u{2066}".chars().any(is_plain));
    }
}

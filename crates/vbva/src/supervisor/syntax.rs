//! Reads the plain settings of an xl config. Lists are skipped, and the rest is left for xl to judge.

use std::collections::BTreeMap;

#[derive(Debug, PartialEq, Eq)]
pub struct Setting {
    pub line: usize,
    /// Without its quotes. `None` for anything but one string or number.
    pub value: Option<String>,
    /// Whether it was last written with `+=`, which xl ignores where it wants a number.
    pub is_appended: bool,
}

impl Setting {
    /// Reads the value as C's `strtol` does, which is what xl uses.
    pub fn number(&self) -> Option<u32> {
        let value = self.value.as_deref().filter(|_| !self.is_appended)?.trim_ascii_start();
        let magnitude = value.strip_prefix(['+', '-']).unwrap_or(value);
        let (digits, radix) = match magnitude.as_bytes() {
            [b'0', b'x' | b'X', ..] => (&magnitude[2..], 16),
            [b'0', ..] => (magnitude, 8),
            _ => (magnitude, 10),
        };
        let number = u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'));
        number.filter(|&number| number == 0 || !value.starts_with('-'))
    }
}

#[derive(PartialEq, Eq)]
enum Token {
    Text(String),
    /// A string with an escape that xl refuses or garbles.
    Garbled,
    Mark(char),
}

/// The last setting of each key, as that is the one that xl keeps.
pub fn settings(text: &str) -> BTreeMap<String, Setting> {
    let mut settings = BTreeMap::new();
    let (mut statement, mut depth) = (Vec::new(), 0_usize);
    for (line, text) in (1..).zip(text.lines()) {
        for token in tokens(text).into_iter().chain([Token::Mark(';')]) {
            match token {
                Token::Mark('[') => depth += 1,
                Token::Mark(']') => depth = depth.saturating_sub(1),
                Token::Mark(';') if depth == 0 => {
                    assign(&mut settings, &statement, line);
                    statement.clear();
                }
                token if depth == 0 => statement.push(token),
                _ => {}
            }
        }
    }
    settings
}

fn assign(settings: &mut BTreeMap<String, Setting>, statement: &[Token], line: usize) {
    let (key, is_appended, rest) = match statement {
        [Token::Text(key), Token::Mark('='), rest @ ..] => (key, false, rest),
        [Token::Text(key), Token::Mark('+'), Token::Mark('='), rest @ ..] => (key, true, rest),
        _ => return,
    };
    let start = match settings.remove(key) {
        Some(earlier) if is_appended => earlier.value,
        _ => Some(String::new()),
    };
    let value = match rest {
        [Token::Text(value)] => start.map(|start| start + value),
        _ => None,
    };
    settings.insert(key.clone(), Setting { line, value, is_appended });
}

/// What the character after a backslash stands for.
fn unescape(escaped: char) -> Option<char> {
    let mut pairs = "\"'\\abfnrtv".chars().zip("\"'\\\x07\x08\x0c\n\r\t\x0b".chars());
    pairs.find(|pair| pair.0 == escaped).map(|pair| pair.1)
}

fn tokens(line: &str) -> Vec<Token> {
    let is_word = |c: &char| c.is_ascii_alphanumeric() || matches!(c, '_' | '.');
    let (mut rest, mut tokens) = (line.chars().peekable(), Vec::new());
    while let Some(first) = rest.next_if(|&c| c != '#') {
        let mut text = String::new();
        if matches!(first, '"' | '\'') {
            let mut is_sound = true;
            while let Some(c) = rest.next().filter(|&c| c != first) {
                let meant = if c == '\\' { rest.next().and_then(unescape) } else { Some(c) };
                is_sound &= meant.is_some();
                text.extend(meant);
            }
            tokens.push(if is_sound { Token::Text(text) } else { Token::Garbled });
        } else if is_word(&first) {
            text.push(first);
            text.extend(std::iter::from_fn(|| rest.next_if(is_word)));
            tokens.push(Token::Text(text));
        } else if !first.is_whitespace() {
            tokens.push(Token::Mark(first));
        }
    }
    tokens
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_strings_and_lists_hide_no_settings_and_add_none() {
        let text =
            "# vnc=1\na = 'x#;\\'y' # b=2\ndisk = [\n 'vga=std', # ]\n ['z'],\n]; c=1\nc=0x20";
        let found: Vec<_> = settings(text).into_iter().collect();
        let setting = |key: &str, line, value: Option<&str>| {
            (key.to_owned(), Setting { line, value: value.map(str::to_owned), is_appended: false })
        };
        let expected = [
            setting("a", 2, Some("x#;'y")),
            setting("c", 7, Some("0x20")),
            setting("disk", 6, None),
        ];
        assert_eq!(found, expected);
        assert_eq!(found[1].1.number(), Some(32));
    }

    #[test]
    fn additions_escapes_and_numbers_mean_what_they_do_to_xl() {
        let last = |text: &str| settings(text).remove("a").unwrap();
        for (text, value) in [
            ("a='web'; a += '2'", Some("web2")),
            ("a+='new'", Some("new")),
            ("a=['x']\na+=['y']", None),
            (r"a='x\ty\\'", Some("x\ty\\")),
            (r"a='\x41'", None),
        ] {
            assert_eq!(last(text).value.as_deref(), value, "{text}");
        }
        for (text, number) in [
            ("a=040", Some(32)),
            ("a=' +0X20'", Some(32)),
            ("a='-0'", Some(0)),
            ("a='-32'", None),
            ("a='0x+20'", None),
            ("a=3; a+=2", None),
        ] {
            assert_eq!(last(text).number(), number, "{text}");
        }
    }
}

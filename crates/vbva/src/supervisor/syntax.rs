//! Reads the plain settings of an xl config. Lists are skipped, and the rest is left for xl to judge.

use std::collections::BTreeMap;

#[derive(Debug, PartialEq, Eq)]
pub struct Setting {
    pub line: usize,
    /// Without its quotes. `None` for anything but one string or number.
    pub value: Option<String>,
}

impl Setting {
    /// As C's `strtol` reads it, which is what xl uses.
    pub fn number(&self) -> Option<u32> {
        let value = self.value.as_deref()?;
        match value.strip_prefix("0x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok(),
            None => u32::from_str_radix(value, if value.starts_with('0') { 8 } else { 10 }).ok(),
        }
    }
}

#[derive(PartialEq, Eq)]
enum Token {
    Text(String),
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
                    if let [Token::Text(key), Token::Mark('='), rest @ ..] = &statement[..] {
                        let value = match rest {
                            [Token::Text(value)] => Some(value.clone()),
                            _ => None,
                        };
                        settings.insert(key.clone(), Setting { line, value });
                    }
                    statement.clear();
                }
                token if depth == 0 => statement.push(token),
                _ => {}
            }
        }
    }
    settings
}

fn tokens(line: &str) -> Vec<Token> {
    let is_word = |c: &char| c.is_ascii_alphanumeric() || matches!(c, '_' | '.');
    let (mut rest, mut tokens) = (line.chars().peekable(), Vec::new());
    while let Some(first) = rest.next_if(|&c| c != '#') {
        let mut text = String::new();
        if matches!(first, '"' | '\'') {
            while let Some(c) = rest.next().filter(|&c| c != first) {
                text.extend(if c == '\\' { rest.next() } else { Some(c) });
            }
            tokens.push(Token::Text(text));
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
            (key.to_owned(), Setting { line, value: value.map(str::to_owned) })
        };
        let expected = [
            setting("a", 2, Some("x#;'y")),
            setting("c", 7, Some("0x20")),
            setting("disk", 6, None),
        ];
        assert_eq!(found, expected);
        assert_eq!(found[1].1.number(), Some(32));
    }
}

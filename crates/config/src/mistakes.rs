//! The real causes of errors that editors and web pages bring about, where TOML sees only a symptom.

use std::ops::Range;

use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use crate::error::Problem;

/// Returns the problem with a better message, if its line shows a known mistake.
pub fn explain(problem: Problem, text: &str) -> Problem {
    let Some(span) = problem.span.clone().filter(|span| text.is_char_boundary(span.start)) else {
        return problem;
    };
    let start = text[..span.start].rfind('\n').map_or(0, |newline| newline + 1);
    let line = start..start + text[start..].lines().next().unwrap_or_default().len();
    if let Some(advice) = foreign_syntax(text[line.clone()].trim()) {
        return Problem::new(line, advice);
    }
    let tokens = Source::new(text).lex().map(|it| (it.kind(), it.span().start()..it.span().end()));
    for (kind, token) in tokens.filter(|(_, token)| line.contains(&token.start)) {
        let Some((place, advice)) = find_lookalike(text, token.clone()) else { continue };
        let is_at_fault = (token.start..=token.end).contains(&span.start);
        match kind {
            TokenKind::Atom => return Problem::new(place, format!("this is {advice}")),
            // In a string it may be meant, so the first message stays.
            TokenKind::BasicString | TokenKind::LiteralString if is_at_fault => {
                return Problem::new(place, format!("{} (it has {advice})", problem.message));
            }
            _ => {}
        }
    }
    problem
}

fn foreign_syntax(line: &str) -> Option<&'static str> {
    let (key, value) = line.split_once('=').unwrap_or((line, ""));
    let is_entity =
        |text: &str| ["&quot;", "&nbsp;", "&#"].iter().any(|it| text.trim().starts_with(it));
    Some(if line.starts_with("{\\rtf") {
        "this is rich text (RTF); save the file as plain text"
    } else if line.starts_with('<') {
        "this is HTML; copy the text from the web page, and not the page itself"
    } else if is_entity(key) || is_entity(value) {
        "this line has an HTML entity from a web page; type the character that it stands for"
    } else if line.starts_with("```") {
        "this is the fence of a Markdown code block; remove the line"
    } else if line.starts_with(';') || line.starts_with("//") || line.starts_with("/*") {
        "a comment starts with `#`"
    } else if key.split_once(':').is_some_and(|(name, _)| name.trim_end().chars().all(is_key_char))
    {
        "write `key = value`, with `=` in place of `:`"
    } else {
        return None;
    })
}

fn is_key_char(character: char) -> bool {
    character.is_ascii_alphanumeric() || "-_.".contains(character)
}

/// Finds a character that looks like one of TOML's, or like nothing. Returns its place and what to do.
fn find_lookalike(text: &str, within: Range<usize>) -> Option<(Range<usize>, String)> {
    text[within.clone()].char_indices().find_map(|(offset, character)| {
        let (name, fix) = match character {
            '\u{a0}' | '\u{202f}' | '\u{2007}' => ("a no-break space", "type a plain space"),
            '\u{2000}'..='\u{200a}' | '\u{3000}' => ("a typographic space", "type a plain space"),
            '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {
                ("an invisible character", "delete it")
            }
            '\u{2018}'..='\u{201f}' | '«' | '»' | '\u{2032}' | '\u{2033}' => {
                ("a typographic quote", "type a straight one")
            }
            '\u{2010}'..='\u{2015}' | '\u{2212}' => ("a typographic dash", "type a plain `-`"),
            '\u{2028}' | '\u{2029}' => ("a Unicode line break", "press Enter"),
            '\u{ff01}'..='\u{ff5e}' => ("a full-width character", "type the ASCII one"),
            _ => return None,
        };
        let start = within.start + offset;
        let advice = format!("{name}, U+{:04X}; {fix}", u32::from(character));
        Some((start..start + character.len_utf8(), advice))
    })
}

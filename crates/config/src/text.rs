//! From a file's bytes to text, however an editor saved it.

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

use crate::error::Problem;

/// A byte-order mark decides the encoding. Without one, UTF-16 shows by its zero bytes.
pub fn decode(bytes: &[u8]) -> String {
    let encoding = match bytes {
        [0, 1..=255, ..] => UTF_16BE,
        [1..=255, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    let text = encoding.decode(bytes).0;
    // Tools that re-encode a file can leave a second mark, and DOS editors end it with Ctrl+Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    text.replace("\r\n", "\n").replace('\r', "\n")
}

/// A legacy code page does no harm in comments, but in a value there is no telling which it was.
pub fn check_values(text: &str) -> Result<(), Problem> {
    const UNDECODED: char = char::REPLACEMENT_CHARACTER;
    let spans: Vec<_> = text.match_indices(UNDECODED).map(|(at, it)| at..at + it.len()).collect();
    // By halving, since a file can be full of them and each look parses it twice.
    let harmless = spans.partition_point(|span| {
        let (before, after) = text.split_at(span.end);
        (before.replace(UNDECODED, "") + after).parse::<toml::Table>() == text.parse()
    });
    match spans.get(harmless) {
        Some(span) => Err(Problem::new(span.clone(), "this is not UTF-8; save the file as UTF-8")),
        None => Ok(()),
    }
}

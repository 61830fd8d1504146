//! Errors that point at the line and say what was probably meant.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// How alike two names must be, by Jaro-Winkler, for one to be offered for the other.
const LIKENESS: f64 = 0.8;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {}: {cause}", path.display())]
    Read { path: PathBuf, cause: io::Error },
    #[error("{}:{line}:{column}: {message}\n{excerpt}", path.display())]
    At { path: PathBuf, line: usize, column: usize, message: String, excerpt: String },
    #[error("{}: {message}", path.display())]
    Whole { path: PathBuf, message: String },
}

/// An error that has yet to learn its file.
pub struct Problem {
    pub span: Option<Range<usize>>,
    pub message: String,
}

impl Problem {
    pub fn new(span: impl Into<Option<Range<usize>>>, message: impl Into<String>) -> Self {
        Self { span: span.into(), message: message.into() }
    }

    pub fn locate(self, path: &Path, text: &str) -> Error {
        let (path, message) = (path.to_owned(), self.message);
        let Some((span, (before, after))) =
            self.span.and_then(|span| Some((span.clone(), text.split_at_checked(span.start)?)))
        else {
            return Error::Whole { path, message };
        };
        let (left, right) =
            (before.rsplit('\n').next().unwrap_or(""), after.lines().next().unwrap_or(""));
        let (line, column) = (before.matches('\n').count() + 1, left.chars().count() + 1);
        let marks = "^".repeat(right.get(..span.len()).unwrap_or(right).chars().count().max(1));
        let source = format!("{left}{right}").replace(char::is_control, " ");
        let excerpt = format!("{line:5} | {source}\n      |{:column$}{marks}", "");
        Error::At { path, line, column, message, excerpt }
    }
}

impl From<toml::de::Error> for Problem {
    fn from(error: toml::de::Error) -> Self {
        let message = error.message();
        // serde writes "unknown field `x`, expected one of `a`, `b`".
        let mut names = message.split('`').skip(1).step_by(2);
        let kind = [("unknown field", "key"), ("unknown variant", "value")];
        let kind = kind.into_iter().find(|(start, _)| message.starts_with(start));
        match kind.zip(names.next()) {
            Some(((_, what), found)) => Self::new(error.span(), unknown(what, found, names)),
            None => Self::new(error.span(), reword(message)),
        }
    }
}

/// Puts serde's other messages in the words of a config file.
fn reword(message: &str) -> String {
    let is_quoted =
        |value: &str| value.parse::<f64>().is_ok() || value.to_lowercase().parse::<bool>().is_ok();
    let quoted =
        message.strip_prefix("invalid type: string \"").and_then(|it| it.split('"').next());
    match message {
        "invalid type: map, expected a sequence" => {
            "there can be many of these, so put it in a list, or under a `[[header]]`".to_owned()
        }
        _ if quoted.is_some_and(is_quoted) => "write this value without quotes".to_owned(),
        _ => message.replace("missing field", "missing key"),
    }
}

/// The known name that is nearest to `found`, if any is near.
pub fn suggest<'a>(found: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain = found.to_lowercase().replace(['_', ' '], "-");
    let likeness = |name: &str| strsim::jaro_winkler(&plain, &name.to_lowercase());
    // The first of equals wins.
    let nearest = known.into_iter().min_by(|a, b| likeness(b).total_cmp(&likeness(a)));
    nearest.filter(|name| likeness(name) >= LIKENESS)
}

/// Says that `found` is not one of `known`, and names the nearest or else lists them.
pub fn unknown<'a>(what: &str, found: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    match suggest(found, known.iter().copied()) {
        Some(name) => format!("unknown {what} `{found}`; did you mean `{name}`?"),
        None if known.is_empty() => format!("unknown {what} `{found}`, and there is no other"),
        None => format!("unknown {what} `{found}`; choose from `{}`", known.join("`, `")),
    }
}

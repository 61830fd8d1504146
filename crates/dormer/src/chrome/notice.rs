//! What Dormer has to tell or ask the user, in the middle of the screen.

use std::time::Duration;

use dormer_base::clock::{self, Time};
use dormer_layout::{Mode, TileId};

use crate::tile::Tiles;

/// How long a notice stays in a kiosk or a vehicle, where there may be nobody to dismiss it.
const NOTICE_TIME: Duration = Duration::from_secs(15);

/// It shows until the user has seen it, or until its time is up.
pub struct Notice {
    pub heading: String,
    /// Keys and what they do. A row without keys is plain text.
    pub(super) rows: Vec<(String, String)>,
    pub(super) until: Option<Time>,
    pub question: Option<Question>,
}

/// What Enter does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Question {
    Quit,
    Kill(TileId),
}

impl Notice {
    /// Only the first line of `text` is shown.
    pub fn fault(heading: &str, text: &str, mode: Mode) -> Self {
        let rows = text.lines().take(1).map(|line| (String::new(), line.to_owned())).collect();
        let until = (mode != Mode::Tiled).then(|| clock::now() + NOTICE_TIME);
        Self { heading: heading.into(), rows, until, question: None }
    }

    pub fn ask(question: Question, heading: String, [yes, no]: [&str; 2]) -> Self {
        let rows = vec![("Enter".into(), yes.into()), ("Escape".into(), no.into())];
        Self { heading, rows, until: None, question: Some(question) }
    }

    /// Whether its time is up, or the window that it asks about has gone.
    pub(super) fn has_expired(&self, tiles: &Tiles) -> bool {
        self.until.is_some_and(|until| until <= clock::now())
            || matches!(self.question, Some(Question::Kill(tile)) if tiles.get(tile).is_none())
    }
}

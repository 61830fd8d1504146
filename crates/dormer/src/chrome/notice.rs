//! What Dormer has to tell or ask the user.

use std::time::Duration;

use dormer_base::clock::{self, Time};
use dormer_layout::{Mode, TileId};

use crate::tile::Tiles;

/// How long a fault stays on a kiosk, where there may be nobody to dismiss it.
const KIOSK_FAULT_TIME: Duration = Duration::from_secs(15);
const REPLY_TIME: Duration = Duration::from_secs(4);

/// It shows until the user has seen it, or until its time is up.
pub struct Notice {
    pub heading: String,
    /// Keys and what they do. A row without keys is plain text.
    pub(super) rows: Vec<(String, String)>,
    pub(super) until: Option<Time>,
    pub kind: NoticeKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NoticeKind {
    Fault,
    /// A fault in IVI mode. It stays off the driver's screens.
    UnseenFault,
    /// Says what a binding has done.
    Reply,
    /// The only kind that takes a key.
    Question(Question),
}

/// What Enter does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Question {
    Quit,
    /// Closes a window that stands for a guest.
    EndGuest(TileId),
    Kill(TileId),
}

impl Notice {
    /// Only the first line of `text` is shown.
    pub fn fault(heading: &str, text: &str, mode: Mode) -> Self {
        let kind = if mode == Mode::Ivi { NoticeKind::UnseenFault } else { NoticeKind::Fault };
        let until = (mode == Mode::Kiosk).then(|| clock::now() + KIOSK_FAULT_TIME);
        Self { until, kind, ..Self::reply(heading.into(), text) }
    }

    pub fn reply(heading: String, text: &str) -> Self {
        let rows = text.lines().take(1).map(|line| (String::new(), line.to_owned())).collect();
        Self { heading, rows, until: Some(clock::now() + REPLY_TIME), kind: NoticeKind::Reply }
    }

    pub fn ask(question: Question, heading: String, [yes, no]: [&str; 2]) -> Self {
        let rows = vec![("Enter".into(), yes.into()), ("Escape".into(), no.into())];
        Self { heading, rows, until: None, kind: NoticeKind::Question(question) }
    }

    pub fn question(&self) -> Option<Question> {
        match self.kind {
            NoticeKind::Question(question) => Some(question),
            _ => None,
        }
    }

    /// What it says below its heading, unless it is a question.
    pub fn text(&self) -> Option<String> {
        self.rows.iter().find(|(keys, _)| keys.is_empty()).map(|(_, text)| text.clone())
    }

    pub fn is_on_screen(&self) -> bool {
        self.kind != NoticeKind::UnseenFault
    }

    /// Whether its time is up, or the window that it asks about has gone.
    pub(super) fn has_expired(&self, tiles: &Tiles) -> bool {
        let has_lost_tile = match self.question() {
            Some(Question::Kill(tile) | Question::EndGuest(tile)) => tiles.get(tile).is_none(),
            Some(Question::Quit) | None => false,
        };
        has_lost_tile || self.until.is_some_and(|until| until <= clock::now())
    }
}

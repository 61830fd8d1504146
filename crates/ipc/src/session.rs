//! The part of the status that describes the user's session.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Session {
    pub locked: bool,
    /// The outputs whose monitors are switched off.
    pub asleep: Vec<String>,
    /// The tiles that have asked for the keyboard and have not had it.
    pub urgent: Vec<String>,
    /// The heading of the notice or the question. In IVI mode, a notice is not on the screen.
    pub notice: Option<String>,
    /// What the notice says below its heading.
    pub notice_text: Option<String>,
}

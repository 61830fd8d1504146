//! The part of the status that describes the config file.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ConfigStatus {
    /// `None` if there is no config file.
    pub path: Option<String>,
    /// Why the file was refused when it was last read. Earlier settings are in force.
    pub refusal: Option<String>,
    /// Whether Dormer started from its copy of the last config that worked, and still runs on it.
    pub is_last_good: bool,
    /// The sections that the mode does not use, and the names that match nothing.
    pub warnings: Vec<String>,
}

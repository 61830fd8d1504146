//! The part of the status that describes guests' consoles.

use serde::{Deserialize, Serialize};

/// A socket in the folder `consoles`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Console {
    /// The socket's name, without `.sock`. Its tile is `DOMAIN/console`.
    pub domain: String,
    /// Why it has no tile. `None` while it is connected.
    pub reason: Option<String>,
}

impl Console {
    pub fn new(domain: String, reason: Option<String>) -> Self {
        Self { domain, reason }
    }
}

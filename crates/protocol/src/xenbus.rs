//! The states through which a frontend and a backend meet, and where they publish them.

use crate::DomainId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Also stands for a node that is missing or holds nonsense.
    Unknown = 0,
    Initialising = 1,
    InitWait = 2,
    Initialised = 3,
    Connected = 4,
    Closing = 5,
    Closed = 6,
    Reconfiguring = 7,
    Reconfigured = 8,
}

impl State {
    pub fn from_node(value: Option<&str>) -> Self {
        match value {
            Some("1") => Self::Initialising,
            Some("2") => Self::InitWait,
            Some("3") => Self::Initialised,
            Some("4") => Self::Connected,
            Some("5") => Self::Closing,
            Some("6") => Self::Closed,
            Some("7") => Self::Reconfiguring,
            Some("8") => Self::Reconfigured,
            _ => Self::Unknown,
        }
    }

    pub fn to_node(self) -> String {
        (self as u8).to_string()
    }
}

pub fn domain_path(domain: DomainId) -> String {
    format!("/local/domain/{domain}")
}

/// Holds a directory for each guest that has such a device, with a directory for each device.
pub fn backend_root(backend: DomainId, kind: &str) -> String {
    format!("{}/backend/{kind}", domain_path(backend))
}

pub fn frontend_path(guest: DomainId, kind: &str, device: u32) -> String {
    format!("{}/device/{kind}/{device}", domain_path(guest))
}

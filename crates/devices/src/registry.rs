//! Keeps each guest's name up to date. One guest's name can depend on the config and on the others'.

use std::collections::BTreeMap;
use std::sync::Arc;

use dormer_xen::{DomainId, Name, Names, Unnamed};

use crate::account::Account;

/// The guests that are being served.
#[derive(Default)]
pub struct GuestRegistry {
    pub accounts: BTreeMap<DomainId, Arc<Account>>,
    pub names: Names,
    /// What each account has been told.
    assigned: BTreeMap<DomainId, Name>,
}

impl GuestRegistry {
    /// Gives each account its name, and returns whether any has changed.
    pub fn assign_names(&mut self) -> bool {
        self.assigned.retain(|guest, _| self.accounts.contains_key(guest));
        let mut has_changed = false;
        for (&guest, account) in &self.accounts {
            let name = self.names.of(guest);
            if self.assigned.insert(guest, name.clone()).as_ref() == Some(&name) {
                continue;
            }
            has_changed = true;
            account.status().name = name.clone().ok();
            // A name is also unreadable while its domain is being destroyed, which is not worth a warning.
            if let Err(reason @ (Unnamed::Untrusted | Unnamed::Ambiguous { .. })) = name {
                account.warn(format_args!("{}; {}", reason.effect(), Unnamed::fix(guest)));
            }
        }
        has_changed
    }
}

//! Keeps the monitors' last picture up while one process replaces another.
//!
//! KMS turns off a plane when the descriptor that made its framebuffer is closed. So each card's
//! descriptor is in the descriptor store, and the next process closes it after its own first frame.

use std::collections::BTreeMap;
use std::os::fd::AsFd;

use dormer_base::clock;
use dormer_persist::{DescriptorStore, StoredFd};
use rustix::fs::Dev;

use super::Monitor;
use super::card::Card;
use crate::output::{Output, Outputs};

const PREFIX: &str = "kms.";

#[derive(Default)]
pub struct Handover {
    store: DescriptorStore,
    /// The last process's cards, whose pictures are still up.
    inherited: Vec<StoredFd>,
    stored: BTreeMap<Dev, StoredFd>,
}

impl Handover {
    pub fn new(store: DescriptorStore) -> Self {
        let inherited: Vec<_> = store.take_inherited(PREFIX).into_values().collect();
        // seatd and logind have done this already. With no seat manager, nobody has.
        inherited.iter().for_each(|card| _ = drm_ffi::auth::release_master(card.as_fd()));
        Self { store, inherited, stored: BTreeMap::new() }
    }

    /// Whether the last process left a picture on this card.
    pub(super) fn has_picture(&self, card: Dev) -> bool {
        self.inherited.iter().any(|fd| rustix::fs::fstat(fd).is_ok_and(|it| it.st_rdev == card))
    }

    /// Takes the last process's pictures down.
    pub fn release_pictures(&mut self) {
        self.inherited.clear();
    }

    /// Brings the store in line with what the outputs show. Call it before they draw.
    pub(super) fn update(&mut self, cards: &BTreeMap<Dev, Card>, outputs: &Outputs) {
        if outputs.values().all(Output::has_started) {
            self.release_pictures();
        }
        // A card with a rear view or a cluster has to go dark with the process, and never freeze.
        let may_freeze = |id: &Dev| {
            let is_on_it = |it: &&Output| Monitor::of(&*it.sink).is_some_and(|it| it.card == *id);
            !outputs.values().filter(is_on_it).any(Output::has_live_picture)
        };
        self.stored.retain(|id, _| cards.contains_key(id) && may_freeze(id));
        for (id, card) in cards {
            if !self.stored.contains_key(id)
                && may_freeze(id)
                && let Ok(fd) = card.node.as_fd().try_clone_to_owned()
            {
                let name = format!("{PREFIX}{}", clock::unique_id());
                self.stored.insert(*id, self.store.store(name, fd));
            }
        }
    }
}

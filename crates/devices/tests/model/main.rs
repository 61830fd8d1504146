//! Each device's backend, driven at random by a simulated guest beside a model of what it owes.
//!
//! `PROPTEST_RNG_SEED` and `PROPTEST_CASES` make other and longer runs.

mod camera;
mod display;
mod input;
mod ledger;

use std::sync::Arc;
use std::time::Duration;

use dormer_capture::Cameras;
use dormer_devices::{Backend, Policy};
use dormer_protocol::packet::{Errno, Packet};
use dormer_sim::{Machine, Toolstack};
use dormer_xen::{DomainId, GrantRef, Hypervisor, PAGE_SIZE};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::ledger::{BUFFERS_MAX, Ledger, Origin, PAGES_MAX};

const PATIENCE: Duration = Duration::from_secs(20);
/// Stands for a sound page directory, until the guest has one. Xen reserves the first references.
const SOUND: GrantRef = 1;

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_time: 60_000,
        ..ProptestConfig::default()
    }
}

fn directory() -> impl Strategy<Value = GrantRef> {
    prop_oneof![10 => Just(SOUND), 1 => select(&[0, 3][..])]
}

/// A backend with one guest.
struct Host {
    backend: Backend,
    guest: DomainId,
    toolstack: Toolstack,
    machine: Machine,
}

impl Host {
    fn new(cameras: Arc<Cameras>) -> Self {
        let policy = Policy {
            buffers: BUFFERS_MAX,
            bytes: PAGES_MAX * PAGE_SIZE,
            connectors: 256,
            devices: usize::MAX,
            dmabuf_guests: Vec::new(),
            export_grants: true,
            clean_caches: true,
        };
        let machine = Machine::start().unwrap();
        let backend = Backend::start(
            machine.domain(0).unwrap(),
            policy,
            [].into(),
            cameras,
            Default::default(),
        );
        let backend = backend.unwrap();
        backend.attach(None, Arc::new(|| {}));
        let mut toolstack = machine.toolstack().unwrap();
        let guest = toolstack.create_domain("guest").unwrap();
        Self { backend, guest, toolstack, machine }
    }

    fn xen(&self) -> Arc<dyn Hypervisor> {
        self.machine.domain(self.guest).unwrap()
    }

    /// The guest's account and the hypervisor's agree with the model's.
    #[track_caller]
    fn assert_holds(&self, ring_pages: usize, ledger: &Ledger) {
        let (account, usage) = (self.backend.guests().remove(0), self.machine.usage(0));
        let (mapped, granted) = (ledger.pages(Origin::Mapped), ledger.pages(Origin::Granted));
        assert_eq!(
            (account.buffers, account.bytes),
            (ledger.count(), (mapped + granted) * PAGE_SIZE)
        );
        assert_eq!((usage.mapped_pages, usage.granted_pages), (ring_pages + mapped, granted));
    }
}

/// The statuses of the faults that a request has. The protocols do not say which one wins.
fn faults<const N: usize>(candidates: [(bool, Errno); N]) -> Vec<i32> {
    candidates.into_iter().filter(|&(applies, _)| applies).map(|(_, it)| it.status()).collect()
}

/// Returns whether the request was accepted, which it must be just if it has no fault.
#[track_caller]
fn check_status(request: &impl std::fmt::Debug, response: &Packet, faults: &[i32]) -> bool {
    let allowed = if faults.is_empty() { &[0] } else { faults };
    let status = response.status;
    assert!(allowed.contains(&status), "{request:?} got {status}, and not one of {allowed:?}");
    status == 0
}

//! The simulator refuses what Xen refuses.

use std::sync::Arc;

use dormer_sim::{Domain, Machine, Usage};
use dormer_xen::{Access, Hypervisor};
use vm_memory::Bytes;

/// dom0 and the guests 1 and 2.
fn machine() -> (Machine, [Arc<Domain>; 3]) {
    let machine = Machine::start().unwrap();
    for name in ["one", "two"] {
        machine.toolstack().unwrap().create_domain(name).unwrap();
    }
    let domains = [0, 1, 2].map(|id| machine.domain(id).unwrap());
    (machine, domains)
}

#[test]
fn pages_are_mapped_in_the_order_of_their_references() {
    let (_machine, [dom0, guest, _]) = machine();
    let shared = guest.share(0, 40, Access::Read).unwrap();
    assert!(shared.refs.windows(2).all(|pair| pair[0].abs_diff(pair[1]) > 1));
    shared.pages.bytes().write_obj(7u8, 39 * 4096).unwrap();
    let reversed: Vec<_> = shared.refs.iter().rev().copied().collect();
    let mapped = dom0.map(1, &reversed, Access::Read).unwrap();
    assert_eq!(mapped.bytes().read_obj::<u8>(0).unwrap(), 7);
}

#[test]
fn a_grant_serves_only_its_peer_and_its_access() {
    let (_machine, [dom0, guest, stranger]) = machine();
    let shared = guest.share(0, 1, Access::Read).unwrap();
    assert!(dom0.map(1, &shared.refs, Access::Read).is_ok());
    assert!(dom0.map(1, &shared.refs, Access::ReadWrite).is_err());
    assert!(stranger.map(1, &shared.refs, Access::Read).is_err());
}

#[test]
fn a_mapped_grant_outlives_its_revocation() {
    let (machine, [dom0, guest, _]) = machine();
    let shared = guest.share(0, 1, Access::Read).unwrap();
    shared.pages.bytes().write_obj(7u8, 0).unwrap();
    let refs = shared.refs.clone();
    let mapped = dom0.map(1, &refs, Access::Read).unwrap();
    drop(shared);
    assert_eq!(mapped.bytes().read_obj::<u8>(0).unwrap(), 7);
    assert_eq!(machine.usage(1).granted_pages, 1);
    assert!(dom0.map(1, &refs, Access::Read).is_err());
    drop(mapped);
    assert_eq!(machine.usage(1), Usage { revoked_while_mapped: 1, ..Usage::default() });
}

#[test]
fn the_grant_table_runs_out() {
    let (_machine, [_, guest, _]) = machine();
    assert!(guest.share(0, 32768, Access::Read).is_err());
}

#[test]
fn a_port_binds_once_and_stays_masked_after_an_event() {
    let (_machine, [dom0, guest, stranger]) = machine();
    let (port, theirs) = guest.offer(0).unwrap();
    assert!(stranger.bind(1, port).is_err());
    let ours = dom0.bind(1, port).unwrap();
    assert!(dom0.bind(1, port).is_err());
    assert!(ours.take().unwrap(), "a new binding delivers one event");
    theirs.notify().unwrap();
    theirs.notify().unwrap();
    assert!(!ours.take().unwrap());
    ours.unmask().unwrap();
    assert!(ours.take().unwrap());
    ours.unmask().unwrap();
    assert!(!ours.take().unwrap(), "the two events merged");
    drop(ours);
    assert!(dom0.bind(1, port).is_ok());
}

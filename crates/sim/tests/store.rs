//! The XenStore client against the simulator's server, with and without `xenstore-rs`.

use std::env;
use std::process::Command;
use std::time::Duration;

use dormer_protocol::xenstore::Permission;
use dormer_sim::Machine;
use dormer_xen::{Hypervisor, Store};

const PATIENCE: Duration = Duration::from_secs(10);

/// Connections of dom0 and of guest 1.
fn stores() -> (Machine, Store, Store) {
    let machine = Machine::start().unwrap();
    machine.toolstack().unwrap().create_domain("guest").unwrap();
    let [dom0, guest] = [0, 1].map(|id| machine.domain(id).unwrap().store().unwrap());
    (machine, dom0, guest)
}

/// `Store::open` is the route on which xenstore-rs takes part. It goes by the environment, so the
/// test runs itself again in a process of its own.
#[test]
fn plain_requests_work_on_the_store_that_the_environment_names() {
    const INNER: &str = "DORMER_STORE_TEST";
    if env::var_os(INNER).is_none() {
        let (machine, mut dom0, _) = stores();
        let inner = Command::new(env::current_exe().unwrap())
            .arg("plain_requests_work")
            .env(INNER, "1")
            .env("XENSTORED_PATH", machine.store_socket())
            .output()
            .unwrap();
        assert!(inner.status.success(), "{}", String::from_utf8_lossy(&inner.stdout));
        assert_eq!(dom0.list("/fruit").unwrap(), ["pear"]);
        return;
    }
    let mut store = Store::open().unwrap();
    assert_eq!(store.domain().unwrap(), 0);
    store.write("/fruit/apple", "red").unwrap();
    store.write("/fruit/pear", "").unwrap();
    assert_eq!(store.list("/fruit").unwrap(), ["apple", "pear"]);
    assert_eq!(store.read("/fruit/apple").unwrap().as_deref(), Some("red"));
    assert_eq!(store.read("/fruit/pear").unwrap().as_deref(), Some(""));
    store.remove("/fruit/apple").unwrap();
    store.remove("/fruit/apple").unwrap();
    assert_eq!(store.read("/fruit/apple").unwrap(), None);
    assert!(store.list("/fruit/apple").unwrap().is_empty());
    assert!(store.list("/fruit/pear").unwrap().is_empty());
}

#[test]
fn a_guest_sees_its_own_nodes_only() {
    let (_machine, _, mut guest) = stores();
    assert_eq!(guest.domain().unwrap(), 1);
    assert_eq!(guest.read("/local/domain/0/name").unwrap(), None);
    assert!(guest.write("name", "another").is_err());
}

#[test]
fn a_rewritten_node_belongs_to_the_guest_for_good() {
    let (_machine, mut dom0, mut guest) = stores();
    let path = "/local/domain/1/backend/0/id";
    let given = [Permission::owner(0), Permission::reader(1)];
    dom0.write(path, "left").unwrap();
    dom0.transaction(|store| store.set_permissions(path, &given)).unwrap();
    assert!(guest.write(path, "right").is_err());
    guest.remove("backend/0").unwrap();
    guest.write(path, "right").unwrap();
    assert!(guest.transaction(|store| store.set_permissions(path, &given)).is_err());
    let node = dom0.node(path).unwrap().unwrap();
    assert_eq!((node.value.as_str(), node.owner()), ("right", Some(1)));
}

#[test]
fn a_transaction_runs_again_after_a_conflict() {
    let (machine, mut dom0, _) = stores();
    let mut rival = machine.toolstack().unwrap().store;
    let mut seen = Vec::new();
    dom0.transaction(|store| {
        seen.push(store.read("/count")?);
        rival.write("/count", "1")?;
        store.write("/count", "2")
    })
    .unwrap();
    assert_eq!(seen, [None, Some("1".into())]);
    assert_eq!(dom0.read("/count").unwrap().as_deref(), Some("2"));
}

#[test]
fn a_watch_fires_when_set_and_when_a_parent_goes() {
    let (_machine, mut dom0, _) = stores();
    dom0.write("/a/b/c", "").unwrap();
    dom0.watch("/a/b").unwrap();
    assert_eq!(dom0.changes(PATIENCE).unwrap(), ["/a/b".to_owned()].into());
    dom0.remove("/a").unwrap();
    assert_eq!(dom0.changes(PATIENCE).unwrap(), ["/a/b".to_owned()].into());
}

#[test]
fn a_flood_of_changes_collapses_into_the_watched_path() {
    let (_machine, mut dom0, mut guest) = stores();
    let watched = "/local/domain/1/backend";
    dom0.watch(watched).unwrap();
    dom0.changes(PATIENCE).unwrap();
    for number in 0..500 {
        guest.write(&format!("backend/{number}"), "").unwrap();
    }
    dom0.read("domid").unwrap();
    let changes = dom0.changes(PATIENCE).unwrap();
    assert!(changes.len() <= 65 && changes.contains(watched), "{changes:?}");
}

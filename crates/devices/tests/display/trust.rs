//! Guests that break the ring or rewrite XenStore.

use dormer_protocol::xenstore::Permission;

use super::*;

#[test]
fn an_overrun_ring_closes_that_device_alone() {
    let mut host = Host::new();
    let (mut broken, device) = host.display();
    let (mut sound, _) = host.display();
    let _buffer = framebuffer(&mut broken);
    let (page, channel) = broken.connectors[0].link.raw_ring();
    page.pages.bytes().write_obj(1000u32, ring::REQ_PROD).unwrap();
    channel.notify().unwrap();
    host.toolstack.wait_for(&device, State::Closed).unwrap();
    assert!(host.last_error().starts_with("closing vdispl 0: the ring is overrun"));
    assert_eq!(host.guest().buffers, 0);
    framebuffer(&mut sound);
    framebuffer(&mut host.connect(1, None).unwrap());
}

#[test]
fn settings_that_the_guest_rewrote_claim_nothing() {
    let mut host = Host::new();
    let (guest, device) = host.add_guest(2, false);
    let mut store = host.machine.domain(guest).unwrap().store().unwrap();
    let node = |key| format!("{}/{key}", device.frontend_path);
    store.remove(&node("0")).unwrap();
    store.write(&node("0/resolution"), "64x48").unwrap();
    store.write(&node("0/unique-id"), "cluster").unwrap();
    // xenstored asks for write access to the node itself, which only dom0 can give.
    host.toolstack.store.remove(&node("be-alloc")).unwrap();
    store.write(&node("be-alloc"), "1").unwrap();

    let mut display = host.connect(guest, None).unwrap();
    host.take_updates();
    let ids: Vec<_> =
        host.screens.values().map(|screen| screen.connector.unique_id.as_deref()).collect();
    assert_eq!(ids, [None, Some("id1")]);
    assert!(host.last_error().contains("rewrote be-alloc, 0/resolution, 0/unique-id"));
    assert_refused(display.create_framebuffer(layout(), Geometry::Stated), Errno::Invalid);
}

#[test]
fn a_value_that_another_guest_wrote_is_not_believed_either() {
    let mut host = Host::new();
    let (guest, device) = host.add_guest(1, false);
    let accomplice = host.toolstack.create_domain("accomplice").unwrap();
    let owners = [accomplice, 0].map(Permission::reader);
    let node = format!("{}/0/unique-id", device.frontend_path);
    host.toolstack.store.transaction(|store| store.set_permissions(&node, &owners)).unwrap();
    let _display = host.connect(guest, None).unwrap();
    assert_eq!(host.screen().connector.unique_id, None);
}

#[test]
fn screens_larger_than_the_budget_close_the_device() {
    let mut host = Host::new();
    let (guest, device) = host.add_guest(1, false);
    host.toolstack
        .store
        .write(&format!("{}/0/resolution", device.frontend_path), "8192x8192")
        .unwrap();
    assert!(matches!(host.connect(guest, None), Err(Error::Closed)));
    assert!(host.last_error().ends_with("raise guests.max-memory-mib"));
}

#[test]
fn a_bad_resolution_closes_the_device_and_is_named() {
    let mut host = Host::new();
    let (guest, device) = host.add_guest(1, false);
    host.toolstack
        .store
        .write(&format!("{}/0/resolution", device.frontend_path), "0x9000")
        .unwrap();
    assert!(matches!(host.connect(guest, None), Err(Error::Closed)));
    assert!(host.last_error().contains("`0/resolution` is \"0x9000\""));
}

#[test]
fn a_guest_cannot_add_connectors() {
    let mut host = Host::new();
    let (guest, device) = host.add_guest(1, false);
    let mut store = host.machine.domain(guest).unwrap().store().unwrap();
    store.write(&format!("{}/1/resolution", device.frontend_path), "64x48").unwrap();
    assert_eq!(host.connect(guest, None).unwrap().connectors.len(), 2);
    assert_eq!(host.guest().connectors, 1);
    assert!(host.last_error().contains("rewrote 1/resolution"));
}

#[test]
fn a_name_counts_only_while_no_guest_can_write_it_and_no_other_has_it() {
    let mut host = Host::new();
    let [first, second] = [(); 2].map(|()| host.add_guest(1, false).0);
    let names_are = |host: &mut Host, names: [Option<&str>; 2]| {
        let names = names.map(|name| name.map(str::to_owned));
        host.wait_until(|host| [first, second].map(|id| host.backend.name_of(id)) == names);
    };
    let [first_node, second_node] = [first, second].map(dormer_xen::name_path);
    host.toolstack.store.write(&first_node, "cluster").unwrap();
    host.toolstack.store.write(&second_node, "cluster").unwrap();
    host.wait_until(|host| host.backend.guests().iter().all(|it| it.last_error.is_some()));
    names_are(&mut host, [None, None]);
    assert!(host.last_error().contains("`cluster` is also that of domain 2"));

    // As `init-dom0less` leaves it.
    let rights = [Permission::owner(second), Permission::reader(0)];
    host.toolstack.store.transaction(|store| store.set_permissions(&second_node, &rights)).unwrap();
    names_are(&mut host, [Some("cluster"), None]);
    host.backend.set_names([(second, "map".into())].into());
    names_are(&mut host, [Some("cluster"), Some("map")]);
}

#[test]
fn be_alloc_tries_a_dma_buf_only_for_a_guest_that_is_trusted_by_a_name_that_counts() {
    let mut host = Host::new();
    host.backend.set_policy(Policy { dmabuf_guests: vec!["cluster".into()], ..LIMITS });
    let [cluster, other, impostor] = [(); 3].map(|()| host.add_guest(1, true).0);
    let (rights, node) = ([Permission::owner(impostor)], dormer_xen::name_path(impostor));
    host.toolstack.store.transaction(|store| store.set_permissions(&node, &rights)).unwrap();
    host.machine.domain(impostor).unwrap().store().unwrap().write(&node, "cluster").unwrap();
    host.toolstack.store.write(&dormer_xen::name_path(cluster), "cluster").unwrap();

    // The simulator makes no dma-bufs, so the reason tells how far each guest got.
    let untrusted = "guests.trusted";
    for (guest, reason) in [(cluster, "no KMS device"), (other, untrusted), (impostor, untrusted)] {
        let mut display = host.connect(guest, None).unwrap();
        let shown = framebuffer(&mut display);
        display.enable(0, &shown, (0, 0)).unwrap();
        let found = host.screen().picture.as_ref().unwrap().framebuffer.dmabuf().err().unwrap();
        assert!(found.contains(reason), "{found}");
        host.screens.clear();
    }
}

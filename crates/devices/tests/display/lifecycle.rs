//! Devices and backends coming and going.

use super::*;

fn set_frontend(host: &mut Host, device: &Device, state: State) {
    host.toolstack
        .store
        .write(&format!("{}/state", device.frontend_path), &state.to_node())
        .unwrap();
}

#[test]
fn detach_and_destroy_release_everything_without_the_guests_help() {
    let mut host = Host::new();
    for remove in [Toolstack::detach, Toolstack::destroy] {
        let (mut display, device) = host.display();
        let shown = framebuffer(&mut display);
        display.enable(0, &shown, (0, 0)).unwrap();
        display.start_flip(0, &shown).unwrap();
        remove(&mut host.toolstack, &device).unwrap();
        assert_eq!(host.machine.usage(0), Usage::default());
        host.wait_until(|host| host.backend.guests().is_empty() && host.screens.is_empty());
        assert_eq!(host.toolstack.store.read(&device.backend_path).unwrap(), None);
    }
}

#[test]
fn a_frontend_whose_backend_has_been_removed_does_not_wait_for_it() {
    let mut host = Host::new();
    let (guest, device) = host.add_guest(1, false);
    host.toolstack.wait_for(&device, State::InitWait).unwrap();
    host.toolstack.store.remove(&device.backend_path).unwrap();
    assert!(matches!(host.connect(guest, None), Err(Error::NoDevice(_))));
}

#[test]
fn a_kexec_sees_each_state_that_it_waits_for() {
    let mut host = Host::new();
    let (_display, device) = host.display();
    let steps = [
        (State::Closing, State::Closing),
        (State::Closed, State::Closed),
        (State::Initialising, State::InitWait),
    ];
    for (frontend, backend) in steps {
        set_frontend(&mut host, &device, frontend);
        host.toolstack.wait_for(&device, backend).unwrap();
        assert_eq!(host.machine.usage(0), Usage::default());
    }
    let versions = host.toolstack.store.read(&format!("{}/versions", device.backend_path));
    assert_eq!(versions.unwrap().as_deref(), Some("1,2"));
}

#[test]
fn a_new_backend_ignores_a_stale_connection_and_repeats_its_offer() {
    let mut host = Host::new();
    let (_display, device) = host.display();
    let Host { machine, backend, mut toolstack, .. } = host;
    drop(backend);
    let state = format!("{}/state", device.backend_path);
    toolstack.store.write(&state, &State::Connected.to_node()).unwrap();

    let mut host = Host::on(machine, 0);
    host.toolstack.wait_for(&device, State::InitWait).unwrap();
    assert_eq!(host.machine.usage(0), Usage::default());
    let mut watcher = host.machine.toolstack().unwrap().store;
    watcher.watch(&state).unwrap();
    watcher.changes(PATIENCE).unwrap();
    set_frontend(&mut host, &device, State::Initialising);
    assert!(watcher.changes(PATIENCE).unwrap().contains(&state));
    host.connect(1, None).unwrap();
}

#[test]
fn connectors_without_rings_are_left_out() {
    let mut host = Host::new();
    let (guest, device) = host.add_guest(1, false);
    // The frontend stops at the gap, as Linux stops at its fourth connector.
    host.toolstack.store.write(&format!("{}/1/unique-id", device.frontend_path), "unused").unwrap();
    let _display = host.connect(guest, None).unwrap();
    host.take_updates();
    assert_eq!(host.screens.len(), 1);
}

#[test]
fn a_driver_domain_serves_without_names_and_removes_its_own_directories() {
    let machine = Machine::start().unwrap();
    let driver = machine.toolstack().unwrap().create_domain("driver").unwrap();
    let mut host = Host::on(machine, driver);
    let (mut display, device) = host.display();
    framebuffer(&mut display);
    assert_eq!(host.guest().label(), "dom2");
    host.toolstack.detach(&device).unwrap();
    host.wait_until(|host| host.backend.guests().is_empty());
    assert_eq!(host.toolstack.store.list("/local/domain/1/backend/vdispl").unwrap(), [""; 0]);
}

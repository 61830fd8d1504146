//! What real daemons answer, and the simulator's does not.

use std::io::{Read, Write};

use dormer_protocol::xenstore::{ERROR, Message, READ, TRANSACTION_END, TRANSACTION_START};

use super::*;

/// A store whose daemon gives these replies in turn, whatever it is asked.
fn scripted(replies: Vec<(u32, &'static str)>) -> Store {
    let (ours, mut daemon) = UnixStream::pair().unwrap();
    thread::spawn(move || {
        for (kind, text) in replies {
            assert!(daemon.read(&mut [0; 256]).unwrap() > 0);
            let reply = Message { kind, payload: text.into(), ..Message::default() };
            daemon.write_all(&reply.encode().unwrap()).unwrap();
        }
    });
    Store::new(ours)
}

#[test]
fn a_transaction_waits_while_the_domain_has_its_quota_of_them_open() {
    let mut store = scripted(vec![
        (ERROR, "ENOSPC\0"),
        (ERROR, "EQUOTA\0"),
        (TRANSACTION_START, "7\0"),
        (READ, "4"),
        (TRANSACTION_END, "OK\0"),
    ]);
    assert_eq!(store.transaction(|store| store.read("state")).unwrap().as_deref(), Some("4"));
}

#[test]
fn a_transaction_that_always_conflicts_is_given_up() {
    let attempt = [(TRANSACTION_START, "7\0"), (ERROR, "EAGAIN\0")];
    let error = scripted(attempt.repeat(TRANSACTION_ATTEMPTS)).transaction(|_| Ok(())).unwrap_err();
    assert!(error.to_string().contains("keep changing"), "{error}");
}

#[test]
fn a_path_may_name_a_device_as_well_as_a_socket() {
    let error = Store::connect("/dev/null".as_ref()).unwrap().read("domid").unwrap_err();
    assert_eq!(error.to_string(), "XenStore closed the connection");
}

//! What real daemons answer, and the simulator's does not.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::thread;

use dormer_protocol::xenstore::{
    ERROR, Message, READ, RM, TRANSACTION_END, TRANSACTION_START, WATCH,
};

use super::*;

/// In place of a reply's kind.
const NO_REPLY: u32 = u32::MAX;

fn next_request(daemon: &mut UnixStream) -> Message {
    let mut received = Vec::new();
    loop {
        let mut byte = [0];
        daemon.read_exact(&mut byte).unwrap();
        received.extend(byte);
        if let Some(request) = Message::take(&mut received).unwrap() {
            return request;
        }
    }
}

fn answer(daemon: &mut UnixStream, request: Message, kind: u32, text: &str) {
    let reply = Message { kind, payload: text.into(), ..request };
    daemon.write_all(&reply.encode().unwrap()).unwrap();
}

/// A store whose daemon gives these replies in turn, whatever it is asked.
fn scripted(replies: Vec<(u32, &'static str)>) -> Store {
    let (ours, mut daemon) = UnixStream::pair().unwrap();
    thread::spawn(move || {
        for (kind, text) in replies {
            let request = next_request(&mut daemon);
            if kind != NO_REPLY {
                answer(&mut daemon, request, kind, text);
            }
        }
    });
    Store::new(ours)
}

#[test]
fn a_busy_daemon_is_asked_again() {
    let busy = (ERROR, "EBUSY\0");
    let replies =
        [busy, busy, (TRANSACTION_START, "7\0"), busy, (READ, "4"), (TRANSACTION_END, "OK\0")];
    let value = scripted(replies.into()).transaction(|store| store.read("state"));
    assert_eq!(value.unwrap().as_deref(), Some("4"));
}

#[test]
fn a_removal_ends_whether_or_not_the_daemon_answers_it() {
    for removal in [(RM, "OK\0"), (NO_REPLY, "")] {
        let mut store = scripted(vec![removal, (ERROR, "ENOENT\0"), (READ, "4")]);
        store.remove("device").unwrap();
        assert_eq!(store.read("state").unwrap().as_deref(), Some("4"));
    }
    let refused = scripted(vec![(ERROR, "EINVAL\0"), (READ, "")]).remove("device");
    assert_eq!(refused.unwrap_err().to_string(), "XenStore answered EINVAL");
}

#[test]
fn requests_time_out_and_their_late_replies_answer_no_other() {
    let (ours, mut daemon) = UnixStream::pair().unwrap();
    let mut store = Store::new(ours);
    store.connection.timeout = Duration::from_millis(1);
    assert_eq!(store.read("first").unwrap_err().kind(), io::ErrorKind::TimedOut);
    assert_eq!(store.transaction(|_| Ok(())).unwrap_err().kind(), io::ErrorKind::TimedOut);

    store.connection.timeout = timeout::TIMEOUT;
    let reader = thread::spawn(move || store.read("second").unwrap());
    let replies = [(READ, "late"), (TRANSACTION_START, "7\0"), (READ, "right")];
    for (kind, text) in replies {
        let request = next_request(&mut daemon);
        answer(&mut daemon, request, kind, text);
    }
    assert_eq!(reader.join().unwrap().as_deref(), Some("right"));
    let abort = next_request(&mut daemon);
    assert_eq!((abort.kind, abort.transaction, abort.payload), (TRANSACTION_END, 7, join(["F"])));
}

#[test]
fn a_call_that_blocks_is_left_behind() {
    let (_sender, receiver) = std::sync::mpsc::channel::<()>();
    let result = timeout::run(Duration::from_millis(1), move || receiver.recv());
    assert_eq!(result.unwrap_err().kind(), io::ErrorKind::TimedOut);
}

#[test]
fn a_watch_that_exists_already_is_no_error() {
    let mut store = scripted(vec![(WATCH, "OK\0"), (ERROR, "EEXIST\0"), (ERROR, "E2BIG\0")]);
    assert_eq!([(); 3].map(|()| store.watch("backend").is_ok()), [true, true, false]);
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

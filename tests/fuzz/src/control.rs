//! Lines on the control socket, both ways: sound messages, and then damaged ones.

use std::fmt::Debug;
use std::io::{Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use arbitrary::{Result, Unstructured};
use dormer_ipc::{Client, Error, Event, Reply, Request, Status};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::input::{bytes, steps, text};

const TOKENS: [&str; 14] =
    ["\"", "\\", "\\u", "\n", "{", "}", "[", "]", ":", ",", "null", "-", "e", "\"error\""];

pub fn run(input: &mut Unstructured) -> Result<()> {
    let name = text(input, &TOKENS)?;
    match input.int_in_range(0..=2)? {
        0 => {
            let kind =
                input.choose(&["status", "screenshot", "focus", "scene", "reload", "events"])?;
            request(&damaged::<Request>(
                input,
                json!({"request": kind, "tile": name, "name": name}),
            )?);
        }
        1 => {
            let replies = [json!({"ok": status(&name)}), json!({"error": name})];
            let reply = input.choose(&replies)?.clone();
            answer(&damaged::<Reply<Status>>(input, reply)?, name);
        }
        _ => {
            let kind = input.choose(&["tile_added", "focus_changed", "signal_lost", "reloaded"])?;
            let event = json!({"event": kind, "tile": name, "camera": name, "reason": name});
            events(&damaged::<Event>(input, event)?);
        }
    }
    Ok(())
}

/// Checks that a sound message survives the wire, and returns its line with some edits.
fn damaged<T>(input: &mut Unstructured, message: Value) -> Result<Vec<u8>>
where
    T: Serialize + DeserializeOwned + PartialEq + Debug,
{
    let mut line = round_trip(&serde_json::from_value::<T>(message).unwrap());
    line.push(b'\n');
    steps(input, 16, |input| {
        let start = input.int_in_range(0..=line.len())?;
        let end = line.len().min(start + usize::from(input.arbitrary::<u8>()?));
        let new = match input.int_in_range(0..=2)? {
            0 => bytes(input, 255)?.to_vec(),
            1 => text(input, &TOKENS)?.into_bytes(),
            _ => line[start..end].repeat(2),
        };
        line.splice(start..end, new);
        Ok(())
    })?;
    Ok(line)
}

/// Whatever text it holds, a message is one line without escape codes, and means the same after it.
fn round_trip<T: Serialize + DeserializeOwned + PartialEq + Debug>(message: &T) -> Vec<u8> {
    let line = serde_json::to_vec(message).unwrap();
    assert!(line.iter().all(|&byte| byte >= b' '));
    assert_eq!(serde_json::from_slice::<T>(&line).unwrap(), *message);
    line
}

/// Neither a request nor its refusal is much longer than the line.
fn request(line: &[u8]) {
    match serde_json::from_slice::<Request>(line) {
        Ok(request) => assert!(round_trip(&request).len() <= line.len() + 64),
        Err(error) => {
            let refusal = round_trip(&Reply::<()>::Error(error.to_string()));
            assert!(refusal.len() <= 8 * line.len() + 256);
        }
    }
}

/// The client sends one line, and says of the first that comes back just what it is.
fn answer(stream: &[u8], tile: String) {
    let ((mut client, mut server), request) = (connect(stream), Request::Focus { tile });
    let outcome = client.request::<Status>(&request);
    match (lines(stream).next().map(serde_json::from_slice::<Reply<Status>>), outcome) {
        (Some(Ok(Reply::Ok(sent))), Ok(received)) => assert_eq!(received, sent),
        (Some(Ok(Reply::Error(sent))), Err(Error::Refused(received))) => assert_eq!(received, sent),
        (Some(Err(_)), Err(Error::Malformed(_))) | (None, Err(Error::Closed)) => {}
        (sent, received) => panic!("{sent:?} was taken for {received:?}"),
    }
    let expected = [round_trip(&request), vec![b'\n']].concat();
    let mut sent = vec![0; expected.len() + 1];
    let len = server.read(&mut sent).unwrap();
    assert_eq!(sent[..len], expected);
}

/// A line that is no event costs that line only.
fn events(stream: &[u8]) {
    let (client, _server) = connect(&[b"{\"ok\":null}\n", stream].concat());
    let mut events = client.events::<Event>().unwrap();
    for line in lines(stream) {
        match (serde_json::from_slice::<Event>(line), events.next().unwrap()) {
            (Ok(sent), Ok(received)) => assert_eq!(round_trip(&received), round_trip(&sent)),
            (Err(_), Err(Error::Malformed(_))) => {}
            (sent, received) => panic!("{sent:?} was taken for {received:?}"),
        }
    }
    assert!(matches!(events.next(), Some(Err(Error::Closed))));
}

/// A client whose server has said `stream` and no more.
fn connect(stream: &[u8]) -> (Client, UnixStream) {
    let (client, mut server) = UnixStream::pair().unwrap();
    server.write_all(stream).unwrap();
    server.shutdown(Shutdown::Write).unwrap();
    (Client::new(client).unwrap(), server)
}

fn lines(stream: &[u8]) -> impl Iterator<Item = &[u8]> {
    stream.split_inclusive(|&byte| byte == b'\n')
}

fn status(name: &str) -> Value {
    let output = json!({
        "name": name, "width": 640, "height": 480, "x": 0, "y": 0, "rotation": 90, "scale": 1.5,
        "refresh_hz": 60.0, "active": true, "frames": 1, "scanout_frames": 0,
    });
    let guest = json!({
        "name": name, "domain": 1, "devices": [{"kind": "vdispl", "number": 0, "state": name}],
        "buffers": 2, "bytes": 8192, "overwritten_events": 0, "last_error": name,
        "max_buffers": 64, "max_bytes": 16384, "rate_hz": 60, "missed": 0,
    });
    let camera = json!({
        "name": name, "device": "test", "signal": "live", "frames": 1, "watchers": 1,
        "capture": {"format": "YUYV", "width": 64, "height": 48, "rate_hz": 30.0},
    });
    let tile = json!({
        "name": name, "kind": "guest", "visible": true, "focused": false, "path": "mapped",
        "rect": {"x": 0, "y": 0, "width": 64, "height": 48},
        "frames": 1, "missed": 0, "rate_hz": 60, "uploaded_bytes": 0,
    });
    json!({
        "mode": "tiled", "renderer": "gl",
        "outputs": [output], "guests": [guest], "cameras": [camera], "tiles": [tile],
    })
}

//! A touch screen on the desktop that a nested Dormer is a window of.

use std::os::unix::net::{UnixListener, UnixStream};
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::thread;

use dormer_confine::wire::{self, Message};
use wayland_client::protocol::wl_seat::WlSeat;

use crate::fixture::*;
use crate::own_client::Program;

const GET_TOUCH: usize = 2;
const GET_XDG_SURFACE: usize = 2;
const TOUCH_DOWN: usize = 0;
const TOUCH_FRAME: usize = 3;

/// Each message that has been passed on: its object, its opcode and its arguments.
type Log = Mutex<Vec<(u32, usize, Vec<u32>)>>;

/// Passes whole messages on, each time with `log` locked.
fn relay(from: &UnixStream, to: &UnixStream) -> Arc<Log> {
    let (from, to, log) =
        (from.try_clone().unwrap(), to.try_clone().unwrap(), Arc::<Log>::default());
    let its_log = log.clone();
    thread::spawn(move || {
        let (mut bytes, mut descriptors) = (Vec::new(), Vec::new());
        while wire::receive(&from, &mut bytes, &mut descriptors).is_ok() {
            let (mut rest, mut log) = (&bytes[..], its_log.lock().unwrap());
            while let Some(message) = Message::split_off(&mut rest).unwrap() {
                let _ = wire::send(&to, message.bytes, &std::mem::take(&mut descriptors));
                let words = message.bytes[8..].as_chunks().0.iter().copied();
                log.push((message.object, message.opcode, words.map(u32::from_ne_bytes).collect()));
            }
            bytes = rest.to_vec();
        }
    });
    log
}

/// The last argument of a request to a global.
fn argument_of(requests: &Log, global: &str, opcode: usize) -> u32 {
    eventually(global, || {
        let (requests, name) = (requests.lock().unwrap(), wire::string(global));
        let mut requests = requests.iter();
        let bind = requests.find(|it| it.2.get(1..).is_some_and(|it| it.starts_with(&name)));
        let id = bind.and_then(|bind| bind.2.last().copied()).ok_or(())?;
        let request = requests.find(|it| (it.0, it.1) == (id, opcode));
        request.and_then(|it| it.2.last().copied()).ok_or(())
    })
}

#[test]
fn a_touch_lands_where_the_finger_is_and_ends_with_a_frame() {
    let (outer, home) = (Session::start("mode = 'kiosk'", "--size 320x180"), Home::new());
    let listener = UnixListener::bind(home.path("outer")).unwrap();
    let mut run =
        home.command("dormer run --backend nested --mode kiosk --size 320x180 --socket in");
    let _inner =
        Process(run.env("WAYLAND_DISPLAY", "outer").stderr(Stdio::null()).spawn().unwrap());
    listener.set_nonblocking(true).unwrap();
    let (inner, _) = eventually("its connection", || listener.accept());
    let desktop = UnixStream::connect(outer.home.path("wayland")).unwrap();
    let (requests, events) = (relay(&inner, &desktop), relay(&desktop, &inner));

    eventually("its socket", || UnixStream::connect(home.path("in")));
    let mut program = Program::connect_to(&outer, home.path("in").to_str().unwrap());
    program.global::<WlSeat>().get_touch(&program.handle, ());
    let _window = program.show("a", BLUE, (320, 180));
    outer.expect_pixels(&[((200, 150), BLUE)]);

    let touch = argument_of(&requests, "wl_seat", GET_TOUCH);
    let surface = argument_of(&requests, "xdg_wm_base", GET_XDG_SURFACE);
    let down = wire::encode(touch, TOUCH_DOWN, &[1, 0, surface, 0, 200 * 256, 150 * 256]);
    let down = [down, wire::encode(touch, TOUCH_FRAME, &[])].concat();
    let between_events = events.lock().unwrap();
    wire::send(&inner, &down, &[] as &[UnixStream]).unwrap();
    drop(between_events);
    let mut received = Vec::new();
    eventually("the frame", || {
        received.extend(program.events("wl_touch."));
        received.last().filter(|it| *it == "wl_touch.Frame").map(drop).ok_or(received.clone())
    });
    assert!(received[0].contains("x: 200.0, y: 150.0"), "{received:?}");
}

//! A stateful fuzzer: clients that send any request of any object that they have come by.
//!
//! `DORMER_SEED` picks the requests.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::{io, thread};

use dormer_confine::sim::Client;
use fastrand::Rng;

use super::{at_rest, length};
use crate::confined::{connect, open_window};
use crate::fixture::*;

const SOCKETS: [&str; 4] = ["wayland", "wayland", "windows/a.sock", "windows/b.sock"];
const CONFIG: &str = "[wayland]\nscreen-capture = true\nvirtual-input = true\n\
    domain-sockets = ['a', 'b']\n";
const SCENE: &str = "[[scene]]\nname = 'all'\nslot = [\
    { match.domain = 'good', rect = [0, 0, 100, 100] },\
    { match.domain = 'a', rect = [100, 0, 100, 100] },\
    { match.app-id = 'text', rect = [0, 100, 100, 100] },\
    { match.ivi-id = 1, rect = [100, 100, 100, 100] }]";
/// What these do outlasts their client, and would hide the rest from the later ones.
const LASTING: [&str; 3] =
    ["ext_session_lock_manager_v1", "zwlr_output_manager_v1", "zwlr_output_power_manager_v1"];
const REQUESTS_MAX: usize = 200;
/// The heap settles at the most that four clients have needed at once.
const SPARE_KIB: usize = 24 << 10;

/// Runs one client until it is disconnected, and adds the requests that were accepted.
fn run_client(
    client: &mut Client,
    random: &mut Rng,
    left_out: &[&str],
    accepted: &mut BTreeSet<String>,
) -> io::Result<()> {
    let (_, memory) = client.buffer((32, 32))?;
    open_window(client)?;
    let compositor = client.bind("wl_compositor")?;
    for _ in 0..3 {
        client.create(compositor, "create_surface", &[])?;
    }
    // With a few globals at a time, requests meet each other more often.
    for name in Vec::from_iter(client.globals.keys().cloned()) {
        if !left_out.contains(&&*name)
            && (name == "wl_seat" || name == "wl_output" || random.u8(..5) == 0)
        {
            client.bind(&name)?;
        }
    }
    for _ in 0..REQUESTS_MAX {
        let name = client.send_any(random, memory.as_fd())?;
        client.roundtrip()?;
        accepted.insert(name);
    }
    Ok(())
}

fn run_clients(session: &Session, seed: u64, count: usize, left_out: &[&str]) -> BTreeSet<String> {
    let run = |(number, socket): (u64, &str)| {
        let (mut random, mut accepted) = (Rng::with_seed(seed << 8 | number), BTreeSet::new());
        for _ in 0..count {
            let mut client = connect(session, socket);
            let result = run_client(&mut client, &mut random.fork(), left_out, &mut accepted);
            assert!(!result.is_err_and(|it| it.to_string().contains("temporarily")), "it hangs");
        }
        accepted
    };
    thread::scope(|scope| {
        let threads = (0..).zip(SOCKETS).map(|it| scope.spawn(move || run(it)));
        Vec::from_iter(threads).into_iter().flat_map(|it| it.join().unwrap()).collect()
    })
}

fn fuzz(mode: &str, scenes: &str) {
    let seed: u64 = std::env::var("DORMER_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut random = Rng::with_seed(seed + mode.len() as u64);
    for renderer in RENDERERS {
        let config = format!("mode = '{mode}'\n{CONFIG}{scenes}");
        let session = Session::start(&config, &format!("--size 300x200 --renderer {renderer}"));
        let mut neighbour = session.guest("good", (64, 64));
        neighbour.expect_to_draw(&session, "good/main");
        let mut run = |count, left_out| {
            let accepted = run_clients(&session, random.u64(..1 << 56), count, left_out);
            session.wait_for("their tiles to go", |status| status.tiles.len() == 1);
            neighbour.flip();
            accepted
        };
        run(length(10, 100), &LASTING);
        let start = at_rest(&session);
        let accepted = run(length(100, 3000), &LASTING);
        assert!(accepted.len() > 100, "{accepted:?}");
        eventually(&format!("a return to {start:?}"), || {
            let now = session.resources();
            let is_back = now.descriptors <= start.descriptors
                && now.threads <= start.threads
                && now.private_kib <= start.private_kib + SPARE_KIB;
            is_back.then_some(()).ok_or(now)
        });
        run(length(15, 500), &[]);
        assert!(!session.log().contains("panicked"));
    }
}

#[test]
fn random_requests_harm_nobody_else_on_a_desktop() {
    fuzz("tiled", "");
}

#[test]
fn random_requests_harm_nobody_else_in_a_kiosk() {
    fuzz("kiosk", "");
}

#[test]
fn random_requests_harm_nobody_else_in_a_vehicle() {
    fuzz("ivi", SCENE);
}

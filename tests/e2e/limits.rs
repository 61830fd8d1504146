//! No Wayland client, local or confined, can end, stall or bloat Dormer.

use std::io;
use std::os::fd::AsFd;
use std::sync::mpsc::{self, TryRecvError};
use std::time::Instant;

use dormer_confine::sim::Client;
use dormer_confine::wire;

use crate::confined::{OPEN, connect, open_window};
use crate::fixture::*;

const SOCKETS: [&str; 2] = ["wayland", "windows/vm.sock"];

#[test]
fn a_bad_request_costs_its_client_the_connection_and_nothing_else() {
    let session = Session::start(OPEN, "--size 400x200 --renderer gl");
    let mut neighbour = connect(&session, "wayland");
    let (buffer, _memory) = neighbour.buffer((64, 64)).unwrap();
    let window = neighbour.window(buffer).unwrap();
    type Trick = fn(&mut Client, u32) -> io::Result<()>;
    // A window's xdg_surface and toplevel come right after its surface.
    let tricks: [(&str, Trick, bool); 7] = [
        ("a null title", |it, surface| it.send(surface + 2, "set_title", &[0], &[]), false),
        ("two roles", |it, surface| it.create(surface + 1, "get_toplevel", &[]).map(drop), false),
        ("a transform", |it, surface| it.send(surface, "set_buffer_transform", &[99], &[]), false),
        (
            "negative damage",
            |it, surface| it.send(surface, "damage", &[0, 0, u32::MAX, 1], &[]),
            true,
        ),
        (
            "a subsurface above itself",
            |it, parent| {
                let (child, role) = it.subsurface(parent)?;
                it.send(role, "place_above", &[child], &[])
            },
            false,
        ),
        (
            "a dma-buf's format",
            |it, _| {
                let dmabuf = it.bind("zwp_linux_dmabuf_v1")?;
                let parameters = it.create(dmabuf, "create_params", &[])?;
                it.create(parameters, "create_immed", &[1, 1, 1 << 31, 0]).map(drop)
            },
            false,
        ),
        (
            "descriptors that no request uses",
            |it, surface| {
                let (_, file) = it.pool(1)?;
                (0..9).try_for_each(|_| it.send(surface, "commit", &[], &[file.as_fd(); 28]))
            },
            false,
        ),
    ];
    for socket in SOCKETS {
        for (name, trick, is_kept) in tricks {
            let mut client = connect(&session, socket);
            let surface = open_window(&mut client).unwrap();
            let result = trick(&mut client, surface).and_then(|()| client.roundtrip());
            assert_eq!(result.is_ok(), is_kept, "{name} on {socket}");
            drop(client);
            session.wait_for("its tile to go", |status| status.tiles.len() == 1);
            neighbour.draw(window, buffer).unwrap();
        }
    }
}

#[test]
fn a_pool_costs_the_memory_that_has_been_read_and_not_its_size() {
    const MIB: u32 = 1 << 20;
    let config = format!("mode = 'kiosk'\n{OPEN}[guests]\nmax-memory-mib = 8");
    let session = Session::start(&config, "--size 512x512");
    let mut client = connect(&session, "windows/vm.sock");
    let (surface, (pool, _memory)) =
        (open_window(&mut client).unwrap(), client.pool(1 << 30).unwrap());
    let mut show = |offset| {
        let buffer = client.create(pool, "create_buffer", &[offset * MIB, 512, 512, 2048, 1])?;
        client.draw(surface, buffer)?;
        client.send(buffer, "destroy", &[], &[])
    };
    (0..20).try_for_each(|_| show(0)).unwrap();
    let shown = (1..100).map_while(|offset| show(offset).ok()).count();
    assert!((6..10).contains(&shown), "{shown}");
    assert!(session.log().contains("8 MiB; raise guests.max-memory-mib"));
}

#[test]
fn a_client_that_never_pauses_does_not_keep_others_from_drawing() {
    let session = Session::start(OPEN, "--size 400x200");
    let mut neighbour = session.guest("good", (64, 64));
    for socket in SOCKETS {
        let mut client = connect(&session, socket);
        let surface = open_window(&mut client).unwrap();
        let commits = wire::encode(surface, 6, &[]).repeat(4096);
        let flood = || wire::send(&client.socket, &commits, &[] as &[io::Stdin]).unwrap();
        flood();
        std::thread::scope(|scope| {
            let (_goes_on, stop) = mpsc::channel::<()>();
            scope.spawn(move || {
                while stop.try_recv() == Err(TryRecvError::Empty) {
                    flood();
                }
            });
            (0..5).for_each(|_| neighbour.expect_to_draw(&session, "good/main"));
        });
    }
}

#[test]
fn a_hidden_window_is_told_to_draw_once_a_second_until_it_is_shown() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'empty'\n[[scene]]\nname = 'shown'\n\
        slot = [{ match.app-id = 'map', rect = [0, 0, 64, 64] }]";
    let session = Session::start(config, "--size 64x64");
    let mut client = connect(&session, "wayland");
    let (buffer, _memory) = client.buffer((64, 64)).unwrap();
    let surface = client.window(buffer).unwrap();
    client.send(surface + 2, "set_app_id", &wire::string("map"), &[]).unwrap();
    let start = Instant::now();
    (0..3).for_each(|_| client.draw(surface, buffer).unwrap());
    assert!(start.elapsed().as_millis() > 1900);

    session.run("dormer scene shown").unwrap();
    // A minute is more than the tests' patience.
    let start = Instant::now();
    (0..60).for_each(|_| client.draw(surface, buffer).unwrap());
    assert!(start.elapsed() < crate::PATIENCE);
}

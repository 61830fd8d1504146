//! Misbehaving Wayland clients. Each function returns one round of its mischief.

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use dormer_confine::sim::Client;
use dormer_confine::wire;

use crate::rogues::{HUGE, Round};

pub const APP_ID: &str = "rogue";
pub const SIZE: (u32, u32) = (1600, 1080);
const COMMIT: usize = 6;
const TURNED_BY_180: u32 = 2;

pub type Start = fn(&Path) -> Result<Round>;

/// What each is called, and whether a confined client can do it.
pub const ROGUE_CLIENTS: [(&str, bool, Start); 7] = [
    ("commits in a loop", true, commit_loop),
    ("floods", true, flood),
    ("has a huge window", true, huge_window),
    ("draws two turned layers", true, turned_layers),
    ("has hidden windows", true, hidden_windows),
    ("slides through a pool", true, slide_through_pool),
    ("asks for activation tokens", false, activation_tokens),
];

/// Returns a client with its window's surface and its buffer.
fn window(socket: &Path, size: (u32, u32)) -> Result<(Client, u32, u32)> {
    let mut client = Client::connect(socket)?;
    let (buffer, _) = client.buffer(size)?;
    let surface = client.window(buffer)?;
    client.send(surface + 2, "set_app_id", &wire::string(APP_ID), &[])?;
    Ok((client, surface, buffer))
}

fn commit_loop(socket: &Path) -> Result<Round> {
    let (mut client, surface, buffer) = window(socket, (960, 540))?;
    let commits = wire::encode(surface, COMMIT, &[]).repeat(100);
    Ok(Box::new(move || {
        client.show(surface, buffer)?;
        client.socket.write_all(&commits)?;
        Ok(client.roundtrip().map(drop)?)
    }))
}

/// It sends commits, titles and new objects as fast as they are read.
fn flood(socket: &Path) -> Result<Round> {
    let (mut client, surface, buffer) = window(socket, (960, 540))?;
    let (toplevel, compositor) = (surface + 2, client.bind("wl_compositor")?);
    Ok(Box::new(move || {
        for index in 0..20 {
            let region = client.create(compositor, "create_region", &[])?;
            (0..20).try_for_each(|x| client.send(region, "add", &[2 * x, index, 1, 1], &[]))?;
            client.send(surface, "set_input_region", &[region], &[])?;
            client.send(region, "destroy", &[], &[])?;
            client.show(surface, buffer)?;
        }
        client.send(toplevel, "set_title", &wire::string(&client.next_id().to_string()), &[])?;
        Ok(client.roundtrip().map(drop)?)
    }))
}

/// It commits all of a translucent buffer without waiting for frame callbacks.
fn huge_window(socket: &Path) -> Result<Round> {
    let (mut client, surface, buffer) = window(socket, (HUGE.width, HUGE.height))?;
    Ok(Box::new(move || {
        client.show(surface, buffer)?;
        Ok(client.roundtrip().map(drop)?)
    }))
}

fn turned_layers(socket: &Path) -> Result<Round> {
    let (mut client, surface, buffer) = window(socket, SIZE)?;
    let (layer, _) = client.subsurface(surface)?;
    for surface in [layer, surface] {
        client.send(surface, "set_buffer_transform", &[TURNED_BY_180], &[])?;
    }
    Ok(Box::new(move || {
        client.show(layer, buffer)?;
        Ok(client.draw(surface, buffer)?)
    }))
}

/// The slot shows one of them, and the others draw whether or not they are told to.
fn hidden_windows(socket: &Path) -> Result<Round> {
    let (mut client, surface, buffer) = window(socket, (960, 540))?;
    let hidden = [client.window(buffer)?, client.window(buffer)?, client.window(buffer)?];
    Ok(Box::new(move || {
        hidden.iter().try_for_each(|&surface| client.show(surface, buffer))?;
        Ok(client.show(surface, buffer).and_then(|()| client.roundtrip()).map(drop)?)
    }))
}

/// Each round is one client, which goes on until it has had 100 frames read or is disconnected.
fn slide_through_pool(socket: &Path) -> Result<Round> {
    let socket = socket.to_owned();
    Ok(Box::new(move || {
        let (mut client, surface, _) = window(&socket, (64, 64))?;
        let (pool, _) = client.pool(1 << 30)?;
        let _ = (0..100).try_for_each(|frame| {
            let layout = [frame * 5120 * 720, 1280, 720, 5120, 1];
            let buffer = client.create(pool, "create_buffer", &layout)?;
            client.draw(surface, buffer)?;
            client.send(buffer, "destroy", &[], &[])
        });
        Ok(())
    }))
}

fn activation_tokens(socket: &Path) -> Result<Round> {
    let (mut client, ..) = window(socket, (64, 64))?;
    let activation = client.bind("xdg_activation_v1")?;
    Ok(Box::new(move || {
        for _ in 0..100 {
            let token = client.create(activation, "get_activation_token", &[])?;
            client.send(token, "commit", &[], &[])?;
            client.send(token, "destroy", &[], &[])?;
        }
        Ok(client.roundtrip().map(drop)?)
    }))
}

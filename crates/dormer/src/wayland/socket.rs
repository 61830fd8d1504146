//! The Wayland socket and its clients.

use std::sync::Arc;

use anyhow::Context;
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{Interest, Mode, PostAction};
use smithay::reexports::wayland_server::backend::ClientData;
use smithay::reexports::wayland_server::{Display, DisplayHandle, ListeningSocket};
use smithay::wayland::compositor::CompositorClientState;

use crate::control::private_runtime_directory;
use crate::state::{Dormer, Loop};

#[derive(Default)]
pub struct ClientState {
    pub compositor: CompositorClientState,
}

impl ClientData for ClientState {}

/// Returns the display and the socket's name.
pub fn listen(event_loop: &Loop, name: Option<&str>) -> anyhow::Result<(DisplayHandle, String)> {
    let directory = private_runtime_directory()?;
    let bind =
        |name: String| ListeningSocket::bind_absolute(directory.join(&name)).map(|s| (s, name));
    let (socket, name) = match name {
        Some(name) => bind(name.to_owned())
            .with_context(|| format!("cannot listen on {name}; choose another --socket"))?,
        None => (1..=64)
            .find_map(|number| bind(format!("wayland-{number}")).ok())
            .with_context(|| format!("cannot make a Wayland socket in {}", directory.display()))?,
    };
    tracing::info!("WAYLAND_DISPLAY={name}");

    let socket = Generic::new(socket, Interest::READ, Mode::Level);
    let accepting = event_loop.insert_source(socket, |_, socket, state| {
        if let Ok(Some(stream)) = socket.accept() {
            let _ = state.wayland.display.insert_client(stream, Arc::new(ClientState::default()));
        }
        Ok(PostAction::Continue)
    });
    accepting.map_err(|error| error.error)?;

    let mut display = Display::<Dormer>::new()?;
    let handle = display.handle();
    let requests = display.backend().poll_fd().try_clone_to_owned()?;
    let requests = Generic::new(requests, Interest::READ, Mode::Level);
    let serving = event_loop.insert_source(requests, move |_, _, state| {
        display.dispatch_clients(state).map(|_| PostAction::Continue)
    });
    serving.map_err(|error| error.error)?;
    Ok((handle, name))
}

//! Serves the clients' requests in turn, between frames.

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use anyhow::Result;
use dormer_base::log::LimitedLog;
use dormer_confine::wire::{DISPLAY_ID, IMPLEMENTATION_ERROR};
use smithay::reexports::calloop::generic::Generic;
use smithay::reexports::calloop::{Interest, Mode, PostAction};
use wayland_server::backend::ClientId;
use wayland_server::protocol::__interfaces::WL_DISPLAY_INTERFACE;
use wayland_server::{Display, Resource};

use super::guard;
use super::socket::ClientState;
use crate::state::{Dormer, Loop};

/// After this long, the clients that are still waiting let the loop draw first.
const ROUND_MAX: Duration = Duration::from_millis(2);

struct Requests {
    display: Display<Dormer>,
    log: LimitedLog,
}

pub fn serve(event_loop: &Loop, mut display: Display<Dormer>) -> Result<()> {
    let ready = display.backend().poll_fd().try_clone_to_owned()?;
    let ready = Generic::new(ready, Interest::READ, Mode::Level);
    let mut requests = Requests { display, log: LimitedLog::new("Wayland") };
    let serving = event_loop.insert_source(ready, move |_, _, state| {
        guard::without_poisoning(|| requests.serve_round(state));
        Ok(PostAction::Continue)
    });
    serving.map(drop).map_err(|error| error.error.into())
}

impl Requests {
    /// Serves those first who have waited longest.
    fn serve_round(&mut self, state: &mut Dormer) {
        let (backend, mut clients) = (self.display.handle().backend_handle(), Vec::new());
        backend.with_all_clients(|client| clients.push(client));
        let waiting = clients.into_iter().filter_map(|client| {
            let data = backend.get_client_data(client.clone()).ok()?;
            // Xwayland has no relay, and comes first.
            match data.downcast_ref::<ClientState>().map(|it| it.turn.clone()) {
                Some(turn) => Some((Some(turn.waiting_since()?), client, Some(turn))),
                None => Some((None, client, None)),
            }
        });
        let mut waiting = Vec::from_iter(waiting);
        waiting.sort_by_key(|&(since, ..)| since);
        let mut spent = Duration::ZERO;
        for (_, client, turn) in waiting {
            let start = Instant::now();
            let has_read = self.serve_client(client, state);
            if let Some(turn) = turn.filter(|_| has_read) {
                let cost = start.elapsed();
                turn.finish(cost);
                spent += cost;
            }
            if spent >= ROUND_MAX {
                break;
            }
        }
    }

    /// Returns false if the client's requests have not arrived yet.
    fn serve_client(&mut self, client: ClientId, state: &mut Dormer) -> bool {
        let served = guard::catch(|| {
            let read = self.display.backend().dispatch_single_client(state, client.clone());
            // The layout that a client asks for is part of its cost.
            state.update_layout();
            !read.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
        });
        served.unwrap_or_else(|cause| {
            self.log.warn(format_args!("disconnected a client whose request failed: {cause}"));
            self.disconnect(client, state);
            true
        })
    }

    fn disconnect(&mut self, client: ClientId, state: &mut Dormer) {
        let backend = self.display.handle().backend_handle();
        let display =
            backend.object_for_protocol_id(client.clone(), &WL_DISPLAY_INTERFACE, DISPLAY_ID);
        if let Ok(display) = display {
            let text = c"Dormer disconnects this client: it sent an invalid request";
            backend.post_error(display, IMPLEMENTATION_ERROR, text.into());
        }
        // This runs the destructors of its objects. If one of them panics, the rest never run.
        let _ = guard::catch(|| self.display.backend().dispatch_single_client(state, client));
        let surfaces = state.tiles.iter().filter_map(|(_, it)| Some(it.window()?.surface.clone()));
        for surface in Vec::from_iter(surfaces.filter(|surface| surface.client().is_none())) {
            state.tiles.remove_window(&surface);
        }
    }
}

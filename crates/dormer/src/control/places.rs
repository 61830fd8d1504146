//! The limit on control clients. One that says nothing keeps its place only until another needs it.

use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use dormer_base::lock;

pub const CLIENTS_MAX: usize = 32;

#[derive(Default)]
pub struct Places(Vec<Weak<Place>>);

/// Dropping it frees the place.
pub struct Place {
    pub client: UnixStream,
    state: Mutex<State>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum State {
    SilentSince(Instant),
    Served,
    Lost,
}

impl Places {
    /// Gives the client back if every place has one that is being served.
    pub fn admit(&mut self, client: UnixStream) -> Result<Arc<Place>, UnixStream> {
        self.0.retain(|place| place.upgrade().is_some_and(|it| *lock(&it.state) != State::Lost));
        if self.0.len() >= CLIENTS_MAX {
            let mut places = Vec::from_iter(self.0.iter().filter_map(Weak::upgrade));
            places.sort_by_cached_key(|place| *lock(&place.state));
            if !places.iter().any(|place| place.take_away()) {
                return Err(client);
            }
        }
        let place = Arc::new(Place { client, state: State::SilentSince(Instant::now()).into() });
        self.0.push(Arc::downgrade(&place));
        Ok(place)
    }
}

impl Place {
    /// Keeps the place until [`Self::end_request`]. Returns false if it is lost already.
    pub fn begin_request(&self) -> bool {
        self.leave_silence(State::Served)
    }

    pub fn end_request(&self) {
        *lock(&self.state) = State::SilentSince(Instant::now());
    }

    fn take_away(&self) -> bool {
        let is_taken = self.leave_silence(State::Lost);
        if is_taken {
            // This wakes the client's thread, which can still tell it why.
            let _ = self.client.shutdown(Shutdown::Read);
        }
        is_taken
    }

    fn leave_silence(&self, next: State) -> bool {
        let mut state = lock(&self.state);
        let is_silent = matches!(*state, State::SilentSince(_));
        if is_silent {
            *state = next;
        }
        is_silent
    }
}

//! `xdg_activation_v1`. A token holds the process that the user had turned to when it was made.

use std::sync::Arc;

use rustix::process::Pid;
use smithay::utils::user_data::UserDataMap;
use smithay::wayland::xdg_activation::{
    XdgActivationHandler, XdgActivationState, XdgActivationToken, XdgActivationTokenData,
};
use wayland_server::protocol::wl_surface::WlSurface;

use super::Wayland;
use super::socket::ClientState;
use crate::input::REQUEST_TIME;
use crate::state::Dormer;

/// How many unused tokens are kept.
const TOKENS_MAX: usize = 256;

impl Wayland {
    /// Returns a token for a launch, and where to put the launched process.
    pub fn create_activation_token(&mut self) -> (String, Arc<UserDataMap>) {
        self.make_room_for_token();
        let (token, data) = self.activation.create_external_token(None);
        (token.as_str().to_owned(), data.user_data.clone())
    }

    /// Tokens that the user has asked for go last, so that a flood of others cannot push them out.
    fn make_room_for_token(&mut self) {
        if self.activation.tokens().count() >= TOKENS_MAX {
            let rank = |it: &XdgActivationTokenData| {
                (it.client_id.is_none() || it.user_data.get::<Pid>().is_some(), it.timestamp)
            };
            let first = self.activation.tokens().min_by_key(|(_, data)| rank(data));
            first.map(|it| it.0.clone()).iter().for_each(|it| _ = self.activation.remove_token(it));
        }
    }
}

impl XdgActivationHandler for Dormer {
    fn activation_state(&mut self) -> &mut XdgActivationState {
        &mut self.wayland.activation
    }

    /// Every token is kept, as one that the user has not asked for still marks its tile.
    fn token_created(&mut self, _: XdgActivationToken, data: XdgActivationTokenData) -> bool {
        self.wayland.make_room_for_token();
        let handle = self.wayland.display.backend_handle();
        let client = data.client_id.and_then(|client| handle.get_client_data(client).ok());
        let process = client.and_then(|it| it.downcast_ref::<ClientState>()?.process);
        if let Some(process) = self.activation.covers(process) {
            data.user_data.insert_if_missing_threadsafe(|| process);
        }
        true
    }

    fn request_activation(
        &mut self,
        token: XdgActivationToken,
        data: XdgActivationTokenData,
        surface: WlSurface,
    ) {
        self.wayland.activation.remove_token(&token);
        let is_fresh = data.timestamp.elapsed() < REQUEST_TIME;
        let is_asked_for =
            is_fresh && data.user_data.get().is_some_and(|&it| self.activation.holds(it));
        match self.tiles.of_surface(&surface) {
            Some(tile) => self.activate_window(tile, is_asked_for),
            // Programs use their token before their window's first commit.
            None if is_asked_for => self.note_input(Some(&surface)),
            None => {}
        }
    }
}
smithay::delegate_xdg_activation!(Dormer);

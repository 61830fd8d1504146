//! `wl_shm`.

use smithay::wayland::buffer::BufferHandler;
use smithay::wayland::shm::{ShmBufferUserData, ShmHandler, ShmPoolUserData, ShmState};
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_shm::{Error, WlShm};
use wayland_server::protocol::wl_shm_pool::{Request, WlShmPool};
use wayland_server::{
    Client, DataInit, Dispatch, DisplayHandle, Resource, delegate_dispatch,
    delegate_global_dispatch,
};

use crate::state::Dormer;

impl BufferHandler for Dormer {
    fn buffer_destroyed(&mut self, _: &WlBuffer) {}
}

impl ShmHandler for Dormer {
    fn shm_state(&self) -> &ShmState {
        &self.wayland.shm
    }
}
delegate_global_dispatch!(Dormer: [WlShm: ()] => ShmState);
delegate_dispatch!(Dormer: [WlShm: ()] => ShmState);
delegate_dispatch!(Dormer: [WlBuffer: ShmBufferUserData] => ShmState);

impl Dispatch<WlShmPool, ShmPoolUserData> for Dormer {
    fn request(
        state: &mut Self,
        client: &Client,
        pool: &WlShmPool,
        request: Request,
        data: &ShmPoolUserData,
        display: &DisplayHandle,
        init: &mut DataInit<'_, Self>,
    ) {
        match request {
            // smithay panics on zero.
            Request::Resize { size: ..=0 } => {
                pool.post_error(Error::InvalidFd, "a pool only grows")
            }
            _ => <ShmState as Dispatch<_, _, Self>>::request(
                state, client, pool, request, data, display, init,
            ),
        }
    }
}

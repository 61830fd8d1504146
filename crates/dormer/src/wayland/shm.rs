//! `wl_shm`.

use smithay::wayland::buffer::BufferHandler;
use smithay::wayland::shm::{ShmBufferUserData, ShmHandler, ShmPoolUserData, ShmState};
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_shm::{Error, WlShm};
use wayland_server::protocol::wl_shm_pool::{Request, WlShmPool};
use wayland_server::{
    Client, DataInit, DisplayHandle, GlobalDispatch, New, Resource, WEnum, delegate_dispatch,
};

use super::intercept::intercept;
use crate::render::shm;
use crate::state::Dormer;

pub fn create_global(display: &DisplayHandle) -> ShmState {
    ShmState::new::<Dormer>(display, shm::formats().map(|(_, name)| shm::alias(name)))
}

impl BufferHandler for Dormer {
    fn buffer_destroyed(&mut self, _: &WlBuffer) {}
}

impl ShmHandler for Dormer {
    fn shm_state(&self) -> &ShmState {
        &self.wayland.shm
    }
}
delegate_dispatch!(Dormer: [WlShm: ()] => ShmState);
delegate_dispatch!(Dormer: [WlBuffer: ShmBufferUserData] => ShmState);

/// smithay's would offer the aliases.
impl GlobalDispatch<WlShm, ()> for Dormer {
    fn bind(
        _: &mut Self,
        _: &DisplayHandle,
        _: &Client,
        resource: New<WlShm>,
        _: &(),
        init: &mut DataInit<'_, Self>,
    ) {
        let resource = init.init(resource, ());
        for (_, name) in shm::formats() {
            resource.format(name);
        }
    }
}

intercept!(WlShmPool, ShmPoolUserData => ShmState, |state, pool, mut request, init, serve| {
    match &mut request {
        // smithay panics on zero.
        Request::Resize { size: ..=0 } => {
            return pool.post_error(Error::InvalidFd, "a pool only grows");
        }
        Request::CreateBuffer { format, .. } => {
            match shm::formats().find(|&(_, name)| *format == WEnum::Value(name)) {
                Some((_, name)) => *format = WEnum::Value(shm::alias(name)),
                None => return pool.post_error(Error::InvalidFormat, "it is not on offer"),
            }
        }
        _ => {}
    }
    serve(state, request, init);
});

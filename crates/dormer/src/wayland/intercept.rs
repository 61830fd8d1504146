//! Lets Dormer check or change a request before smithay serves it.

/// Passes an interface's requests to `$request(state, resource, request, init, serve)`. That
/// function calls `serve(state, request, init)` to have smithay's `$server` serve a request.
macro_rules! intercept {
    ($interface:ty, $data:ty => $server:ty, $request:expr) => {
        impl wayland_server::Dispatch<$interface, $data> for Dormer {
            fn request(
                state: &mut Self,
                client: &wayland_server::Client,
                resource: &$interface,
                request: <$interface as Resource>::Request,
                data: &$data,
                display: &wayland_server::DisplayHandle,
                init: &mut wayland_server::DataInit<'_, Self>,
            ) {
                use $crate::wayland::intercept::{Init, Serve};
                type Message = <$interface as Resource>::Request;
                let serve: Serve<Message> = &|state, request, init| {
                    <$server as wayland_server::Dispatch<$interface, $data, Self>>::request(
                        state, client, resource, request, data, display, init,
                    )
                };
                let check: fn(&mut Self, &$interface, Message, &mut Init, Serve<Message>) =
                    $request;
                check(state, resource, request, init, serve);
            }

            fn destroyed(
                state: &mut Self,
                client: wayland_server::backend::ClientId,
                resource: &$interface,
                data: &$data,
            ) {
                <$server as wayland_server::Dispatch<$interface, $data, Self>>::destroyed(
                    state, client, resource, data,
                );
            }
        }
    };
}

pub(super) use intercept;

use crate::state::Dormer;

pub type Init<'a> = wayland_server::DataInit<'a, Dormer>;
pub type Serve<'a, Request> = &'a dyn Fn(&mut Dormer, Request, &mut Init);

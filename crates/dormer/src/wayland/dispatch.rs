//! wayland-server's dispatch traits, for the protocols that smithay does not serve for us.

/// Declares a global whose resources carry `$data`, and a `create_global` for it. Each new
/// resource is passed to `$bound(state, resource)`.
macro_rules! global {
    ($interface:ty, $version:literal, $data:expr $(, $bound:expr)?) => {
        pub fn create_global(
            display: &wayland_server::DisplayHandle,
        ) -> wayland_server::backend::GlobalId {
            display.create_global::<Dormer, $interface, ()>($version, ())
        }

        impl wayland_server::GlobalDispatch<$interface, ()> for Dormer {
            fn bind(
                _state: &mut Self,
                _: &wayland_server::DisplayHandle,
                _: &wayland_server::Client,
                resource: wayland_server::New<$interface>,
                (): &(),
                init: &mut wayland_server::DataInit<'_, Self>,
            ) {
                let _resource = init.init(resource, $data);
                $(
                    let bound: fn(&mut Self, $interface) = $bound;
                    bound(_state, _resource);
                )?
            }
        }
    };
}

/// Passes an interface's requests to `$request(state, resource, request, data, init)`, and the end of
/// a resource to `$destroyed(state, resource, data)`.
macro_rules! dispatch {
    ($interface:ty, $data:ty, $request:expr $(, $destroyed:expr)?) => {
        impl wayland_server::Dispatch<$interface, $data> for Dormer {
            fn request(
                state: &mut Self,
                _: &wayland_server::Client,
                resource: &$interface,
                request: <$interface as Resource>::Request,
                data: &$data,
                _: &wayland_server::DisplayHandle,
                init: &mut wayland_server::DataInit<'_, Self>,
            ) {
                use $crate::wayland::intercept::Init;
                type Message = <$interface as Resource>::Request;
                let serve: fn(&mut Self, &$interface, Message, &$data, &mut Init) = $request;
                serve(state, resource, request, data, init);
            }

            $(fn destroyed(
                state: &mut Self,
                _: wayland_server::backend::ClientId,
                resource: &$interface,
                data: &$data,
            ) {
                let destroyed: fn(&mut Self, &$interface, &$data) = $destroyed;
                destroyed(state, resource, data);
            })?
        }
    };
}

pub(super) use {dispatch, global};

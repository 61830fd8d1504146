//! What no packaged program does, with a Wayland client of our own.

use std::io::Write;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use smithay::reexports::wayland_protocols::wp::presentation_time::client::wp_presentation::WpPresentation;
use smithay::reexports::wayland_protocols::wp::presentation_time::client::wp_presentation_feedback::{self as feedback, WpPresentationFeedback};
use smithay::reexports::wayland_protocols::xdg::shell::client::{xdg_popup::XdgPopup, xdg_positioner::XdgPositioner, xdg_surface::XdgSurface, xdg_wm_base::XdgWmBase};
use wayland_client::globals::{GlobalListContents, registry_queue_init};
use wayland_client::protocol::{wl_buffer, wl_compositor, wl_registry, wl_shm, wl_shm_pool, wl_surface};
use wayland_client::{Connection, Dispatch, QueueHandle, delegate_noop};

use self::generated::ivi_application::IviApplication;
use self::generated::ivi_surface::{self, IviSurface};
use crate::fixture::*;

#[allow(unsafe_code, clippy::all, clippy::undocumented_unsafe_blocks, reason = "generated")]
mod generated {
    use wayland_client;
    use wayland_client::protocol::*;

    use self::interfaces::*;

    mod interfaces {
        use wayland_client::backend as wayland_backend;
        use wayland_client::protocol::__interfaces::*;
        wayland_scanner::generate_interfaces!("../../resources/protocols/ivi-application.xml");
    }
    wayland_scanner::generate_client_code!("../../resources/protocols/ivi-application.xml");
}

#[derive(Default)]
struct Program {
    size: Option<(i32, i32)>,
    /// The refresh interval of the frame that was last presented, in nanoseconds.
    refresh: Option<u32>,
}

impl Dispatch<IviSurface, ()> for Program {
    fn event(
        program: &mut Self,
        _: &IviSurface,
        event: ivi_surface::Event,
        (): &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        let ivi_surface::Event::Configure { width, height } = event;
        program.size = Some((width, height));
    }
}

impl Dispatch<wl_registry::WlRegistry, GlobalListContents> for Program {
    fn event(
        _: &mut Self,
        _: &wl_registry::WlRegistry,
        _: wl_registry::Event,
        _: &GlobalListContents,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
    }
}

impl Dispatch<WpPresentationFeedback, ()> for Program {
    fn event(
        program: &mut Self,
        _: &WpPresentationFeedback,
        event: feedback::Event,
        (): &(),
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        if let feedback::Event::Presented { refresh, .. } = event {
            program.refresh = Some(refresh);
        }
    }
}

delegate_noop!(Program: ignore WpPresentation);
delegate_noop!(Program: IviApplication);
delegate_noop!(Program: XdgPositioner);
delegate_noop!(Program: ignore XdgWmBase);
delegate_noop!(Program: ignore XdgSurface);
delegate_noop!(Program: ignore XdgPopup);
delegate_noop!(Program: wl_compositor::WlCompositor);
delegate_noop!(Program: wl_shm_pool::WlShmPool);
delegate_noop!(Program: ignore wl_shm::WlShm);
delegate_noop!(Program: ignore wl_buffer::WlBuffer);
delegate_noop!(Program: ignore wl_surface::WlSurface);

#[test]
fn a_numbered_surface_fills_its_turned_and_faded_slot_and_its_number_is_its_own() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'a'\n[[scene.slot]]\nmatch = { ivi-id = 7 }\nrect = [20, 0, 40, 80]\nrotation = 90\nopacity = 0.6\n[[scene.slot]]\nmatch = { domain = 'back' }\norder = -1";
    for renderer in RENDERERS {
        let session = Session::start(config, &format!("--size 100x100 --renderer {renderer}"));
        let mut back = session.guest("back", (100, 100));
        back.show_quarters([WHITE; 4]);
        let connection =
            Connection::from_socket(UnixStream::connect(session.home.path("wayland")).unwrap())
                .unwrap();
        let (globals, mut queue) = registry_queue_init::<Program>(&connection).unwrap();
        let (handle, mut program) = (queue.handle(), Program::default());
        let compositor: wl_compositor::WlCompositor = globals.bind(&handle, 4..=4, ()).unwrap();
        let shm: wl_shm::WlShm = globals.bind(&handle, 1..=1, ()).unwrap();
        let ivi: IviApplication = globals.bind(&handle, 1..=1, ()).unwrap();

        let surface = compositor.create_surface(&handle, ());
        ivi.surface_create(7, &surface, &handle, ()).destroy();
        ivi.surface_create(7, &surface, &handle, ());
        while program.size.is_none() {
            queue.blocking_dispatch(&mut program).unwrap();
        }
        assert_eq!(program.size, Some((80, 40)));

        let mut memory = tempfile::tempfile().unwrap();
        let colour = |index: usize| [RED, GREEN, BLUE, WHITE][index / 1600 * 2 + index % 80 / 40];
        let pixels: Vec<u8> = (0..80 * 40).map(colour).flat_map(|[r, g, b]| [b, g, r, 0]).collect();
        memory.write_all(&pixels).unwrap();
        let pool = shm.create_pool(memory.as_fd(), 80 * 40 * 4, &handle, ());
        surface.attach(
            Some(&pool.create_buffer(0, 80, 40, 320, wl_shm::Format::Xrgb8888, &handle, ())),
            0,
            0,
        );
        surface.damage_buffer(0, 0, 80, 40);
        globals.bind::<WpPresentation, _, _>(&handle, 1..=1, ()).unwrap().feedback(
            &surface,
            &handle,
            (),
        );
        surface.commit();
        while program.refresh.is_none() {
            queue.blocking_dispatch(&mut program).unwrap();
        }
        assert_eq!(program.refresh, Some(16_666_666));
        session.expect_pixels(&quarters(
            [20, 0, 40, 80],
            [BLUE, RED, WHITE, GREEN].map(|colour| colour.map(|channel| channel.max(102))),
        ));

        ivi.surface_create(7, &compositor.create_surface(&handle, ()), &handle, ());
        assert!(queue.roundtrip(&mut program).is_err());
        assert_eq!(connection.protocol_error().unwrap().code, 1);
    }
}

#[test]
fn popups_that_are_each_others_parent_cost_their_program_its_connection() {
    let session = Session::start("", "--size 64x64");
    let connection =
        Connection::from_socket(UnixStream::connect(session.home.path("wayland")).unwrap())
            .unwrap();
    let (globals, mut queue) = registry_queue_init::<Program>(&connection).unwrap();
    let handle = queue.handle();
    let compositor: wl_compositor::WlCompositor = globals.bind(&handle, 4..=4, ()).unwrap();
    let shell: XdgWmBase = globals.bind(&handle, 1..=1, ()).unwrap();
    let positioner = shell.create_positioner(&handle, ());
    positioner.set_size(1, 1);
    positioner.set_anchor_rect(0, 0, 1, 1);
    let [a, b] = [(); 2]
        .map(|()| shell.get_xdg_surface(&compositor.create_surface(&handle, ()), &handle, ()));
    a.get_popup(Some(&b), &positioner, &handle, ());
    b.get_popup(Some(&a), &positioner, &handle, ());
    assert!(queue.roundtrip(&mut Program::default()).is_err());
    assert_eq!(connection.protocol_error().unwrap().object_interface, "xdg_popup");
    session.status();
}

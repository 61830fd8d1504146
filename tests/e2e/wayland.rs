//! What the Wayland protocols promise a program, and what a faulty one cannot do to the screen.

use std::fmt::Debug;
use std::io::Write;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use smithay::reexports::wayland_protocols::wp::viewporter::client::wp_viewporter::WpViewporter;
use smithay::reexports::wayland_protocols::xdg::shell::client::{
    xdg_surface::XdgSurface, xdg_toplevel::XdgToplevel, xdg_wm_base::XdgWmBase,
};
use wayland_client::globals::{GlobalList, registry_queue_init};
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_shm::{Format, WlShm};
use wayland_client::protocol::wl_shm_pool::WlShmPool;
use wayland_client::protocol::wl_subcompositor::WlSubcompositor;
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{Connection, Dispatch, EventQueue, Proxy, QueueHandle};

use crate::fixture::*;

const NESTING_MAX: usize = 64;

/// Each event, as text that starts with its interface.
#[derive(Default)]
struct Events(Vec<String>);

impl<I: Proxy<Event: Debug>, Data> Dispatch<I, Data> for Events {
    fn event(events: &mut Self, _: &I, event: I::Event, _: &Data, _: &Connection, _: &Handle) {
        events.0.push(format!("{}.{event:?}", I::interface().name));
    }
}

type Handle = QueueHandle<Events>;

struct Program {
    connection: Connection,
    globals: GlobalList,
    queue: EventQueue<Events>,
    handle: Handle,
}

impl Program {
    fn connect(session: &Session) -> Self {
        let socket = UnixStream::connect(session.home.path("wayland")).unwrap();
        let connection = Connection::from_socket(socket).unwrap();
        let (globals, queue) = registry_queue_init(&connection).unwrap();
        Self { connection, globals, handle: queue.handle(), queue }
    }

    fn global<I: Proxy<Event: Debug> + 'static>(&self) -> I {
        self.globals.bind(&self.handle, 1..=I::interface().version, ()).unwrap()
    }

    fn surface(&self) -> WlSurface {
        self.global::<WlCompositor>().create_surface(&self.handle, ())
    }

    fn shell_surface(&self, surface: &WlSurface) -> XdgSurface {
        self.global::<XdgWmBase>().get_xdg_surface(surface, &self.handle, ())
    }

    /// It has yet to be committed.
    fn window(&self) -> (WlSurface, XdgToplevel) {
        let surface = self.surface();
        let toplevel = self.shell_surface(&surface).get_toplevel(&self.handle, ());
        (surface, toplevel)
    }

    fn white_pool(&self, len: i32) -> WlShmPool {
        let mut memory = tempfile::tempfile().unwrap();
        memory.write_all(&vec![0xff; len as usize]).unwrap();
        self.global::<WlShm>().create_pool(memory.as_fd(), len, &self.handle, ())
    }

    /// The events that start with `kind`, once Dormer has handled all that was sent.
    fn events(&mut self, kind: &str) -> Vec<String> {
        let mut events = Events::default();
        // Windows are configured after the requests of a turn, and so after its first answer.
        (0..2).for_each(|_| _ = self.queue.roundtrip(&mut events).unwrap());
        events.0.into_iter().filter(|event| event.starts_with(kind)).collect()
    }

    fn complaint(mut self) -> String {
        assert!(self.queue.roundtrip(&mut Events::default()).is_err());
        self.connection.protocol_error().expect("a protocol error").object_interface
    }
}

#[test]
fn resizing_a_pool_to_nothing_costs_only_its_program() {
    let session = Session::start("", "--size 64x64");
    let program = Program::connect(&session);
    program.white_pool(4).resize(0);
    assert_eq!(program.complaint(), "wl_shm_pool");
    session.status();
}

#[test]
fn subsurfaces_nest_to_a_limit_from_whichever_end() {
    let session = Session::start("", "--size 64x64");
    for last_link in [0, NESTING_MAX / 2, NESTING_MAX] {
        let mut program = Program::connect(&session);
        let (subcompositor, handle) = (program.global::<WlSubcompositor>(), program.handle.clone());
        let chain: Vec<_> = (0..NESTING_MAX + 2).map(|_| program.surface()).collect();
        let link =
            |at: usize| _ = subcompositor.get_subsurface(&chain[at + 1], &chain[at], &handle, ());
        (0..=NESTING_MAX).filter(|&at| at != last_link).for_each(link);
        program.events("");
        link(last_link);
        assert_eq!(program.complaint(), "wl_surface");
    }
    session.status();
}

#[test]
fn popups_nest_to_a_limit() {
    let session = Session::start("", "--size 64x64");
    let mut program = Program::connect(&session);
    let positioner = program.global::<XdgWmBase>().create_positioner(&program.handle, ());
    positioner.set_size(1, 1);
    positioner.set_anchor_rect(0, 0, 1, 1);
    let mut parent = program.shell_surface(&program.surface());
    for _ in 0..=NESTING_MAX {
        program.events("");
        let child = program.shell_surface(&program.surface());
        child.get_popup(Some(&parent), &positioner, &program.handle, ());
        parent = child;
    }
    assert_eq!(program.complaint(), "xdg_popup");
    session.status();
}

#[test]
fn a_window_that_starts_on_the_full_screen_has_its_size_from_the_first_configure() {
    let session = Session::start("mode = 'kiosk'", "--size 64x48");
    let mut program = Program::connect(&session);
    let (surface, toplevel) = program.window();
    toplevel.set_fullscreen(None);
    assert_eq!(program.events("xdg_"), [""; 0]);
    surface.commit();
    let events = eventually("a configure", || {
        Some(program.events("xdg_toplevel")).filter(|events| !events.is_empty()).ok_or(())
    });
    assert!(
        events.contains(&"xdg_toplevel.WmCapabilities { capabilities: [] }".into()),
        "{events:?}"
    );
    let first = events.iter().find(|event| event.starts_with("xdg_toplevel.Configure "));
    assert!(first.unwrap().contains("width: 64, height: 48"), "{events:?}");

    for wish in
        [XdgToplevel::unset_fullscreen, XdgToplevel::set_maximized, XdgToplevel::unset_maximized]
    {
        wish(&toplevel);
        assert_eq!(program.events("xdg_surface.Configure").len(), 1);
    }
}

#[test]
fn an_app_id_cannot_command_or_reorder_a_terminal() {
    let session = Session::start("", "--size 64x64");
    let mut program = Program::connect(&session);
    let (surface, toplevel) = program.window();
    toplevel.set_app_id("a\x1b\u{202e}b\u{2028}\u{2066}é".into());
    surface.commit();
    program.events("");
    assert_eq!(session.status().tiles[0].name, "abé");
}

#[test]
fn a_window_that_cannot_be_drawn_does_not_stop_its_neighbours() {
    let config = "mode = 'ivi'\n[[scene]]\nname = 'a'\n\
                  [[scene.slot]]\nmatch = { domain = 'cluster' }\nrect = [0, 0, 100, 100]\n\
                  [[scene.slot]]\nmatch = { app-id = 'sliver' }\nrect = [100, 0, 1, 1]";
    let session = Session::start(config, "--size 200x100 --renderer software");
    let mut cluster = session.guest("cluster", (100, 100));
    let mut program = Program::connect(&session);
    let (surface, toplevel) = program.window();
    toplevel.set_app_id("sliver".into());
    surface.commit();
    // This far from the origin, such a scale is past pixman's fixed-point numbers.
    let (handle, width) = (&program.handle, 4096);
    let pool = program.white_pool(4 * width);
    surface.attach(
        Some(&pool.create_buffer(0, width, 1, 4 * width, Format::Xrgb8888, handle, ())),
        0,
        0,
    );
    program.global::<WpViewporter>().get_viewport(&surface, handle, ()).set_destination(1, 1);
    surface.commit();
    program.events("");
    session.tile("sliver");

    let frames = session.status().outputs[0].frames;
    cluster.show_quarters([BLUE; 4]);
    session.wait_for("another frame", |status| status.outputs[0].frames > frames);
    session.expect_pixels(&quarters([0, 0, 100, 100], [BLUE; 4]));
}

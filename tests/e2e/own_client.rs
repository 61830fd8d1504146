//! A Wayland client of our own, for what no packaged program does.

use std::any::Any;
use std::fmt::Debug;
use std::io::Write;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use dormer_guest::test_card::Rgb;
use smithay::reexports::wayland_protocols::xdg::shell::client::{
    xdg_positioner::XdgPositioner, xdg_surface::XdgSurface, xdg_toplevel::XdgToplevel,
    xdg_wm_base::XdgWmBase,
};
use smithay::reexports::wayland_protocols_wlr::virtual_pointer::v1::client::{
    zwlr_virtual_pointer_manager_v1::ZwlrVirtualPointerManagerV1,
    zwlr_virtual_pointer_v1::ZwlrVirtualPointerV1,
};
use smithay::reexports::wayland_protocols::wp::primary_selection::zv1::client::zwp_primary_selection_offer_v1::ZwpPrimarySelectionOfferV1;
use wayland_client::backend::ObjectData;
use wayland_client::protocol::wl_data_offer::WlDataOffer;
use wayland_client::backend::protocol::ProtocolError;
use wayland_client::globals::{GlobalList, registry_queue_init};
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_pointer::{Axis, ButtonState};
use wayland_client::protocol::wl_shm::{Format, WlShm};
use wayland_client::protocol::wl_shm_pool::WlShmPool;
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{Connection, Dispatch, EventQueue, Proxy, QueueHandle};

pub use self::generated::ivi_application::IviApplication;
use crate::fixture::{Observed, Session};

pub const BUTTON_LEFT: u32 = 0x110;
pub const BUTTON_RIGHT: u32 = 0x111;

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

/// Each event, as text that starts with its interface, and as it came.
#[derive(Default)]
pub struct Events(Vec<String>, Vec<Box<dyn Any>>);

impl<I: Proxy<Event: Debug + 'static>, Data> Dispatch<I, Data> for Events {
    fn event(events: &mut Self, _: &I, event: I::Event, _: &Data, _: &Connection, _: &Handle) {
        events.0.push(format!("{}.{event:?}", I::interface().name));
        events.1.push(Box::new(event));
    }

    fn event_created_child(_: u16, handle: &Handle) -> Arc<dyn ObjectData> {
        match I::interface().name {
            "wl_data_device" => handle.make_data::<WlDataOffer, _>(()),
            _ => handle.make_data::<ZwpPrimarySelectionOfferV1, _>(()),
        }
    }
}

pub type Handle = QueueHandle<Events>;

pub struct Program {
    connection: Connection,
    globals: GlobalList,
    queue: EventQueue<Events>,
    pub handle: Handle,
}

impl Program {
    pub fn connect(session: &Session) -> Self {
        Self::connect_to(session, "wayland")
    }

    pub fn connect_to(session: &Session, socket: &str) -> Self {
        let socket = UnixStream::connect(session.home.path(socket)).unwrap();
        let connection = Connection::from_socket(socket).unwrap();
        let (globals, queue) = registry_queue_init(&connection).unwrap();
        Self { connection, globals, handle: queue.handle(), queue }
    }

    pub fn global<I: Proxy<Event: Debug> + 'static>(&self) -> I {
        self.globals.bind(&self.handle, 1..=I::interface().version, ()).unwrap()
    }

    pub fn is_offered(&self, interface: &str) -> bool {
        self.globals.contents().with_list(|all| all.iter().any(|it| it.interface == interface))
    }

    pub fn surface(&self) -> WlSurface {
        self.global::<WlCompositor>().create_surface(&self.handle, ())
    }

    pub fn shell_surface(&self, surface: &WlSurface) -> XdgSurface {
        self.global::<XdgWmBase>().get_xdg_surface(surface, &self.handle, ())
    }

    /// It has yet to be committed.
    pub fn window(&self) -> (WlSurface, XdgToplevel) {
        let surface = self.surface();
        let toplevel = self.shell_surface(&surface).get_toplevel(&self.handle, ());
        (surface, toplevel)
    }

    /// Opens a window of one colour.
    pub fn show(
        &mut self,
        app_id: &str,
        colour: Rgb,
        size: (i32, i32),
    ) -> (WlSurface, XdgToplevel) {
        let (surface, toplevel) = self.window();
        toplevel.set_app_id(app_id.into());
        self.paint(&surface, colour, size);
        (surface, toplevel)
    }

    pub fn paint(&mut self, surface: &WlSurface, colour: Rgb, size: (i32, i32)) {
        surface.commit();
        self.events("");
        self.commit_buffer(surface, colour, size);
        self.events("");
    }

    /// Leaves the events that follow unread.
    pub fn commit_buffer(
        &self,
        surface: &WlSurface,
        [red, green, blue]: Rgb,
        (width, height): (i32, i32),
    ) {
        let pool = self.pool(&[blue, green, red, 0].repeat((width * height) as usize));
        let buffer =
            pool.create_buffer(0, width, height, 4 * width, Format::Xrgb8888, &self.handle, ());
        surface.attach(Some(&buffer), 0, 0);
        surface.commit();
    }

    /// For a popup of one pixel.
    pub fn positioner(&self) -> XdgPositioner {
        let positioner = self.global::<XdgWmBase>().create_positioner(&self.handle, ());
        positioner.set_size(1, 1);
        positioner.set_anchor_rect(0, 0, 1, 1);
        positioner
    }

    pub fn pool(&self, bytes: &[u8]) -> WlShmPool {
        let mut memory = tempfile::tempfile().unwrap();
        memory.write_all(bytes).unwrap();
        self.global::<WlShm>().create_pool(memory.as_fd(), bytes.len() as i32, &self.handle, ())
    }

    /// The events that start with `kind`, once Dormer has handled all that was sent.
    pub fn events(&mut self, kind: &str) -> Vec<String> {
        self.catch_up().0.into_iter().filter(|event| event.starts_with(kind)).collect()
    }

    /// All events as they came, once Dormer has handled all that was sent.
    pub fn raw_events(&mut self) -> Vec<Box<dyn Any>> {
        self.catch_up().1
    }

    fn catch_up(&mut self) -> Events {
        let mut events = Events::default();
        // Windows are configured after the requests of a turn, and so after its first answer.
        (0..2).for_each(|_| _ = self.queue.roundtrip(&mut events).unwrap());
        events
    }

    /// The events that have arrived. It sends nothing, and so does not wake Dormer.
    pub fn read_events(&mut self) -> Vec<String> {
        let mut events = Events::default();
        let _ = self.queue.prepare_read().map(|guard| guard.read());
        self.queue.dispatch_pending(&mut events).unwrap();
        events.0
    }

    pub fn complaint(mut self) -> ProtocolError {
        assert!(self.queue.roundtrip(&mut Events::default()).is_err());
        self.connection.protocol_error().expect("a protocol error")
    }
}

/// A virtual pointer. Each call returns once Dormer has handled it.
pub struct Mouse {
    program: Program,
    pointer: ZwlrVirtualPointerV1,
    extent: (u32, u32),
}

impl Mouse {
    pub fn plug(session: &Session) -> Self {
        let (program, output) = (Program::connect(session), session.status().outputs.remove(0));
        let manager = program.global::<ZwlrVirtualPointerManagerV1>();
        let pointer = manager.create_virtual_pointer(None, &program.handle, ());
        Self { program, pointer, extent: (2 * output.width as u32, 2 * output.height as u32) }
    }

    /// Points at the middle of a pixel of the only output.
    pub fn point_at(&mut self, (x, y): (u32, u32)) {
        self.pointer.motion_absolute(0, 2 * x + 1, 2 * y + 1, self.extent.0, self.extent.1);
        self.finish();
    }

    pub fn move_by(&mut self, (dx, dy): (i32, i32)) {
        self.pointer.motion(0, dx.into(), dy.into());
        self.finish();
    }

    pub fn click(&mut self, button: u32) {
        [true, false].into_iter().for_each(|is_down| self.press(button, is_down));
    }

    pub fn press(&mut self, button: u32, is_down: bool) {
        self.pointer.button(
            0,
            button,
            if is_down { ButtonState::Pressed } else { ButtonState::Released },
        );
        self.finish();
    }

    pub fn scroll(&mut self, steps: i32) {
        self.pointer.axis_discrete(0, Axis::VerticalScroll, f64::from(15 * steps), steps);
        self.finish();
    }

    fn finish(&mut self) {
        self.pointer.frame();
        self.program.events("");
    }
}
